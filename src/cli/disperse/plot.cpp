// The plot of `batchprox disperse`: the region, the points and the empty circles.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "cli/disperse/report.hpp"
#include "disperse/scene.hpp"
#include "io/plots/svg.hpp"

namespace batchprox::cli {
namespace {

namespace svg = io::svg;
using dispersion::Point;
using dispersion::Scene;

constexpr Index most_panels = 6;
constexpr std::size_t most_names = 8;
constexpr std::size_t most_circles = 6;
constexpr std::size_t most_numbers = 60;

struct Styles {
  svg::Style region{.fill = "#b8cbde", .opacity = 0.3};  // The grid shows through.
  svg::Style border{.stroke = "#6b7f93"};
  svg::Style points{.fill = "#39434d"};
  svg::Style holding{.fill = "#0072b2"};
  svg::Style best{.fill = "#d55e00"};
  svg::Style circle{.stroke = "#d55e00", .width = 1.5};
  svg::Style other_circle{.stroke = "#009e73", .width = 1.2, .dashed = true};
  svg::Style other{.fill = "#009e73"};
  svg::Style spoke{.stroke = "#0072b2", .width = 0.8};
};

// Points as the toolkit takes them.
struct Coordinates {
  explicit Coordinates(const std::vector<Point>& points) {
    for (const Point& point : points) {
      x.push_back(point[0]);
      y.push_back(point[1]);
    }
  }
  std::vector<double> x, y;
};

// The rings are filled as one path, which goes to each and back the same way. Holes stay empty
// because they run the other way round.
void draw_region(svg::Panel& panel, const Scene& scene, const Styles& styles) {
  std::vector<Point> tour;
  for (const dispersion::Ring& ring : scene.region) {
    if (ring.empty()) continue;
    tour.insert(tour.end(), ring.begin(), ring.end());
    tour.insert(tour.end(), {ring.front(), tour.front()});
  }
  const Coordinates whole(tour);
  panel.polygon(whole.x, whole.y, styles.region);
  for (const dispersion::Ring& ring : scene.region) {
    const Coordinates border(ring);
    panel.polygon(border.x, border.y, styles.border);
  }
}

std::string result_text(const DisperseRun& run, const Dispersion& result) {
  if (result.nearest.empty()) return counted(std::ssize(result.placed), "point") + " placed";
  return fmt::format(
      "({:.6g}, {:.6g}) is {:.5g}{} from the closest point; {}{}", result.x[0], result.x[1],
      result.distance,
      run.options.geographic ? " km"
      : run.options.scale    ? " (scaled)"
                             : "",
      run.file.weighted() ? fmt::format("weighted objective {:.5g}, ", result.objective) : "",
      result.certified ? "certified optimal" : "not certified");
}

void draw_problem(svg::Figure& figure, const DisperseRun& run, Index problem, const Scene& scene,
                  const Styles& styles) {
  const Dispersion& result = run.results[problem];
  svg::Panel& panel =
      figure.add_panel({.title = run.file.problems > 1 ? fmt::format("Problem {}", problem + 1)
                                                       : result_text(run, result),
                        .x_label = run.file.axis_names[0],
                        .y_label = run.file.axis_names[1],
                        .x = {scene.lower[0], scene.upper[0]},
                        .y = {scene.lower[1], scene.upper[1]}});
  const auto dot = [&](const Point& at, double radius, const svg::Style& style) {
    panel.markers({&at[0], 1}, {&at[1], 1}, radius, style);
  };
  const auto curve = [&](const std::vector<Point>& points, const svg::Style& style) {
    const Coordinates along(points);
    panel.line(along.x, along.y, style);
  };

  draw_region(panel, scene, styles);
  const Coordinates all(scene.points);
  const double crowding = std::sqrt(static_cast<double>(scene.points.size() + 1));
  panel.markers(all.x, all.y, std::clamp(60 / crowding, 0.5, 3.0), styles.points);
  for (std::size_t k = 1; k < scene.sites.size(); ++k) {
    if (scene.sites.size() <= most_circles) curve(scene.circles[k], styles.other_circle);
    dot(scene.sites[k], 3, styles.other);
  }
  curve(scene.circles[0], styles.circle);
  const bool few = result.nearest.size() <= most_names;
  for (const Index i : result.nearest) {
    // A great circle is not straight on the map.
    if (few && !run.options.geographic) curve({scene.sites[0], scene.points[i]}, styles.spoke);
    dot(scene.points[i], 3.5, styles.holding);
  }
  dot(scene.sites[0], 4.5, styles.best);

  const std::size_t count = scene.sites.size();
  for (std::size_t k = 0; count > 1 && count <= most_numbers && k < count; ++k) {
    panel.label(scene.sites[k][0], scene.sites[k][1], std::to_string(k + 1));
  }
  if (!run.file.has_names() || !few) return;
  for (const Index i : result.nearest) {
    panel.label(scene.points[i][0], scene.points[i][1], run.file.name_of(i));
  }
}

}  // namespace

std::string plot(const DisperseRun& run, const std::string& caption) {
  const Index panels = std::min(run.file.problems, most_panels);
  std::vector<Scene> scenes;
  for (Index problem = 0; problem < panels; ++problem) {
    Scene& scene = scenes.emplace_back(
        dispersion::make_scene({2, run.file.coordinates({problem, 1})},
                               listed_sites(run.results[problem]), run.region, run.options));
    scene.widen_to(scenes[0].height_over_width);  // The panels are all of one size.
  }
  const double shape = scenes[0].height_over_width;
  const double width = panels > 1 ? 340 : std::clamp(680 / shape, 600.0, 860.0);
  const std::string file = std::filesystem::path(run.file.path).filename().string();
  const bool counts = panels > 1 && caption.empty();
  svg::Figure figure(
      {.title = "Max-min dispersion" + (file.empty() ? "" : ": " + file),
       .subtitle = counts ? fmt::format("{} of {} problems", panels, run.file.problems) : caption,
       .columns = static_cast<int>(panels > 4 ? 3 : std::min<Index>(panels, 2)),
       .panel_width = width,
       .panel_height = std::max(std::round(width * shape), 1.0)});

  const Styles styles;
  figure.add_legend("region", {.stroke = styles.border.stroke, .fill = "#e9eff5"});
  const bool has_points = run.file.points > 0;
  if (has_points) figure.add_legend("points", styles.points);
  figure.add_legend(run.options.place > 1 ? "placed first" : "best point", styles.best);
  if (has_points) {
    figure.add_legend("empty circle", styles.circle);
    figure.add_legend("holding it", styles.holding);
  }
  if (scenes[0].sites.size() > 1) {
    figure.add_legend(run.options.place > 1 ? "placed later" : "other maxima", styles.other);
  }
  for (Index p = 0; p < panels; ++p) draw_problem(figure, run, p, scenes[p], styles);
  return figure.str();
}

}  // namespace batchprox::cli
