// A row's search, with its terms in registers.
#pragma once

#include "cuda/prox/own_packs.cuh"
#include "cuda/prox/scan.cuh"

namespace batchprox::cuda {

template <class T, class Family, bool weighted>
inline constexpr int packs_per_thread = items_per_thread<T, Family>(weighted) / pack_width<T>;

// A TermSet. `Own` is an OwnPacks.
template <class Family, bool weighted, class Own>
class RegisterTerms {
  using T = typename Own::T;

 public:
  // `inputs.pack(j)` gives the blocks of the thread's pack j, and `inputs.spare(j, k)` any term.
  template <class Rule, class Inputs>
  __device__ __forceinline__ RegisterTerms(const Rule& rule, LockStepTeam& team, const Own& own,
                                           const Inputs& inputs, int peak_passes)
      : team_(team), own_(own), peak_passes_(peak_passes) {
#pragma unroll
    for (int i = 0; i < packs * width; ++i) terms_[i] = inputs.spare(i / width, i % width);
    visit(rule, [&](auto one) {
      own.for_each([&](int j) {
        const Pack<Block<T>, width> blocks = inputs.pack(j);
        for (int k = 0; k < width; ++k) {
          terms_[j * width + k] = one.term(blocks.at[k], T{1});
          if (own.has_block(j, k)) survey_.add_block(one, blocks.at[k]);
        }
      });
    });
    own.for_each([&](int j) {
      for (int k = 0; j > 0 && k < width; ++k) survey_.add_term(terms_[j * width + k], weighted);
    });
    key_sum_ = survey_.key_sum();
    for (int k = 0; k < width; ++k) {
      key_sum_ += own.has_block(0, k) ? terms_[k].key : T{0};
      if (!own.has_block(0, k)) terms_[k] = {-infinity<T>, 1};
      survey_.add_term(terms_[k], weighted);
    }
  }

  // Solves the row if it is ordinary. Teams of one in a warp all pass the same number of `blocks`.
  template <class Rule>
  __device__ __forceinline__ Attempt<T> solve(const Rule& rule, Parameters<T> parameters,
                                              bool wanted, int blocks) {
    const Term<T> top = survey_.top(rule, parameters, team_, weighted);
    const Goal<T> goal = ordinary_goal(rule, parameters, top, wanted);
    return with_search(rule, [&]<class Search>(Search /*search*/) {
      if constexpr (std::is_same_v<Family, Hinge> && std::is_same_v<Search, ConvexNewton>) {
        if (team_.size() == 1 && (packs * width <= 4 || blocks <= 4))
          return sort_and_scan_four(goal);
      }
      if constexpr (has_unit_slopes && !std::is_same_v<Search, ClosedForm>)
        hint_from_mean(goal, static_cast<T>(blocks));
      return Search::template find<Family>(*this, goal);
    });
  }

  // Two sums halve both the chain of dependent additions and its rounding.
  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums[2];
    own_.for_each([&](int j) {
      for (int k = 0; k < width; ++k) Family::add(sums[k % 2], t, terms_[j * width + k]);
    });
    return team_.sum(sums[0] + sums[1]);
  }
  __device__ __forceinline__ bool any(bool condition) { return team_.any(condition); }
  __device__ __forceinline__ Peaks<Family, T, LockStepTeam> peaks() {
    return {team_, survey_.peak(), peak_passes_};
  }

  // Where the root would be if no term bent, which saves a pass or more at a large step.
  Threshold<T> hint{-infinity<T>, 0};

 private:
  static constexpr bool has_unit_slopes = !weighted && Family::is_piecewise_linear;
  static constexpr int width = Own::width;
  static constexpr int packs = Own::capacity;

  __device__ __forceinline__ void hint_from_mean(const Goal<T>& goal, T blocks) {
    const Equation<T> equation = goal.equation;
    hint = Hinge::lower_bound(equation, {quotient(team_.sum(key_sum_), blocks), blocks});
    // The peaks are no use if their root would lie below that even were they all the top.
    const T most_mass = static_cast<T>(team_.size()) * (goal.top.key - hint.pivot);
    if (most_mass < multiply_add(equation.b, hint.pivot, equation.a)) peak_passes_ = 0;
  }

  // For a row of up to four blocks in one thread, the paper's method is shorter than Newton's.
  __device__ __forceinline__ Attempt<T> sort_and_scan_four(const Goal<T>& goal) const {
    Term<T> four[4];
    for (int i = 0; i < 4; ++i)
      four[i] = {own_.has_pack(i / width) ? terms_[i].key : -infinity<T>, terms_[i].slope};
    order_terms<weighted>(four[0], four[1]);
    order_terms<weighted>(four[2], four[3]);
    order_terms<weighted>(four[0], four[2]);
    order_terms<weighted>(four[1], four[3]);
    order_terms<weighted>(four[1], four[2]);
    Scan<T> scan(goal.equation, {four[0].key, four[0].slope});
    for (int i = 1; i < 4; ++i) scan.add(four[i]);
    return scan.attempt(goal.wanted);
  }

  LockStepTeam& team_;
  Own own_;
  int peak_passes_;
  Survey<T> survey_;
  T key_sum_;
  typename Family::template Term<T> terms_[packs * width];
};

}  // namespace batchprox::cuda
