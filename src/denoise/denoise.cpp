// Checks a denoising call, and hands it to its back end.
#include "batchprox/denoise.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "batchprox/detail/arena.hpp"
#include "common/denoise/choice.hpp"
#include "core/check.hpp"
#include "cpu/denoise/solvers.hpp"
#include "cuda/denoise/solvers.hpp"
#include "denoise/check.hpp"
#include "denoise/operators.hpp"
#include "staged/staged.hpp"

namespace batchprox {
namespace denoising {
namespace {

constexpr std::array<std::string_view, 4> method_names{"auto", "direct", "fb", "fista"};

template <class T>
T* unless_empty(View<T> view) {
  return view.empty() ? nullptr : view.data();
}

Repeated repeated(View<const double> values, double otherwise = 1) {
  return {unless_empty(values), values.size(), otherwise};
}

double median_step(View<const double> time) {
  if (time.empty()) return 1;
  std::vector<double> steps(time.size() - 1);
  for (Index k = 1; k < time.size(); ++k) steps[k - 1] = std::abs(time[k] - time[k - 1]);
  const auto median = steps.begin() + std::ssize(steps) / 2;
  std::ranges::nth_element(steps, median);
  return *median;
}

// The median step, halved until it suits the part of `time` that is sampled most densely.
double unit_step(View<const double> time, double median) {
  double densest = median;
  for (Index k = policy::dense_steps; k < time.size(); ++k) {
    densest =
        std::min(densest, std::abs(time[k] - time[k - policy::dense_steps]) / policy::dense_steps);
  }
  return std::ldexp(median, -std::min(std::ilogb(median / densest), policy::most_dense_octaves));
}

// The λ that acts on a time axis with this step as λ = 1 does with no axis.
double unit_lambda(double step, int order) {
  double lambda = 1;
  for (int level = 1; level <= order; ++level) lambda *= (level * step) * (level * step);
  return lambda;
}

template <class T>
SignalBatch<T> make_batch(const DenoiseModel<T>& model, const SignalShape& shape, View<const T> b,
                          View<T> x, const DenoiseOptions<T>& options) {
  const Report report{unless_empty(options.objective),  unless_empty(options.gap),
                      unless_empty(options.iterations), unless_empty(options.converged),
                      unless_empty(options.status),     unless_empty(options.lambda),
                      unless_empty(options.weights),    unless_empty(options.removed),
                      unless_empty(options.noise),      unless_empty(options.skipped)};
  const double median = model.lambda ? 1 : median_step(model.time);
  const double step = model.lambda ? 1 : unit_step(model.time, median);
  const UntypedBatch untyped{
      .problems = shape.problems,
      .signals = shape.signals,
      .samples = shape.samples,
      .order = model.order,
      .time = unless_empty(model.time),
      .choose = !model.lambda,
      .median_step = median,
      .unit_step = step,
      .skip_empty = options.skip_empty,
      .lambda = model.lambda
                    ? repeated(model.lambda->values, model.lambda->value)
                    : repeated({}, model.time.empty() ? 1 : unit_lambda(step, model.order)),
      .weights = repeated(model.weights),
      .noise = repeated(model.noise),
      .settings = checked_settings(model, options),
      .report = report};
  return {untyped,
          b.data(),
          x.data(),
          model.lambda ? unless_empty(options.start) : nullptr,
          unless_empty(model.sample_weights),
          model.sample_weights.size() / shape.samples,
          unless_empty(options.sample_weights)};
}

template <class T>
bool is_direct(const SignalBatch<T>& batch) {
  return batch.settings.method == DenoiseMethod::direct;
}

// With no λ, makes every signal of `batch` a problem of its own. Its statuses and objectives then
// go to `arena`, from where the result reports the caller's problems.
template <class T, class AnyArena>
std::optional<SignalsApart> take_apart(SignalBatch<T>& batch, AnyArena& arena) {
  if (!batch.choose || batch.signals == 1) return std::nullopt;
  const Index signals = batch.problems * batch.signals;
  auto* const objectives = arena.template take<double>(signals);
  auto* const statuses = arena.template take<Status>(signals);
  const SignalsApart apart{batch.problems, batch.signals, batch.lambda.constant,
                           batch.report,   statuses,      objectives};
  batch.problems = signals;
  batch.signals = 1;
  batch.report = {.objective = objectives,
                  .status = statuses,
                  .weights = apart.report.weights,
                  .removed = apart.report.removed,
                  .noise = apart.report.noise,
                  .skipped = apart.report.skipped};
  return apart;
}

using HostArena = Arena<alignof(double)>;

template <class T>
void solve_on_cpu(Cpu backend, const DenoiseModel<T>& model, SignalBatch<T> batch,
                  const Progress& progress) {
  if (!is_direct(batch)) {
    const Operators<T> operators(model, batch.samples);
    return IterationOnCpu<T>::solve(
        backend, batch, operators.placed([](const auto& host) { return host.data(); }), progress);
  }
  HostArena counter;
  SignalBatch<T> counted = batch;
  take_apart(counted, counter);
  std::vector<std::byte> memory(counter.used());
  HostArena arena(memory.data());
  const std::optional<SignalsApart> apart = take_apart(batch, arena);
  DirectOnCpu<T>::solve(backend, batch, progress);
  for (Index i = 0; apart && i < apart->problems; ++i) apart->report_problem(i);
}

// A call on the current GPU. The size query and the call itself take the same walk through it.
template <class T>
class GpuCall {
 public:
  GpuCall(const DenoiseModel<T>& model, const SignalBatch<T>& batch)
      : batch_(batch),
        operators_(is_direct(batch) ? DenoiseModel<T>{} : model, batch.samples),
        copies_(!model.time.empty() || !model.operators.empty()) {}

  [[nodiscard]] std::size_t workspace_size() const {
    cuda::Arena arena;
    walk(arena, nullptr, {});
    return arena.bytes();
  }

  void run(const Cuda& backend, const Progress& progress) const {
    if (copies_ && cuda::is_capturing(backend.stream)) {
      detail::refuse("time or operators are given while the stream is being captured; ",
                     "their copy from host memory cannot be part of a graph");
    }
    const cuda::Workspace workspace(backend, workspace_size());
    cuda::Arena arena = workspace.arena();
    walk(arena, &backend, progress);
  }

 private:
  // Without a back end, it only takes from the arena.
  void walk(cuda::Arena& arena, const Cuda* backend, const Progress& progress) const {
    const auto upload = [&](const auto& host) {
      using Element = std::remove_cvref_t<decltype(*host.data())>;
      auto* const device = arena.take<Element>(host.size());
      if (backend != nullptr && !host.empty()) {
        detail::copy_bytes(device, host.data(), host.size() * sizeof(Element), backend->stream);
      }
      return device;
    };
    SignalBatch<T> batch = batch_;
    if (batch.time != nullptr) batch.time = upload(View<const double>(batch.time, batch.samples));
    const Regulariser<T> regulariser = operators_.placed(upload);
    if (backend != nullptr && copies_) synchronize(backend->stream);

    if (is_direct(batch)) {
      const std::optional<SignalsApart> apart = take_apart(batch, arena);
      if (FusedDirect<T>::fits(batch)) {
        reserve_or_solve<FusedDirect<T>>(arena, backend, batch, progress);
      } else {
        reserve_or_solve<GridDirect<T>>(arena, backend, batch, progress);
      }
      if (apart && backend != nullptr) report_problems(backend->stream, *apart);
    } else if (ResidentIteration<T>::fits(batch, regulariser)) {
      if (backend == nullptr) return;
      ResidentIteration<T>::solve(backend->stream, batch, regulariser, progress);
    } else if (backend == nullptr) {
      GridIteration<T>::reserve(arena, batch, regulariser);
    } else {
      GridIteration<T>::solve(backend->stream, arena, batch, regulariser, progress);
    }
  }

  template <class Solver>
  static void reserve_or_solve(cuda::Arena& arena, const Cuda* backend, const SignalBatch<T>& batch,
                               const Progress& progress) {
    if (backend == nullptr) return Solver::reserve(arena, batch);
    Solver::solve(backend->stream, arena, batch, progress);
  }

  SignalBatch<T> batch_;
  Operators<T> operators_;
  bool copies_;
};

template <class T>
void solve_staged(const Staged& backend, const DenoiseModel<T>& model, const SignalShape& shape,
                  View<const T> b, View<T> x, const DenoiseOptions<T>& options) {
  using staged::Cut;
  staged::Job job(shape.problems);
  if (checked_settings(model, options).method == DenoiseMethod::direct) {
    const Index segments = divide_up(shape.samples, gpu_segment_length(shape.samples));
    job.fill_multiprocessor_with(policy::filling_segments / (shape.signals * segments));
  }
  const auto input = [&](auto view, Index per_problem) {
    const bool own = view.size() == shape.problems * per_problem;
    return job.input(view, own ? Cut::by_problem : Cut::shared);
  };
  const auto output = [&](auto view) { return job.output(view, Cut::by_problem); };
  const Index values = shape.signals * shape.samples;
  const auto data = job.in_place(b, x, Cut::by_problem);
  const auto start = input(options.start, values);
  const auto lambda = input(model.lambda ? model.lambda->values : View<const double>{}, 1);
  const auto weights = input(model.weights, shape.signals);
  const auto noise = input(model.noise, shape.signals);
  const auto sample_weights = input(model.sample_weights, values);
  const auto objective = output(options.objective);
  const auto gap = output(options.gap);
  const auto iterations = output(options.iterations);
  const auto converged = output(options.converged);
  const auto status = output(options.status);
  const auto used_lambda = output(options.lambda);
  const auto used_weights = output(options.weights);
  const auto removed = output(options.removed);
  const auto used_noise = output(options.noise);
  const auto skipped = output(options.skipped);
  const auto chosen_weights = output(options.sample_weights);

  const auto shape_of = [&](const staged::Range& range) {
    return SignalShape{range.count, shape.signals, shape.samples};
  };
  const auto workspace_size = [&](const staged::Range& range) {
    return GpuCall<T>(model, make_batch<T>(model, shape_of(range), {}, {}, options))
        .workspace_size();
  };
  const auto solve = [&](const staged::Chunk& chunk) {
    DenoiseModel<T> part = model;
    if (part.lambda) part.lambda->values = chunk[lambda];
    part.weights = chunk[weights];
    part.noise = chunk[noise];
    part.sample_weights = chunk[sample_weights];
    const DenoiseOptions<T> outputs{.method = options.method,
                                    .tolerance = options.tolerance,
                                    .max_iterations = options.max_iterations,
                                    .start = chunk[start],
                                    .objective = chunk[objective],
                                    .gap = chunk[gap],
                                    .iterations = chunk[iterations],
                                    .converged = chunk[converged],
                                    .status = chunk[status],
                                    .lambda = chunk[used_lambda],
                                    .weights = chunk[used_weights],
                                    .removed = chunk[removed],
                                    .noise = chunk[used_noise],
                                    .skipped = chunk[skipped],
                                    .sample_weights = chunk[chosen_weights],
                                    .skip_empty = options.skip_empty};
    GpuCall<T>(part, make_batch<T>(part, shape_of(chunk), chunk[data], chunk[data], outputs))
        .run(chunk.backend, chunk.progress);
  };
  job.run(backend, workspace_size, solve, options.progress);
}

}  // namespace
}  // namespace denoising

std::string_view method_name(DenoiseMethod method) {
  return denoising::method_names.at(static_cast<std::size_t>(method));
}

std::optional<DenoiseMethod> find_denoise_method(std::string_view name) {
  for (std::size_t i = 0; i < denoising::method_names.size(); ++i) {
    if (denoising::method_names[i] == name) return static_cast<DenoiseMethod>(i);
  }
  return std::nullopt;
}

template <class T>
DenoiseSettings detail::DenoiseEntry<T>::denoise(const Backend& backend,
                                                 const DenoiseModel<T>& model,
                                                 const SignalShape& shape, View<const T> b,
                                                 View<T> x, const DenoiseOptions<T>& options) {
  using namespace denoising;
  if (!std::holds_alternative<Cpu>(backend)) cuda::require_device();
  check_model(model, shape);
  check_data(backend, model, shape, b, x, options);
  const SignalBatch<T> batch = make_batch(model, shape, b, x, options);
  if (shape.problems == 0) return batch.settings;

  if (const auto* cpu = std::get_if<Cpu>(&backend)) {
    solve_on_cpu(*cpu, model, batch, options.progress);
  } else if constexpr (cuda::built) {
    if (const auto* gpu = std::get_if<Cuda>(&backend)) {
      GpuCall<T>(model, batch).run(*gpu, options.progress);
    } else {
      solve_staged(std::get<Staged>(backend), model, shape, b, x, options);
    }
  }
  return batch.settings;
}

template <class T>
DenoiseSettings detail::DenoiseEntry<T>::settings(const DenoiseModel<T>& model,
                                                  const DenoiseOptions<T>& options) {
  return denoising::checked_settings(model, options);
}

template <class T>
std::size_t detail::DenoiseEntry<T>::workspace(const DenoiseModel<T>& model,
                                               const SignalShape& shape, DenoiseMethod method) {
  using namespace denoising;
  cuda::require_device();
  check_model(model, shape);
  [[maybe_unused]] const SignalBatch<T> batch =
      make_batch<T>(model, shape, {}, {}, {.method = method});
  if constexpr (cuda::built) {
    if (shape.problems > 0) return GpuCall<T>(model, batch).workspace_size();
  }
  return 0;
}

template <class T>
std::size_t detail::DenoiseEntry<T>::scratch(Cpu backend, const DenoiseModel<T>& model,
                                             const SignalShape& shape, DenoiseMethod method) {
  using namespace denoising;
  check_model(model, shape);
  SignalBatch<T> batch = make_batch<T>(model, shape, {}, {}, {.method = method});
  if (shape.problems == 0) return 0;
  HostArena counter;
  take_apart(batch, counter);
  if (is_direct(batch)) return counter.used() + DirectOnCpu<T>::scratch_size(backend, batch);
  std::size_t bytes = 0;
  const Regulariser<T> regulariser =
      Operators<T>(model, shape.samples).placed([&](const auto& host) {
        bytes += host.size() * sizeof(*host.data());
        return host.data();
      });
  return bytes + IterationOnCpu<T>::scratch_size(backend, batch, regulariser);
}

template struct detail::DenoiseEntry<float>;
template struct detail::DenoiseEntry<double>;

}  // namespace batchprox
