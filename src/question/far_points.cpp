#include "question/far_points.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "disperse/region/globe.hpp"

namespace batchprox::question {
namespace {

using dispersion::Cell;
using dispersion::Matrix;
using dispersion::Span;
using dispersion::Vector;

// A point is a stray if it is this many times as far from the middle as all ordinary points are.
// Less is needed if it is spelled like a code: with nines, with a zero, or as 0° 0°.
constexpr double stray_ratio = 20, nines_ratio = 3, zero_ratio = 4, null_island_ratio = 1.5;
// A few points may lie close together by chance. The ratio is raised until that chance is this low.
constexpr double least_chance = 1e-9;

// As −99, 999, −9999 or −999.25.
bool is_nines(double value) {
  const double size = std::floor(std::abs(value)) + 1;
  return size >= (value < 0 ? 100 : 1000) && size == std::pow(10, std::round(std::log10(size)));
}

enum class Spelling { plain, zero, nines };

Spelling spelling_of(Span point) {
  return std::ranges::any_of(point, is_nines) ? Spelling::nines
         : std::ranges::count(point, 0.0) > 0 ? Spelling::zero
                                              : Spelling::plain;
}

double quantile(Vector& values, double share) {
  const auto at =
      values.begin() + static_cast<Index>(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

// Each point's largest distance along an axis from the median of the `ordinary` ones.
Vector offsets_from_middle(const Matrix& points, const std::vector<int>& ordinary, Metric metric) {
  // A median needs no more than an even sample.
  const std::size_t stride = ordinary.size() / 1000 + 1;
  Vector offsets(points.size()), sample;
  for (int axis = 0; axis < points.width; ++axis) {
    const bool circular = metric == Metric::globe && axis == 0;
    const auto from = [&](double origin, double value) {
      return circular ? std::remainder(value - origin, 360) : value - origin;
    };
    const double first = points[ordinary[0]][axis];
    sample.clear();
    for (std::size_t k = 0; k < ordinary.size(); k += stride) {
      sample.push_back(from(first, points[ordinary[k]][axis]));
    }
    const double shift = quantile(sample, 0.5);
    for (double& value : sample) value = std::abs(value - shift);
    const double unit = metric == Metric::scaled ? quantile(sample, 0.9) : 1;
    for (int i = 0; unit > 0 && i < std::ssize(offsets); ++i) {
      offsets[i] = std::max(offsets[i], std::abs(from(first + shift, points[i][axis])) / unit);
    }
  }
  return offsets;
}

// The gap between two boxes along an axis, which on the globe may run round.
double gap_between(const Cell& one, const Cell& other, int axis, Metric metric) {
  double apart = (one.lower[axis] + one.upper[axis] - other.lower[axis] - other.upper[axis]) / 2;
  if (metric == Metric::globe && axis == 0) apart = std::remainder(apart, 360);
  return std::abs(apart) - (one.width(axis) + other.width(axis)) / 2;
}

}  // namespace

std::optional<int> find_stray(const Matrix& points, Metric metric, Index problems) {
  const int count = points.size();
  std::vector<Spelling> spellings(count);
  for (int i = 0; i < count; ++i) spellings[i] = spelling_of(points[i]);
  // In a small design most points may have a zero.
  const Spelling suspect =
      std::ranges::count(spellings, Spelling::plain) < 3 ? Spelling::nines : Spelling::zero;
  std::vector<int> ordinary;
  for (int i = 0; i < count; ++i) {
    if (spellings[i] < suspect) ordinary.push_back(i);
  }
  if (ordinary.size() < 3) return std::nullopt;
  const Vector offsets = offsets_from_middle(points, ordinary, metric);
  const auto beyond_chance = [&](Index others) {
    return std::pow(static_cast<double>(problems) / least_chance,
                    1 / static_cast<double>((others - 1) * points.width));
  };

  // Up to a tenth of the points may be strays that are not spelled like codes.
  const Index most = std::max<Index>(std::ssize(ordinary) / 10, 1);
  const auto offset_of = [&](int i) { return std::pair(offsets[i], -i); };
  std::ranges::nth_element(ordinary, ordinary.begin() + most, std::greater(), offset_of);
  std::ranges::sort(ordinary.begin(), ordinary.begin() + most, std::greater(), offset_of);
  for (Index k = 0; k < most; ++k) {
    const double next = offsets[ordinary[k + 1]];
    if (next == 0 || offsets[ordinary[k]] <= stray_ratio * next) continue;
    if (offsets[ordinary[k]] > beyond_chance(std::ssize(ordinary) - k - 1) * next)
      return ordinary[0];
  }

  const double radius = offsets[ordinary[0]];
  const double for_zero = std::max(zero_ratio, std::sqrt(beyond_chance(std::ssize(ordinary))));
  for (int i = 0; i < count && radius > 0; ++i) {
    const bool null_island = metric == Metric::globe && points[i][0] == 0 && points[i][1] == 0;
    const double ratio = spellings[i] == Spelling::nines ? nines_ratio
                         : null_island                   ? null_island_ratio
                                                         : for_zero;
    if (spellings[i] >= suspect && offsets[i] > ratio * radius) return i;
  }
  return std::nullopt;
}

Misfit find_misfit(const Matrix& points, const Cell& region, Metric metric) {
  const Cell box =
      bounding_box(metric == Metric::globe ? dispersion::globe::joined(points) : points);
  const double widest = std::max(box.width(box.widest_axis()), region.width(region.widest_axis()));
  bool apart = false, far = false;
  for (int axis = 0; axis < box.dim(); ++axis) {
    const double gap = gap_between(box, region, axis, metric);
    apart |= gap > 1e-9 * widest;
    far |=
        gap > (metric == Metric::scaled ? std::max(box.width(axis), region.width(axis)) : widest) +
                  1e-9 * widest;
  }
  Index inside_if_swapped = 0;
  for (int i = 0; apart && points.width == 2 && i < points.size(); ++i) {
    const Vector swapped{points[i][1], points[i][0]};
    inside_if_swapped += region.meets(swapped, swapped);
  }
  if (2 * inside_if_swapped > std::max(points.size(), 4)) return Misfit::swapped;
  return far ? Misfit::far : Misfit::none;
}

}  // namespace batchprox::question
