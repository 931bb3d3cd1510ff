// The root of a row of hinges in double, from its root in float. A GPU has from 2 to 64 units for
// float to each one for double, and a float takes half the registers. So the search runs on rounded
// terms, and one pass in double nearly always finishes it. A poor start costs only more passes.
#pragma once

#include "cuda/prox/row.cuh"

namespace batchprox::cuda {

// Steps and weights are rounded up, so that a step which is admitted in float is so in double.
template <class To, class From>
__device__ __forceinline__ Parameters<To> rounded(Parameters<From> parameters) {
  if constexpr (std::is_same_v<To, From>) {
    return parameters;
  } else {
    return {__double2float_ru(parameters.step), parameters.at_most, parameters.masked_as_zeros};
  }
}
template <class To, class From, int count>
__device__ __forceinline__ Pack<Block<To>, count> rounded(Pack<Block<From>, count> blocks) {
  if constexpr (std::is_same_v<To, From>) {
    return blocks;
  } else {
    Pack<Block<To>, count> result;
    for (int k = 0; k < count; ++k) {
      const Block<From>& block = blocks.at[k];
      result.at[k].value = static_cast<To>(block.value);
      result.at[k].weighted = block.weighted;
      if (block.weighted) result.at[k].weight = __double2float_ru(block.weight);
    }
    return result;
  }
}

// Whether a rounded problem stands for an ordinary one. An estimate needs less room to either side
// than a result does, but a size of 0 may be that of a problem too small for float.
__device__ __forceinline__ bool is_worth_estimating(const Goal<float>& goal, float step) {
  const float size = Hinge::size(goal.top.key, goal.equation.a);
  return step > 0 && is_finite(goal.equation.b) && size >= 0x1p-100F && size <= 0x1p100F;
}

// ActiveSums::add for a slope of 1, with one operation in double and not three.
__device__ __forceinline__ void add_if_reached(double& moment, int& count, double gap, int word,
                                               int least) {
  asm("{.reg .pred p; setp.ge.s32 p, %3, %4; @p add.rn.f64 %0, %0, %2; @p add.s32 %1, %1, 1;}"
      : "+d"(moment), "+r"(count)
      : "d"(gap), "r"(word), "r"(least));
}

// A TermSet whose terms are made from the tile in every pass.
template <class AnyRow>
class TileTerms {
 public:
  __device__ explicit TileTerms(const AnyRow& row) : row_(row) {}

  __device__ __forceinline__ ActiveSums<double> sums_at(Threshold<double> t) {
    ActiveSums<double> sums[AnyRow::width];
    int count = 0;
    pivot_ = t.pivot;
    least_gap_ = __double2hiint(infinity<double>);
    // The offset is less than any gap but 0, so a gap's upper word tells whether it is active.
    const int least_active = t.offset > 0 ? 1 : 0;
    row_.rule().visit([&](auto rule) {
      row_.for_each_pack(row_.blocks(), [&](int i) {
        const auto blocks = row_.pack(i);
        for (int k = 0; k < AnyRow::width; ++k) {
          const Term<double> term = rule.term(blocks.at[k], 1.0);
          const double gap = term.key - t.pivot;
          // All ones for the padding, which then counts as a negative gap.
          const int padding = k > 0 ? (row_.blocks() - 1 - k - i) >> 31 : 0;
          const int upper = __double2hiint(gap) | padding;
          least_gap_ = min(least_gap_, static_cast<unsigned>(upper));
          if constexpr (AnyRow::weighted) {
            if (padding == 0) sums[k].add(t, term);
          } else {
            add_if_reached(sums[k].moment, count, gap, upper, least_active);
          }
        }
      });
    });
    return row_.team().sum(sums[0] + sums[1] + ActiveSums<double>{0, static_cast<double>(count)});
  }
  __device__ __forceinline__ bool stay_active_at(Threshold<double> t) const {
    const int rise = __double2hiint((t.pivot - pivot_) + t.offset);
    return row_.team().all(static_cast<int>(least_gap_) > rise);
  }
  __device__ __forceinline__ bool any(bool condition) const { return row_.team().any(condition); }

 private:
  const AnyRow& row_;
  double pivot_ = 0;
  // The upper word of the least key − pivot that is not negative. Words compare as their numbers
  // do, and with no sign a negative one is the largest.
  unsigned least_gap_ = 0;
};

template <class AnyRow>
__device__ __forceinline__ Attempt<double> refine(const AnyRow& row, Parameters<double> parameters,
                                                  Attempt<float> estimate, float b) {
  // Rounding moves the root by a few ε of the active keys, and only a rise can end the search.
  const Solution<float>& rough = estimate.solution;
  const float mean_gap = quotient(rough.mass, rough.active_slope + b);
  const float margin = 8 * epsilon<float> * (absolute(rough.t.pivot) + mean_gap);
  const Threshold<double> start{rough.t.pivot - margin, 0};

  TileTerms terms(row);
  const Goal<double> goal{row.rule().equation(parameters.step), false, {}, estimate.found};
  return row.rule().with_search([&]<class Search>(Search /*search*/) {
    if constexpr (std::is_same_v<Search, ConvexNewton>) {
      // Above the top key, an equation with a negative b has a false root.
      const auto [solution, found] = ConvexNewton::rise_from<Hinge>(terms, goal, start);
      return Attempt<double>{solution, found && solution.active_slope > 0};
    } else {
      return Search::template find<Hinge>(terms, goal);
    }
  });
}

}  // namespace batchprox::cuda
