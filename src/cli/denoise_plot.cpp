// Each signal before and after. A long one also gets a close-up, where single samples show.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numeric>

#include "cli/denoise_report.hpp"
#include "io/svg.hpp"

namespace batchprox::cli {
namespace {

namespace svg = io::svg;

constexpr Index most_signals = 64;
constexpr Index close_up_samples = 400;

const svg::Style before_style{.stroke = "#a3adb8", .width = 1.2};
const svg::Style after_style{.stroke = "#c2371f", .width = 1.1};

struct Abscissa {
  std::string label;
  std::vector<double> values;
};

// The file's own axis, unless it holds text or turns back.
Abscissa abscissa(const DenoiseInput& input) {
  if (!input.table && !input.time.empty()) return {"time", input.time};
  if (input.table && input.axis && input.axis_is_ordered) {
    const io::Column& column = input.table->columns()[*input.axis];
    return {column.name, input.table->numbers(*input.axis)};
  }
  Abscissa numbers{"sample", std::vector<double>(input.shape.samples)};
  std::iota(numbers.values.begin(), numbers.values.end(), 0.0);
  return numbers;
}

// Clock times, such as milliseconds since 1970, would make labels too long to tell apart.
Abscissa without_far_origin(Abscissa axis) {
  const double origin = axis.values.front();
  if (std::abs(origin) <= 1000 * std::abs(axis.values.back() - origin)) return axis;
  for (double& value : axis.values) value -= origin;
  axis.label += fmt::format(", from {}", origin);
  return axis;
}

svg::Layout layout(const DenoiseInput& input, Index shown, bool close_ups, double lambda) {
  std::string subtitle = fmt::format("{}, λ = {:.3g}", regulariser_text(input), lambda);
  if (input.shape.problems > 1) {
    subtitle += fmt::format("; the first of {} problems", input.shape.problems);
  }
  if (shown < input.shape.signals) {
    subtitle += fmt::format("; {} of its {} signals", shown, input.shape.signals);
  }
  const Index panels = close_ups ? 2 * shown : shown;
  const int columns = panels > 40 ? 4 : panels > 3 || close_ups ? 2 : 1;
  return {.title = std::filesystem::path(input.path).filename().string(),
          .subtitle = subtitle,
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

std::string plot_denoising(const DenoiseInput& input, View<const double> before,
                           View<const double> after, const DenoiseRecord& record) {
  const Index samples = input.shape.samples;
  const Index shown = std::min(input.shape.signals, most_signals);
  const bool close_ups = samples >= 4 * close_up_samples;
  const Abscissa axis = without_far_origin(abscissa(input));
  const View<const double> x = axis.values;

  svg::Figure figure(layout(input, shown, close_ups, record[DenoiseRecord::lambda]));
  figure.add_legend("before", before_style);
  figure.add_legend("after", after_style);
  // One stretch for all signals, so that the close-ups line up.
  const Index first =
      close_ups ? typical_stretch(before.slice(0, samples), after.slice(0, samples)) : 0;
  for (Index i = 0; i < shown; ++i) {
    const Index signal = shown == 1 ? 0 : i * (input.shape.signals - 1) / (shown - 1);
    svg::Axes axes{.title = input.signal_name(signal), .x_label = axis.label, .y_label = "value"};
    if (input.table) {
      const io::Column& column = input.table->columns()[input.columns[signal]];
      if (!column.unit.empty()) axes.y_label = column.unit;
    }
    const Index at = signal * samples;
    add_panel(figure, axes, x, before.slice(at, samples), after.slice(at, samples));
    if (!close_ups) continue;
    axes.title += ", close-up";
    add_panel(figure, axes, x.slice(first, close_up_samples),
              before.slice(at + first, close_up_samples),
              after.slice(at + first, close_up_samples));
  }
  return figure.str();
}

}  // namespace batchprox::cli
