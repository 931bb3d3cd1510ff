// Checks a denoising call, and hands it to its back end.
#include "batchprox/denoise.hpp"

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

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

template <class T>
SignalBatch<T> make_batch(const DenoiseModel<T>& model, const SignalShape& shape, View<const T> b,
                          View<T> x, const DenoiseOptions<T>& options) {
  const Report report{unless_empty(options.objective),  unless_empty(options.gap),
                      unless_empty(options.iterations), unless_empty(options.converged),
                      unless_empty(options.status),     unless_empty(options.lambda),
                      unless_empty(options.weights),    unless_empty(options.noise_stride),
                      unless_empty(options.removed),    unless_empty(options.noise_like),
                      unless_empty(options.held_back),  unless_empty(options.skipped)};
  const UntypedBatch untyped{
      .problems = shape.problems,
      .signals = shape.signals,
      .samples = shape.samples,
      .order = model.order,
      .time = unless_empty(model.time),
      .choose = !model.lambda,
      .skip_empty = options.skip_empty,
      .lambda = model.lambda ? repeated(model.lambda->values, model.lambda->value) : Repeated{},
      .weights = repeated(model.weights),
      .noise = repeated(model.noise),
      .settings = checked_settings(model, options),
      .report = report};
  return {untyped,
          b.data(),
          x.data(),
          unless_empty(options.start),
          unless_empty(model.sample_weights),
          model.sample_weights.size() / shape.samples};
}

template <class T>
bool is_direct(const SignalBatch<T>& batch) {
  return batch.settings.method == DenoiseMethod::direct;
}

// `direct` chooses λ and ω for the iterative methods too. This returns the batch for it, which
// leaves them in `memory`, and makes `batch` read them from there.
template <class T>
SignalBatch<T> split_off_choice(SignalBatch<T>& batch, double* memory) {
  double* const weights = memory + batch.problems;
  SignalBatch<T> choice = batch;
  choice.x = nullptr;
  choice.report = {.lambda = memory,
                   .weights = weights,
                   .noise_stride = std::exchange(batch.report.noise_stride, nullptr),
                   .noise_like = std::exchange(batch.report.noise_like, nullptr),
                   .held_back = std::exchange(batch.report.held_back, nullptr)};
  batch.lambda = {memory, batch.problems};
  batch.weights = {weights, batch.problems * batch.signals};
  return choice;
}

template <class T>
Index choice_size(const SignalBatch<T>& batch) {
  return batch.problems * (1 + batch.signals);
}

// For the choice that comes before an iteration: the caller can stop it, but sees no progress.
Progress before_start(const Progress& progress) {
  if (!progress) return {};
  return [&progress](double /*share*/) { return progress(0); };
}

template <class T>
void solve_on_cpu(Cpu backend, const DenoiseModel<T>& model, SignalBatch<T> batch,
                  const Progress& progress) {
  if (is_direct(batch)) return DirectOnCpu<T>::solve(backend, batch, progress);
  const Operators<T> operators(model, batch.samples);
  std::vector<double> chosen;
  if (batch.choose) {
    chosen.resize(choice_size(batch));
    DirectOnCpu<T>::solve(backend, split_off_choice(batch, chosen.data()), before_start(progress));
  }
  IterationOnCpu<T>::solve(
      backend, batch, operators.placed([](const auto& host) { return host.data(); }), progress);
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

    if (is_direct(batch) || batch.choose) {
      const SignalBatch<T> direct =
          is_direct(batch) ? batch
                           : split_off_choice(batch, arena.take<double>(choice_size(batch)));
      const Progress listener = is_direct(batch) ? progress : before_start(progress);
      if (FusedDirect<T>::fits(direct)) {
        reserve_or_solve<FusedDirect<T>>(arena, backend, direct, listener);
      } else {
        reserve_or_solve<GridDirect<T>>(arena, backend, direct, listener);
      }
    }
    if (is_direct(batch)) return;
    if (ResidentIteration<T>::fits(batch, regulariser)) {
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
  const auto noise_stride = output(options.noise_stride);
  const auto removed = output(options.removed);
  const auto noise_like = output(options.noise_like);
  const auto held_back = output(options.held_back);
  const auto skipped = output(options.skipped);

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
                                    .noise_stride = chunk[noise_stride],
                                    .removed = chunk[removed],
                                    .noise_like = chunk[noise_like],
                                    .held_back = chunk[held_back],
                                    .skipped = chunk[skipped],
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
  const SignalBatch<T> batch = make_batch<T>(model, shape, {}, {}, {.method = method});
  if (shape.problems == 0) return 0;
  if (is_direct(batch)) return DirectOnCpu<T>::scratch_size(backend, batch);
  std::size_t bytes = 0;
  const Regulariser<T> regulariser =
      Operators<T>(model, shape.samples).placed([&](const auto& host) {
        bytes += host.size() * sizeof(*host.data());
        return host.data();
      });
  return bytes + std::max(IterationOnCpu<T>::scratch_size(backend, batch, regulariser),
                          batch.choose ? DirectOnCpu<T>::scratch_size(backend, batch) : 0);
}

template struct detail::DenoiseEntry<float>;
template struct detail::DenoiseEntry<double>;

}  // namespace batchprox
