// The paper's forward-backward iteration,  e ← prox_{γf}(e − 2γλ LᵀL(e + b)),  and FISTA.
//
// A back end gives an `Engine`, which holds the SignalBatch and the Work. Each of its calls sees
// all that the ones before it wrote:
//   tiles(phase), problems(phase)   runs a phase on each
//   prox()                          phase::Shrink, on as many lanes as suit it
//   running(iterations)             false once it knows that every problem has stopped
#pragma once

#include <algorithm>

#include "common/denoise/phases.hpp"
#include "common/denoise/results.hpp"

namespace batchprox::denoising {

// The largest T that is within `tolerance`.
template <class T>
BATCHPROX_HD T rounded_down(double tolerance) {
  const auto nearest = static_cast<T>(tolerance);
  return nearest <= tolerance ? nearest : std::nextafter(nearest, T{0});
}

BATCHPROX_ON_EITHER_SIDE
template <class L, class Engine, class T>
BATCHPROX_HD void iterate(Engine& engine, const SignalBatch<T>& batch, Work<T>& work) {
  const T tolerance = rounded_down<T>(batch.settings.tolerance);
  const Index limit = batch.settings.max_iterations;
  engine.tiles(phase::Load{});
  engine.tiles(phase::FindBase<L>{});
  engine.problems(phase::Admit{});
  engine.tiles(phase::Begin{});

  for (Index done = 0;; ++done) {
    if (done % policy::iterations_per_certificate == 0 || done == limit) {
      engine.tiles(phase::Roughen<L>{true});
      engine.tiles(phase::Descend<L>{true});
      engine.problems(phase::Certify<T>{done, tolerance});
      engine.tiles(phase::Emit{done});
      if (done == limit || !engine.running(done)) break;
    }
    if constexpr (L::two_pass) engine.tiles(phase::Roughen<L>{false});
    engine.tiles(phase::Descend<L>{false});
    engine.prox();
    if (work.accelerated) {
      engine.tiles(phase::Extrapolate{});
      engine.problems(phase::Accelerate{});
    } else {
      T* const spare = work.error;
      work.error = work.trial;
      work.trial = spare;
    }
  }
  engine.problems(phase::Conclude{});
}

template <class T>
bool any_running(View<const Iterate<T>> states) {
  return std::any_of(states.begin(), states.end(), [](const auto& state) { return state.running; });
}

// A guess at the finished share of some problems in host memory: the gap falls geometrically.
template <class T>
double finished_share(View<const Iterate<T>> states, const DenoiseSettings& settings) {
  double sum = 0;
  for (const Iterate<T>& state : states) {
    const double by_count = static_cast<double>(state.iterations) / settings.max_iterations;
    const double by_gap = std::log(state.gap) / std::log(settings.tolerance);
    sum += state.running ? smaller(larger(by_gap, by_count), 1.0) : 1;
  }
  return sum / states.size();
}

}  // namespace batchprox::denoising
