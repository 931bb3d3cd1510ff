#include "workload/workload.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <fstream>
#include <random>
#include <string>
#include <utility>

#include "cpu/parallel.hpp"
#include "cuda/runtime.hpp"
#include "workload/elements.hpp"
#include "workload/reference.hpp"

namespace batchprox::workload {
namespace {

// Drawing every value would take longer than the runs, so a stretch of prime length repeats.
constexpr Index prime_period = 1'048'583;

template <class T>
std::vector<T> repeated(Index count, Index period, const std::function<double(Index)>& draw) {
  std::vector<T> values(count);
  for (Index i = 0; i < count; ++i)
    values[i] = i < period ? from_double<T>(draw(i)) : values[i - period];
  return values;
}

std::vector<float> read_floats(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::vector<float> values;
  for (float value = 0; file.read(reinterpret_cast<char*>(&value), sizeof value);)
    values.push_back(value);
  if (values.empty()) throw InvalidArgument("cannot read float32 values from '" + path + "'");
  return values;
}

template <class T>
constexpr double least_finite = std::numeric_limits<T>::lowest();
template <>
constexpr double least_finite<Float16> = -65504;
template <>
constexpr double least_finite<BFloat16> = -0x1.fep127;

template <class... Arrays>
Index bytes_in(const Arrays&... arrays) {
  return static_cast<Index>(((arrays.size() * sizeof(arrays[0])) + ...));
}

// One problem's part of an array, which is all of it if the problems share it.
template <class T>
std::vector<double> part_of(const std::vector<T>& array, Index first, Index count) {
  std::vector<double> part(array.empty() ? 0 : count);
  const Index start = std::ssize(array) == count ? 0 : first;
  for (Index i = 0; i < std::ssize(part); ++i) part[i] = to_double(array[start + i]);
  return part;
}

template <class T>
void fetch(View<T> device, std::vector<T>& host) {
  if (host.empty()) return;
  detail::copy_bytes(host.data(), device.data(), bytes_in(host), nullptr);
  synchronize();
}

}  // namespace

template <class T>
Workload<T>::Workload(const Backend& backend, const Case& given, Index bytes)
    : spec(given), backend_(backend) {
  draw_data(bytes);
  y.resize(x.size());
  if (spec.statuses) statuses_.assign(shape.problems, Status::not_finite);
  if (spec.saved) saved_.resize(shape.problems * saved_per_problem);
  place_data();
  if (spec.saved) prox(spec.method);
  wipe();
}

template <class T>
void Workload<T>::draw_data(Index bytes) {
  std::mt19937_64 engine(1);
  std::normal_distribution<double> normal;
  std::uniform_real_distribution<double> uniform;

  const Size size = spec.size;
  const Index blocks = std::max<Index>(bytes / Index{sizeof(T)} / size.dim, 1);
  shape = {spec.problems > 0 ? spec.problems : std::max<Index>(blocks / size.blocks, 1),
           size.blocks, size.dim};
  if (size.ragged) {
    std::uniform_int_distribution<Index> length(size.fewest_blocks, size.blocks);
    offsets_ = {0};
    while (spec.problems > 0 ? std::ssize(offsets_) <= spec.problems : offsets_.back() < blocks)
      offsets_.push_back(offsets_.back() + length(engine));
    shape = {std::ssize(offsets_) - 1, offsets_.back(), size.dim, offsets_};
  }
  const auto blocks_in = [&](Sharing sharing) {
    if (sharing == Sharing::none) return Index{0};
    return sharing == Sharing::shared ? shape.blocks : shape.total_blocks();
  };

  // Geometric input: the further a block lies below the first, the steeper its term.
  const bool geometric = spec.input == Input::geometric;
  const auto depth = [&](Index block) {
    return static_cast<double>(block % size.blocks) / static_cast<double>(size.blocks);
  };
  const auto weight = [&](Index block) {
    return geometric ? std::pow(1e-12, depth(block)) : 0.5 + 1.5 * uniform(engine);
  };
  const std::vector<float> recorded =
      spec.input == Input::file ? read_floats(spec.file) : std::vector<float>();
  const auto value = [&](Index i) -> double {
    const Index problem = i / size.dim / size.blocks;
    const Index block = i / size.dim % size.blocks;
    // A multiple of a large prime puts the ranks in no order.
    const Index rank = (block + problem) * prime_period % size.blocks;
    switch (spec.input) {
      case Input::normal:
        return normal(engine);
      case Input::uniform:
        return uniform(engine);
      case Input::equal:
        return 0.7;
      case Input::geometric:
        return std::pow(1e-6, depth(block)) / std::sqrt(weight(block));
      case Input::outlier:
        return rank == 0 ? 100 : 0.01 * normal(engine);
      case Input::zipf:
        return std::floor(6e4 / (static_cast<double>(rank) + 1 + uniform(engine)));
      case Input::causal:
        return block <= problem % size.blocks ? normal(engine) : std::max(-1e9, least_finite<T>);
      case Input::masked:
        return -HUGE_VAL;
      case Input::least:
        return least_finite<T>;
      case Input::nan:
        return NAN;
      case Input::file:
        break;
    }
    return recorded[i % recorded.size()];
  };
  const auto bounds = [&](const std::optional<double>& bound) {
    return repeated<Real<T>>(bound ? blocks_in(spec.bounds) : 0, prime_period,
                             [&](Index) { return *bound * (1 + uniform(engine) / 2); });
  };

  const Index length = size.blocks * size.dim;
  // The centre is like an image: between 0 and 1, and within the bounds.
  center_ = repeated<T>(blocks_in(spec.center) * size.dim, prime_period, [&](Index) {
    return std::max(spec.lower.value_or(0), std::min(uniform(engine), spec.upper.value_or(1)));
  });
  // An array that follows a pattern within each problem must repeat by whole problems.
  const Index period = spec.input >= Input::geometric || spec.center == Sharing::shared
                           ? (prime_period / length + 1) * length
                           : prime_period;
  x = repeated<T>(shape.total_values(), period, [&](Index i) {
    return spec.scale * value(i) + (center_.empty() ? 0 : to_double(center_[i % center_.size()]));
  });
  weights =
      repeated<Real<T>>(blocks_in(spec.weights), geometric ? size.blocks : prime_period, weight);
  if (spec.kind == OperatorKind::slope) std::ranges::sort(weights, std::ranges::greater{});
  lower_ = bounds(spec.lower);
  upper_ = bounds(spec.upper);
  if (spec.call != Call::prox)
    direction_ = repeated<T>(std::ssize(x), prime_period, [&](Index) { return normal(engine); });

  if (!spec.planar) return;
  shape.strides = {1, size.dim * shape.problems, shape.problems};
  for (std::vector<T>* array : {&x, &center_, &direction_}) {
    if (array->size() != x.size()) continue;
    const std::vector<T> in_order = *array;
    for (Index i = 0; i < std::ssize(in_order); ++i) (*array)[position(i)] = in_order[i];
  }
}

template <class T>
Index Workload<T>::position(Index i) const {
  const Index length = shape.blocks * shape.dim;
  return spec.planar ? i % length * shape.problems + i / length : i;
}

template <class T>
template <class U>
View<U> Workload<T>::place(std::vector<U>& host) {
  if (!on_gpu() || host.empty()) return host;
  const View<const std::byte> bytes(reinterpret_cast<const std::byte*>(host.data()),
                                    bytes_in(host));
  return {reinterpret_cast<U*>(device_arrays_.emplace_back(bytes).data()), std::ssize(host)};
}

template <class T>
void Workload<T>::place_data() {
  const auto bound = [&](const std::optional<double>& number, std::vector<Real<T>>& array) {
    using Bound = PerBlock<Real<T>>;
    if (!array.empty()) return Bound(place(array));
    return number ? Bound(*number) : Bound();
  };
  placed_ = {.op = {.weights = place(weights),
                    .center = place(center_),
                    .lower = bound(spec.lower, lower_),
                    .upper = bound(spec.upper, upper_),
                    .at_most = spec.at_most,
                    .masked_as_zeros = spec.input == Input::masked},
             .shape = {shape.problems, shape.blocks, shape.dim, place(offsets_), shape.strides},
             .x = place(x),
             .y = place(y),
             .direction = place(direction_),
             .saved = place(saved_),
             .statuses = place(statuses_)};
}

template <class T>
const Operator<T>& Workload<T>::current_operator() {
  placed_.op.kind = spec.kind;
  placed_.op.step = spec.step;
  return placed_.op;
}

template <class T>
Backend Workload<T>::with_workspace(std::size_t bytes) {
  if (static_cast<Index>(bytes) > workspace_.size())
    workspace_ = DeviceBuffer<std::byte>(static_cast<Index>(bytes));
  return Cuda{nullptr, workspace_};
}

template <class T>
void Workload<T>::prox(Method method) {
  const Operator<T>& op = current_operator();
  batchprox::prox(
      on_gpu() ? with_workspace(prox_workspace_size(op, placed_.shape, method)) : backend_, op,
      placed_.shape, placed_.x, placed_.y,
      {.method = method, .status = placed_.statuses, .saved = placed_.saved});
}

template <class T>
void Workload<T>::run() {
  if (spec.call == Call::prox) return prox(spec.method);
  const Operator<T>& op = current_operator();
  const Backend backend =
      on_gpu() ? with_workspace(derivative_workspace_size(op, placed_.shape)) : backend_;
  if (spec.call == Call::jvp) {
    prox_jvp(backend, op, placed_.shape, placed_.x, {.x = placed_.direction}, placed_.y,
             placed_.saved);
  } else {
    prox_vjp(backend, op, placed_.shape, placed_.x, placed_.direction, {.x = placed_.y},
             placed_.saved);
  }
}

template <class T>
void Workload<T>::prox_in_place() {
  copy();
  const View<const T> input = std::exchange(placed_.x, placed_.y);
  prox(spec.method);
  placed_.x = input;
}

template <class T>
void Workload<T>::copy() {
  if (on_gpu()) return detail::copy_bytes(placed_.y.data(), placed_.x.data(), bytes_in(x), nullptr);
  const Cpu cpu = std::get<Cpu>(backend_);
  cpu::parallel_for(cpu, std::ssize(x), std::ssize(x) / cpu::thread_count(cpu) + 1,
                    [&](Index first, Index last) {
                      std::memcpy(&y[first], &x[first], (last - first) * sizeof(T));
                    });
}

template <class T>
void Workload<T>::copy_by_kernel() {
  if constexpr (cuda::built) {
    if (on_gpu()) return launch_copy(placed_.x.data(), placed_.y.data(), bytes_in(x));
  }
  throw InvalidArgument("a copy by a kernel needs a GPU");
}

template <class T>
void Workload<T>::thrust_prox() {
  if constexpr (cuda::built && std::is_same_v<T, float>) {
    if (on_gpu()) {
      return thrust_sq_l2inf(shape, static_cast<float>(spec.step), placed_.x.data(),
                             placed_.y.data(), thrust_memory_);
    }
  }
  throw InvalidArgument("the Thrust version needs a GPU and float32");
}

template <class T>
void Workload<T>::wipe() {
  // With every bit set, each of the four types is NaN.
  std::memset(y.data(), 0xFF, bytes_in(y));
  if (!on_gpu()) return;
  detail::copy_bytes(placed_.y.data(), y.data(), bytes_in(y), nullptr);
  synchronize();
}

template <class T>
double Workload<T>::time(const std::function<void()>& work) const {
  if constexpr (cuda::built) {
    if (on_gpu()) return time_on_device(work);
  }
  return time_on_host(work);
}

template <class T>
Index Workload<T>::traffic() const {
  return bytes_in(x, y, weights, offsets_, center_, direction_, lower_, upper_, saved_, statuses_);
}

template <class T>
void Workload<T>::check(Index values) {
  if (on_gpu()) {
    fetch(placed_.y, y);
    fetch(placed_.statuses, statuses_);
  }
  for (const Status status : statuses_) {
    if (status != (spec.input == Input::nan ? Status::not_finite : Status::ok))
      throw std::runtime_error(spec.text().append(": ").append(describe(status)));
  }
  const Index mean_length = std::ssize(x) / shape.problems;
  const Index checked = std::clamp<Index>(values / mean_length, 1, shape.problems);
  for (Index k = 1; k <= checked; ++k) check_problem(k * shape.problems / checked - 1);
}

template <class T>
void Workload<T>::check_problem(Index problem) const {
  const Index first = shape.ragged() ? offsets_[problem] : problem * shape.blocks;
  const Index blocks = shape.ragged() ? offsets_[problem + 1] - first : shape.blocks;
  const auto values_of = [&](const std::vector<T>& array) {
    std::vector<double> values = part_of(array, first * shape.dim, blocks * shape.dim);
    for (Index i = 0; spec.planar && array.size() == x.size() && i < std::ssize(values); ++i)
      values[i] = to_double(array[position(first * shape.dim + i)]);
    return values;
  };
  if (spec.input == Input::nan) {
    if (std::ranges::all_of(values_of(y), [](double value) { return std::isnan(value); })) return;
    throw std::runtime_error(spec.text() + ": problem " + std::to_string(problem) +
                             " should be NaN");
  }
  const auto bounds_of = [&](const std::optional<double>& number, const auto& array) {
    return number && array.empty() ? std::vector<double>(blocks, static_cast<Real<T>>(*number))
                                   : part_of(array, first, blocks);
  };
  const Problem given{.kind = spec.kind,
                      .dim = shape.dim,
                      .step = static_cast<Real<T>>(spec.step),
                      .at_most = spec.at_most,
                      .x = values_of(x),
                      .weights = part_of(weights, first, blocks),
                      .center = values_of(center_),
                      .lower = bounds_of(spec.lower, lower_),
                      .upper = bounds_of(spec.upper, upper_)};
  constexpr double epsilon = std::numeric_limits<Real<T>>::epsilon();
  const bool forward = spec.call == Call::prox;
  const Answer right = forward ? reference_prox(given)
                               : reference_derivative(given, values_of(direction_), 64 * epsilon);

  // The tests hold the library to a few ulps. This is loose enough for the baselines too, which
  // sum naively, and for the reference's own long sums.
  const double tolerance = std::sqrt(epsilon);
  const double storage_ulp = std::ldexp(1, -fraction_bits<T>);
  const double least_size = forward ? std::min(std::abs(spec.scale), 1.0) : 1;
  const std::vector<double> found = values_of(y);
  for (std::size_t i = 0; i < found.size(); ++i) {
    const double expected = right.values[i];
    const bool is_masked = operator_info(spec.kind).masks && given.x[i] < -6e4 * spec.scale;
    const double size =
        std::max({is_masked ? 0 : std::abs(given.x[i]), std::abs(expected), least_size});
    const double allowed = tolerance * size + storage_ulp * std::abs(expected) + right.leeway[i];
    if (!(std::abs(found[i] - expected) <= allowed) || std::isinf(found[i])) {
      throw std::runtime_error(spec.text() + ": value " + std::to_string(i) + " of problem " +
                               std::to_string(problem) + " is " + std::to_string(found[i]) +
                               ", and should be " + std::to_string(expected));
    }
  }
}

template class Workload<float>;
template class Workload<double>;
template class Workload<Float16>;
template class Workload<BFloat16>;

}  // namespace batchprox::workload
