#include "cli/disperse/report.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "disperse/region/globe.hpp"

namespace batchprox::cli {
namespace {

// The summary's lists stop here; --json has everything.
constexpr Index listed_names = 8;
constexpr Index listed_problems = 10;

std::string_view method_name(const DisperseOptions& options) {
  return options.method == DisperseMethod::paper ? "paper" : "auto";
}

std::string_view region_name(const DisperseRun& run) {
  if (run.options.geographic && std::holds_alternative<BoundingBox>(run.region)) {
    if (run.file.problems > 1) return "their bounding box, or the globe if they span it";
    const dispersion::Cell box = dispersion::globe::box_around({2, run.file.coordinates({0, 1})});
    if (box.width(0) == 360) return "the globe";
  }
  constexpr std::array names{"their bounding box", "a box",        "a ball",   "their convex hull",
                             "a polytope",         "a convex set", "a polygon"};
  static_assert(names.size() == std::variant_size_v<Region>);
  return names[run.region.index()];
}

std::string_view metric_name(const DisperseOptions& options) {
  return options.geographic ? "geographic" : options.scale ? "scaled" : "euclidean";
}

std::string point_text(const Site& site) {
  return fmt::format("({:.12g})", fmt::join(site.x, ", "));
}

std::string nearest_text(const PointFile& file, const Site& site) {
  const Index count = std::ssize(site.nearest);
  std::string text;
  for (Index k = 0; k < std::min(count, listed_names); ++k) {
    text += (k > 0 ? ", " : "") + file.name_of(site.nearest[k]);
  }
  return count > listed_names ? fmt::format("{} and {} more", text, count - listed_names) : text;
}

std::string bound_text(const Placement& placement) {
  if (placement.certified) return fmt::format("{:.10g} (certified optimal)", placement.upper_bound);
  return fmt::format("{:.10g} (not certified: the optimum may be {:.3g}% higher)",
                     placement.upper_bound,
                     100 * (placement.upper_bound / placement.objective - 1));
}

void say_placement(Console& console, const DisperseRun& run, const Placement& placement) {
  const PointFile& file = run.file;
  console.say("  x            " + point_text(placement));
  if (placement.nearest.empty()) return console.say("  the middle, as there are no points yet");
  console.say(fmt::format("  objective    {:.10g}", placement.objective));
  console.say(fmt::format("  distance     {:.10g}{}", placement.distance,
                          run.options.geographic ? " km"
                          : run.options.scale    ? " (scaled)"
                                                 : ""));
  console.say("  nearest      " + nearest_text(file, placement));
  console.say("  upper bound  " + bound_text(placement));
  if (placement.maxima.size() == 1) return;
  console.say("  local maxima");
  for (std::size_t k = 0; k < placement.maxima.size(); ++k) {
    const Site& site = placement.maxima[k];
    console.say(fmt::format("  {:>4}. objective {:.10g} at {}, nearest {}", k + 1, site.objective,
                            point_text(site), nearest_text(file, site)));
  }
}

void say_summary(Console& console, const DisperseRun& run) {
  const PointFile& file = run.file;
  console.say(fmt::format("{}{} in {}{}{}, within {}",
                          file.problems > 1 ? counted(file.problems, "problem") + " of " : "",
                          counted(file.points, "point"), counted(file.dim, "dimension"),
                          file.is_table() || run.options.geographic
                              ? fmt::format(" ({})", fmt::join(file.axis_names, ", "))
                              : "",
                          file.weighted() ? ", weighted by " + file.weight_source : "",
                          region_name(run)));
  if (run.options.geographic) console.say("Distances are great circles on the globe");
  if (file.has_heights()) console.say("The shapes' heights are ignored");

  Index starts = 0;
  Index cells = 0;
  Index uncertified = 0;
  for (const Dispersion& result : run.results) {
    for (const Placement& placement : result.placed) {
      starts += placement.starts;
      cells += placement.cells;
      uncertified += placement.certified ? 0 : 1;
    }
  }
  console.say(fmt::format("Method {} on {}: {}, {} of proof", method_name(run.options),
                          backend_text(run.backend), counted(starts, "start"),
                          counted(cells, "cell")));

  for (Index p = 0; p < std::min(file.problems, listed_problems); ++p) {
    for (Index k = 0; k < run.options.place; ++k) {
      console.say((file.problems > 1 ? fmt::format("Problem {}: ", p + 1) : "") +
                  (run.options.place > 1 ? fmt::format("Placed {}", k + 1) : "Best point"));
      say_placement(console, run, run.results[p].placed[k]);
    }
  }
  if (file.problems > listed_problems) {
    console.say(
        fmt::format("… and {} more; --json or -o gives all", file.problems - listed_problems));
  }
  if (uncertified > 0 && run.options.method == DisperseMethod::automatic) {
    console.say(fmt::format("{} not certified; a larger --max-cells tightens the bound",
                            counted(uncertified, "result")));
  }
}

void write_site(Json& json, const PointFile& file, const Site& site) {
  json.field("x", site.x).field("objective", site.objective).field("distance", site.distance);
  json.field("nearest", site.nearest);
  if (!file.has_names()) return;
  json.array("nearest_names");
  for (const Index point : site.nearest) json.item(file.name_of(point));
  json.end();
}

void write_placement(Json& json, const DisperseRun& run, const Placement& placement) {
  write_site(json, run.file, placement);
  json.field("upper_bound", placement.upper_bound).field("certified", placement.certified);
  json.field("starts", placement.starts).field("cells", placement.cells).array("maxima");
  for (const Site& site : placement.maxima) {
    write_site(json.object(), run.file, site);
    json.end();
  }
  json.end();
}

}  // namespace

void report(Console& console, const DisperseRun& run) {
  say_summary(console, run);
  const auto found = std::ssize(run.results[0].maxima);
  if (run.file.problems == 1 && found < run.options.top) {
    console.note(fmt::format("--top is {}, but the distinct maxima found number {}",
                             run.options.top, found));
  }
  if (!console.wants_json()) return;

  Json json(console);
  json.field("backend", backend_name(run.backend)).field("method", method_name(run.options));
  json.field("metric", metric_name(run.options));
  json.field("columns", run.file.axis_names).array("problems");
  for (const Dispersion& result : run.results) {
    write_placement(json.object(), run, result);
    json.array("placed");
    for (const Placement& placement : result.placed) {
      write_placement(json.object(), run, placement);
      json.end();
    }
    json.end().end();
  }
}

std::vector<Site> listed_sites(const Dispersion& result) {
  if (result.placed.size() == 1) return result.maxima;
  return {result.placed.begin(), result.placed.end()};
}

}  // namespace batchprox::cli
