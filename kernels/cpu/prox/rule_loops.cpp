// The operators' own arithmetic over arrays. It is the scalar code that the GPU runs, which the
// compiler vectorises for each Highway target.
#include <algorithm>
#include <array>
#include <tuple>

#include "cpu/prox/simd.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/rule_loops.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

#include "cpu/prox/spreader.inl"

template <Form form, class T>
struct Loops {
  static constexpr Index period = Operand<T>::period;
  static constexpr int lines = period * sizeof(T) / 64;
  static constexpr hn::CappedTag<T, 16> d{};
  static constexpr int lanes = hn::MaxLanes(d);

  // One period of blocks, as plain pointers.
  struct Run {
    Run(const Blocks<T>& blocks, Index first)
        : count(static_cast<int>(std::min(period, blocks.count - first))),
          magnitudes(blocks.magnitudes + first),
          keys(blocks.keys + first),
          slopes(blocks.units.slope.from(first)),
          lengths(blocks.units.length.from(first)) {}
    int count;
    const T* magnitudes;
    T* keys;
    const T* slopes;
    const T* lengths;
  };

  static void units(const T* weights, Index count, T* keys, T* slopes, T* lengths) {
#pragma GCC ivdep
    for (Index i = 0; i < count; ++i) {
      const Term<T> unit = unit_term(form, weights[i]);
      lengths[i] = form.weighting == Weighting::inverse ? weights[i] : unit.key * unit.slope;
      keys[i] = unit.key;
      slopes[i] = unit.slope;
    }
  }

  static void keys(const Blocks<T>& given, Ahead& ahead) {
    const Blocks<T> blocks = given;
    LocalAhead next(ahead);
    for (Index first = 0; first < blocks.count; first += period) {
      next.fetch<lines / 4>();
      const Run run(blocks, first);
      const T* units = blocks.units.key.from(first);
#pragma GCC ivdep
      for (int i = 0; i < run.count; ++i)
        run.keys[i] = plain_key(form, run.magnitudes[i]) * units[i];
    }
  }

  static void scalars(const Blocks<T>& given, Operand<T> pivots, Operand<T> offsets, T unscale,
                      T* y, Ahead& ahead) {
    const Blocks<T> blocks = given;
    LocalAhead next(ahead);
    for (Index first = 0; first < blocks.count; first += period) {
      next.fetch<lines / 2>();
      const Run run(blocks, first);
      const T* pivot = pivots.from(first);
      const T* offset = offsets.from(first);
      T* out = y + first;
#pragma GCC ivdep
      for (int i = 0; i < run.count; ++i) {
        out[i] = resized_scalar(form, Threshold<T>{pivot[i], offset[i]}, unscale, run.magnitudes[i],
                                run.keys[i], run.lengths[i]);
      }
    }
  }

  static void factors(const Blocks<T>& given, Operand<T> pivots, Operand<T> offsets, T* factors,
                      Ahead& ahead) {
    const Blocks<T> blocks = given;
    LocalAhead next(ahead);
    for (Index first = 0; first < blocks.count; first += period) {
      next.fetch<lines / 2>();
      const Run run(blocks, first);
      const T* pivot = pivots.from(first);
      const T* offset = offsets.from(first);
      T* out = factors + first;
#pragma GCC ivdep
      for (int i = 0; i < run.count; ++i) {
        out[i] = block_factor(form, Threshold<T>{pivot[i], offset[i]}, run.keys[i]);
      }
    }
  }

  enum class Output { plain_scalars, scalars, factors };

  template <Output output>
  static void lane_results(const Rows<T>& given, const LaneStates<T>& states, T* out,
                           Ahead& ahead) {
    const Rows<T> rows = given;
    const Index count = rows.problems * rows.blocks;
    const Index varying = rows.units.key.varies ? ~Index{0} : 0;
    const Spreader<T> start(rows.blocks);
    LocalAhead next(ahead);
    for (Index first = 0, i = 0; i < count; first += lanes) {
      const auto pivots = hn::Load(d, states.pivot + first);
      const auto offsets = hn::Load(d, states.offset + first);
      Spreader<T> spreader = start;
      for (const Index last = std::min(count, i + lanes * rows.blocks); i < last;) {
        next.fetch<2>();
        for (const Index end = std::min<Index>(last, i + 256 / sizeof(T)); i < end; i += lanes) {
          alignas(64) T pivot[lanes];
          alignas(64) T offset[lanes];
          const auto owners = spreader.next();
          hn::Store(hn::TableLookupLanes(pivots, owners), d, pivot);
          hn::Store(hn::TableLookupLanes(offsets, owners), d, offset);
          const T* magnitudes = rows.magnitudes + i;
          const T* units = rows.units.key.data + (i & varying);
          const T* lengths = rows.units.length.data + (i & varying);
#pragma GCC ivdep
#pragma GCC unroll 1
          for (int k = 0; k < lanes; ++k) {
            const Threshold<T> t{pivot[k], offset[k]};
            const T plain = plain_key(form, magnitudes[k]);
            if constexpr (output == Output::plain_scalars) {
              out[i + k] = resized_plain_scalar(form, t, T{1}, magnitudes[k], plain);
            } else if constexpr (output == Output::scalars) {
              out[i + k] =
                  resized_scalar(form, t, T{1}, magnitudes[k], plain * units[k], lengths[k]);
            } else {
              out[i + k] = block_factor(form, t, plain * units[k]);
            }
          }
        }
      }
    }
  }

  static void lane_scalars(const Rows<T>& rows, const LaneStates<T>& states, T* y, Ahead& ahead) {
    rows.units.key.varies ? lane_results<Output::scalars>(rows, states, y, ahead)
                          : lane_results<Output::plain_scalars>(rows, states, y, ahead);
  }

  static void lane_factors(const Rows<T>& rows, const LaneStates<T>& states, T* factors,
                           Ahead& ahead) {
    lane_results<Output::factors>(rows, states, factors, ahead);
  }

  // Calls body(its number, the solution, the drift, the motion) for each block, in whole vectors.
  template <class Body>
  static HWY_INLINE void for_each_motion(const Blocks<T>& given, const Solutions<T>& all,
                                         const T* along, Operand<T> relative, Ahead& ahead,
                                         Body body) {
    const Blocks<T> blocks = given;
    LocalAhead next(ahead);
    for (Index first = 0; first < blocks.count; first += period) {
      next.fetch<lines / 2>();
      const Run run(blocks, first);
      const Solutions<T> solutions = all.after(first);
      const T* eta = relative.from(first);
      for (Index vector = 0; vector < run.count; vector += lanes) {
#pragma GCC ivdep
#pragma GCC unroll 1
        for (int k = 0; k < lanes; ++k) {
          const Index i = vector + k;
          body(first + i, solutions.solution(i), solutions.drift_at(i),
               Motion<T>{{run.keys[i], run.slopes[i]}, run.lengths[i], along[first + i], eta[i]});
        }
      }
    }
  }

  static void pulls(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* along,
                    Operand<T> relative, T* moments, T* slopes, Ahead& ahead) {
    for_each_motion(blocks, solutions, along, relative, ahead,
                    [=](Index i, const Solution<T>& solution, Drift<T> /*drift*/,
                        const Motion<T>& block) HWY_ATTR {
                      const ActiveSums<T> part = pull(form, solution, block);
                      moments[i] = part.moment;
                      slopes[i] = part.slope;
                    });
  }

  template <bool scalar>
  static void responses(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* along,
                        Operand<T> relative, T* own, T* radial, Ahead& ahead) {
    for_each_motion(
        blocks, solutions, along, relative, ahead,
        [=](Index i, const Solution<T>& solution, Drift<T> drift, const Motion<T>& block) HWY_ATTR {
          const Response<T> response = respond(form, solution, drift, block, scalar);
          own[i] = response.own;
          radial[i] = response.radial;
        });
  }
};

// Each loop sees only the part of the form that it needs, so that rules can share one compilation.
template <Form form, class T>
constexpr RuleLoops<T> loops_for() {
  using Weighing = Loops<Form{form.weighting, Effect::cap}, T>;
  using Keying =
      Loops<Form{Weighting::root, Effect::cap, form.negated, false, form.signed_scalars}, T>;
  using Pulling = Loops<Form{Weighting::root, Effect::cap, form.negated}, T>;
  using Resizing = Loops<form, T>;
  using Scaling = Loops<Form{Weighting::root, form.effect, form.negated, form.floored}, T>;
  return {Weighing::units,
          Keying::keys,
          Resizing::scalars,
          Scaling::factors,
          Resizing::lane_scalars,
          Scaling::lane_factors,
          Pulling::pulls,
          Scaling::template responses<true>,
          Scaling::template responses<false>};
}

#define BATCHPROX_TABLE(kind, Rule) loops_for<rules::Rule::form(), T>(),
template <class T>
constexpr RuleLoops<T> all_rules[] = {BATCHPROX_OPERATORS(BATCHPROX_TABLE)};
#undef BATCHPROX_TABLE

}  // namespace

std::tuple<const RuleLoops<float>*, const RuleLoops<double>*> rule_tables() {
  return {all_rules<float>, all_rules<double>};
}

}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

HWY_EXPORT(rule_tables);

template <class T>
const RuleLoops<T>& rule_loops(OperatorKind kind) {
  return std::get<const RuleLoops<T>*>(HWY_DYNAMIC_DISPATCH(rule_tables)())[static_cast<int>(kind)];
}

template const RuleLoops<float>& rule_loops(OperatorKind);
template const RuleLoops<double>& rule_loops(OperatorKind);

}  // namespace batchprox::cpu
#endif
