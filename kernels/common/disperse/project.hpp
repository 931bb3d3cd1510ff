// The search's projection on to its region.
#pragma once

#include "common/disperse/cone.hpp"

namespace batchprox::dispersion {

// How far along the edge from (0, 0) to (dx, dy) lies the point nearest to (x, y), from 0 to 1.
template <class T>
BATCHPROX_HD T nearest_share(T dx, T dy, T x, T y) {
  const T along = x * dx + y * dy;
  const T squared = dx * dx + dy * dy;
  return along <= 0 ? T{0} : along >= squared ? T{1} : along / squared;
}

// Outlines run anticlockwise and holes clockwise, so x is inside if the rings wind around it.
template <class T, class Team>
BATCHPROX_HD void project_on_polygon(Team team, const Tables<const T>& tables, T* x) {
  const T* const xs = tables.face_row(0);
  const T* const ys = tables.face_row(1);
  const T* const joined = tables.face_row(2);
  const T px = x[0];
  const T py = x[1];
  const int edges = tables.faces - 1;
  const T winding = team.sum(edges, [=](int j) {
    const T side = (xs[j + 1] - xs[j]) * (py - ys[j]) - (ys[j + 1] - ys[j]) * (px - xs[j]);
    const T rise = T(ys[j + 1] > py) - T(ys[j] > py);
    return rise * side > 0 ? rise * joined[j] : T{0};
  });
  if (winding != 0) return;

  const auto share = [=](int j) {
    return nearest_share(xs[j + 1] - xs[j], ys[j + 1] - ys[j], px - xs[j], py - ys[j]);
  };
  const auto between = [](const T* ends, T t) { return ends[0] + t * (ends[1] - ends[0]); };
  const Largest<T> nearest = team.largest(edges, [=](int j) {
    const T t = share(j);
    const T dx = between(xs + j, t) - px;
    const T dy = between(ys + j, t) - py;
    return joined[j] != 0 ? -(dx * dx + dy * dy) : -detail::infinity<T>;
  });
  const int edge = nearest.index;
  BATCHPROX_ASSERT(edge < edges);
  team.for_each(2, [=](int axis) { x[axis] = between((axis == 0 ? xs : ys) + edge, share(edge)); });
}

// Replaces x by the nearest point of any region but a custom one.
template <class T, class Team>
BATCHPROX_HD void project(Team team, const Tables<const T>& tables, T* x, T* scratch) {
  if (tables.kind == RegionKind::ball) {
    const T norm = std::sqrt(team.sum(tables.dim, [=](int axis) { return x[axis] * x[axis]; }));
    const T radius = tables.upper()[0];
    if (norm > radius) team.for_each(tables.dim, [=](int axis) { x[axis] *= radius / norm; });
    return;
  }
  if (tables.kind == RegionKind::polygon) {
    project_on_polygon(team, tables, x);
  } else if (tables.faces > 0) {
    ConeFit<T, Team> cone(team, tables, scratch);
    cone.fit(x);
    cone.move_to_nearest(x);
  }
  team.for_each(tables.dim, [&](int axis) {
    x[axis] = detail::smaller(detail::larger(x[axis], tables.lower()[axis]), tables.upper()[axis]);
  });
}

}  // namespace batchprox::dispersion
