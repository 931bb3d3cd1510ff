#include "disperse/region/outline.hpp"

#include <algorithm>

#include "common/disperse/project.hpp"

namespace batchprox::dispersion {
namespace {

constexpr int edges_per_leaf = 8;

// The part of an edge within a cell that its bounding box meets.
std::optional<Segment> clipped(const Segment& edge, const Cell& cell) {
  double first = 0;
  double last = 1;
  for (int axis = 0; axis < 2; ++axis) {
    const double run = edge.to[axis] - edge.from[axis];
    if (run == 0) continue;
    const double at_lower = (cell.lower[axis] - edge.from[axis]) / run;
    const double at_upper = (cell.upper[axis] - edge.from[axis]) / run;
    first = std::max(first, std::min(at_lower, at_upper));
    last = std::min(last, std::max(at_lower, at_upper));
  }
  // An edge that misses a corner by rounding is kept, which can only raise a bound.
  if (first > last + 4 * epsilon) return std::nullopt;
  Segment part{edge.at(first), edge.at(last)};
  cell.clamp(part.from);
  cell.clamp(part.to);
  return part;
}

}  // namespace

Outline::Outline(const std::vector<Ring>& rings) {
  for (int r = 0; r < std::ssize(rings); ++r) {
    const Ring& ring = rings[r];
    for (std::size_t k = 0, count = ring.size(); k < count; ++k) {
      const Point& from = ring[k];
      const Point& to = ring[(k + 1) % count];
      edges_.push_back({{from, to}, ring[(k + count - 1) % count], r});
      lower_.append(Point{std::min(from[0], to[0]), std::min(from[1], to[1])});
      upper_.append(Point{std::max(from[0], to[0]), std::max(from[1], to[1])});
    }
  }
  tree_ = BoxTree({lower_, upper_}, edges_per_leaf);
}

void Outline::for_each_meeting(
    const Cell& cell, const std::function<void(const Edge&, const Segment&)>& visit) const {
  for_each_near(as_point(cell.lower), as_point(cell.upper), [&](const Edge& edge) {
    if (const std::optional<Segment> part = clipped(edge, cell)) visit(edge, *part);
  });
}

int Outline::count_meeting(const Cell& cell) const {
  int count = 0;
  for_each_meeting(cell, [&](const Edge&, const Segment&) { ++count; });
  return count;
}

bool Outline::meets(const Cell& cell) const {
  bool near_edge = false;
  for_each_near(as_point(cell.lower), as_point(cell.upper), [&](const Edge&) { near_edge = true; });
  return near_edge || contains(cell.lower);
}

// Counts the edges that cross the ray from x to the right, upward ones less downward ones.
std::optional<int> Outline::winding(const Point& x, int skipped) const {
  int turns = 0;
  bool on_boundary = false;
  for_each_near(x, {infinity, x[1]}, [&](const Edge& edge) {
    if (edge.ring == skipped) return;
    const int side = side_of(edge.from, edge.to, x);
    on_boundary |= side == 0 && std::min(edge.from[0], edge.to[0]) <= x[0];
    const int rise = (edge.to[1] > x[1]) - (edge.from[1] > x[1]);
    if (rise == side) turns += rise;
  });
  return on_boundary ? std::nullopt : std::optional(turns);
}

void Outline::project(std::span<double> x) const {
  if (contains(x)) return;
  double least = infinity;
  Point nearest{};
  const auto gap = [&](Span lower, Span upper, double /*weight*/) {
    return squared_gap(lower, upper, x, x);
  };
  tree_.search(gap, least, [&](int j) {
    const Point& from = edges_[j].from;
    const Point& to = edges_[j].to;
    const Point foot = edges_[j].at(
        nearest_share(to[0] - from[0], to[1] - from[1], x[0] - from[0], x[1] - from[1]));
    if (const double squared = squared_distance(foot, x); squared < least) {
      least = squared;
      nearest = foot;
    }
  });
  std::copy(nearest.begin(), nearest.end(), x.begin());
}

}  // namespace batchprox::dispersion
