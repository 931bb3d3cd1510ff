// Each signal before and after. A long one also gets a close-up, where single samples show.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numeric>

#include "cli/denoise/plot.hpp"
#include "io/plots/svg.hpp"
#include "signals/sentinels.hpp"

namespace batchprox::cli {
namespace {

namespace svg = io::svg;

constexpr Index close_up_samples = 400;

const svg::Style before_style{.stroke = "#a3adb8", .width = 1.2};
const svg::Style after_style{.stroke = "#c2371f", .width = 1.1};

// Clock times, such as milliseconds since 1970, would make labels too long to tell apart.
void drop_far_origin(Trace& trace) {
  const double origin = trace.x.front();
  if (std::abs(origin) <= 1000 * std::abs(trace.x.back() - origin)) return;
  for (double& value : trace.x) value -= origin;
  trace.x_label += fmt::format(", from {}", origin);
}

void prepare(Trace& trace, const DenoiseFlags& flags) {
  if (trace.x.empty()) {
    trace.x_label = "sample";
    trace.x.resize(trace.before.size());
    std::iota(trace.x.begin(), trace.x.end(), 0.0);
  }
  drop_far_origin(trace);
  if (!flags.smoothing.sentinels) return;
  for (const double sentinel : signals::find_sentinels(trace.before)) {
    std::ranges::replace(trace.before, sentinel, NAN);
    std::ranges::replace(trace.after, sentinel, NAN);
  }
}

svg::Layout layout(const DenoiseFlags& flags, const std::string& scope, Index shown,
                   bool close_ups) {
  const Index panels = close_ups ? 2 * shown : shown;
  const int columns = panels > 40 ? 4 : panels > 3 || close_ups ? 2 : 1;
  return {.title = std::filesystem::path(flags.input).filename().string(),
          .subtitle = flags.model_text() + scope,
          .columns = columns,
          .panel_width = columns == 4   ? 340.0
                         : columns == 2 ? 520.0
                                        : 900.0,
          .panel_height = shown > 3 ? 110.0 : 220.0};
}

// Where the close-up starts: the stretch that the smoothing changed by the median amount.
Index typical_stretch(View<const double> before, View<const double> after) {
  std::vector<std::pair<double, Index>> changes;
  for (Index first = 0; first + close_up_samples <= before.size(); first += close_up_samples) {
    double change = 0;
    for (Index k = first; k < first + close_up_samples; ++k) {
      change += std::fmax(std::abs(before[k] - after[k]), 0.0);  // A gap counts as 0.
    }
    changes.emplace_back(change, first);
  }
  const auto median = changes.begin() + changes.size() / 2;
  std::nth_element(changes.begin(), median, changes.end());
  return median->second;
}

// A line cannot show a sample that has a gap on both sides.
void mark_lone_samples(svg::Panel& panel, View<const double> x, View<const double> y) {
  std::vector<double> lone_x;
  std::vector<double> lone_y;
  for (Index k = 0; k < y.size(); ++k) {
    if ((k > 0 && !std::isnan(y[k - 1])) || (k + 1 < y.size() && !std::isnan(y[k + 1]))) continue;
    lone_x.push_back(x[k]);
    lone_y.push_back(y[k]);
  }
  if (!lone_x.empty()) panel.markers(lone_x, lone_y, 1.5, {.fill = before_style.stroke});
}

void add_panel(svg::Figure& figure, svg::Axes axes, View<const double> x, View<const double> before,
               View<const double> after) {
  axes.x = svg::Range{}.include(x).padded(0);
  axes.y = svg::Range{}.include(before).include(after).padded();
  svg::Panel& panel = figure.add_panel(std::move(axes));
  panel.line(x, before, before_style);
  mark_lone_samples(panel, x, before);
  panel.line(x, after, after_style);
}

}  // namespace

std::vector<Index> signals_to_plot(Index count) {
  constexpr Index most = 64;
  std::vector<Index> chosen(std::min(count, most));
  for (Index i = 1; i < std::ssize(chosen); ++i)
    chosen[i] = i * (count - 1) / (std::ssize(chosen) - 1);
  return chosen;
}

std::string plot_denoising(const DenoiseFlags& flags, std::vector<Trace> traces,
                           const std::string& scope) {
  for (Trace& trace : traces) prepare(trace, flags);
  const std::size_t samples = traces[0].before.size();
  // One stretch serves all signals, so that the close-ups line up.
  const bool close_ups =
      samples >= 4 * close_up_samples && std::ranges::all_of(traces, [&](const Trace& trace) {
        return trace.before.size() == samples;
      });
  const Index first = close_ups ? typical_stretch(traces[0].before, traces[0].after) : 0;

  svg::Figure figure(layout(flags, scope, std::ssize(traces), close_ups));
  figure.add_legend("before", before_style);
  figure.add_legend("after", after_style);
  for (const Trace& trace : traces) {
    svg::Axes axes{.title = trace.title,
                   .x_label = trace.x_label,
                   .y_label = trace.unit.empty() ? "value" : trace.unit};
    add_panel(figure, axes, trace.x, trace.before, trace.after);
    if (!close_ups) continue;
    axes.title += ", close-up";
    const auto stretch = [&](View<const double> values) {
      return values.slice(first, close_up_samples);
    };
    add_panel(figure, axes, stretch(trace.x), stretch(trace.before), stretch(trace.after));
  }
  return figure.str();
}

}  // namespace batchprox::cli
