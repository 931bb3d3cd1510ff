// The phases of `fb` and `fista` that write the result and the report.
#pragma once

#include "common/denoise/regulariser.hpp"

namespace batchprox::denoising::phase {

// Writes the result of a problem that has just stopped, so later iterations cannot change it.
struct Emit {
  Index iterations;

  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& batch, const Work<T>& work,
                               const Tile& tile) const {
    const Iterate<T>& state = work.state[tile.problem];
    if (state.running || state.iterations != iterations) return;
    const T unscale = state.status == Status::ok ? state.unscale : not_a_number<T>;
    const T* const b = batch.b + work.batch_at(tile);
    const T* const error = work.error + work.sample_at(tile);
    T* const x = batch.x + work.batch_at(tile);
    const T factor = work.factor(tile);
    const int count = work.length(tile, work.samples);
    BATCHPROX_SIMD()
    for (int k = lanes.first(); k < count; k += Lanes::step) {
      x[k] = b[k] + factor * error[k] * unscale;
    }
  }
};

struct Conclude {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& batch, const Work<T>& work,
                               Index problem) const {
    const Iterate<T>& state = work.state[problem];
    const Index index = work.first_problem + problem;
    for (Index i = lanes.first(); i < work.signals; i += Lanes::step) {
      const Index signal = index * work.signals + i;
      // The last certificate left the sums of the errors.
      const TileSums<T>* const sums = work.sums + (problem * work.signals + i) * work.tiles;
      double squares = 0;
      for (Index tile = 0; tile < work.tiles; ++tile) squares += sums[tile].error;
      batch.report.signal(signal, state.status,
                          {.weight = batch.weights[signal],
                           .removed = std::sqrt(squares / work.samples) * state.unscale});
    }
    if (lanes.first() != 0) return;
    const double objective = state.objective * state.heaviest * state.unscale * state.unscale;
    batch.report.problem(
        index, {state.status, batch.lambda[index], objective, state.gap, state.iterations},
        batch.settings.tolerance);
  }
};

}  // namespace batchprox::denoising::phase
