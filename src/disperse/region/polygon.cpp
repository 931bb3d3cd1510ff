// A polygon as a domain: checking its rings, and keeping results within them.
#include <algorithm>

#include "core/check.hpp"
#include "disperse/region/domain.hpp"

namespace batchprox::dispersion {
namespace {

using detail::message;
using detail::refuse;
using Edge = Outline::Edge;

std::string point_text(const Point& point) { return message("(", point[0], ", ", point[1], ")"); }

Ring without_repeats(const Polygon::Ring& values) {
  Ring ring;
  for (std::size_t i = 0; i < values.size(); i += 2) ring.push_back({values[i], values[i + 1]});
  ring.erase(std::unique(ring.begin(), ring.end()), ring.end());
  if (ring.size() > 1 && ring.front() == ring.back()) ring.pop_back();
  return ring;
}

// As `side_of`, for the path that comes from a, turns at b and goes on to c.
int side_of_turn(const Point& a, const Point& b, const Point& c, const Point& x) {
  const int first = side_of(a, b, x);
  const int second = side_of(b, c, x);
  return side_of(a, b, c) >= 0 ? std::min(first, second) : std::max(first, second);
}

// Whether the two edges cross, or the ring of the first crosses the second at that edge's start.
bool crosses(const Edge& edge, const Edge& other) {
  const int start = side_of(other.from, other.to, edge.from);
  if (start != 0) {
    return start == -side_of(other.from, other.to, edge.to) &&
           side_of(edge.from, edge.to, other.from) * side_of(edge.from, edge.to, other.to) < 0;
  }
  // Points on one line are in order along it when they are in order as pairs.
  const bool within = std::min(other.from, other.to) <= edge.from &&
                      edge.from <= std::max(other.from, other.to) && edge.from != other.to;
  if (!within) return false;
  const Point& back = edge.from == other.from ? other.before : other.from;
  return side_of_turn(back, edge.from, other.to, edge.before) *
             side_of_turn(back, edge.from, other.to, edge.to) <
         0;
}

void check_crossings(const Polygon& polygon, int part, const Outline& outline) {
  for (const Edge& edge : outline.edges()) {
    const Point lower{std::min(edge.from[0], edge.to[0]), std::min(edge.from[1], edge.to[1])};
    const Point upper{std::max(edge.from[0], edge.to[0]), std::max(edge.from[1], edge.to[1])};
    outline.for_each_near(lower, upper, [&](const Edge& other) {
      if (&other == &edge || !crosses(edge, other)) return;
      refuse(ring_name(polygon, part, edge.ring), " crosses ",
             other.ring == edge.ring ? "itself" : ring_name(polygon, part, other.ring),
             ", where the edge between ", point_text(edge.from), " and ", point_text(edge.to),
             " meets that between ", point_text(other.from), " and ", point_text(other.to));
    });
  }
}

// The rings of one part, checked, and turned so that the region lies to their left.
std::vector<Ring> rings_of(const Polygon& polygon, int part) {
  std::vector<Ring> rings;
  for (const Polygon::Ring& values : polygon.parts[part]) {
    const auto index = static_cast<int>(rings.size());
    Ring& ring = rings.emplace_back(without_repeats(values));
    if (ring.size() < 3) {
      refuse(ring_name(polygon, part, index),
             ring.empty() ? "" : ", at " + point_text(ring[0]) + ",", " has ", ring.size(),
             " distinct points; a ring needs at least 3");
    }
    if ((signed_area(ring) < 0) == (index == 0)) std::reverse(ring.begin(), ring.end());
  }
  const Outline outline(rings);
  check_crossings(polygon, part, outline);

  for (int index = 0; index < std::ssize(rings); ++index) {
    const Ring& ring = rings[index];
    const auto refuse_ring = [&](std::string_view fault) {
      refuse(ring_name(polygon, part, index), ", at ", point_text(ring[0]), ", ", fault);
    };
    if (signed_area(ring) == 0) refuse_ring("encloses no area");
    // No rings cross, so any vertex that touches no other ring tells where a hole lies.
    std::optional<int> turns;
    for (std::size_t k = 0; index > 0 && !turns && k < ring.size(); ++k) {
      turns = outline.winding(ring[k], index);
    }
    if (turns.value_or(1) != 1) refuse_ring("lies outside its outline, or within another hole");
  }
  return rings;
}

}  // namespace

std::string ring_name(const Polygon& polygon, int part, int ring) {
  return (ring == 0 ? "the outline" : message("hole ", ring)) +
         (polygon.parts.size() > 1 ? message(" of part ", part + 1) : "") + " of the polygon";
}

Domain polygon_domain(const Polygon& polygon, const DisperseOptions& options) {
  std::vector<Ring> rings;
  Matrix vertices{2};
  for (int part = 0; part < std::ssize(polygon.parts); ++part) {
    for (Ring& ring : rings_of(polygon, part)) {
      for (const Point& vertex : ring) vertices.append(vertex);
      rings.push_back(std::move(ring));
    }
  }
  Domain domain = box_domain(bounding_box(vertices), options);
  domain.kind = RegionKind::polygon;
  domain.user_outline.emplace(rings);
  domain.faces.width = 3;
  for (Ring& ring : rings) {
    for (Point& vertex : ring) {
      domain.frame.from_user(vertex, vertex);
      domain.faces.append(std::array{vertex[0], vertex[1], 1.0});
    }
    domain.faces.append(std::array{ring[0][0], ring[0][1], 0.0});
  }
  domain.outline.emplace(rings).project(domain.middle);
  return domain;
}

// x is within rounding of the polygon. It goes to a vertex if one is that near, and otherwise to
// the nearest float inside that a ring of trials around it finds.
void move_into_polygon(const Domain& domain, Vector& x) {
  if (!domain.user_outline) return;
  const Outline& outline = *domain.user_outline;
  domain.user_box.clamp(x);
  Point ulp{};
  for (int axis = 0; axis < 2; ++axis) {
    ulp[axis] = epsilon * std::max(std::abs(x[axis]), domain.user_box.width(axis));
  }
  // The polygon lies within its box, so a vertex is found at last.
  for (double reach = 1;; reach *= 2) {
    const Point lower{x[0] - reach * ulp[0], x[1] - reach * ulp[1]};
    const Point upper{x[0] + reach * ulp[0], x[1] + reach * ulp[1]};
    std::optional<Point> found;
    Point level = as_point(x);  // x on those edges nearby that follow an axis.
    outline.for_each_near(lower, upper, [&](const Edge& edge) {
      if (squared_gap(lower, upper, edge.from, edge.from) == 0) found = edge.from;
      for (int axis = 0; axis < 2; ++axis) {
        if (edge.from[axis] == edge.to[axis]) level[axis] = edge.from[axis];
      }
    });
    for (const double across : {level[0], lower[0], upper[0]}) {
      for (const double up : {level[1], lower[1], upper[1]}) {
        if (!found && outline.contains(Point{across, up})) found = Point{across, up};
      }
    }
    if (found) return x.assign(found->begin(), found->end());
  }
}

}  // namespace batchprox::dispersion
