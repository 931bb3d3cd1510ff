// The rule by which a step, weights, bounds or a centre are matched with the axes of x. The command
// line and Python both use it.
//
// An argument spans some axes of x: a step those of the batch, weights and bounds those of the
// blocks too, a centre all of them. Along each, it has x's extent or 1. It may be written with
//
//   - exactly those axes, in x's order;
//   - all the axes of x, with 1 along the others ("kept dimensions");
//   - fewer axes, which are then the last of (batch, blocks, dim), as in NumPy;
//   - one axis that lists every entry.
#pragma once

#include <algorithm>
#include <numeric>
#include <optional>
#include <vector>

namespace batchprox::detail {

// Reshaping an argument to `shape` and permuting it by `order` gives it the axes that it spans,
// ordered as (batch, blocks, dim).
template <class Extent>
struct Reading {
  std::vector<Extent> shape;
  std::vector<int> order;
};

// `given` without its axes of extent 1 that lie outside `spanned`, if it has more than it needs.
template <class Extent>
std::vector<Extent> without_kept_axes(std::vector<Extent> given, std::size_t x_rank,
                                      const std::vector<int>& spanned) {
  const Extent one(1);
  while (given.size() > x_rank && given.back() == one) given.pop_back();
  while (given.size() > x_rank && given.front() == one) given.erase(given.begin());
  if (given.size() <= spanned.size() || given.size() > x_rank) return given;
  // With only some dimensions kept, the spanned axes can be told apart only if they lead.
  const bool leading = spanned.empty() || spanned.back() + 1 == std::ssize(spanned);
  if (given.size() < x_rank && !leading) return given;
  std::vector<Extent> rest;
  for (int axis = 0; axis < std::ssize(given); ++axis) {
    if (std::binary_search(spanned.begin(), spanned.end(), axis)) {
      rest.push_back(given[axis]);
    } else if (!(given[axis] == one)) {
      return given;
    }
  }
  return rest;
}

// How to read an argument of the shape `given`; nothing if it does not fit. `axes` are those of
// `x_shape` that it spans, ordered as (batch, blocks, dim). An `Extent` needs only `==` and `*`, so
// that it can be a symbolic size of torch or JAX.
template <class Extent>
std::optional<Reading<Extent>> broadcast_reading(const std::vector<Extent>& given,
                                                 const std::vector<Extent>& x_shape,
                                                 const std::vector<int>& axes) {
  const Extent one(1);
  const auto is_one = [&](const Extent& extent) { return extent == one; };
  const auto fits = [&](const std::vector<Extent>& shape, const std::vector<int>& along) {
    return std::equal(
        shape.begin(), shape.end(), along.begin(), along.end(),
        [&](const Extent& extent, int axis) { return is_one(extent) || extent == x_shape[axis]; });
  };
  std::vector<int> in_x_order = axes;
  std::sort(in_x_order.begin(), in_x_order.end());
  std::vector<int> unchanged(axes.size());
  std::iota(unchanged.begin(), unchanged.end(), 0);
  std::vector<int> from_x_order;
  from_x_order.reserve(axes.size());
  for (const int axis : axes) {
    const auto place = std::lower_bound(in_x_order.begin(), in_x_order.end(), axis);
    from_x_order.push_back(static_cast<int>(place - in_x_order.begin()));
  }

  if (std::all_of(given.begin(), given.end(), is_one)) {
    return Reading<Extent>{std::vector(axes.size(), one), unchanged};
  }
  std::vector<Extent> shape = without_kept_axes(given, x_shape.size(), in_x_order);
  if (fits(shape, in_x_order)) return Reading<Extent>{shape, from_x_order};
  if (shape.size() >= axes.size()) return std::nullopt;
  shape.insert(shape.begin(), axes.size() - shape.size(), one);
  if (fits(shape, axes)) return Reading<Extent>{shape, unchanged};

  Extent entries = one;
  shape.clear();
  for (const int axis : in_x_order) entries = entries * shape.emplace_back(x_shape[axis]);
  if (given.size() == 1 && given[0] == entries) return Reading<Extent>{shape, from_x_order};
  return std::nullopt;
}

}  // namespace batchprox::detail
