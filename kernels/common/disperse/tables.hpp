// One problem as the search reads it: a flat array that can be copied to a GPU, or on to its chip.
#pragma once

#include "batchprox/detail/math.hpp"
#include "batchprox/types.hpp"

namespace batchprox::dispersion {

// A ball is centred on the origin. A hull's faces are its vertices; a polytope's are its rows.
// A polygon's are the vertices of its closed rings, as (x, y, 1 if an edge runs to the next).
enum class RegionKind { box, ball, hull, polytope, custom, polygon };

// Tables have a row per axis. The rows of points, and the tables of a batch, begin at multiples of
// `unroll` values, so that a GPU loads that many at once. Their pitch is an odd such multiple,
// which spreads the axes of one point over the banks.
struct TableShape {
  RegionKind kind = RegionKind::box;
  int dim = 0;
  int points = 0;
  int faces = 0;

  // Rows are padded by repeating the last point.
  static constexpr int unroll = 4;

  [[nodiscard]] BATCHPROX_HD int pitch() const {
    return ((points + unroll - 1) / unroll | 1) * unroll;
  }
  [[nodiscard]] BATCHPROX_HD int face_pitch() const { return faces | 1; }
  [[nodiscard]] BATCHPROX_HD int size() const {
    return (dim + 2) * pitch() +
           (3 * dim + (dim + 1) * face_pitch() + unroll - 1) / unroll * unroll;
  }
};

template <class T>
struct Tables : TableShape {
  T* data;

  [[nodiscard]] BATCHPROX_HD T* coordinates(int axis) const { return data + axis * pitch(); }
  [[nodiscard]] BATCHPROX_HD T* weights() const { return coordinates(dim); }
  [[nodiscard]] BATCHPROX_HD T* slopes() const { return coordinates(dim + 1); }  // 1 / ω
  // A box around the region, and a point within it.
  [[nodiscard]] BATCHPROX_HD T* lower() const { return coordinates(dim + 2); }
  [[nodiscard]] BATCHPROX_HD T* upper() const { return lower() + dim; }
  [[nodiscard]] BATCHPROX_HD T* middle() const { return upper() + dim; }
  // Row `dim` holds a polytope's right sides.
  [[nodiscard]] BATCHPROX_HD T* face_row(int axis) const {
    BATCHPROX_ASSERT(axis >= 0 && axis <= dim);
    return middle() + dim + axis * face_pitch();
  }
};

}  // namespace batchprox::dispersion
