// Runs the starts of several problems on a back end, and keeps the best ends.
#pragma once

#include "common/progress.hpp"
#include "disperse/instance.hpp"

namespace batchprox::dispersion {

// Where one start ended, in the frame. The value has only the search's precision.
struct End {
  double value;
  Index start;
  Vector x;
};

struct SearchRequest {
  std::span<const Instance* const> instances;
  Index starts;  // For each instance.
  bool in_float64;
  double share = 0;    // Of the whole solve's progress.
  bool brief = false;  // Whether the climbs only give the proof a first value.
};

// Each instance's best ends, best first. They do not depend on how the starts were divided.
std::vector<std::vector<End>> search(const Backend& backend, const SearchRequest& request,
                                     const DisperseOptions& options, ProgressReporter& progress);

// The threads for the host's stages.
inline Cpu host_of(const Backend& backend) {
  const auto* cpu = std::get_if<Cpu>(&backend);
  return cpu != nullptr ? *cpu : Cpu{};
}

}  // namespace batchprox::dispersion
