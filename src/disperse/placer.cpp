#include "disperse/placer.hpp"

#include <algorithm>

#include "cpu/parallel.hpp"
#include "disperse/policy.hpp"
#include "disperse/proof/maxima.hpp"
#include "disperse/search/axis_scan.hpp"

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

// Polishes in waves: first the best ends, and then in a box the best crests along the axes.
class Polisher {
 public:
  Polisher(Cpu host, const Instance& instance, Peaks& peaks, ProgressReporter& progress)
      : host_(host), instance_(instance), peaks_(peaks), progress_(progress) {}

  // Of the `ends`, `count` are polished; the others only serve to scan from.
  void run(std::vector<Peak> ends, Index count) {
    const auto rest = ends.begin() + std::min(count, std::ssize(ends));
    std::vector<Peak> sources = polish_wave({ends.begin(), rest});
    if (!policy::scans_axes(instance_.shape())) return;
    sources.insert(sources.end(), rest, ends.end());

    std::vector<Peak> crests;
    for (int idle = 0; idle < policy::idle_waves; ++idle) {
      const double best = peaks_.best().value;
      for (const Peak& source : sources) {
        scan_axes(instance_, source.x, policy::scan_level * best, crests);
      }
      sources = polish_wave(take_best_new(crests));
      if (peaks_.best().value > best * (1 + 1e-9)) idle = -1;
    }
  }

 private:
  std::vector<Peak> take_best_new(std::vector<Peak>& crests) const {
    std::sort(crests.begin(), crests.end(), [](auto& a, auto& b) { return a.value < b.value; });
    std::vector<Peak> wave;
    for (; !crests.empty() && std::ssize(wave) < policy::crests_per_wave; crests.pop_back()) {
      const Peak& crest = crests.back();
      if (any_alike(visited_, crest.x) || any_alike(wave, crest.x)) continue;
      wave.push_back(peak_at(instance_, crest.x));
    }
    return wave;
  }

  std::vector<Peak> polish_wave(std::vector<Peak> wave) {
    visited_.insert(visited_.end(), wave.begin(), wave.end());
    cpu::parallel_for(host_, std::ssize(wave), 1, [&](Index first, Index last) {
      Model model(instance_);
      for (Index k = first; k < last; ++k) {
        progress_.poll();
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
  ProgressReporter& progress_;
  std::vector<Peak> visited_;
};

// Covers the rounding of the points into the frame, and of the bound itself.
double with_rounding(double bound, const Instance& instance, const Peak& best) {
  const Domain& domain = instance.domain();
  if (domain.box.squared_half_diagonal() == 0) return bound * (1 + 64 * epsilon);
  const double largest_coordinate = domain.geographic ? 4 : 1;
  return bound * (1 + 16 * epsilon *
                          (instance.dim() + largest_coordinate / std::max(best.distance, epsilon)));
}

}  // namespace

Placer::Placer(Input input, const Domain& domain, const DisperseOptions& options)
    : options_(options), instance_(std::move(input), domain), model_(instance_) {}

Placement Placer::place(Cpu host, const std::vector<End>& ends, ProgressReporter& progress) {
  const Domain& domain = instance_.domain();
  const TableShape shape = instance_.shape();
  const bool paper = options_.method == DisperseMethod::paper;
  const Index polished =
      policy::polished_ends(options_.top, policy::proof_leads(domain.user_dim(), options_));
  std::vector<Peak> found = distinct_ends(
      model_, ends, polished + (policy::scans_axes(shape) ? policy::scan_sources : 0));
  if (found.empty()) found.push_back(peak_at(instance_, domain.middle));
  // The rest of the tolerance is left for rounding the point to the user's coordinates.
  const double tol = options_.tol / 16;

  Peaks peaks(domain, paper ? 1 : options_.top);
  double bound = infinity;
  if (!tree_) bound = instance_.corner_bound(domain.box, instance_.all());
  if (domain.kind == RegionKind::ball &&
      (!tree_ || instance_.size() <= policy::few_points(shape.dim))) {
    bound = std::min(bound, relax_on_ball(peaks, found[0].value));
  }
  if (tree_ && ends.empty()) {
    // The highest cells are a better start than the middle.
    found[0].settled = false;
    peaks.add(found[0]);
  } else if (!peaks.full()) {
    Polisher(host, instance_, peaks, progress).run(found, polished);
  }

  Index cells = 0;
  const Index budget = options_.max_cells.value_or(policy::max_cells(shape));
  if (const double floor = peaks.best().value * (1 + tol); budget > 0 && bound > floor) {
    const bool lasting = options_.place > 1 && shape.dim <= policy::low_dim;
    const Index before = tree_ ? tree_->examined() : 0;
    CellTree& tree = tree_ ? *tree_ : tree_.emplace(model_, floor, lasting);
    prove(model_, tree, peaks, tol, before + std::min(budget, Index{1} << 62), progress);
    bound = std::min(bound, tree.bound());
    cells = tree.examined() - before;
    if (!lasting) tree_.reset();
  }
  if (!paper && options_.top > 1 && shape.dim <= policy::low_dim && budget > cells) {
    cells += list_maxima(model_, peaks, budget - cells, progress);
  }

  // The paper's points are reported as they are; the peaks only serve the proof.
  Placement result = report(paper ? found : peaks.all(), bound, peaks.best());
  result.cells = cells;
  if (options_.place > 1) instance_.add(result.x, options_.placed_weight);
  if (tree_) tree_->reopen();
  return result;
}

// Returns the relaxation's bound, and adds its point if that reaches it.
double Placer::relax_on_ball(Peaks& peaks, double level) {
  BallRelaxation relaxed = relax_ball(instance_, level);
  model_.geometry().project(relaxed.x);
  Peak peak = peak_at(instance_, std::move(relaxed.x));
  if (relaxed.bound <= peak.value * (1 + 1e-11)) peaks.add(std::move(peak));
  return relaxed.bound;
}

Placement Placer::report(const std::vector<Peak>& listed, double bound, const Peak& best) const {
  const Domain& domain = instance_.domain();
  Placement result;
  for (const Peak& peak : listed) result.maxima.push_back(instance_.site(domain.to_user(peak.x)));
  std::sort(result.maxima.begin(), result.maxima.end(),
            [](const Site& a, const Site& b) { return a.objective > b.objective; });
  if (std::ssize(result.maxima) > options_.top) result.maxima.resize(options_.top);
  static_cast<Site&>(result) = result.maxima[0];

  bound = with_rounding(std::max(bound, best.value), instance_, best);
  result.upper_bound = std::max(instance_.to_user(bound), result.objective);
  result.certified = result.upper_bound - result.objective <= options_.tol * result.objective &&
                     meets_rows(domain, result.x);
  return result;
}

}  // namespace batchprox::dispersion
