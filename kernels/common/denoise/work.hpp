// The memory in which `fb` and `fista` iterate.
//
// The unknown is the error e = x − b, and Lx is Le + Lb, so a signal's offset costs no digits. Each
// problem is scaled by a power of two, and its weights by the largest, to keep its squares in
// range.
#pragma once

#include "batchprox/threshold.hpp"
#include "common/denoise/batch.hpp"
#include "common/denoise/policy.hpp"

namespace batchprox::denoising {

// How far a stencil reads beyond its tile.
inline constexpr int halo = 3;

// One matrix after another in compressed sparse rows, each padded to `Regulariser::span` rows.
template <class T>
struct StackedRows {
  const Index* offsets = nullptr;
  const Index* indices = nullptr;
  const T* values = nullptr;
};

// L: even differences, or else `matrices` sparse matrices that the signals take in turn.
template <class T>
struct Regulariser {
  Index matrices = 0;
  // The rows or the columns, whichever are more.
  Index span = 0;
  StackedRows<T> forward = {};
  StackedRows<T> adjoint = {};
  const T* row_sums = nullptr;
  // The true L is this one times √scale.
  double scale = 1;
  // At least ‖LᵀL‖ of this one.
  double norm = 0;
};

template <class T>
struct Iterate {
  Status status;
  bool running;
  Index iterations;
  T lambda;    // in the scaled problem
  T scale;     // of the data
  T unscale;   // its inverse
  T sequence;  // Nesterov's t
  T momentum;
  T objective;
  T gap;
  double heaviest;  // the largest ω
};

// What one tile adds to its signal's sums.
template <class T>
struct TileSums {
  T roughness;  // ‖Lx‖²
  T alignment;  // ⟨Lx, Lb⟩
  T error;      // ‖e‖²
  T trial;      // The squared norm of `Work::trial`.
  T test;       // Before the first iteration Σ |Lb|, and then FISTA's test for a restart.
};

// A run of one signal, from `first`, for one thread or warp.
struct Tile {
  Index problem;
  Index signal;  // among those of the Work
  Index first;
  Index number;
};

// Some consecutive problems of a batch. Indices count from the first of them.
template <class T>
struct Work {
  Regulariser<T> regulariser;
  Index first_problem = 0;
  Index problems = 0;
  Index signals = 0;  // of one problem
  Index samples = 0;
  int tile = 0;
  Index tiles = 0;  // of one signal
  bool accelerated = false;
  // The gradient step is y − descent · LᵀLy, whatever λ is.
  T descent = 0;

  // The prox only scales each signal, so it may leave that to the next pass: its result is `trial`
  // times `factors`. For `fb`, `trial` and `error` then change places, and the factors stay.
  T* error = nullptr;
  T* ahead = nullptr;  // FISTA's extrapolated point
  T* trial = nullptr;  // after the gradient step
  T* base = nullptr;   // Lb
  T* rough = nullptr;  // Lx, for matrices only
  T* factors = nullptr;
  T* weights = nullptr;
  Term<T>* unit_terms = nullptr;  // √ω and 1/ω: the key of a unit norm, and the slope
  T* steps = nullptr;
  TileSums<T>* sums = nullptr;
  Iterate<T>* state = nullptr;

  Work(const SignalBatch<T>& batch, const Regulariser<T>& l, Index count, int tile_size)
      : regulariser(l),
        problems(count),
        signals(batch.signals),
        samples(batch.samples),
        tile(tile_size),
        tiles(divide_up(l.span, tile_size)),
        accelerated(batch.settings.method == DenoiseMethod::fista),
        descent(static_cast<T>(2 * (accelerated ? policy::fista_step : policy::fb_step) / l.norm)) {
  }

  // Points the arrays at `arena.take<Element>(count)`.
  BATCHPROX_ON_EITHER_SIDE
  template <class AnyArena>
  BATCHPROX_HD void place(AnyArena& arena) {
    const Index all = problems * signals;
    // Each array of signals lies between two halos that nothing writes.
    arena.template take<T>(halo);
    error = take_signals(arena, all * samples);
    ahead = take_signals(arena, accelerated ? all * samples : 0);
    trial = take_signals(arena, all * samples);
    base = take_signals(arena, all * regulariser.span);
    rough = arena.template take<T>(regulariser.matrices > 0 ? all * regulariser.span : 0);
    factors = arena.template take<T>(all);
    weights = arena.template take<T>(all);
    unit_terms = arena.template take<Term<T>>(all);
    steps = arena.template take<T>(problems);
    sums = arena.template take<TileSums<T>>(all * tiles);
    state = arena.template take<Iterate<T>>(problems);
  }

  BATCHPROX_ON_EITHER_SIDE
  template <class AnyArena>
  BATCHPROX_HD static T* take_signals(AnyArena& arena, Index count) {
    return arena.template take<T>(count + halo);
  }

  // Of `error` and `ahead`.
  [[nodiscard]] BATCHPROX_HD T factor(const Tile& part) const {
    return accelerated ? 1 : factors[part.signal];
  }

  [[nodiscard]] BATCHPROX_HD Index tile_count() const { return problems * signals * tiles; }

  // How much of [0, extent) lies in a tile.
  [[nodiscard]] BATCHPROX_HD int length(const Tile& part, Index extent) const {
    return static_cast<int>(larger(Index{0}, smaller(Index{tile}, extent - part.first)));
  }

  // Where a tile starts in `error`, `ahead` and `trial`; in `base` and `rough`; and in the batch.
  [[nodiscard]] BATCHPROX_HD Index sample_at(const Tile& part) const {
    return part.signal * samples + part.first;
  }
  [[nodiscard]] BATCHPROX_HD Index row_at(const Tile& part) const {
    return part.signal * regulariser.span + part.first;
  }
  [[nodiscard]] BATCHPROX_HD Index batch_at(const Tile& part) const {
    return first_problem * signals * samples + sample_at(part);
  }
};

}  // namespace batchprox::denoising
