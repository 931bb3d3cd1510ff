#include "disperse/instance.hpp"

#include <algorithm>
#include <limits>

#include "core/check.hpp"
#include "disperse/policy.hpp"
#include "disperse/region/globe.hpp"

namespace batchprox::dispersion {
namespace {

// Within this, squares and their products stay in range.
constexpr double widest_ratio = 1e75;
// A point holds x in place if its value is within this share of the objective.
constexpr double holding_tolerance = 1e-6;
constexpr int points_per_leaf = 16;

// Each kind of place gives squared distances: the `least` and the `most` from itself to a point,
// and a `gap` that is at most the least to any point of a box.
struct FlatPoint {
  Span x;

  [[nodiscard]] double least(Span u) const { return squared_distance(x, u); }
  [[nodiscard]] double gap(Span lower, Span upper) const { return squared_gap(x, x, lower, upper); }
};

struct FlatCell {
  const Cell& cell;

  [[nodiscard]] double least(Span u) const { return gap(u, u); }
  [[nodiscard]] double most(Span u) const { return cell.squared_farthest(u); }
  [[nodiscard]] double gap(Span lower, Span upper) const {
    return squared_gap(cell.lower, cell.upper, lower, upper);
  }
};

// The part of the globe within `radius` of a centre.
struct Cap {
  globe::Direction center;
  double radius = 0;

  [[nodiscard]] double least(Span u) const { return beyond(globe::arc(center, u)); }
  [[nodiscard]] double most(Span u) const {
    return square(std::min(globe::arc(center, u) + radius, globe::pi));
  }
  // A chord is no longer than its arc.
  [[nodiscard]] double gap(Span lower, Span upper) const {
    return beyond(std::sqrt(squared_gap(center, center, lower, upper)));
  }
  [[nodiscard]] double beyond(double distance) const {
    return square(std::max(distance - radius, 0.0));
  }
};

template <class Use>
auto with_place(const Domain& domain, Span x, Use use) {
  return domain.geographic ? use(Cap{globe::direction_of(x)}) : use(FlatPoint{x});
}

template <class Use>
auto with_place(const Domain& domain, const Cell& cell, Use use) {
  return domain.geographic ? use(Cap{globe::direction_of(cell.center()), globe::radius_of(cell)})
                           : use(FlatCell{cell});
}

}  // namespace

Instance::Instance(Input input, const Domain& domain)
    : domain_(&domain),
      input_(std::move(input)),
      weight_unit_(*std::max_element(input_.weights.begin(), input_.weights.end())),
      points_{domain.geographic ? 3 : domain.dim()} {
  for (int i = 0; i < std::ssize(input_.weights); ++i) convert(i);
  // In high dimension a tree prunes nothing, so it is one leaf.
  tree_ = BoxTree({points_, points_, weights_},
                  dim() <= policy::low_dim ? points_per_leaf : std::numeric_limits<int>::max());
}

void Instance::add(Span user, double weight) {
  input_.points.append(user);
  input_.weights.push_back(weight);
  convert(size());
  tree_.insert_last({points_, points_, weights_});
}

void Instance::convert(int i) {
  const std::span<double> point = points_.append_zeros();
  domain_->frame.from_user(input_.points[i], point.first(dim()));
  if (domain_->geographic) std::ranges::copy(globe::direction_of(point), point.begin());
  weights_.push_back(input_.weights[i] / weight_unit_);
  all_.push_back(i);
  if (!(norm(point) <= widest_ratio)) {
    detail::refuse("point ", i, " is more than ", widest_ratio, " times the region's size away");
  }
  if (weights_[i] * widest_ratio < 1 || weights_[i] > widest_ratio) {
    detail::refuse("the weights ", input_.weights[i], " and ", weight_unit_,
                   " differ by more than a factor of ", widest_ratio);
  }
}

template <class Place>
Instance::Nearest Instance::nearest_to(const Place& place, bool weighted) const {
  double least = infinity;
  int which = 0;
  const auto gap = [&](Span lower, Span upper, double weight) {
    return (weighted ? weight : 1) * place.gap(lower, upper);
  };
  tree_.search(gap, least, [&](int i) {
    const double value = (weighted ? weights_[i] : 1) * place.least(points_[i]);
    which = value < least ? i : which;
    least = detail::smaller(value, least);
  });
  return {least, std::sqrt(weighted ? least / weights_[which] : least), which};
}

Instance::Nearest Instance::nearest(Span x) const {
  return with_place(*domain_, x, [&](const auto& place) { return nearest_to(place, true); });
}

Instance::Nearest Instance::nearest(Span x, Subset among) const {
  return with_place(*domain_, x, [&](const auto& place) {
    double least = infinity;
    int which = 0;
    for (const int i : among) {
      const double value = weights_[i] * place.least(points_[i]);
      which = value < least ? i : which;
      least = detail::smaller(value, least);
    }
    return Nearest{least, std::sqrt(least / weights_[which]), which};
  });
}

double Instance::corner_bound(const Cell& cell, Subset among) const {
  return with_place(*domain_, cell, [&](const auto& place) {
    double bound = infinity;
    for (const int i : among) bound = detail::smaller(bound, weights_[i] * place.most(points_[i]));
    return bound;
  });
}

double Instance::pair_bound(Subset among) const {
  double bound = infinity;
  for (std::size_t k = 1; k < among.size(); ++k) {
    const int i = among[k];
    for (const int j : among.first(k)) {
      if (dot(points_[i], points_[j]) > 0) continue;
      const double long_way = 2 * globe::pi - globe::arc(points_[i], points_[j]);
      bound = std::min(
          bound, square(long_way / (1 / std::sqrt(weights_[i]) + 1 / std::sqrt(weights_[j]))));
    }
  }
  return bound;
}

void Instance::list_near(const Cell& cell, double level, std::vector<int>& near) const {
  near.clear();
  with_place(*domain_, cell, [&](const auto& place) {
    const auto gap = [&](Span lower, Span upper, double weight) {
      return weight * place.gap(lower, upper);
    };
    tree_.search(gap, level, [&](int i) {
      if (weights_[i] * place.least(points_[i]) <= level) near.push_back(i);
    });
  });
}

void Instance::list_near(const Cell& cell, double level, Subset among,
                         std::vector<int>& near) const {
  near.clear();
  with_place(*domain_, cell, [&](const auto& place) {
    for (const int i : among) {
      if (weights_[i] * place.least(points_[i]) <= level) near.push_back(i);
    }
  });
}

double Instance::to_user(double value) const {
  const double unit = domain_->geographic ? earth_radius : domain_->frame.unit;
  return value * unit * weight_unit_ * unit;
}

// The index only proposes points. Their values come from the user's own numbers.
Site Instance::site(Vector user) const {
  Vector x(dim());
  domain_->frame.from_user(user, x);
  const auto squared_to = [&](int i) {
    if (domain_->geographic) {
      return square(earth_radius * globe::arc(globe::direction_of(x), points_[i]));
    }
    const Span point = input_.points[i];
    const Span lengths = domain_->frame.lengths;
    return sum(user.size(),
               [&](std::size_t k) { return square((user[k] - point[k]) / lengths[k]); });
  };
  const auto value_of = [&](int i) { return input_.weights[i] * squared_to(i); };

  Cell rounding{x, x};
  for (double& side : rounding.lower) side -= 64 * epsilon;
  for (double& side : rounding.upper) side += 64 * epsilon;
  const Nearest found = nearest(x);
  double objective = value_of(found.point);
  const double level = std::fmax(found.value, objective / to_user(1));
  std::vector<int> near;
  list_near(rounding, level * (1 + 2 * holding_tolerance), near);
  std::sort(near.begin(), near.end());

  double closest = squared_to(
      with_place(*domain_, x, [&](const auto& place) { return nearest_to(place, false).point; }));
  for (const int i : near) {
    objective = std::min(objective, value_of(i));
    closest = std::min(closest, squared_to(i));
  }
  if (objective == infinity) {
    detail::refuse("the objective overflows float64; scale the coordinates or the weights down");
  }
  std::erase_if(near, [&](int i) { return value_of(i) > objective * (1 + holding_tolerance); });
  return {std::move(user), objective, std::sqrt(closest), {near.begin(), near.end()}};
}

TableShape Instance::shape() const { return {domain_->kind, dim(), size(), domain_->faces.size()}; }

template <class T>
std::vector<T> Instance::pack() const {
  // A float search sees extreme points and weights as merely large; the polish sees them truly.
  constexpr double limit = std::is_same_v<T, float> ? 1e9 : widest_ratio;
  // A placed point may be heavier than all of the input, and the search needs weights of at most 1.
  const double heaviest = *std::max_element(weights_.begin(), weights_.end());
  const TableShape sizes = shape();
  std::vector<T> data(sizes.size());
  const Tables<T> tables{sizes, data.data()};
  for (int column = 0; column < tables.pitch(); ++column) {
    const int i = std::min(column, tables.points - 1);
    for (int axis = 0; axis < dim(); ++axis) {
      tables.coordinates(axis)[column] =
          static_cast<T>(std::clamp(points_[i][axis], -limit, limit));
    }
    tables.weights()[column] = static_cast<T>(std::max(weights_[i] / heaviest, 1 / square(limit)));
    tables.slopes()[column] = 1 / tables.weights()[column];
  }
  domain_->write(tables, Vector(dim(), 1));
  return data;
}

template std::vector<float> Instance::pack() const;
template std::vector<double> Instance::pack() const;

}  // namespace batchprox::dispersion
