// batchprox demo: the prox on a real recording, checked against its optimality conditions.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <limits>

#include "batchprox/prox.hpp"
#include "cli/command.hpp"

namespace batchprox::cli::demo {
namespace {

// See sample/README.md for the source and licence.
constexpr Index samples = 800;
constexpr Index channels = 4;
constexpr auto recording = std::bit_cast<std::array<double, samples * channels>>(
    std::array<unsigned char, samples * channels * sizeof(double)>{
#include "eeg.inc"
    });

// A problem is a window, and a block is one channel in it.
constexpr Index window = 20;
constexpr Shape shape{.problems = samples / window, .blocks = channels, .dim = window};
constexpr double step = 0.25;

template <class T>
std::vector<T> windows() {
  std::vector<T> x(recording.size());
  for (Index sample = 0; sample < samples; ++sample) {
    for (Index channel = 0; channel < channels; ++channel) {
      x[(sample / window * channels + channel) * window + sample % window] =
          static_cast<T>(recording[sample * channels + channel]);
    }
  }
  return x;
}

template <class Entry>
double norm(const Entry& entry) {
  double sum = 0;
  for (Index k = 0; k < window; ++k) sum += entry(k) * entry(k);
  return std::sqrt(sum);
}

// y is the prox if and only if xᵢ = (1 + 2·step·pᵢ) yᵢ, for a p on the simplex that is positive
// only on the longest yᵢ. This is the largest relative breach of these conditions, or NaN.
template <class T>
double largest_residual(const std::vector<T>& x, const std::vector<T>& y, const std::vector<T>& p) {
  double largest = 0;
  const auto breach = [&](double amount) {
    if (amount > largest || std::isnan(amount)) largest = amount;
  };
  const auto length = [](const std::vector<T>& values, Index block) {
    return norm([&](Index k) { return double{values[block * window + k]}; });
  };
  for (Index first = 0; first < shape.total_blocks(); first += channels) {
    double longest = 0;
    double sum = 0;
    for (Index i = first; i < first + channels; ++i) longest = std::max(longest, length(y, i));
    for (Index i = first; i < first + channels; ++i) {
      const double factor = 1 + 2 * step * p[i];
      breach(norm([&](Index k) { return x[i * window + k] - factor * y[i * window + k]; }) /
             length(x, i));
      breach(p[i] * (1 - length(y, i) / longest));
      breach(-p[i]);
      sum += p[i];
    }
    breach(std::abs(sum - 1));
  }
  return largest;
}

template <class T>
Exit run_as(Context& context) {
  const Backend backend = context.backend({});
  const std::vector<T> x = windows<T>();
  std::vector<T> y(x.size());
  std::vector<T> dual(shape.total_blocks());
  prox(backend, SqL2Inf<T>{.step = step}, shape, x, y, {.dual = dual});

  const double residual = largest_residual(x, y, dual);
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const Index shrunk = std::ranges::count_if(dual, [](T p) { return p > 0; });
  const std::string type = io::npy_type<T>().name();
  Console& console = context.console;
  console.say(
      fmt::format("data: an EEG of {} channels and {} samples, from Matplotlib's sample data",
                  channels, samples));
  console.say(
      fmt::format("batch: {} problems (windows) of {} blocks (channels) of dim {} (samples), in {}",
                  shape.problems, shape.blocks, shape.dim, type));
  console.say(fmt::format(
      "operator: sq-l2inf at step {}, which shrinks the loudest channels of each window", step));
  console.say(fmt::format("back end: {}, method newton", backend_text(backend)));
  console.say(fmt::format("result: {} of {} blocks shrunk, and the others unchanged", shrunk,
                          shape.total_blocks()));
  console.say(fmt::format("largest optimality residual: {:.1e} ({:.1f} machine epsilons)", residual,
                          residual / epsilon));
  Json(console)
      .field("backend", backend_name(backend))
      .field("method", "newton")
      .field("shape", std::vector{shape.problems, shape.blocks, shape.dim})
      .field("shrunk", shrunk)
      .field("residual", residual);
  if (!(residual <= 16 * epsilon)) throw std::runtime_error("the result is not exact to rounding");
  return Exit::done;
}

Exit run_demo(Context& context) {
  return context.use_float32() ? run_as<float>(context) : run_as<double>(context);
}

const Registration demo_command({.name = "demo",
                                 .help = "Run the prox on a built-in EEG, and check the result",
                                 .flags = {},
                                 .run = run_demo});

}  // namespace
}  // namespace batchprox::cli::demo
