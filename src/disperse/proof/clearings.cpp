#include "disperse/proof/clearings.hpp"

#include <algorithm>

#include "disperse/policy.hpp"

namespace batchprox::dispersion {

Clearings::Clearings(const Instance& instance) : middles_(instance.dim()) {
  const Domain& domain = instance.domain();
  const int dim = instance.dim();
  if (domain.geographic || dim > policy::low_dim || instance.size() <= policy::few_points(dim)) {
    return;
  }
  // Bins that are much finer than a grid of this many points find its bands without a sort.
  const int bins = 4 * static_cast<int>(std::pow(instance.size(), 1.0 / std::max(dim, 2)));
  for (int axis = 0; axis < dim; ++axis) {
    Vector least(bins, infinity), most(bins, -infinity);
    const double per_bin = bins / domain.box.width(axis);
    for (const int i : instance.all()) {
      const double value = instance.point(i)[axis];
      const double place = (value - domain.box.lower[axis]) * per_bin;
      const int bin = place > 0 ? static_cast<int>(std::min(place, bins - 1.0)) : 0;
      least[bin] = detail::smaller(least[bin], value);
      most[bin] = detail::larger(most[bin], value);
    }
    for (int bin = 0, last = -1; bin < bins; ++bin) {
      if (least[bin] == infinity) continue;
      if (last >= 0 && bin > last + 1) middles_[axis].push_back((most[last] + least[bin]) / 2);
      last = bin;
    }
  }
}

double Clearings::cut_of(const Cell& cell, int axis) const {
  const double middle = cell.lower[axis] + cell.width(axis) / 2;
  const Vector& middles = middles_[axis];
  const auto above = std::ranges::lower_bound(middles, middle);
  double cut = above == middles.end() ? infinity : *above;
  if (above != middles.begin() && middle - above[-1] < cut - middle) cut = above[-1];
  return std::abs(cut - middle) < cell.width(axis) / 4 ? cut : middle;
}

}  // namespace batchprox::dispersion
