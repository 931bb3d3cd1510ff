#include "denoise/check.hpp"

#include <algorithm>

#include "batchprox/detail/math.hpp"
#include "core/check.hpp"

namespace batchprox::denoising {
namespace {

using detail::check_size;
using detail::is_finite;
using detail::refuse;

struct Choice {
  Index size;
  std::string_view rule;
};

// An argument may always be absent.
void check_size_among(std::string_view name, Index size, std::initializer_list<Choice> choices) {
  if (size == 0) return;
  std::string allowed;
  Index previous = 0;
  for (const Choice& choice : choices) {
    if (size == choice.size) return;
    if (choice.size == previous) continue;
    allowed += detail::message(allowed.empty() ? "" : " or ", choice.size, " (", choice.rule, ")");
    previous = choice.size;
  }
  refuse(name, " has ", size, " elements; it must have ", allowed);
}

void check_time(View<const double> time) {
  for (Index k = 0; k < time.size(); ++k) {
    if (!is_finite(time[k])) refuse("time[", k, "] is ", time[k], "; it must be finite");
    if (k > 0 && (time[1] > time[0] ? time[k] <= time[k - 1] : time[k] >= time[k - 1])) {
      refuse("time[", k, "] is ", time[k], ", after ", time[k - 1],
             "; time must rise throughout, or fall throughout");
    }
  }
}

void check_matrix(const SparseMatrix& matrix, Index number, Index samples) {
  const std::string name = detail::message("operators[", number, "]");
  if (matrix.columns != samples) {
    refuse(name, " has ", matrix.columns, " columns; it must have ", samples, " (one per sample)");
  }
  if (matrix.rows < 0) refuse(name, " has ", matrix.rows, " rows; it must have 0 or more");
  check_size(name + ".offsets", matrix.offsets.size(), matrix.rows + 1, "rows + 1");
  check_size(name + ".values", matrix.values.size(), matrix.indices.size(), "one per index");
  if (matrix.offsets[0] != 0 || matrix.offsets[matrix.rows] != matrix.values.size() ||
      !std::is_sorted(matrix.offsets.begin(), matrix.offsets.end())) {
    refuse(name, ".offsets run from ", matrix.offsets[0], " to ", matrix.offsets[matrix.rows],
           "; they must go from 0 to ", matrix.values.size(), " and never fall");
  }
  for (Index i = 0; i < matrix.values.size(); ++i) {
    if (matrix.indices[i] < 0 || matrix.indices[i] >= samples) {
      refuse(name, ".indices[", i, "] is ", matrix.indices[i], "; it must be from 0 to ",
             samples - 1);
    }
    if (!is_finite(matrix.values[i])) {
      refuse(name, ".values[", i, "] is ", matrix.values[i], "; it must be finite");
    }
  }
}

template <class T>
void check_regulariser(const DenoiseModel<T>& model, const SignalShape& shape) {
  if (model.order < 1 || model.order > 3)
    refuse("order is ", model.order, "; it must be 1, 2 or 3");
  if (model.operators.empty()) {
    if (shape.samples <= model.order) {
      refuse("samples is ", shape.samples, "; differences of order ", model.order,
             " need at least ", model.order + 1);
    }
    check_size_among("time", model.time.size(), {{shape.samples, "one per sample"}});
    check_time(model.time);
    return;
  }
  if (!model.time.empty()) refuse("time is given with operators; it applies to differences only");
  if (!model.lambda) {
    refuse("operators are given without lambda; it can be chosen for differences only");
  }
  check_size_among("operators", model.operators.size(),
                   {{1, "for all signals"}, {shape.signals, "one per signal"}});
  for (Index i = 0; i < model.operators.size(); ++i) {
    check_matrix(model.operators[i], i, shape.samples);
  }
}

template <class T>
void check_host_values(const DenoiseModel<T>& model) {
  if (model.lambda) detail::check_positive("lambda", model.lambda->values);
  detail::check_positive("weights", model.weights);
  detail::check_positive("noise", model.noise);
  for (Index i = 0; i < model.sample_weights.size(); ++i) {
    const T weight = model.sample_weights[i];
    if (!(weight >= 0 && is_finite(weight))) {
      refuse("sample_weights[", i, "] is ", weight, "; it must be finite, and 0 or more");
    }
  }
}

}  // namespace

template <class T>
void check_model(const DenoiseModel<T>& model, const SignalShape& shape) {
  // The solvers keep several doubles for each sample.
  constexpr Index working_bytes = 64;
  detail::checked_product("the shape",
                          {shape.signals, shape.samples, working_bytes, shape.problems});
  if (shape.signals == 0) refuse("signals is 0; a problem needs at least one");
  if (shape.samples == 0) refuse("samples is 0; a signal needs at least one");
  check_regulariser(model, shape);

  const Choice per_signal{shape.signals, "one per signal"};
  const Choice per_batch_signal{shape.total_signals(), "one per signal of every problem"};
  if (model.lambda) {
    if (!model.noise.empty()) refuse("lambda and noise are both given; noise serves to choose it");
    check_size_among("lambda", model.lambda->values.size(),
                     {{1, "for all"}, {shape.problems, "one per problem"}});
    if (model.lambda->values.empty() && shape.problems > 0) {
      detail::check_positive("lambda", model.lambda->value);
    }
  } else if (!model.weights.empty()) {
    refuse("weights are given without lambda; give both, or neither to have the smoothing chosen");
  }
  check_size_among("weights", model.weights.size(), {per_signal, per_batch_signal});
  check_size_among("noise", model.noise.size(), {{1, "for all"}, per_signal, per_batch_signal});
  check_size_among("sample_weights", model.sample_weights.size(),
                   {{shape.samples, "one signal's"},
                    {shape.signals * shape.samples, "one problem's"},
                    {shape.total_values(), "the batch's"}});
}

template <class T>
DenoiseSettings checked_settings(const DenoiseModel<T>& model, const DenoiseOptions<T>& options) {
  DenoiseMethod method = options.method;
  if (method == DenoiseMethod::automatic) {
    method = model.operators.empty() ? DenoiseMethod::direct : DenoiseMethod::fista;
  }
  const bool direct = method == DenoiseMethod::direct;
  if (direct && !model.operators.empty()) {
    refuse("method is direct, which needs differences; with operators use fista or fb");
  }
  if (!direct && !model.sample_weights.empty()) {
    refuse("sample_weights are given to the method ", method_name(method),
           "; only direct takes them, and it needs differences");
  }
  const double iterative_tolerance = std::is_same_v<T, double> ? 1e-6 : 1e-3;
  const DenoiseSettings settings{method,
                                 options.tolerance.value_or(direct ? 1e-8 : iterative_tolerance),
                                 options.max_iterations.value_or(direct ? 200 : 100'000)};
  if (!(settings.tolerance >= 0 && settings.tolerance < 1)) {
    refuse("tolerance is ", settings.tolerance, "; it must be at least 0 and below 1");
  }
  if (settings.max_iterations < 1) {
    refuse("max_iterations is ", settings.max_iterations, "; it must be at least 1");
  }
  return settings;
}

template <class T>
void check_data(const Backend& backend, const DenoiseModel<T>& model, const SignalShape& shape,
                View<const T> b, View<T> x, const DenoiseOptions<T>& options) {
  if (const auto method = checked_settings(model, options).method;
      method != DenoiseMethod::direct && !model.lambda) {
    refuse("method is ", method_name(method),
           ", which needs lambda; only direct chooses the smoothing");
  }
  constexpr std::string_view all = "problems × signals × samples";
  check_size("b", b.size(), shape.total_values(), all);
  check_size("x", x.size(), shape.total_values(), all);
  check_size_among("start", options.start.size(), {{shape.total_values(), all}});
  const Choice per_problem{shape.problems, "one per problem"};
  const Choice per_signal{shape.total_signals(), "one per signal of every problem"};
  check_size_among("objective", options.objective.size(), {per_problem});
  check_size_among("gap", options.gap.size(), {per_problem});
  check_size_among("iterations", options.iterations.size(), {per_problem});
  check_size_among("converged", options.converged.size(), {per_problem});
  check_size_among("status", options.status.size(), {per_problem});
  check_size_among("the output lambda", options.lambda.size(), {per_problem});
  check_size_among("the output weights", options.weights.size(), {per_signal});
  check_size_among("removed", options.removed.size(), {per_signal});
  check_size_among("the output noise", options.noise.size(), {per_signal});
  check_size_among("skipped", options.skipped.size(), {per_signal});
  check_size_among("the output sample_weights", options.sample_weights.size(),
                   {{shape.total_values(), all}});
  if (model.lambda && !options.sample_weights.empty()) {
    refuse(
        "the output sample_weights is asked for with lambda; it holds a smoothing that is chosen");
  }

  detail::check_buffers(
      backend,
      {{"b", b},
       {"x", x},
       {"start", options.start.data() == x.data() ? View<const T>{} : options.start},
       {"lambda", model.lambda ? model.lambda->values : View<const double>{}},
       {"weights", model.weights},
       {"noise", model.noise},
       {"sample_weights", model.sample_weights},
       {"objective", options.objective},
       {"gap", options.gap},
       {"iterations", options.iterations},
       {"converged", options.converged},
       {"status", options.status},
       {"the output lambda", options.lambda},
       {"the output weights", options.weights},
       {"removed", options.removed},
       {"the output noise", options.noise},
       {"skipped", options.skipped},
       {"the output sample_weights", options.sample_weights}},
      /*in_place=*/true);
  if (!std::holds_alternative<Cuda>(backend)) check_host_values(model);
}

#define BATCHPROX_INSTANTIATE(T)                                                               \
  template void check_model(const DenoiseModel<T>&, const SignalShape&);                       \
  template DenoiseSettings checked_settings(const DenoiseModel<T>&, const DenoiseOptions<T>&); \
  template void check_data(const Backend&, const DenoiseModel<T>&, const SignalShape&,         \
                           View<const T>, View<T>, const DenoiseOptions<T>&);
BATCHPROX_INSTANTIATE(float)
BATCHPROX_INSTANTIATE(double)

}  // namespace batchprox::denoising
