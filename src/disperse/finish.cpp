#include "disperse/finish.hpp"

#include <algorithm>

#include "cpu/parallel.hpp"
#include "disperse/hop.hpp"
#include "disperse/policy.hpp"
#include "disperse/proof.hpp"

namespace batchprox::dispersion {
namespace {

bool any_alike(const std::vector<Peak>& peaks, Span x) {
  return std::any_of(peaks.begin(), peaks.end(), [&](const Peak& peak) {
    return squared_distance(x, peak.x) <= square(policy::alike_ends * peak.distance);
  });
}

// Up to `count` of the best ends that lie apart, projected again in float64.
std::vector<Peak> distinct_ends(Model& model, const std::vector<End>& ends, Index count) {
  std::vector<Peak> chosen;
  for (auto end = ends.begin(); end != ends.end() && std::ssize(chosen) < count; ++end) {
    if (any_alike(chosen, end->x)) continue;
    Vector x = end->x;
    model.geometry().project(x);
    chosen.push_back(peak_at(model.instance(), std::move(x)));
  }
  return chosen;
}

// Polishes in waves: first the best ends, and then in a box the best hops from what is known.
class Polisher {
 public:
  Polisher(Cpu host, const Instance& instance, Peaks& peaks, Pulse& pulse)
      : host_(host), instance_(instance), peaks_(peaks), pulse_(pulse) {}

  // Of the `ends`, `count` are polished; the others only serve to hop from.
  void run(std::vector<Peak> ends, Index count) {
    const auto rest = ends.begin() + std::min(count, std::ssize(ends));
    std::vector<Peak> sources = polish_wave({ends.begin(), rest});
    if (!policy::hops(instance_.layout())) return;
    sources.insert(sources.end(), rest, ends.end());

    std::vector<Peak> hops;
    for (int idle = 0; idle < policy::idle_waves; ++idle) {
      const double best = peaks_.best().value;
      for (const Peak& source : sources) {
        find_hops(instance_, source.x, policy::hop_level * best, hops);
      }
      sources = polish_wave(take_best_new(hops));
      if (peaks_.best().value > best * (1 + 1e-9)) idle = -1;
    }
  }

 private:
  std::vector<Peak> take_best_new(std::vector<Peak>& hops) const {
    std::sort(hops.begin(), hops.end(), [](auto& a, auto& b) { return a.value < b.value; });
    std::vector<Peak> wave;
    for (; !hops.empty() && std::ssize(wave) < policy::hops_per_wave; hops.pop_back()) {
      const Peak& hop = hops.back();
      if (any_alike(visited_, hop.x) || any_alike(wave, hop.x)) continue;
      wave.push_back(peak_at(instance_, hop.x));
    }
    return wave;
  }

  std::vector<Peak> polish_wave(std::vector<Peak> wave) {
    visited_.insert(visited_.end(), wave.begin(), wave.end());
    cpu::parallel_for(host_, std::ssize(wave), 1, [&](Index first, Index last) {
      Model model(instance_);
      for (Index k = first; k < last; ++k) {
        pulse_.advance(0);
        wave[k] = polish(model, wave[k].x);
      }
    });
    visited_.insert(visited_.end(), wave.begin(), wave.end());
    for (const Peak& peak : wave) peaks_.add(peak);
    return wave;
  }

  Cpu host_;
  const Instance& instance_;
  Peaks& peaks_;
  Pulse& pulse_;
  std::vector<Peak> visited_;
};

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
  const Index polished = policy::polished_ends(options.top);
  const Index spare = policy::hops(instance.layout()) ? policy::hop_sources : 0;
  const std::vector<Peak> found = distinct_ends(model, ends, polished + spare);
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
  if (!peaks.full()) Polisher(host, instance, peaks, pulse).run(found, polished);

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
  std::sort(result.maxima.begin(), result.maxima.end(),
            [](const Site& a, const Site& b) { return a.objective > b.objective; });
  if (std::ssize(result.maxima) > options.top) result.maxima.resize(options.top);
  static_cast<Site&>(result) = result.maxima[0];

  bound = with_rounding(std::max(bound, peaks.best().value), instance, peaks.best());
  result.upper_bound = std::max(instance.to_user(bound), result.objective);
  result.certified = result.upper_bound - result.objective <= options.tol * result.objective;
  return result;
}

}  // namespace batchprox::dispersion
