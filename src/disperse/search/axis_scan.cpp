#include "disperse/search/axis_scan.hpp"

#include <array>

#include "disperse/policy.hpp"

namespace batchprox::dispersion {
namespace {

// The objective along one axis: min over the points of weight · ((t − at)² + rest).
struct Parabola {
  double at, rest, weight;
};

}  // namespace

void scan_axes(const Instance& instance, Span x, double level, std::vector<Peak>& crests) {
  const Cell& box = instance.domain().box;
  Vector squares;
  for (const int i : instance.all()) squares.push_back(squared_distance(x, instance.point(i)));

  std::vector<Parabola> low;
  for (int axis = 0; axis < instance.dim(); ++axis) {
    // A point that stays far above the level all along the line cannot matter.
    const double ceiling = policy::scan_ceiling * level;
    low.clear();
    for (const int i : instance.all()) {
      const double at = instance.point(i)[axis];
      const double rest = squares[i] - square(x[axis] - at);
      if (instance.weight(i) * rest < ceiling) low.push_back({at, rest, instance.weight(i)});
    }

    constexpr int last = policy::scan_samples - 1;
    const double spacing = box.width(axis) / last;
    std::array<double, last + 1> values;
    values.fill(ceiling);
    for (const Parabola& parabola : low) {
#pragma omp simd
      for (int k = 0; k <= last; ++k) {
        const double gap = box.lower[axis] + k * spacing - parabola.at;
        values[k] = detail::smaller(values[k], parabola.weight * (gap * gap + parabola.rest));
      }
    }

    for (int k = 0; k <= last; ++k) {
      const double t = k == last ? box.upper[axis] : box.lower[axis] + k * spacing;
      const bool crest =
          (k == 0 || values[k] > values[k - 1]) && (k == last || values[k] >= values[k + 1]);
      if (!crest || values[k] < level || std::abs(t - x[axis]) <= spacing) continue;
      crests.push_back({{x.begin(), x.end()}, values[k], 0});
      crests.back().x[axis] = t;
    }
  }
}

}  // namespace batchprox::dispersion
