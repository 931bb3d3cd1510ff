#include "workload/workload.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstring>
#include <numeric>
#include <random>

#include "cpu/parallel.hpp"
#include "cuda/runtime.hpp"
#include "workload/device.hpp"

namespace batchprox::workload {
namespace {

// Drawing every value would take longer than the runs, so a stretch of prime length repeats.
template <class T, class Draw>
std::vector<T> repeated(Index count, Draw draw) {
  constexpr Index period = 1'048'583;
  std::vector<T> values(count);
  for (Index i = 0; i < count; ++i)
    values[i] = i < period ? static_cast<T>(draw(i)) : values[i - period];
  return values;
}

}  // namespace

std::string Size::name() const {
  return ragged ? "ragged" : std::to_string(blocks) + "x" + std::to_string(dim);
}

template <class T>
Workload<T>::Workload(const Backend& backend, const Case& given, Index bytes)
    : spec(given), backend_(backend) {
  std::mt19937_64 engine(1);
  const Size size = spec.size;
  const Index blocks = bytes / Index{sizeof(T)} / size.dim;
  shape = {std::max<Index>(blocks / size.blocks, 1), size.blocks, size.dim};
  if (size.ragged) {
    std::uniform_int_distribution<Index> length(1, size.blocks);
    for (offsets_ = {0}; offsets_.back() < blocks || offsets_.size() < 2;)
      offsets_.push_back(offsets_.back() + length(engine));
    shape = {std::ssize(offsets_) - 1, offsets_.back(), size.dim, offsets_};
  }

  std::normal_distribution<double> normal;
  std::uniform_real_distribution<double> uniform;
  // Geometric input: the further a block lies below the first, the steeper its term.
  const bool geometric = spec.input == Input::geometric;
  const auto depth = [&](Index block) {
    return static_cast<double>(block % size.blocks) / static_cast<double>(size.blocks);
  };
  const auto weight = [&](Index block) {
    return geometric ? std::pow(1e-12, depth(block)) : 0.5 + 1.5 * uniform(engine);
  };
  if (geometric) {
    x.resize(shape.total_values());
    for (Index i = 0; i < std::ssize(x); ++i) {
      x[i] = i < size.blocks * size.dim ? static_cast<T>(std::pow(1e-6, depth(i / size.dim)) /
                                                         std::sqrt(weight(i / size.dim)))
                                        : x[i - size.blocks * size.dim];
    }
  } else {
    x = repeated<T>(shape.total_values(), [&](Index) {
      return spec.input == Input::normal    ? normal(engine)
             : spec.input == Input::uniform ? uniform(engine)
                                            : 0.7;
    });
  }
  if (spec.weights != Weights::none) {
    weights =
        repeated<T>(spec.weights == Weights::shared ? shape.blocks : shape.total_blocks(), weight);
  }

  if (!on_gpu()) {
    y.resize(x.size());
    return;
  }
  device_x_ = DeviceBuffer<T>(x);
  device_y_ = DeviceBuffer<T>(std::ssize(x));
  device_weights_ = DeviceBuffer<T>(weights);
  device_offsets_ = DeviceBuffer<Index>(offsets_);
}

template <class T>
void Workload<T>::prox(Method method) {
  if (!on_gpu())
    return batchprox::prox(backend_, Operator<T>{spec.kind, spec.step, weights}, shape, x, y,
                           {.method = method});
  const Operator<T> op{spec.kind, spec.step, device_weights_};
  const Shape on_device{shape.problems, shape.blocks, shape.dim, device_offsets_};
  const auto bytes = static_cast<Index>(prox_workspace_size(op, on_device, method));
  if (bytes > workspace_.size()) workspace_ = DeviceBuffer<std::byte>(bytes);
  batchprox::prox(Cuda{nullptr, workspace_}, op, on_device, device_x_, device_y_,
                  {.method = method});
}

template <class T>
void Workload<T>::copy() {
  if (on_gpu())
    return detail::copy_bytes(device_y_.data(), device_x_.data(), x.size() * sizeof(T), nullptr);
  const Cpu cpu = std::get<Cpu>(backend_);
  cpu::parallel_for(cpu, std::ssize(x), std::ssize(x) / cpu::thread_count(cpu) + 1,
                    [&](Index first, Index last) {
                      std::memcpy(&y[first], &x[first], (last - first) * sizeof(T));
                    });
}

template <class T>
void Workload<T>::thrust_prox() {
  if constexpr (cuda::built && std::is_same_v<T, float>) {
    const auto bytes = static_cast<Index>(thrust_scratch_size(shape));
    if (bytes > workspace_.size()) workspace_ = DeviceBuffer<std::byte>(bytes);
    thrust_sq_l2inf(shape, static_cast<float>(spec.step), device_x_.data(), device_y_.data(),
                    workspace_.data());
  } else {
    throw InvalidArgument("the Thrust version needs CUDA and float32");
  }
}

template <class T>
double Workload<T>::time(const std::function<void()>& work) const {
  if constexpr (cuda::built) {
    if (on_gpu()) return time_on_device(work);
  }
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

template <class T>
void Workload<T>::check() const {
  const std::vector<T> fetched = on_gpu() ? device_y_.to_host() : std::vector<T>{};
  const T* results = on_gpu() ? fetched.data() : y.data();
  const Index checked = std::clamp<Index>(20000 / (spec.size.blocks * shape.dim), 1,
                                          std::min<Index>(shape.problems, 64));
  std::vector<T> expected;
  for (Index k = 1; k <= checked; ++k) {
    const Index problem = k * shape.problems / checked - 1;
    const Index first = shape.ragged() ? offsets_[problem] : problem * shape.blocks;
    const Index blocks = shape.ragged() ? offsets_[problem + 1] - first : shape.blocks;
    const T* own =
        weights.empty() ? nullptr : &weights[spec.weights == Weights::shared ? 0 : first];
    const T* given = &x[first * shape.dim];
    expected.resize(blocks * shape.dim);
    plain_prox<long double>(spec.kind, given, own, blocks, shape.dim, spec.step, expected.data());
    // Loose enough for the baselines, which sum naively, and for this check's own long sums.
    const double tolerance = std::sqrt(std::numeric_limits<T>::epsilon());
    for (Index i = 0; i < std::ssize(expected); ++i) {
      if (!(std::abs(results[first * shape.dim + i] - expected[i]) <=
            tolerance * std::max<T>(std::abs(given[i]), 1))) {
        throw std::runtime_error("a wrong result for " + spec.size.name() + ", in problem " +
                                 std::to_string(problem));
      }
    }
  }
}

template <class Wide, class T>
void plain_prox(OperatorKind kind, const T* x, const T* weights, Index blocks, Index dim,
                double step, T* y) {
  const bool caps = kind == OperatorKind::sq_l2inf;
  thread_local std::vector<std::pair<Wide, Wide>> terms;  // key and slope
  thread_local std::vector<Wide> keys;
  terms.resize(blocks);
  keys.resize(blocks);
  const auto weight = [&](Index i) { return weights != nullptr ? Wide{weights[i]} : Wide{1}; };
  for (Index i = 0; i < blocks; ++i) {
    Wide norm = kind == OperatorKind::simplex ? x[i] : std::abs(x[i * dim]);
    if (dim > 1)
      norm = std::sqrt(std::inner_product(x + i * dim, x + (i + 1) * dim, x + i * dim, Wide{0}));
    terms[i] = caps ? std::pair{norm * std::sqrt(weight(i)), 1 / weight(i)}
                    : std::pair{norm / weight(i), weight(i) * weight(i)};
    keys[i] = terms[i].first;
  }
  std::sort(terms.begin(), terms.end(),
            [](const auto& a, const auto& b) { return a.first > b.first; });
  Wide above = caps ? 0 : -step;
  Wide below = caps ? 2 * step : 0;
  Wide t = kind == OperatorKind::simplex ? -std::numeric_limits<Wide>::infinity() : 0;
  for (const auto& [key, slope] : terms) t = std::max(t, (above += slope * key) / (below += slope));
  for (Index i = 0; i < blocks; ++i) {
    const Wide kept = keys[i] > t ? t / keys[i] : 1;
    for (Index k = i * dim; k < (i + 1) * dim; ++k) {
      y[k] =
          static_cast<T>(kind == OperatorKind::simplex ? weight(i) * std::max<Wide>(keys[i] - t, 0)
                                                       : x[k] * (caps ? kept : 1 - kept));
    }
  }
}

template class Workload<float>;
template class Workload<double>;
template void plain_prox<float>(OperatorKind, const float*, const float*, Index, Index, double,
                                float*);
template void plain_prox<double>(OperatorKind, const double*, const double*, Index, Index, double,
                                 double*);

}  // namespace batchprox::workload
