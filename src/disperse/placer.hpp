// The host's stages: from the ends of the search to a placement and its bound.
#pragma once

#include "disperse/proof/proof.hpp"
#include "disperse/search/search.hpp"

namespace batchprox::dispersion {

// Places the points of one problem, one after another.
class Placer {
 public:
  Placer(Input input, const Domain& domain, const DisperseOptions& options);
  Placer(const Placer&) = delete;
  Placer& operator=(const Placer&) = delete;

  [[nodiscard]] const Instance& instance() const { return instance_; }

  // Finds the best site, and adds it to the instance. `ends` are best first; with none, the proof
  // finds the site alone.
  Placement place(Cpu host, const std::vector<End>& ends, ProgressReporter& progress);

 private:
  double relax_on_ball(Peaks& peaks, double level);
  [[nodiscard]] Placement report(const std::vector<Peak>& listed, double bound,
                                 const Peak& best) const;

  const DisperseOptions& options_;
  Instance instance_;
  Model model_;
  std::optional<CellTree> tree_;  // In low dimension it serves every placement.
};

}  // namespace batchprox::dispersion
