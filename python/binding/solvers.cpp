// Dispersion.
#include "batchprox/disperse.hpp"
#include "call.hpp"
#include "core/check.hpp"

namespace batchprox::python {
namespace {

Region region_of(const Call& call) {
  using Values = std::vector<double>;
  if (auto lower = call.optional<Values>("lower"))
    return Box{std::move(*lower), call.get<Values>("upper")};
  if (auto center = call.optional<Values>("center"))
    return Ball{std::move(*center), call.get<double>("radius")};
  if (auto rows = call.optional<Values>("polytope")) return Polytope{std::move(*rows)};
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
      .progress = answer_signals()};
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

bool is_single(const Call& call) { return call.get<std::string>("element") == "float32"; }

}  // namespace

void bind_solvers(nb::module_& module) {
  module.def("disperse", [](const nb::kwargs& keywords) {
    Call call(keywords);
    return is_single(call) ? disperse_points<float>(call) : disperse_points<double>(call);
  });
}

}  // namespace batchprox::python
