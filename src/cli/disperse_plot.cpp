// The plot of `batchprox disperse`: the region, the points and the empty circles.
#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <numbers>

#include "cli/disperse_report.hpp"
#include "core/check.hpp"
#include "io/svg.hpp"

namespace batchprox::cli {
namespace {

namespace svg = io::svg;
using Point = std::array<double, 2>;
using Points = std::vector<Point>;

constexpr Index most_panels = 6;
constexpr std::size_t most_labels = 8;

struct Styles {
  svg::Style region{.stroke = "#6b7f93", .fill = "#e9eff5"};
  svg::Style points{.fill = "#39434d"};
  svg::Style holding{.fill = "#0072b2"};
  svg::Style best{.fill = "#d55e00"};
  svg::Style circle{.stroke = "#d55e00", .width = 1.5};
  svg::Style other{.stroke = "#009e73", .width = 1.2, .dashed = true};
  svg::Style other_center{.fill = "#009e73"};
  svg::Style spoke{.stroke = "#0072b2", .width = 0.8};
};

// Points as the toolkit takes them.
struct Coordinates {
  explicit Coordinates(const Points& points) {
    for (const Point& point : points) {
      x.push_back(point[0]);
      y.push_back(point[1]);
    }
  }
  std::vector<double> x, y;
};

Points rectangle(svg::Range x, svg::Range y) {
  return {{x.low, y.low}, {x.high, y.low}, {x.high, y.high}, {x.low, y.high}};
}

// Andrew's monotone chain.
Points convex_hull(Points points) {
  std::sort(points.begin(), points.end());
  Points hull;
  for (int side = 0; side < 2; ++side) {
    const std::size_t begin = hull.size();
    for (const Point& c : points) {
      for (; hull.size() >= begin + 2; hull.pop_back()) {
        const Point& a = hull[hull.size() - 2];
        const Point& b = hull.back();
        if ((b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0])) break;
      }
      hull.push_back(c);
    }
    hull.pop_back();
    std::reverse(points.begin(), points.end());
  }
  return hull;
}

// The ends of each row's edge: its line, cut by all the other rows.
Points corners(const std::vector<double>& rows, const Point& inside) {
  const auto slack = [&](std::size_t j) {
    return rows[j + 2] - rows[j] * inside[0] - rows[j + 1] * inside[1];
  };
  Points found;
  for (std::size_t j = 0; j < rows.size(); j += 3) {
    const double length = std::hypot(rows[j], rows[j + 1]);
    if (length == 0) continue;
    const Point normal{rows[j] / length, rows[j + 1] / length};
    const double offset = slack(j) / length;
    svg::Range along{-HUGE_VAL, HUGE_VAL};
    for (std::size_t k = 0; k < rows.size(); k += 3) {
      const double rate = rows[k + 1] * normal[0] - rows[k] * normal[1];
      const double room = slack(k) - offset * (rows[k] * normal[0] + rows[k + 1] * normal[1]);
      const double rounding = 1e-9 * std::hypot(rows[k], rows[k + 1]);
      if (rate > rounding) {
        along.high = std::min(along.high, room / rate);
      } else if (rate < -rounding) {
        along.low = std::max(along.low, room / rate);
      } else if (room < -rounding * (std::abs(offset) + std::hypot(inside[0], inside[1]))) {
        along.low = HUGE_VAL;  // A parallel row hides this one.
      }
    }
    if (along.low > along.high) continue;
    for (const double t : {along.low, along.high}) {
      found.push_back({inside[0] + offset * normal[0] - t * normal[1],
                       inside[1] + offset * normal[1] + t * normal[0]});
    }
  }
  found.push_back(inside);
  return found;
}

Points outline(const Region& region, const Points& points, const Point& inside) {
  if (const auto* box = std::get_if<Box>(&region)) {
    return rectangle({box->lower.front(), box->upper.front()},
                     {box->lower.back(), box->upper.back()});
  }
  if (const auto* ball = std::get_if<Ball>(&region)) {
    Points rim;
    for (int degrees = 0; degrees < 360; degrees += 2) {
      const double angle = degrees * std::numbers::pi / 180;
      rim.push_back({ball->center[0] + ball->radius * std::cos(angle),
                     ball->center[1] + ball->radius * std::sin(angle)});
    }
    return rim;
  }
  if (const auto* polytope = std::get_if<Polytope>(&region)) {
    return convex_hull(corners(polytope->rows, inside));
  }
  if (std::holds_alternative<Hull>(region)) return convex_hull(points);
  const Coordinates all(points);
  return rectangle(svg::Range{}.include(all.x), svg::Range{}.include(all.y));
}

void draw_problem(svg::Figure& figure, const DisperseRun& run, Index problem,
                  const Styles& styles) {
  const Dispersion& result = run.results[problem];
  const std::vector<double> values = run.file.coordinates({problem, 1});
  Points points;
  for (std::size_t i = 0; i < values.size(); i += 2) points.push_back({values[i], values[i + 1]});
  const Coordinates all(points);
  const Coordinates region(outline(run.region, points, {result.x[0], result.x[1]}));

  const bool placing = result.placed.size() > 1;
  std::vector<Site> sites = result.maxima;
  if (placing) sites.assign(result.placed.begin(), result.placed.end());
  svg::Range x = svg::Range{}.include(all.x).include(region.x);
  svg::Range y = svg::Range{}.include(all.y).include(region.y);
  for (const Site& site : sites) {
    x.include(site.x[0] - site.distance).include(site.x[0] + site.distance);
    y.include(site.x[1] - site.distance).include(site.x[1] + site.distance);
  }
  svg::Panel& panel = figure.add_panel(
      {.title = run.file.problems > 1 ? detail::message("Problem ", problem + 1) : "",
       .x_label = run.file.axis_names[0],
       .y_label = run.file.axis_names[1],
       .x = x.padded(0.03),
       .y = y.padded(0.03),
       .equal_scale = true});
  const auto dot = [&](const auto& at, double radius, const svg::Style& style) {
    panel.markers({&at[0], 1}, {&at[1], 1}, radius, style);
  };

  panel.polygon(region.x, region.y, styles.region);
  const double crowding = std::sqrt(static_cast<double>(points.size()));
  panel.markers(all.x, all.y, std::clamp(60 / crowding, 0.5, 3.0), styles.points);
  for (std::size_t k = 0; k < sites.size(); ++k) {
    const Site& site = sites[k];
    panel.circle(site.x[0], site.x[1], site.distance, k == 0 ? styles.circle : styles.other);
    dot(site.x, 3, styles.other_center);
  }
  for (const Index i : result.nearest) {
    const Coordinates spoke({{result.x[0], result.x[1]}, points[i]});
    if (result.nearest.size() <= most_labels) panel.line(spoke.x, spoke.y, styles.spoke);
    dot(points[i], 3.5, styles.holding);
  }
  dot(result.x, 4.5, styles.best);

  for (std::size_t k = 0; sites.size() > 1 && k < sites.size(); ++k) {
    panel.label(sites[k].x[0], sites[k].x[1], std::to_string(k + 1));
  }
  if (!run.file.has_names() || result.nearest.size() > most_labels) return;
  for (const Index i : result.nearest) panel.label(points[i][0], points[i][1], run.file.name_of(i));
}

}  // namespace

std::string plot(const DisperseRun& run) {
  const Index panels = std::min(run.file.problems, most_panels);
  const Dispersion& first = run.results[0];
  const auto brief = [](double value) { return static_cast<float>(value); };
  const double side = panels == 1 ? 680 : 340;
  svg::Figure figure(
      {.title = "Max-min dispersion: " + std::filesystem::path(run.file.path).filename().string(),
       .subtitle = panels > 1 ? detail::message(panels, " of ", run.file.problems, " problems")
                              : detail::message(
                                    run.file.weighted() ? "Weighted objective " : "Objective ",
                                    brief(first.objective), ", distance ", brief(first.distance),
                                    first.certified ? ", certified" : ", not certified"),
       .columns = static_cast<int>(panels > 4 ? 3 : std::min<Index>(panels, 2)),
       .panel_width = side,
       .panel_height = side});

  const Styles styles;
  figure.add_legend("region", styles.region);
  figure.add_legend("points", styles.points);
  figure.add_legend("best point", styles.best);
  figure.add_legend("empty circle", styles.circle);
  figure.add_legend("holding it", styles.holding);
  if (run.options.place > 1 || run.options.top > 1) {
    figure.add_legend(run.options.place > 1 ? "placed later" : "other maxima", styles.other);
  }
  for (Index problem = 0; problem < panels; ++problem) draw_problem(figure, run, problem, styles);
  return figure.str();
}

}  // namespace batchprox::cli
