// The phases of `fb` and `fista` that write the result and the report.
#pragma once

#include "common/denoise/noise.hpp"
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
    if (batch.report.wants_removal()) sum_errors(lanes, work, tile);
  }

 private:
  template <class Lanes, class T>
  BATCHPROX_HD static void sum_errors(Lanes& lanes, const Work<T>& work, const Tile& tile) {
    const T* const error = work.error + work.sample_at(tile);
    const T factor = work.factor(tile);
    const int count = work.length(tile, work.samples);
    TileErrors<T>& sums = work.final_errors[tile.number];
    T roots = 0;
    T largest = 0;
    for (int k = lanes.first(); k < count; k += Lanes::step) {
      const T size = std::abs(factor * error[k]);
      roots += detail::square_root(size);
      largest = larger(largest, size);
    }
    roots = lanes.sum(roots);
    largest = lanes.max(largest);
    if (lanes.first() == 0) {
      sums.roots = roots;
      sums.largest = largest;
    }

    // The lag 0 comes first, for the squares.
    BATCHPROX_ROLLED
    for (int j = -1; j < policy::lags; ++j) {
      const int lag = j < 0 ? 0 : first_lag(work.samples) + j;
      const auto begin = static_cast<int>(larger(lag - tile.first, Index{0}));
      T sum = 0;
      BATCHPROX_SIMD(reduction(+ : sum))
      for (int k = begin + lanes.first(); k < count; k += Lanes::step) {
        sum += error[k] * error[k - lag];
      }
      sum = lanes.sum(sum) * factor * factor;
      if (lanes.first() == 0) (j < 0 ? sums.squares : sums.lagged[j]) = sum;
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
      batch.report.signal(signal, state.status, {.weight = batch.weights[signal]});
      if (batch.report.wants_removal()) report_removal(batch, work, problem, i);
    }
    if (lanes.first() != 0) return;
    const double objective = state.objective * state.heaviest * state.unscale * state.unscale;
    batch.report.problem(
        index, {state.status, batch.lambda[index], objective, state.gap, state.iterations},
        batch.settings.tolerance);
  }

 private:
  // The iterations do not find the degrees of freedom, so the test is that for a heavy smoothing.
  template <class T>
  BATCHPROX_HD static void report_removal(const SignalBatch<T>& batch, const Work<T>& work,
                                          Index problem, Index i) {
    const Iterate<T>& state = work.state[problem];
    const TileErrors<T>* const tiles =
        work.final_errors + (problem * work.signals + i) * work.tiles;
    ErrorSums sums{static_cast<double>(work.samples), 0, 0, 0};
    for (Index tile = 0; tile < work.tiles; ++tile) {
      sums.squares += tiles[tile].squares;
      sums.roots += tiles[tile].roots;
      sums.largest = larger<double>(sums.largest, tiles[tile].largest);
    }
    const auto lagged = [&](int j) {
      double sum = 0;
      for (Index tile = 0; tile < work.tiles; ++tile) sum += tiles[tile].lagged[j];
      return sum;
    };
    batch.report.removal(
        (work.first_problem + problem) * work.signals + i, state.status,
        std::sqrt(sums.squares / sums.count) * state.unscale,
        sums.squares == 0 || looks_like_noise(sums, work.samples, 0, infinity<double>, lagged));
  }
};

}  // namespace batchprox::denoising::phase
