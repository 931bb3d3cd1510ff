#include "question/question.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "disperse/check.hpp"
#include "disperse/region/domain.hpp"
#include "io/file_format.hpp"
#include "question/axes.hpp"
#include "question/far_points.hpp"

namespace batchprox::question {
namespace {

using detail::message;
using detail::refuse;
using dispersion::Cell;
using dispersion::Matrix;

constexpr int srid_of_geojson = 4326;
// Degrees within a polygon in metres fill less of it than this.
constexpr double least_share_of_polygon = 1e-4;

std::string box_text(const Cell& box) {
  constexpr int most_axes = 4;
  std::string text;
  for (int axis = 0; axis < std::min(box.dim(), most_axes); ++axis) {
    text += message(axis > 0 ? ", " : "", static_cast<float>(box.lower[axis]), " to ",
                    static_cast<float>(box.upper[axis]));
  }
  return "(" + text + (box.dim() > most_axes ? ", …)" : ")");
}

void check_globe(const Question& question, const Region& region, Index dim,
                 const DisperseOptions& options) {
  const Intent& intent = question.intent;
  const auto name = [&](std::string_view flag) {
    return message(intent.keywords ? "" : "--", flag);
  };
  const std::string cause = intent.geographic
                                ? intent.word("geographic", true)
                                : message("longitude and latitude, which are on the globe unless ",
                                          intent.word("geographic", false), " is given");
  const std::string conflict = dim != 2 ? message("a point of ", dim, " coordinates")
                               : std::holds_alternative<Ball>(region)     ? name("ball")
                               : std::holds_alternative<Polytope>(region) ? name("polytope")
                               : options.scale                            ? name("scale")
                               : options.method == DisperseMethod::paper  ? "the paper's method"
                                                                          : "";
  if (conflict.empty()) return;
  refuse(conflict, " does not go with ", cause,
         dim != 2 ? message("; choose two with ", name("columns")) : "");
}

void check_sources(const Question& question, bool in_polygon) {
  const io::ShapeSource& points = question.points;
  const io::ShapeSource& polygon = question.polygon;
  const auto refuse_unless_meant = [&](std::string_view effect, const auto&... fault) {
    refuse(fault..., "; ", question.intent.word("check", false), " ", effect);
  };
  const bool one_file = in_polygon && points.name == polygon.name;
  for (const io::ShapeSource* source : {&points, &polygon}) {
    const bool is_region = source == &polygon;
    const Index others = one_file ? 0 : is_region ? source->points : source->polygons;
    if (source->lines == 0 && others == 0) continue;
    refuse_unless_meant("leaves them out", source->name, " also holds ",
                        source->lines > 0 ? "lines (LineString)"
                        : is_region       ? "points"
                                          : "polygons",
                        ", but only its ", is_region ? "polygons" : "points", " would be used");
  }
  if (points.heights == io::Heights::varied && !in_polygon && !question.on_globe()) {
    refuse_unless_meant("ignores them", "the points of ", points.name,
                        " have heights, which count only in a table of x, y and z");
  }
  const bool in_degrees = question.on_globe() || is_geographic_srid(points.srid);
  if (polygon.srid != 0 && (in_degrees ? !is_geographic_srid(polygon.srid)
                                       : points.srid != 0 && points.srid != polygon.srid)) {
    refuse_unless_meant("takes them as they are", polygon.name, " has the SRID ", polygon.srid,
                        ", but the points ",
                        points.srid != 0 ? message("have the SRID ", points.srid) : "are degrees",
                        ", and coordinates are not converted from one system to another");
  }
}

// GeoJSON takes such an edge the long way round, which is seldom what was drawn.
void check_date_line(const Polygon& polygon, const Intent& intent) {
  for (const std::vector<Polygon::Ring>& part : polygon.parts) {
    for (const Polygon::Ring& ring : part) {
      for (std::size_t i = 0; i < ring.size(); i += 2) {
        const double from = ring[i], to = ring[(i + 2) % ring.size()];
        if (const double run = std::abs(to - from); run <= 180 || run >= 359.99) continue;
        refuse("the polygon has an edge from longitude ", from, " to ", to,
               ". To cross the date line, write ", std::min(from, to), " as ",
               std::min(from, to) + 360, ", or cut the polygon there; ",
               intent.word("check", false), " takes the long way round");
      }
    }
  }
}

// Looks over the problems of a batch, one at a time.
class Reviewer {
 public:
  Reviewer(const Question& question, const Region& region, Index problems, int dim,
           const DisperseOptions& options)
      : question_(question),
        region_(region),
        options_(options),
        problems_(problems),
        metric_(options.geographic ? Metric::globe
                : options.scale    ? Metric::scaled
                                   : Metric::planar) {
    if (!std::holds_alternative<BoundingBox>(region) && !std::holds_alternative<Hull>(region)) {
      given_ = dispersion::make_domain(region, {dim}, options).user_box;
    }
  }

  void review(Index problem, const Matrix& points) const {
    if (question_.intent.check) given_ ? check_fit(points, *given_) : check_strays(problem, points);
    const Cell extent = given_ ? *given_ : bounding_box(points);
    if (extent.squared_half_diagonal() == 0) check_room(problem);
    if (problem > 0) return;
    // A ball is as wide on every axis, whatever their units.
    check_axes(question_, points,
               std::holds_alternative<Ball>(region_) ? bounding_box(points) : extent);
  }

 private:
  // A stray would stretch the points' own region. It cannot change one that is given.
  void check_strays(Index problem, const Matrix& points) const {
    const std::optional<int> stray = find_stray(points, metric_, problems_);
    if (!stray) return;
    std::string values;
    for (const double value : points[*stray].first(std::min(points.width, 4))) {
      values += message(values.empty() ? "" : ", ", value);
    }
    refuse(question_.where(problem, *stray), ": the point (", values, points.width > 4 ? ", …" : "",
           ") lies far outside all the others. If it stands for \"missing\", remove it; if it is "
           "meant, give ",
           question_.intent.word("check", false));
  }

  void check_fit(const Matrix& points, const Cell& given) const {
    const Misfit misfit = find_misfit(points, given, metric_);
    const Cell box = bounding_box(points);
    const bool speck =
        std::holds_alternative<Polygon>(region_) && metric_ == Metric::planar &&
        box.width(box.widest_axis()) < least_share_of_polygon * given.width(given.widest_axis()) &&
        look_like_degrees(points);
    if (misfit == Misfit::none && !speck) return;
    refuse("the region ", box_text(given), speck ? " dwarfs" : " lies far from", " the points ",
           box_text(box), ": ",
           misfit == Misfit::swapped ? "their axes seem to be swapped"
                                     : "they seem to be in different coordinate systems",
           metric_ == Metric::globe ? ", and the longitude comes first" : "",
           ". If that is meant, give ", question_.intent.word("check", false));
  }

  void check_room(Index problem) const {
    if (!question_.intent.check || (options_.place == 1 && (given_ || !options_.geographic)))
      return;
    refuse(given_ ? "the region is one point"
                  : question_.where(problem, 0) + ": all points are the same",
           ", so there is no room for a site. Give a region with room, such as a box, or ",
           question_.intent.word("check", false));
  }

  const Question& question_;
  const Region& region_;
  const DisperseOptions& options_;
  Index problems_;
  Metric metric_;
  std::optional<Cell> given_;  // A box around the region, unless that is the points' own.
};

}  // namespace

void take_points(Question& question, const io::Shapes& shapes) {
  io::ShapeSource& source = question.points = shapes.source;
  if (shapes.points.empty()) refuse(source.name, " holds no Point or MultiPoint");
  // GeoJSON's standard allows only degrees, but files often hold planar coordinates.
  if (source.srid == 0 && io::format_ending(source.name).ends_with("json") &&
      look_like_degrees({2, shapes.points})) {
    source.srid = srid_of_geojson;
  }
}

void check_request(const Question& question, const Region& region, Index dim,
                   const DisperseOptions& options) {
  if (options.geographic) check_globe(question, region, dim, options);
  if (!question.intent.check) return;
  const auto* polygon = std::get_if<Polygon>(&region);
  check_sources(question, polygon != nullptr);
  if (polygon != nullptr && options.geographic) check_date_line(*polygon, question.intent);
}

template <class T>
std::vector<Dispersion> answer(const Question& question, const Backend& backend,
                               const PointSets<T>& sets, const Region& region,
                               const DisperseOptions& options) {
  check_request(question, region, sets.dim, options);
  dispersion::check_arguments(backend, sets, region, options);
  std::vector<T> copy;
  const PointSets<T> host = dispersion::on_host(backend, sets, copy);
  dispersion::check_data(host, options);

  const int dim = static_cast<int>(sets.dim);
  const Reviewer reviewer(question, region, sets.problems, dim, options);
  const Index values = sets.points * dim;
  for (Index problem = 0; values > 0 && problem < sets.problems; ++problem) {
    const View<const T> points = host.coordinates.slice(problem * values, values);
    reviewer.review(problem, {dim, {points.begin(), points.end()}});
  }
  return disperse(backend, sets, region, options);
}

template std::vector<Dispersion> answer(const Question&, const Backend&, const PointSets<float>&,
                                        const Region&, const DisperseOptions&);
template std::vector<Dispersion> answer(const Question&, const Backend&, const PointSets<double>&,
                                        const Region&, const DisperseOptions&);

}  // namespace batchprox::question
