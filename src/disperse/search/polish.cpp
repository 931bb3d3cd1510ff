#include "disperse/search/polish.hpp"

#include <algorithm>

#include "common/disperse/cone.hpp"
#include "disperse/policy.hpp"
#include "disperse/region/globe.hpp"

namespace batchprox::dispersion {
namespace {

constexpr int newton_limit = 16;
constexpr int escape_limit = 8;
// A relative gain that is only rounding.
constexpr double no_gain = 1e-13;
// As shares of the distance to the nearest point: the step that tests for a saddle, whose gain is
// its square, and the least reach of the trust region.
constexpr double saddle_step = 1e-5;
constexpr double least_reach = 1e-3;

Peak peak_near(Model& model, ModelOptimum optimum) {
  if (!optimum.inside) model.geometry().project(optimum.x);
  return peak_at(model.instance(), std::move(optimum.x));
}

// Ends where the model promises nothing more, which may be a saddle.
Peak ascend(Model& model, Peak peak, double reach, Span start, double range) {
  const Domain& domain = model.instance().domain();
  // On the globe a maximum need not be a vertex, and is then approached only linearly.
  for (int steps = domain.geographic ? 300 : 100; steps > 0; --steps) {
    const Cell trusted = domain.neighbourhood(peak.x, reach);
    ModelOptimum optimum = model.from_below(peak.x, trusted);
    if (optimum.x.empty()) return peak;
    double stride = 0;
    for (int axis = 0; axis < domain.dim(); ++axis) {
      const double shrink = domain.geographic && axis == 0 ? std::abs(std::cos(peak.x[1])) : 1;
      stride = std::max(stride, shrink * std::abs(optimum.x[axis] - peak.x[axis]));
    }
    // The step is safe if the model lies below the objective where it ends.
    const bool safe = optimum.inside && !domain.geographic;
    const double promised = optimum.bound - peak.value;
    Peak next = peak_near(model, std::move(optimum));
    const double gain = next.value - peak.value;
    const double rounding = no_gain * peak.value;
    if (gain > 0) peak = std::move(next);
    if (gain <= rounding && (safe || promised <= rounding || stride < 1e-12)) return peak;
    if (range < infinity && domain.distance(peak.x, start) > range) break;

    const double least = safe ? least_reach * peak.distance : 0;
    reach = gain > promised / 4 ? std::max(2 * stride, least) : stride / 4;
  }
  peak.settled = false;
  return peak;
}

// At a saddle the model is level along some line, on which the objective rises either way. Taking
// the model from a little to one side, and then to the other, tilts that line.
void add_tilted_optima(Model& model, Span x, double distance, std::vector<Peak>& trials) {
  const Domain& domain = model.instance().domain();
  Cell cell = domain.neighbourhood(x, saddle_step * distance);
  Vector offset(domain.dim());
  for (int axis = 0; axis < domain.dim(); ++axis) {
    const double most = domain.box.width(axis) / 8;
    cell.lower[axis] = std::max(cell.lower[axis], x[axis] - most);
    cell.upper[axis] = std::min(cell.upper[axis], x[axis] + most);
    // No symmetry of the input is at right angles to these uneven shares.
    offset[axis] = cell.width(axis) * (0.1 + 0.15 * std::fmod((axis + 1) * std::numbers::phi, 1.0));
  }
  for (const double sign : {-1.0, 1.0}) {
    Vector origin(x.begin(), x.end());
    add_scaled(origin, sign, offset);
    ModelOptimum optimum = model.from_below(origin, cell);
    if (!optimum.x.empty()) trials.push_back(peak_near(model, std::move(optimum)));
  }
}

// The date line and the poles are walls in degrees, but not on the globe. And the antipode of a
// point is a sharp tip, which steps reach only slowly.
void add_globe_trials(Model& model, const Peak& peak, std::vector<Peak>& trials) {
  const Instance& instance = model.instance();
  const Domain& domain = instance.domain();
  const double step = saddle_step * peak.distance;
  const auto if_near = [&](Vector x, double within, const auto& use) {
    model.geometry().project(x);
    if (domain.distance(x, peak.x) <= within) use(std::move(x));
  };
  const auto add = [&](Vector x) { trials.push_back(peak_at(instance, std::move(x))); };

  for (const double turn : {-2 * globe::pi, 2 * globe::pi}) {
    const Vector twin{peak.x[0] + turn, peak.x[1]};
    if (!domain.box.meets(Point{twin[0] - step, twin[1]}, Point{twin[0] + step, twin[1]})) continue;
    if_near(twin, step,
            [&](const Vector& x) { add_tilted_optima(model, x, peak.distance, trials); });
  }
  constexpr int meridians = 720;
  for (int k = 0; globe::pi / 2 - std::abs(peak.x[1]) < step && k <= meridians; ++k) {
    const double longitude = domain.box.lower[0] + domain.box.width(0) * k / meridians;
    if_near({longitude, std::copysign(globe::pi / 2 - step, peak.x[1])}, 2 * step, add);
  }
  if (const double rest = globe::pi - peak.distance; rest < least_reach) {
    const Span u = instance.point(instance.nearest(peak.x).point);
    const double turned = std::remainder(std::atan2(-u[1], -u[0]) - peak.x[0], 2 * globe::pi);
    if_near({peak.x[0] + turned, std::atan2(-u[2], std::hypot(u[0], u[1]))}, least_reach, add);
  }
}

// A better point a small step away, if there is one.
std::optional<Peak> escape(Model& model, const Peak& peak) {
  const bool geographic = model.instance().domain().geographic;
  std::vector<Peak> trials;
  add_tilted_optima(model, peak.x, peak.distance, trials);
  if (geographic) add_globe_trials(model, peak, trials);
  const auto best = std::ranges::max_element(trials, {}, &Peak::value);
  const double needed = peak.value * (1 + (geographic ? 10 : 1) * no_gain);
  if (best == trials.end() || best->value <= needed) return std::nullopt;
  return std::move(*best);
}

}  // namespace

Peak peak_at(const Instance& instance, Vector x) {
  const Instance::Nearest nearest = instance.nearest(x);
  return {std::move(x), nearest.value, nearest.distance};
}

bool Peaks::are_same(const Peak& peak, Span x) const {
  if (domain_.geographic)
    return domain_.distance(peak.x, x) <= policy::same_maximum * peak.distance;
  for (int axis = 0; axis < domain_.dim(); ++axis) {
    const double most = policy::same_maximum * domain_.feature_size(axis, peak.distance);
    if (std::abs(peak.x[axis] - x[axis]) > most) return false;
  }
  return true;
}

void Peaks::add(Peak peak) {
  const auto same = [&](const Peak& other) { return are_same(peak, other.x); };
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

Peak polish(Model& model, Vector x, double range) {
  const Domain& domain = model.instance().domain();
  Peak peak = peak_at(model.instance(), x);
  // The model lies below the objective, so only a curved boundary can make a long step a bad one.
  const double reach =
      std::clamp(peak.distance, 1e-6, 2.0) / (domain.curved() ? 4 * domain.dim() : 2);
  peak = ascend(model, std::move(peak), std::min(reach, range / 4), x, range);
  for (int escapes = 0; peak.settled && escapes < escape_limit; ++escapes) {
    std::optional<Peak> better = escape(model, peak);
    if (!better) return peak;
    peak = ascend(model, std::move(*better), least_reach * peak.distance, x, range);
  }
  peak.settled = false;
  return peak;
}

// The relaxation is max t with aᵢ·x ≤ cᵢ − t on the ball. At a given t, the multipliers p of the
// shortest such x bound the optimum by p·c + R‖Σ pᵢaᵢ‖, and that bound is Newton's next t.
BallRelaxation relax_ball(const Instance& instance, double level) {
  const int dim = instance.dim();
  const double radius = instance.domain().radius();
  const TableShape shape{RegionKind::polytope, dim, 0, static_cast<int>(instance.all().size())};
  Vector data(shape.size());
  Vector scratch(cone_scratch_size(shape));
  const Tables<double> tables{shape, data.data()};

  // The rows are divided by their weights, which leaves them all of a size.
  const auto constant = [&](int i) { return square(radius) + square(norm(instance.point(i))); };
  BallRelaxation best{infinity, Vector(dim)};
  for (const int i : instance.all()) {
    for (int axis = 0; axis < dim; ++axis) tables.face_row(axis)[i] = 2 * instance.point(i)[axis];
    best.bound =
        std::min(best.bound, instance.weight(i) * square(radius + norm(instance.point(i))));
  }

  ConeFit<double, OneThread> cone({}, {shape, data.data()}, scratch.data());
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
