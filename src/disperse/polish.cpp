#include "disperse/polish.hpp"

#include <algorithm>

#include "common/disperse/cone.hpp"

namespace batchprox::dispersion {
namespace {

constexpr int step_limit = 100;
constexpr int newton_limit = 16;
// A relative gain that is only rounding.
constexpr double no_gain = 1e-13;

}  // namespace

Peak peak_at(const Instance& instance, Vector x) {
  const Instance::Nearest nearest = instance.nearest(x);
  return {std::move(x), nearest.value, nearest.distance};
}

void Peaks::add(Peak peak) {
  const auto same = [&](const Peak& other) {
    return squared_distance(peak.x, other.x) <= square(separation_ * peak.distance);
  };
  const auto place = std::find_if(peaks_.begin(), peaks_.end(),
                                  [&](const Peak& other) { return other.value < peak.value; });
  const Index rank = place - peaks_.begin();
  if (std::any_of(peaks_.begin(), place, same) || (rank > 0 && !peak.settled)) return;
  std::erase_if(peaks_, [&](const Peak& other) {
    return other.value < peak.value && (same(other) || !other.settled);
  });
  peaks_.insert(peaks_.begin() + rank, std::move(peak));
  if (std::ssize(peaks_) > capacity_) peaks_.pop_back();
}

bool Peaks::has_near(Span x, double distance) const {
  return std::any_of(peaks_.begin(), peaks_.end(), [&](const Peak& peak) {
    return squared_distance(x, peak.x) <= square(distance);
  });
}

Cell neighbourhood(const Domain& domain, Span x, double reach) {
  Cell cell = domain.box;
  for (int axis = 0; axis < cell.dim(); ++axis) {
    cell.lower[axis] = x[axis] - reach;
    cell.upper[axis] = x[axis] + reach;
  }
  domain.box.clamp(cell.lower);
  domain.box.clamp(cell.upper);
  return cell;
}

Peak polish(Model& model, Vector x) {
  const Instance& instance = model.instance();
  const Domain& domain = instance.domain();
  Peak peak = peak_at(instance, std::move(x));
  // The model lies below the objective, so only a curved boundary can make a long step a bad one.
  double reach = std::clamp(peak.distance, 1e-6, 2.0) / (domain.curved() ? 4 * domain.dim() : 2);

  for (int steps = 0; steps < step_limit; ++steps) {
    ModelOptimum optimum =
        model.from_below(peak.x, neighbourhood(domain, peak.x, reach), instance.all());
    if (optimum.x.empty()) return peak;
    double stride = 0;
    for (int axis = 0; axis < domain.dim(); ++axis) {
      stride = std::max(stride, std::abs(optimum.x[axis] - peak.x[axis]));
    }
    if (!optimum.inside) model.geometry().project(optimum.x);
    Peak next = peak_at(instance, std::move(optimum.x));
    const double promised = optimum.bound - peak.value;
    const double gain = next.value - peak.value;
    const double rounding = no_gain * peak.value;
    if (gain > 0) peak = std::move(next);
    if (gain <= rounding && (optimum.inside || promised <= rounding || stride < 1e-12)) return peak;

    // Near a saddle the model is flat; a reach that is never tiny steps off it.
    const double least = optimum.inside ? 1e-3 * peak.distance : 0;
    reach = gain > promised / 4 ? std::max(2 * stride, least) : stride / 4;
  }
  peak.settled = false;
  return peak;
}

// The relaxation is max t with aᵢ·x ≤ cᵢ − t on the ball. At a given t, the multipliers p of the
// shortest such x bound the optimum by p·c + R‖Σ pᵢaᵢ‖, and that bound is Newton's next t.
BallRelaxation relax_ball(const Instance& instance, double level) {
  const int dim = instance.dim();
  const double radius = instance.domain().radius();
  const Layout layout{RegionKind::polytope, dim, 0, static_cast<int>(instance.all().size())};
  Vector data(layout.size());
  Vector scratch(cone_scratch_size(layout));
  const Tables<double> tables{layout, data.data()};

  // Rows are divided by their weights, which leaves them all of a size.
  const auto constant = [&](int i) { return square(radius) + square(norm(instance.point(i))); };
  BallRelaxation best{infinity, Vector(dim)};
  for (const int i : instance.all()) {
    for (int axis = 0; axis < dim; ++axis) tables.face_row(axis)[i] = 2 * instance.point(i)[axis];
    best.bound =
        std::min(best.bound, instance.weight(i) * square(radius + norm(instance.point(i))));
  }

  ConeFit<double, OneThread> cone({}, {layout, data.data()}, scratch.data());
  const Vector origin(dim);
  double reached = level;
  for (int round = 0; round < newton_limit; ++round) {
    for (const int i : instance.all()) {
      tables.face_row(dim)[i] = constant(i) - level / instance.weight(i);
    }
    cone.fit(origin.data());
    Vector pull(dim);
    double total = 0;
    double mean = 0;
    for (int k = 0; k < cone.size(); ++k) {
      total += cone.share(k) / instance.weight(cone.face(k));
      mean += cone.share(k) * constant(cone.face(k));
      add_scaled(pull, -2 * cone.share(k), instance.point(cone.face(k)));
    }
    const double length = norm(pull);
    const double bound = total > 0 ? (mean + radius * length) / total : infinity;
    if (bound <= best.bound * (1 + no_gain)) {
      if (length > 0) scale(pull, radius / length);
      best = {std::min(bound, best.bound), pull};
    }
    // Where the rows alone leave no x, the pull vanishes and Newton is blind: bisect from there.
    const bool blind = !(length > 1e-7 * total);
    if (!blind && std::abs(bound - level) <= no_gain * level) break;
    if (bound > level) reached = level;
    level = blind || bound > best.bound * (1 + no_gain) ? (reached + best.bound) / 2 : best.bound;
  }
  return best;
}

}  // namespace batchprox::dispersion
