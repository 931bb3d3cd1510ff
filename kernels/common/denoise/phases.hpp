// The phases of `fb` and `fista`. Each works on one tile or on one problem, with the `Lanes` of
// one_thread.hpp. splitting.hpp puts them in order.
#pragma once

#include "common/denoise/regulariser.hpp"

namespace batchprox::denoising::phase {

// Copies b to `trial`, and looks for what is not finite.
struct Load {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& batch, const Work<T>& work,
                               const Tile& tile) const {
    const T* const b = batch.b + work.batch_at(tile);
    T* const copy = work.trial + work.sample_at(tile);
    const int count = work.length(tile, work.samples);
    T poison = 0;
    BATCHPROX_SIMD(reduction(+ : poison))
    for (int k = lanes.first(); k < count; k += Lanes::step) {
      const T value = b[k];
      copy[k] = value;
      poison += value * 0;
    }
    poison = lanes.sum(poison);
    if (lanes.first() == 0) work.sums[tile.number].error = poison;
  }
};

// Finds Lb, and its size.
template <class L>
struct FindBase {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& /*batch*/, const Work<T>& work,
                               const Tile& tile) const {
    const L l(work, tile);
    const T* const b = l.window(lanes, 0, work.trial + work.sample_at(tile));
    T* const base = work.base + work.row_at(tile);
    const int rows = l.rows();
    T size = 0;
    BATCHPROX_SIMD(reduction(+ : size))
    for (int k = lanes.first(); k < rows; k += Lanes::step) {
      const T value = l.apply_to_data(b, k);
      base[k] = value;
      size += std::abs(value);
    }
    size = lanes.sum(size);
    if (lanes.first() == 0) work.sums[tile.number].test = size;
  }
};

// Judges a problem, and scales it.
struct Admit {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& batch, const Work<T>& work,
                               Index problem) const {
    const Index tiles = work.signals * work.tiles;
    T size = 0;
    T poison = 0;
    for (Index i = lanes.first(); i < tiles; i += Lanes::step) {
      size += work.sums[problem * tiles + i].test;
      poison += work.sums[problem * tiles + i].error;
    }
    size = lanes.sum(size);
    poison = lanes.sum(poison);

    const Index first = (work.first_problem + problem) * work.signals;
    double heaviest = 0;
    for (Index i = lanes.first(); i < work.signals; i += Lanes::step) {
      heaviest = larger(heaviest, batch.weights[first + i]);
    }
    heaviest = lanes.max(heaviest);
    T faults = 0;
    for (Index i = lanes.first(); i < work.signals; i += Lanes::step) {
      const double given = batch.weights[first + i];
      const auto weight = static_cast<T>(given / heaviest);
      const bool good = given > 0 && weight >= detail::smallest_normal<T>;
      const Index signal = problem * work.signals + i;
      work.weights[signal] = good ? weight : 1;
      work.unit_terms[signal] = {detail::square_root(work.weights[signal]),
                                 1 / work.weights[signal]};
      work.factors[signal] = 1;
      faults += good ? 0 : 1;
    }
    faults = lanes.sum(faults);
    if (lanes.first() != 0) return;

    const auto lambda = static_cast<T>(batch.lambda[work.first_problem + problem] / heaviest *
                                       work.regulariser.scale);
    const T step = work.descent / (2 * lambda);
    const Status status = poison != 0                 ? Status::not_finite
                          : faults > 0                ? Status::bad_weight
                          : !is_positive_finite(step) ? Status::bad_step
                          : !is_finite(2 * size)      ? Status::overflow
                                                      : Status::ok;
    const bool ok = status == Status::ok;
    const T unscale = ok && size > 0 ? power_of_two(larger(size, detail::smallest_normal<T>)) : 1;
    work.steps[problem] = ok ? step : 1;
    work.state[problem] = {status, ok, 0, lambda, 1 / unscale, unscale, 1, 0, 0, 0, heaviest};
  }

 private:
  template <class T>
  BATCHPROX_HD static T power_of_two(T x) {
    using Bits = std::make_unsigned_t<detail::Bits<T>>;
    return detail::bit_cast<T>(detail::bit_cast<Bits>(x) & detail::bit_cast<Bits>(infinity<T>));
  }
};

// Sets the first iterate: b, or the warm start where it is finite.
struct Begin {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& batch, const Work<T>& work,
                               const Tile& tile) const {
    const T scale = work.state[tile.problem].scale;
    T* const base = work.base + work.row_at(tile);
    const int rows = work.length(tile, work.regulariser.span);
    BATCHPROX_SIMD()
    for (int k = lanes.first(); k < rows; k += Lanes::step) base[k] *= scale;

    const T* const b = work.trial + work.sample_at(tile);
    const T* const start = batch.start == nullptr ? b : batch.start + work.batch_at(tile);
    T* const error = work.error + work.sample_at(tile);
    T* const ahead = work.accelerated ? work.ahead + work.sample_at(tile) : error;
    const int count = work.length(tile, work.samples);
    BATCHPROX_SIMD()
    for (int k = lanes.first(); k < count; k += Lanes::step) {
      const T e = (start[k] - b[k]) * scale;
      error[k] = ahead[k] = is_finite(e) ? e : 0;
    }
  }
};

// A certificate is for the iterate, and a step of FISTA starts from the point ahead.
template <class T>
BATCHPROX_HD const T* origin(const Work<T>& work, const Tile& tile, bool certifying) {
  return (work.accelerated && !certifying ? work.ahead : work.error) + work.sample_at(tile);
}

// Finds Lx, and for a certificate the sums that do not need the gradient.
template <class L>
struct Roughen {
  bool certifying;

  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& /*batch*/, const Work<T>& work,
                               const Tile& tile) const {
    if (!work.state[tile.problem].running) return;
    const L l(work, tile);
    const T factor = work.factor(tile);
    const T* const e = l.window(lanes, 0, origin(work, tile, certifying));
    const T* const base = work.base + work.row_at(tile);
    const int rows = l.rows();
    T roughness = 0;
    T alignment = 0;
    BATCHPROX_SIMD(reduction(+ : roughness, alignment))
    for (int k = lanes.first(); k < rows; k += Lanes::step) {
      const T u = l.apply(factor, e, base, k);
      if constexpr (L::two_pass) work.rough[work.row_at(tile) + k] = u;
      roughness += u * u;
      alignment += u * base[k];
    }
    if (!certifying) return;
    const int count = work.length(tile, work.samples);
    T error = 0;
    BATCHPROX_SIMD(reduction(+ : error))
    for (int k = lanes.first(); k < count; k += Lanes::step) error += e[k] * e[k];
    const TileSums<T> sums{lanes.sum(roughness), lanes.sum(alignment),
                           lanes.sum(error) * factor * factor, 0, 0};
    if (lanes.first() == 0) work.sums[tile.number] = sums;
  }
};

// The forward step, into `trial`. For a certificate, `trial` gets −LᵀLx instead.
template <class L>
struct Descend {
  bool certifying;

  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& /*batch*/, const Work<T>& work,
                               const Tile& tile) const {
    if (!work.state[tile.problem].running) return;
    const L l(work, tile);
    const T factor = work.factor(tile);
    const T keep = certifying ? 0 : factor;
    const T descent = certifying ? 1 : work.descent;
    const T* const e = l.window(lanes, 0, origin(work, tile, certifying));
    const T* const rows =
        l.window(lanes, 1, (L::two_pass ? work.rough : work.base) + work.row_at(tile));
    T* const trial = work.trial + work.sample_at(tile);
    const int count = work.length(tile, work.samples);
    T sum = 0;
    BATCHPROX_SIMD(reduction(+ : sum))
    for (int k = lanes.first(); k < count; k += Lanes::step) {
      const T value = keep * e[k] - descent * l.gradient(factor, e, rows, k);
      trial[k] = value;
      sum += value * value;
    }
    sum = lanes.sum(sum);
    if (lanes.first() == 0) work.sums[tile.number].trial = sum;
  }
};

// The backward step: the prox of max ωᵢ‖eᵢ‖², from the norms that Descend left, as `factors`.
// With rᵢ = √ωᵢ‖eᵢ‖ and Σ (rᵢ − t)₊ / ωᵢ = 2γt, it scales each eᵢ by min(1, t / rᵢ).
struct Shrink {
  // Whether the first tile of each signal already holds the sum over all of them.
  bool folded = false;

  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& /*batch*/, const Work<T>& work,
                               Index problem) const {
    if (!work.state[problem].running) return;
    const Index first = problem * work.signals;
    const Term<T>* const units = work.unit_terms + first;
    T* const keys = work.factors + first;
    Term<T> best{-infinity<T>, 0};
    for (Index i = lanes.first(); i < work.signals; i += lanes.size()) {
      const TileSums<T>* const sums = work.sums + (first + i) * work.tiles;
      T sum = sums[0].trial;
      for (Index tile = 1; !folded && tile < work.tiles; ++tile) sum += sums[tile].trial;
      const Term<T> term{detail::square_root(sum) * units[i].key, units[i].slope};
      keys[i] = term.key;
      if (term.key > best.key) best = term;
    }
    const T top = lanes.max(best.key);
    const Term<T> highest{top, lanes.max(best.key == top ? best.slope : T{0})};
    const Equation<T> equation{0, 2 * work.steps[problem]};
    const Threshold<T> t =
        solve_threshold(equation, one_term_bound(equation, highest), top, [&](Threshold<T> at) {
          ActiveSums<T> sums;
          for (Index i = lanes.first(); i < work.signals; i += lanes.size()) {
            sums.add(at, {keys[i], units[i].slope});
          }
          return ActiveSums<T>{lanes.sum(sums.moment), lanes.sum(sums.slope)};
        });
    for (Index i = lanes.first(); i < work.signals; i += lanes.size()) {
      keys[i] = keys[i] > t.pivot ? detail::quotient(t.pivot, keys[i]) : T{1};
    }
  }
};

// Stops a problem whose gap is small enough. The best multiple of 2λLx as a dual point bounds the
// optimum from below by  λ⟨Lx, Lb⟩² / (‖Lx‖² + λ (Σ ‖LᵀLxᵢ‖ / √ωᵢ)²).
template <class T>
struct Certify {
  Index iterations;
  T tolerance;

  template <class Lanes>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& batch, const Work<T>& work,
                               Index problem) const {
    Iterate<T>& state = work.state[problem];
    if (!state.running) return;
    T roughness = 0;
    T alignment = 0;
    T pull = 0;
    T worst = 0;
    for (Index i = lanes.first(); i < work.signals; i += Lanes::step) {
      const Index signal = problem * work.signals + i;
      TileSums<T> own{};
      for (Index tile = signal * work.tiles; tile < (signal + 1) * work.tiles; ++tile) {
        own.roughness += work.sums[tile].roughness;
        own.alignment += work.sums[tile].alignment;
        own.trial += work.sums[tile].trial;
        own.error += work.sums[tile].error;
      }
      roughness += own.roughness;
      alignment += own.alignment;
      pull += detail::square_root(detail::quotient(own.trial, work.weights[signal]));
      worst = larger(worst, work.weights[signal] * own.error);
    }
    roughness = lanes.sum(roughness);
    alignment = lanes.sum(alignment);
    pull = lanes.sum(pull);
    worst = lanes.max(worst);
    lanes.sync();
    if (lanes.first() != 0) return;

    const T curvature = roughness + state.lambda * pull * pull;
    const T bound = curvature > 0 ? state.lambda * alignment * (alignment / curvature) : 0;
    state.iterations = iterations;
    state.objective = state.lambda * roughness + worst;
    state.gap = state.objective > bound ? (state.objective - bound) / state.objective : 0;
    if (!is_finite(state.objective + bound)) state.status = Status::overflow;
    state.running = state.status == Status::ok && state.gap > tolerance &&
                    iterations < batch.settings.max_iterations;
  }
};

// FISTA moves to the prox in `trial`, and looks further along that move.
struct Extrapolate {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& /*batch*/, const Work<T>& work,
                               const Tile& tile) const {
    if (!work.state[tile.problem].running) return;
    const T momentum = work.state[tile.problem].momentum;
    const T factor = work.factors[tile.signal];
    const T* const trial = work.trial + work.sample_at(tile);
    T* const error = work.error + work.sample_at(tile);
    T* const ahead = work.ahead + work.sample_at(tile);
    const int count = work.length(tile, work.samples);
    T uphill = 0;
    BATCHPROX_SIMD(reduction(+ : uphill))
    for (int k = lanes.first(); k < count; k += Lanes::step) {
      const T next = factor * trial[k];
      const T move = next - error[k];
      uphill += (ahead[k] - next) * move;
      error[k] = next;
      ahead[k] = next + momentum * move;
    }
    uphill = lanes.sum(uphill);
    if (lanes.first() == 0) work.sums[tile.number].test = uphill;
  }
};

// The momentum of the next move, which starts again from 0 if the last one went uphill
// (O'Donoghue and Candès's gradient test, one iteration late, which saves a pass).
struct Accelerate {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, const SignalBatch<T>& /*batch*/, const Work<T>& work,
                               Index problem) const {
    Iterate<T>& state = work.state[problem];
    if (!state.running) return;
    const Index tiles = work.signals * work.tiles;
    T uphill = 0;
    for (Index i = lanes.first(); i < tiles; i += Lanes::step) {
      uphill += work.sums[problem * tiles + i].test;
    }
    uphill = lanes.sum(uphill);
    if (lanes.first() != 0) return;
    const auto successor = [](T t) { return (1 + detail::square_root(1 + 4 * t * t)) / 2; };
    state.sequence = uphill > 0 ? 1 : successor(state.sequence);
    state.momentum = detail::quotient(state.sequence - 1, successor(state.sequence));
  }
};

}  // namespace batchprox::denoising::phase
