#include "disperse/finish.hpp"

#include <algorithm>

#include "cpu/parallel.hpp"
#include "disperse/policy.hpp"
#include "disperse/proof.hpp"

namespace batchprox::dispersion {
namespace {

// Up to `count` of the best ends that lie apart, projected again in float64.
std::vector<Peak> distinct_ends(Model& model, const std::vector<End>& ends, Index count) {
  std::vector<Peak> chosen;
  for (auto end = ends.begin(); end != ends.end() && std::ssize(chosen) < count; ++end) {
    const auto alike = [&](const Peak& peak) {
      return squared_distance(end->x, peak.x) <= square(policy::alike_ends * peak.distance);
    };
    if (std::any_of(chosen.begin(), chosen.end(), alike)) continue;
    Vector x = end->x;
    model.geometry().project(x);
    chosen.push_back(peak_at(model.instance(), std::move(x)));
  }
  return chosen;
}

void polish_all(Cpu host, const Instance& instance, std::vector<Peak>& peaks, Pulse& pulse) {
  cpu::parallel_for(host, std::ssize(peaks), 1, [&](Index first, Index last) {
    Model model(instance);
    for (Index k = first; k < last; ++k) {
      pulse.advance(0);
      peaks[k] = polish(model, peaks[k].x);
    }
  });
}

// Covers the rounding of the points into the frame, and of the bound itself.
double with_rounding(double bound, const Instance& instance, const Peak& best) {
  if (instance.domain().box.squared_half_diagonal() == 0) return bound * (1 + 64 * epsilon);
  return bound * (1 + 16 * epsilon * (instance.dim() + 1 / std::max(best.distance, epsilon)));
}

}  // namespace

Placement finish(Cpu host, const Input& input, const Instance& instance,
                 const std::vector<End>& ends, const DisperseOptions& options, Pulse& pulse) {
  const Domain& domain = instance.domain();
  Model model(instance);
  const bool paper = options.method == DisperseMethod::paper;
  const std::vector<Peak> found = distinct_ends(model, ends, policy::polished_ends(options.top));
  // The rest of the tolerance is left for rounding the point to the user's coordinates.
  const double tol = options.tol / 16;

  Peaks peaks(paper ? 1 : options.top, policy::same_maximum);
  double bound = corner_bound(instance, domain.box, instance.all());
  const auto closed = [&] { return bound <= peaks.best().value * (1 + tol); };
  if (domain.kind == RegionKind::ball) {
    BallRelaxation relaxed = relax_ball(instance, found[0].value);
    bound = std::min(bound, relaxed.bound);
    model.geometry().project(relaxed.x);
    Peak peak = peak_at(instance, std::move(relaxed.x));
    if (bound <= peak.value * (1 + 1e-11)) peaks.add(std::move(peak));
  }
  if (!peaks.full()) {
    std::vector<Peak> polished = found;
    polish_all(host, instance, polished, pulse);
    for (Peak& peak : polished) peaks.add(std::move(peak));
  }

  Placement result;
  const Index budget = options.max_cells.value_or(policy::max_cells(instance.layout()));
  if (budget > 0 && !closed()) {
    const Proof proof = prove(model, peaks, tol, budget, pulse);
    bound = std::min(bound, proof.bound);
    result.cells = proof.cells;
  }
  if (!paper && options.top > 1 && instance.dim() <= policy::low_dim && budget > result.cells) {
    result.cells += survey(model, peaks, budget - result.cells, pulse);
  }

  // The paper's points are reported as they are; the peaks only serve the proof.
  for (const Peak& peak : paper ? found : peaks.all()) {
    result.maxima.push_back(input.site(domain.to_user(peak.x)));
  }
  std::stable_sort(result.maxima.begin(), result.maxima.end(),
                   [](const Site& a, const Site& b) { return a.objective > b.objective; });
  if (std::ssize(result.maxima) > options.top) result.maxima.resize(options.top);
  static_cast<Site&>(result) = result.maxima[0];

  bound = with_rounding(std::max(bound, peaks.best().value), instance, peaks.best());
  result.upper_bound = std::max(instance.to_user(bound), result.objective);
  result.certified = result.upper_bound - result.objective <= options.tol * result.objective;
  return result;
}

}  // namespace batchprox::dispersion
