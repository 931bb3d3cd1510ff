// Denoising of many signals at once. Each problem of a batch is
//
//     minimise over x   λ Σⱼ ‖Lⱼ xⱼ‖² + maxᵢ ωᵢ ‖xᵢ − bᵢ‖²
//
// where bᵢ is a noisy signal and Lⱼ measures roughness. With no λ, each signal is solved apart,
// with a smoothing that is chosen from its data and varies along it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "batchprox/backend.hpp"

namespace batchprox {

/// A batch is `problems` problems, each of `signals` signals of `samples` values, in that order.
struct SignalShape {
  Index problems = 1;
  Index signals = 1;
  Index samples = 0;

  [[nodiscard]] constexpr Index total_signals() const { return problems * signals; }
  [[nodiscard]] constexpr Index total_values() const { return total_signals() * samples; }
};

/// A matrix in compressed sparse rows, in host memory. Repeated entries add up.
struct SparseMatrix {
  Index rows = 0;
  Index columns = 0;
  /// rows + 1 rising positions in `indices` and `values`.
  View<const Index> offsets = {};
  /// The column of each entry, from 0.
  View<const Index> indices = {};
  View<const double> values = {};
};

enum class DenoiseMethod {
  automatic,  ///< `direct`, or `fista` for a model with its own operators.
  direct,     ///< Newton on the dual, in float64. It needs differences.
  fb,         ///< The paper's forward-backward. It needs λ, and no gaps or sample weights.
  fista,      ///< `fb` with momentum and restart.
};

/// The problem, for data of type float or double. `time` and `operators` are in host memory on
/// every back end; the other views are in the back end's memory.
template <class T>
struct DenoiseModel {
  /// λ. Without it the smoothing is chosen, and the result stays within the range of its signal.
  std::optional<PerProblem<double>> lambda = {};
  /// ω, with `lambda` only: none (all 1), one per signal of a problem, or one per signal of the
  /// batch.
  View<const double> weights = {};
  /// Instead of `lambda`, the known standard deviation of the noise in a sample of weight 1: one,
  /// one per signal of a problem, or one per signal of the batch.
  View<const double> noise = {};
  /// L takes differences of this order: 1, 2 or 3.
  int order = 2;
  /// None, or the strictly rising or falling time of each sample. L then takes divided differences.
  View<const double> time = {};
  /// Instead of differences, one L for all signals or one per signal of a problem. Needs `lambda`.
  View<const SparseMatrix> operators = {};
  /// Weights in ‖xᵢ − bᵢ‖²: none, one signal's, one problem's, or the batch's. A sample that has
  /// weight 0 or is NaN is a gap, which the result fills.
  View<const T> sample_weights = {};
};

/// How to solve, and the optional outputs: each is written unless its view is empty.
/// A problem whose status is not `ok` gets NaN for its result and its numbers. With no λ, its
/// sound signals still get theirs; problems of one signal then give the status of each.
template <class T>
struct DenoiseOptions {
  DenoiseMethod method = DenoiseMethod::automatic;
  /// The relative duality gap at which a problem stops. By default 1e-8 for `direct`; for the
  /// others, 1e-6 in double and 1e-3 in float.
  std::optional<double> tolerance = {};
  /// By default 200 for `direct`, and 100,000 for the others.
  std::optional<Index> max_iterations = {};
  /// With `lambda`, a guess at the result, such as that for a nearby λ. It may be the result's
  /// own buffer.
  View<const T> start = {};
  /// On `Cuda`, it is called only where the call waits: see `denoise`.
  Progress progress = {};

  /// Per problem: the objective at the result. With no λ, the sum over its signals.
  View<double> objective = {};
  /// Per problem: (objective − a lower bound on the optimum) / objective.
  View<double> gap = {};
  /// Per problem.
  View<Index> iterations = {};
  /// Per problem: 1 if the gap is within the tolerance, else 0.
  View<std::uint8_t> converged = {};
  /// Per problem: whether its data were at fault. A signal with an infinity, with fewer than
  /// `order` samples that are not gaps, or with a gap under `fb` or `fista`, gives `not_finite`.
  View<Status> status = {};
  /// Per problem: the λ used. With none given it is 1, or with `time` a number that depends only
  /// on that and on the order.
  View<double> lambda = {};
  /// Per signal of the batch: the ω used.
  View<double> weights = {};
  /// Per signal of the batch: the root mean square of b − x, weighted by the sample weights, over
  /// the samples that are not gaps.
  View<double> removed = {};
  /// Per signal of the batch: the root mean square of the noise level that the choice went by. NaN
  /// with a given λ.
  View<double> noise = {};
  /// Per signal of the batch: 1 if `skip_empty` left it as it came; else 0.
  View<std::uint8_t> skipped = {};
  /// With no λ, per value: the chosen smoothing. A signal alone, with these sample weights and the
  /// output `lambda`, gives its result before the clamp to its range. A gap has weight 0.
  View<T> sample_weights = {};

  /// With `direct`, a signal with fewer than `order` samples that are not gaps is copied to the
  /// result, and the rest of its problem is solved without it. Otherwise it fails its problem.
  bool skip_empty = false;
};

/// "auto", "direct", "fb" or "fista", as on the command line.
[[nodiscard]] std::string_view method_name(DenoiseMethod method);
[[nodiscard]] std::optional<DenoiseMethod> find_denoise_method(std::string_view name);

/// What a call ran with, once the defaults were filled in.
struct DenoiseSettings {
  DenoiseMethod method = DenoiseMethod::direct;
  double tolerance = 0;
  Index max_iterations = 0;
};

namespace detail {
// The library holds these for float and double.
template <class T>
struct DenoiseEntry {
  static DenoiseSettings denoise(const Backend& backend, const DenoiseModel<T>& model,
                                 const SignalShape& shape, View<const T> b, View<T> x,
                                 const DenoiseOptions<T>& options);
  static DenoiseSettings settings(const DenoiseModel<T>& model, const DenoiseOptions<T>& options);
  static std::size_t workspace(const DenoiseModel<T>& model, const SignalShape& shape,
                               DenoiseMethod method);
  static std::size_t scratch(Cpu backend, const DenoiseModel<T>& model, const SignalShape& shape,
                             DenoiseMethod method);
};
}  // namespace detail

/// Writes the denoised signals of `b` to `x`, which may be `b` itself.
/// Throws `InvalidArgument`, before writing, for a fault in arguments that the host can read.
///
/// On `Cuda` it queues its work and returns, with three exceptions.
/// - It waits for its copy of `time` or `operators`, so it cannot be captured in a graph with them.
/// - For large problems with a given λ it waits now and then to see whether all have stopped; while
///   a graph is captured it queues all `max_iterations` instead. For `direct`, large means more
///   than 1,024 samples or 512 signals; for `fb` and `fista`, too large for shared memory.
/// - With `progress`, it waits between the launches of a batch that needs several.
template <class T>
DenoiseSettings denoise(const Backend& backend, const DenoiseModel<T>& model,
                        const SignalShape& shape, In<T> b, Out<T> x,
                        const std::type_identity_t<DenoiseOptions<T>>& options = {}) {
  return detail::DenoiseEntry<T>::denoise(backend, model, shape, b, x, options);
}

/// The method and the stopping rule that `denoise` would use.
template <class T>
[[nodiscard]] DenoiseSettings denoise_settings(
    const DenoiseModel<T>& model, const std::type_identity_t<DenoiseOptions<T>>& options = {}) {
  return detail::DenoiseEntry<T>::settings(model, options);
}

/// The bytes of `Cuda::workspace` that `denoise` needs on the current GPU, whatever the data.
template <class T>
[[nodiscard]] std::size_t denoise_workspace_size(const DenoiseModel<T>& model,
                                                 const SignalShape& shape,
                                                 DenoiseMethod method = DenoiseMethod::automatic) {
  return detail::DenoiseEntry<T>::workspace(model, shape, method);
}

/// About the bytes of host memory that `denoise` allocates on `Cpu`. They are linear in the
/// samples, and all but stop growing with the problems once every thread has some.
template <class T>
[[nodiscard]] std::size_t denoise_scratch_size(Cpu backend, const DenoiseModel<T>& model,
                                               const SignalShape& shape,
                                               DenoiseMethod method = DenoiseMethod::automatic) {
  return detail::DenoiseEntry<T>::scratch(backend, model, shape, method);
}

}  // namespace batchprox
