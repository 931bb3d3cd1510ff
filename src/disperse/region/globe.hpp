// The unit sphere. A place on it is a longitude and a latitude in radians.
#pragma once

#include <algorithm>
#include <array>
#include <numbers>

#include "disperse/vectors.hpp"

namespace batchprox::dispersion::globe {

inline constexpr double pi = std::numbers::pi;
inline constexpr double degrees_per_radian = 180 / pi;

// These three take and give degrees.
inline Cell whole() { return {{-180, -90}, {180, 90}}; }
// The points, with a turn added to some longitudes so that the widest empty band lies outside.
Matrix joined(Matrix points);
// The box of the joined points if they lie in one hemisphere, and otherwise the whole globe.
Cell box_around(const Matrix& points);

// A unit vector from the centre.
using Direction = std::array<double, 3>;

inline Direction direction_of(Span place) {
  const double ring = std::cos(place[1]);
  return {ring * std::cos(place[0]), ring * std::sin(place[0]), std::sin(place[1])};
}

// The angle between two directions. Unlike an arc cosine, it is accurate near 0 and near π.
inline double arc(Span a, Span b) {
  const double apart = square(a[0] - b[0]) + square(a[1] - b[1]) + square(a[2] - b[2]);
  const double together = square(a[0] + b[0]) + square(a[1] + b[1]) + square(a[2] + b[2]);
  return 2 * std::atan2(std::sqrt(apart), std::sqrt(together));
}

// The plane that touches the sphere at a place.
struct Tangent {
  explicit Tangent(Span place)
      : up(direction_of(place)),
        east{-std::sin(place[0]), std::cos(place[0]), 0},
        north{-up[2] * east[1], up[2] * east[0], std::cos(place[1])} {}

  // Eastward and northward, the way in which the arc to u grows, times the sine of that arc.
  [[nodiscard]] std::array<double, 2> away_from(Span u) const {
    const Direction chord{up[0] - u[0], up[1] - u[1], up[2] - u[2]};
    return {dot(east, chord), dot(north, chord)};
  }

  Direction up, east, north;
};

// The most that a radian of longitude measures within a cell.
inline double widest_parallel(const Cell& cell) {
  return std::abs(std::cos(std::clamp(0.0, cell.lower[1], cell.upper[1])));
}

// No place of the cell is farther than this from its centre.
inline double radius_of(const Cell& cell) {
  return std::sqrt(square(widest_parallel(cell) * cell.width(0)) + square(cell.width(1))) / 2;
}

// A path that is straight in degrees is no great circle. This bounds its acceleration
// (−2 sin φ Δλ Δφ, sin φ cos φ Δλ²) on the way from a cell's centre to any place of the cell.
inline double bend_of(const Cell& cell) {
  const double sine =
      std::max(std::abs(std::sin(cell.lower[1])), std::abs(std::sin(cell.upper[1])));
  const double across = cell.width(0) / 2;
  return sine * across * std::sqrt(square(cell.width(1)) + square(widest_parallel(cell) * across));
}

}  // namespace batchprox::dispersion::globe
