// Denoising with no λ: a smoothing that varies along the signal. Each problem is one signal here.
//
// The signal is smoothed on a ladder of rungs, each twice as wide as the last. In every cell of a
// few samples, Σ w (b − x)² / σ² + 2h estimates the risk of a rung without bias, where h is the
// smoother's diagonal. A cell climbs towards each rung whose risk nearby is below the risk so far.
// The heights that the cells reach then become sample weights, for one last solve.
//
// direct.hpp describes the engine and its phases. This also needs
//   tiles(phase)   phase(lanes, scratch, batch, bundle, signal, tile) for every tile of noise.hpp
#pragma once

#include <cmath>

#include "common/denoise/direct.hpp"
#include "common/denoise/noise.hpp"

namespace batchprox::denoising {

// One smoothing of the ladder. On even steps with weights of 1, it has λ = width^(2·order) =
// 2^height.
struct Rung {
  bool is_first;
  int height;
};

namespace phase {

// Starts each cell from the data themselves, whose h is 1, and lists the samples that are not gaps.
// Noise that is neither given nor estimated later counts as none.
struct BeginCells {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle,
                               const Segment& segment) const {
    if (!bundle.wants(segment.signal)) return;
    const double sigma =
        batch.noise.values == nullptr ? 0 : batch.noise[bundle.first_signal + segment.signal];
    Index* listed = bundle.positions_of(segment.signal);
    for (Index i = segment.signal * bundle.segments; listed != nullptr && i < segment.number; ++i) {
      listed += static_cast<Index>(bundle.of_segment(Field::present, i));
    }
    const Cells cells = bundle.cells_of(segment);
    for (Index c = 0; c < cells.count; ++c) {
      const Index end = smaller((c + 1) * policy::cell, segment.length);
      int present = 0;
      for (Index k = c * policy::cell; k < end; ++k) {
        if (listed != nullptr && std::isnan(bundle.data[bundle.position(segment, k)])) continue;
        if (listed != nullptr) *listed++ = segment.first + k;
        ++present;
      }
      cells[c][Cell::variance] = larger(sigma * sigma, detail::smallest_normal<double>);
      cells[c][Cell::risk] = policy::freedom_price * present;
    }
  }
};

// Each cell gets the variance at its first sample.
struct EstimateNoise {
  template <class Lanes, class T>
  BATCHPROX_HD void operator()(Lanes& lanes, NoiseScratch& scratch, const SignalBatch<T>& batch,
                               const Bundle& bundle, Index signal, Index number) const {
    if (!bundle.wants(signal) || bundle(Field::skipped, signal) != 0) return;
    const Samples<T> samples(batch, bundle, signal);
    if (samples.count < samples.stencil || number >= noise_tiles(samples.count)) return;
    const NoiseTile<Lanes, T> tile(lanes, scratch, samples, number);
    for (int g = lanes.first(); g < tile.groups(); g += Lanes::step) {
      const double variance = larger(tile.variance(g), detail::smallest_normal<double>);
      BATCHPROX_ROLLED
      for (Index rank = tile.start_of(g); rank < tile.start_of(g + 1); ++rank) {
        const Index cell = samples.position(rank) / policy::cell;
        if (rank > 0 && samples.position(rank - 1) / policy::cell == cell) continue;
        bundle.cell_of_signal(signal, cell)[Cell::variance] = variance;
      }
    }
  }
};

struct StandOnRung {
  Rung rung;

  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    if (!bundle.wants(i)) return;
    const double mean_weight = bundle(Field::mass, i) / bundle(Field::present, i);
    bundle(Field::q, i) = std::ldexp(1 / (batch.lambda.constant * mean_weight), -rung.height);
  }
};

// The evidence against a rung is the sum of the cells' excess risks, faded by their distance.
// Distance counts in the rung's degrees of freedom, which allows for gaps, weights and uneven time.
// This sums over the cells before each one, and over the whole segment as seen from either end.
struct GatherFromLeft {
  Rung rung;

  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle,
                               const Segment& segment) const {
    if (!bundle.wants(segment.signal)) return;
    const Cells cells = bundle.cells_of(segment);
    double sum = 0;
    double head = 0;
    double reach = bundle.segments > 1 ? 1 : 0;
    double variance = 0;
    for (Index c = 0; c < cells.count; ++c) {
      const Cell cell = cells[c];
      const double risk =
          cell[Cell::residual] / cell[Cell::variance] + policy::freedom_price * cell[Cell::trace];
      const double excess = smaller(risk - cell[Cell::risk], policy::largest_excess);
      variance += cell[Cell::variance] * cell[Cell::risk];
      const double fade = 1 / (1 + cell[Cell::trace] * (1 / policy::evidence_reach));
      cell[Cell::excess] = excess;
      cell[Cell::fade] = fade;
      cell[Cell::evidence] = sum;
      sum = (sum + smaller(excess, policy::shared_excess)) * fade;
      reach *= fade;
      head += reach * smaller(excess, policy::shared_excess);
    }
    bundle.of_segment(Field::head, segment.number) = head;
    bundle.of_segment(Field::tail, segment.number) = sum;
    bundle.of_segment(Field::fade, segment.number) = reach;
    if (!rung.is_first) return;
    bundle.of_segment(Field::variance, segment.number) = variance / policy::freedom_price;
  }
};

// Completes the evidence, and takes the votes of the cells that have samples. A cell at a sharp
// feature abstains: it is safe by its own evidence, and says nothing about the rest of the signal.
struct GatherFromRight {
  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle,
                               const Segment& segment) const {
    if (!bundle.wants(segment.signal)) return;
    const Cells cells = bundle.cells_of(segment);
    const Index first = segment.signal * bundle.segments;
    double left = 0;
    for (Index i = first; i < segment.number; ++i) {
      left = left * bundle.of_segment(Field::fade, i) + bundle.of_segment(Field::tail, i);
    }
    for (Index c = 0; left != 0 && c < cells.count; ++c) {
      cells[c][Cell::evidence] += left;
      left *= cells[c][Cell::fade];
    }
    double right = 0;
    for (Index i = first + bundle.segments - 1; i > segment.number; --i) {
      right = right * bundle.of_segment(Field::fade, i) + bundle.of_segment(Field::head, i);
    }
    double votes = 0;
    double voters = 0;
    for (Index c = cells.count - 1; c >= 0; --c) {
      const Cell cell = cells[c];
      const double excess = cell[Cell::excess];
      const double evidence = cell[Cell::evidence] + excess + right;
      right = (right + smaller(excess, policy::shared_excess)) * cell[Cell::fade];
      cell[Cell::evidence] = evidence;
      const double turnout = clamped(2 - evidence * (2 / policy::abstaining_evidence), 0, 1);
      const double vote = clamped(evidence, -policy::largest_vote, policy::largest_vote);
      votes += excess == 0 ? 0 : turnout * vote;
      voters += excess == 0 ? 0 : 1;
    }
    bundle.of_segment(Field::votes, segment.number) = votes;
    bundle.of_segment(Field::voters, segment.number) = voters;
  }
};

// The whole signal's vote settles what a cell's own evidence leaves open. It carries a smooth curve
// to the top of the ladder, and keeps a faint cycle from being worn away rung by rung.
struct Climb {
  Rung rung;

  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle,
                               const Segment& segment) const {
    if (!bundle.wants(segment.signal)) return;
    const Cells cells = bundle.cells_of(segment);
    const double vote = policy::vote_weight * bundle.total(Field::votes, segment.signal) /
                        larger(bundle.total(Field::voters, segment.signal), 1.0);
    for (Index c = 0; c < cells.count; ++c) {
      const Cell cell = cells[c];
      const double evidence = cell[Cell::evidence];
      const double share = clamped(0.5 - (evidence + vote) * policy::evidence_gain, 0, 1);
      const double height = rung.is_first ? ground(evidence) : cell[Cell::height];
      cell[Cell::risk] += share * cell[Cell::excess];
      cell[Cell::height] = height + share * (rung.height - height);
    }
  }

 private:
  // Below the first rung b − x is proportional to λ. The ground lies so low that this change is a
  // small part of the noise, however sharp the feature.
  [[nodiscard]] BATCHPROX_HD double ground(double evidence) const {
    return rung.height - std::log2(policy::ground_depth * (1 + larger(evidence, 0.0))) / 2;
  }
};

// The heights are joined by straight lines between the cells' middles. The weights are rounded as
// the caller gets them, so that they repeat the result to the bit.
struct WeighSamples {
  template <class T>
  BATCHPROX_HD void operator()(const SignalBatch<T>& /*batch*/, const Bundle& bundle,
                               const Segment& segment) const {
    const Index i = segment.signal;
    if (!bundle.wants(i)) {
      for (Index k = 0; k < segment.length; ++k) {
        bundle.chosen_weights[bundle.position(segment, k)] = 1;
      }
      return;
    }
    const Cells cells = bundle.cells_of(segment);
    const auto height_of = [&](Index c) {
      if (c >= 0 && c < cells.count) return cells[c][Cell::height];
      const Index last = (bundle.samples - 1) / policy::cell;
      const Index beyond = smaller(larger(segment.first / policy::cell + c, Index{0}), last);
      return bundle.cell_of_signal(i, beyond)[Cell::height];
    };
    const double per_mean_weight = bundle(Field::present, i) / bundle(Field::mass, i);
    double from = height_of(-1);
    double to = height_of(0);
    for (Index k = 0; k < segment.length; ++k) {
      const Index past = (k + policy::cell / 2) % policy::cell;
      if (past == 0) {
        from = to;
        to = height_of(k / policy::cell + 1);
      }
      const auto height = static_cast<float>(from + (past + 0.5) / policy::cell * (to - from));
      const Index at = bundle.position(segment, k);
      const double given = bundle.sample_weights == nullptr ? 1 : bundle.sample_weights[at];
      bundle.chosen_weights[at] = static_cast<T>(given * per_mean_weight * std::exp2(-height));
    }
  }
};

struct StoreWeights {
  template <class T>
  BATCHPROX_HD void operator()(const SignalBatch<T>& batch, const Bundle& bundle,
                               const Segment& segment, Run run) const {
    const Index signal = bundle.first_signal + segment.signal;
    const GivenSignal<T> given = batch.given(signal);
    T* const weights = batch.chosen_weights + signal * batch.samples + segment.first;
    const bool ok = bundle.outcomes[segment.signal].status == Status::ok;
    for (Index k = run.first; k < run.last; k += run.step) {
      const auto weight = static_cast<T>(bundle.chosen_weights[bundle.position(segment, k)]);
      weights[k] = !ok ? not_a_number<T> : given.weight(segment.first + k) > 0 ? weight : 0;
    }
  }
};

// Also measures what was removed, by the caller's weights and not by the chosen ones.
struct ClampToData {
  template <class T>
  BATCHPROX_HD void operator()(const SignalBatch<T>& batch, const Bundle& bundle,
                               const Segment& segment) const {
    const Index i = segment.signal;
    if (bundle(Field::skipped, i) != 0) return;
    const GivenSignal<T> given = batch.given(bundle.first_signal + i);
    const double low = bundle(Field::low, i);
    const double high = bundle(Field::high, i);
    double residual = 0;
    for (Index k = 0; k < segment.length; ++k) {
      double& x = bundle.data[bundle.position(segment, k)];
      const double weight = given.weight(segment.first + k);
      const double error = given.values[segment.first + k] - clamped(x, low, high);
      residual += weight > 0 ? weight * error * error : 0;
      x = clamped(x, low, high);
    }
    bundle.of_segment(Field::residual, segment.number) = residual;
  }
};

struct ReportChoice {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    const bool ok = bundle.outcomes[i].status == Status::ok;
    const double variance = ok ? bundle.total(Field::variance, i) / bundle(Field::present, i) : 0;
    report_signal(batch, bundle, i, bundle.total(Field::residual, i), std::sqrt(variance));
  }
};

}  // namespace phase

// `bundle` is the engine's own. No step depends on the data, so a GPU never waits for an answer.
template <class Engine, class T>
void choose_and_solve_bundle(Engine& engine, const SignalBatch<T>& batch, Bundle& bundle) {
  load_bundle(engine, batch);
  engine.segments(phase::BeginCells{});
  if (batch.noise.values == nullptr) engine.tiles(phase::EstimateNoise{});
  // The first rung halves the fastest cycle at any order, and the last is about half as wide as the
  // signal.
  const double widest = batch.samples / 2.0 * (batch.median_step / batch.unit_step);
  for (int octave = -1; std::ldexp(1, octave) < widest; ++octave) {
    const Rung rung{octave == -1, 2 * batch.order * octave};
    if (rung.height > policy::last_height) break;
    engine.signals(phase::StandOnRung{rung});
    engine.sweep(Pass::score);
    engine.segments(phase::GatherFromLeft{rung});
    engine.segments(phase::GatherFromRight{});
    engine.segments(phase::Climb{rung});
  }
  engine.segments(phase::WeighSamples{});
  bundle.sample_weights = bundle.chosen_weights;
  fit_bundle(engine, batch);
  if (batch.chosen_weights != nullptr) engine.runs(phase::StoreWeights{});
  engine.segments(phase::ClampToData{});
  engine.runs(phase::StoreRun{});
  engine.signals(phase::ReportChoice{});
}

// The caller's problems, whose signals were solved as problems of their own.
struct SignalsApart {
  Index problems;
  Index signals;
  double lambda;
  Report report;
  // Of every signal.
  const Status* statuses;
  const double* objectives;

  // A problem gets the status of its first faulty signal.
  BATCHPROX_HD void report_problem(Index problem) const {
    Outcome outcome{Status::ok, lambda, 0, 0, 1};
    for (Index i = problem * signals; i < (problem + 1) * signals; ++i) {
      if (outcome.status == Status::ok) outcome.status = statuses[i];
      outcome.objective += objectives[i];
    }
    report.problem(problem, outcome, 0);
  }
};

}  // namespace batchprox::denoising
