// Dispersion: the solver, the readers of its regions, and what its warnings and pictures show.
#include "batchprox/disperse.hpp"

#include <nanobind/stl/array.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/pair.h>

#include "call.hpp"
#include "disperse/advice.hpp"
#include "disperse/scene.hpp"
#include "io/shapes/shapes.hpp"
#include "io/tables/column_choice.hpp"
#include "io/tables/column_kind.hpp"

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
  return call.get<bool>("hull") ? Region(Hull{}) : Region(BoundingBox{});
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
  DisperseOptions options{
      .method = call.get<bool>("paper") ? DisperseMethod::paper : DisperseMethod::automatic,
      .starts = call.optional<Index>("starts"),
      .max_iter = call.optional<Index>("max_iter"),
      .max_cells = call.optional<Index>("max_cells"),
      .progress = answer_signals(),
      .geographic = call.get<bool>("geographic"),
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
  call.run([&](const Backend& backend) { results = disperse(backend, sets, region, options); });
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
  return {.geographic = call.get<bool>("geographic"), .scale = call.get<bool>("scale")};
}

std::vector<io::Column> columns_named(const std::vector<std::string>& names) {
  std::vector<io::Column> columns;
  columns.reserve(names.size());
  for (const std::string& name : names) {
    const bool is_position = name.find_first_not_of("0123456789") == std::string::npos;
    columns.push_back(is_position ? io::Column() : io::named_column(name));
  }
  return columns;
}

std::vector<std::string> doubts_of(const nb::kwargs& keywords) {
  using dispersion::AxisNames;
  Call call(keywords);
  const std::vector<io::Column> columns =
      columns_named(call.get<std::vector<std::string>>("names"));
  std::vector<Index> all(columns.size());
  for (Index k = 0; k < std::ssize(all); ++k) all[k] = k;
  const AxisNames names = io::are_angles(columns, all)      ? AxisNames::angles
                          : io::may_be_angles(columns, all) ? AxisNames::silent
                                                            : AxisNames::other;
  return dispersion::doubts(host_points(call), names, region_of(call), metric_of(call),
                            {"geographic=True", "scale=True"});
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
               Parts parts = io::parse_polygons(text_of(bytes), source, geographic, notes);
               return std::pair(std::move(parts), std::move(notes));
             });
  module.def("parse_points", [=](const nb::bytes& bytes, const std::string& source) {
    io::Shapes shapes = io::parse_shapes(text_of(bytes), source).value_or(io::Shapes{});
    return std::pair(std::move(shapes.points), std::move(shapes.properties));
  });
  module.def("polygons_of",
             [](const std::vector<double>& vertices) { return io::polygons_of(vertices); });
  module.def("map_columns", [](const std::vector<std::string>& names, bool geographic) {
    return io::map_columns(columns_named(names), geographic);
  });
  module.def("east_first", [](const std::vector<std::string>& names, std::vector<Index> chosen) {
    io::put_east_first(columns_named(names), chosen);
    return chosen;
  });
}

}  // namespace

void bind_disperse(nb::module_& module) {
  module.def("disperse", [](const nb::kwargs& keywords) {
    Call call(keywords);
    return call.get<std::string>("element") == "float32" ? disperse_points<float>(call)
                                                         : disperse_points<double>(call);
  });
  module.def("disperse_doubts", doubts_of);
  module.def("disperse_scene", scene_of);
  bind_shapes(module);
}

}  // namespace batchprox::python
