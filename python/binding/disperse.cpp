// Dispersion: the solver, the readers of its points and regions, and what its pictures show.
#include "batchprox/disperse.hpp"

#include <nanobind/stl/array.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>

#include "call.hpp"
#include "columns.hpp"
#include "core/check.hpp"
#include "disperse/scene.hpp"
#include "io/tables/column_kind.hpp"
#include "question/question.hpp"

namespace batchprox::python {
namespace {

using Parts = std::vector<io::Shapes::Part>;

Region region_of(const Call& call) {
  using Values = std::vector<double>;
  if (auto lower = call.optional<Values>("lower"))
    return Box{std::move(*lower), call.get<Values>("upper")};
  if (auto center = call.optional<Values>("center"))
    return Ball{std::move(*center), call.get<double>("radius")};
  if (auto rows = call.optional<Values>("polytope")) return Polytope{std::move(*rows)};
  if (auto parts = call.optional<Parts>("polygon")) return Polygon{std::move(*parts)};
  return call.get<bool>("hull") ? Region(Hull{}) : Region(BoundingBox{.fitted = true});
}

// An io::ShapeSource as Python holds it, so that Dask can send it to its workers.
using SourceFields = std::tuple<std::string, int, Index, Index, Index, int>;

SourceFields fields_of(const io::ShapeSource& source) {
  return {source.name,  source.srid,     source.points,
          source.lines, source.polygons, static_cast<int>(source.heights)};
}

io::ShapeSource source_of(const Call& call, const char* keyword) {
  const auto [name, srid, points, lines, polygons, heights] = call.get<SourceFields>(keyword);
  return {name, srid, points, lines, polygons, static_cast<io::Heights>(heights)};
}

// pandas and polars number the columns of a frame that was given no names.
std::vector<io::Column> columns_named(const std::vector<std::string>& names) {
  std::vector<io::Column> columns;
  columns.reserve(names.size());
  for (const std::string& name : names) {
    const std::string stem = name.substr(0, name.find_last_not_of("0123456789") + 1);
    columns.push_back(stem.empty() || stem == "column_" ? io::Column() : io::named_column(name));
  }
  return columns;
}

question::Question question_of(const Call& call) {
  return {.intent = {.geographic = call.optional<bool>("geographic"),
                     .scale = call.optional<bool>("scale"),
                     .check = call.get("check", true),
                     .keywords = true},
          .axes = columns_named(call.get<std::vector<std::string>>("names")),
          .points = source_of(call, "points_source"),
          .polygon = source_of(call, "polygon_source")};
}

nb::dict fields_of(const Site& site) {
  nb::dict fields;
  fields["x"] = site.x;
  fields["objective"] = site.objective;
  fields["distance"] = site.distance;
  fields["nearest"] = site.nearest;
  return fields;
}

nb::dict fields_of(const Placement& placement) {
  nb::dict fields = fields_of(static_cast<const Site&>(placement));
  nb::list maxima;
  for (const Site& site : placement.maxima) maxima.append(fields_of(site));
  fields["maxima"] = maxima;
  fields["upper_bound"] = placement.upper_bound;
  fields["certified"] = placement.certified;
  fields["starts"] = placement.starts;
  fields["cells"] = placement.cells;
  return fields;
}

// Returns, for each problem, a list of its placements.
template <class T>
nb::list disperse_points(Call& call) {
  const PointSets<T> sets{call.get<Index>("problems"), call.get<Index>("points"),
                          call.get<Index>("dim"), call.view<const T>("coordinates"),
                          call.view<const T>("weights")};
  const Region region = region_of(call);
  question::Question question = question_of(call);
  question.where = [&](Index problem, Index point) {
    return detail::message("row ", point, " of points",
                           sets.problems > 1 ? detail::message(" in problem ", problem) : "");
  };
  DisperseOptions options{
      .method = call.get<bool>("paper") ? DisperseMethod::paper : DisperseMethod::automatic,
      .starts = call.optional<Index>("starts"),
      .max_iter = call.optional<Index>("max_iter"),
      .max_cells = call.optional<Index>("max_cells"),
      .progress = answer_signals(),
      .geographic = question.on_globe(),
      .scale = call.get<bool>("scale")};
  if (const auto precision = call.optional<std::string>("precision")) {
    options.precision =
        *precision == "float32" ? SearchPrecision::float32 : SearchPrecision::float64;
  }
  const auto take = [&](const char* name, auto& option) { option = call.get(name, option); };
  take("seed", options.seed);
  take("top", options.top);
  take("place", options.place);
  take("placed_weight", options.placed_weight);
  take("tol", options.tol);
  take("smoothing", options.smoothing);
  take("decay", options.decay);
  take("penalty", options.penalty);

  std::vector<Dispersion> results;
  call.run([&](const Backend& backend) {
    results = question::answer(question, backend, sets, region, options);
  });
  nb::list problems;
  for (const Dispersion& result : results) {
    nb::list placed;
    for (const Placement& placement : result.placed) placed.append(fields_of(placement));
    problems.append(placed);
  }
  return problems;
}

// One problem's points, as float64 in host memory.
dispersion::Matrix host_points(Call& call) {
  const auto values = call.view<const double>("coordinates");
  return {call.get<int>("dim"), {values.begin(), values.end()}};
}

DisperseOptions metric_of(const Call& call) {
  return {.geographic = question_of(call).on_globe(), .scale = call.get<bool>("scale")};
}

nb::dict scene_of(const nb::kwargs& keywords) {
  Call call(keywords);
  std::vector<Site> sites;
  for (const auto& [x, distance] :
       call.get<std::vector<std::pair<std::vector<double>, double>>>("sites")) {
    sites.push_back({x, 0, distance, {}});
  }
  const dispersion::Scene scene =
      dispersion::make_scene(host_points(call), sites, region_of(call), metric_of(call));
  nb::dict fields;
  fields["region"] = scene.region;
  fields["points"] = scene.points;
  fields["sites"] = scene.sites;
  fields["circles"] = scene.circles;
  fields["lower"] = scene.lower;
  fields["upper"] = scene.upper;
  fields["height_over_width"] = scene.height_over_width;
  return fields;
}

void bind_shapes(nb::module_& module) {
  const auto text_of = [](const nb::bytes& bytes) {
    return std::string(bytes.c_str(), bytes.size());
  };
  module.def("read_shapes", [](const std::string& path) {
    const std::string bytes = io::read_shape_bytes(path);
    return nb::bytes(bytes.data(), bytes.size());
  });
  module.def("is_wkt", io::is_wkt);
  module.def("parse_polygons",
             [=](const nb::bytes& bytes, const std::string& source, bool geographic) {
               std::vector<std::string> notes;
               io::Shapes shapes = io::parse_polygons(text_of(bytes), source, geographic, notes);
               return std::tuple(std::move(shapes.polygons), fields_of(shapes.source), notes);
             });
  module.def("parse_points", [=](const nb::bytes& bytes, const std::string& source) {
    io::Shapes shapes = io::parse_shapes(text_of(bytes), source).value_or(io::Shapes{});
    shapes.source.name = source;
    question::Question question;
    question::take_points(question, shapes);
    return std::tuple(std::move(shapes.points), std::move(shapes.properties),
                      fields_of(question.points));
  });
  module.def("polygons_of",
             [](const std::vector<double>& vertices) { return io::polygons_of(vertices); });
  module.def("map_columns", [](const std::vector<std::string>& names, bool geographic) {
    return io::map_columns(columns_named(names), geographic);
  });
  module.def(
      "choose_axes",
      [](const FrameColumns& frame, const std::optional<std::vector<Index>>& selected,
         std::optional<Index> weights, std::optional<bool> geographic, bool in_polygon) {
        return question::choose_axes(frame.all, selected, weights, {geographic}, in_polygon);
      },
      nb::arg(), nb::arg().none(), nb::arg().none(), nb::arg().none(), nb::arg());
}

}  // namespace

void bind_disperse(nb::module_& module) {
  module.def("disperse", [](const nb::kwargs& keywords) {
    Call call(keywords);
    return call.get<std::string>("element") == "float32" ? disperse_points<float>(call)
                                                         : disperse_points<double>(call);
  });
  module.def("on_globe",
             [](const nb::kwargs& keywords) { return question_of(Call(keywords)).on_globe(); });
  module.def("disperse_scene", scene_of);
  bind_shapes(module);
}

}  // namespace batchprox::python
