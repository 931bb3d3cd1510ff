// A row's search on chip. Every pass costs a reduction, so most of this is about where to start.
#pragma once

#include <algorithm>

#include "cuda/prox/among_lanes.cuh"
#include "cuda/prox/hints.cuh"
#include "cuda/prox/register_terms.cuh"
#include "cuda/prox/scan.cuh"

namespace batchprox::cuda {

// Peaks whose root need not be confirmed, since a pass over all terms follows that can end with a
// short step.
template <class Family, class T>
struct RoughPeaks : Peaks<Family, T, LockStepTeam> {
  __device__ static bool stay_active_at(Threshold<T> /*t*/) { return true; }
};

// The terms, with the `hint` and the `peaks` that a search starts from.
template <class Rule, bool weighted, class Inputs>
class RowSearch : public RegisterTerms<Rule, weighted, Inputs> {
  using Terms = RegisterTerms<Rule, weighted, Inputs>;
  using T = typename Terms::T;
  using Family = typename Rule::Family;
  using Terms::rule_;
  using Terms::team_;

 public:
  __device__ __forceinline__ RowSearch(const Rule& rule, Parameters<T> parameters,
                                       LockStepTeam& team, const Inputs& inputs, int peak_passes)
      : Terms(rule, parameters, team, inputs), parameters_(parameters), peak_passes_(peak_passes) {}

  // It is wanted only if the row is ordinary.
  __device__ __forceinline__ Goal<T> goal(bool wanted) {
    return ordinary_goal(rule_, parameters_, this->equation, join_surveys(), wanted);
  }

  // Teams of one in a warp all pass the same number of `blocks`.
  __device__ __forceinline__ Attempt<T> solve(const Goal<T>& goal, int blocks) {
    return with_search(rule_, [&]<class Search>(Search /*search*/) {
      if constexpr (std::is_same_v<Family, Hinge> && std::is_same_v<Search, ConvexNewton>) {
        return solve_hinges(goal, blocks);
      } else {
        if constexpr (has_unit_slopes && has_caps) hint_from_quantile(goal, blocks);
        return Search::template find<Family>(*this, goal);
      }
    });
  }

  __device__ __forceinline__ auto peaks() {
    const Peaks<Family, T, LockStepTeam> exact{team_, this->survey.peak(), peak_passes_};
    // Without weights the hints save that pass already.
    if constexpr (Terms::notes_least_key && weighted) {
      return RoughPeaks<Family, T>{exact};
    } else {
      return exact;
    }
  }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    const ActiveSums<T> sums = Terms::sums_at(t);
    if constexpr (may_stop_short) enough_ = t.moved_by(last_step_of_estimate(sums));
    return sums;
  }
  __device__ __forceinline__ bool stay_active_at(Threshold<T> t)
    requires Terms::notes_least_key
  {
    if (may_stop_short && team_.size() > 32) return t.distance_to(enough_) >= 0;
    return Terms::stay_active_at(t);
  }

  // Where to go from `t` in place of Newton's `next`. Only a pass that waits at barriers is worth
  // the arithmetic. After a leap past the root, the step back must not fall below what was known.
  __device__ __forceinline__ Threshold<T> leap(const Goal<T>& goal, ActiveSums<T> sums,
                                               Threshold<T> t, Threshold<T> next)
    requires(std::is_same_v<Family, Hinge> && !weighted)
  {
    if (team_.size() <= 32 || leaps_left_ == 0) return next;
    --leaps_left_;
    const T step = even_keys_step(goal, sums, t);
    const Threshold<T> further = t.moved_by(step);
    if (step > 0 && further.pivot > next.pivot && further.reached_by(goal.top.key)) {
      hint = next;
      return further;
    }
    leaps_left_ = 0;
    return hinted(next, hint, goal);
  }

  Threshold<T> hint{-infinity<T>, 0};

 private:
  static constexpr bool has_unit_slopes = !weighted && Family::is_piecewise_linear;
  static constexpr bool has_caps = numbers_in_term<T, Family>(false) > 1;
  // The search on rounded terms may leave its last step to `refine`. Teams within a warp do not,
  // since all would pay for the one whose estimate was too far off.
  static constexpr bool may_stop_short =
      has_unit_slopes && requires { requires Inputs::are_rounded; };
  static constexpr int width = Terms::width;
  static constexpr int capacity = Terms::packs * width;
  static constexpr int most_sorted = policy::cuda::most_sorted_alone;

  // Returns the top term. The sums that the hints need share its reduction.
  __device__ __forceinline__ Term<T> join_surveys() {
    if constexpr (has_unit_slopes) {
      const KeySummary<T> own{this->survey.checked_key(), this->key_sum, this->survey.peak().key};
      summary_ = team_.reduce(own, KeySummary<T>{},
                              [](auto a, auto b) { return KeySummary<T>::join(a, b); });
      return {summary_.top, 1};
    } else {
      return this->survey.top(team_, weighted);
    }
  }

  __device__ __forceinline__ Attempt<T> solve_hinges(const Goal<T>& goal, int blocks) {
    if constexpr ((Terms::Own::fewest_rounds - 1) * width < most_sorted) {
      if (team_.size() == 1 && (capacity <= most_sorted || blocks <= most_sorted))
        return sort_and_scan_few(goal, blocks);
    }
    const bool ends_among_lanes = has_unit_slopes && team_.size() == 32;
    if constexpr (has_unit_slopes) hint.pivot = mean_hint(goal.equation, summary_.sum, blocks);
    if (team_.size() > 1) {
      if (team_.all(is_idle_peak(goal))) peak_passes_ = 0;
      if (has_unit_slopes) {
        // The mean of the peaks does the work of a pass over them. If it is the lower hint, the
        // step is so large that they are all active.
        const T from_peaks = mean_hint(goal.equation, summary_.peak_sum, team_.size());
        if (team_.size() > 32 && from_peaks < hint.pivot) peak_passes_ = 0;
        hint.pivot = larger(hint.pivot, from_peaks);
        peak_passes_ = min(peak_passes_, ends_among_lanes ? 1 : max(peak_passes_ - 1, 1));
      }
    } else if constexpr (has_unit_slopes && capacity > policy::cuda::most_without_columns) {
      if (blocks > policy::cuda::most_without_columns) hint_from_columns(goal);
    }
    const Threshold<T> start = ConvexNewton::start_for<Hinge>(*this, goal);
    if constexpr (has_unit_slopes) {
      if (ends_among_lanes && goal.wanted && peak_passes_ > 0) {
        const Attempt<T> attempt = solve_among_lanes(goal, start.pivot, *this, team_);
        if (attempt.found) return attempt;
      }
    }
    return ConvexNewton::rise_from<Hinge>(*this, goal, start);
  }

  // For a few blocks in one thread, the paper's method is shorter than Newton's. Each length has a
  // network of its own, which spares the absent terms of pack 0.
  __device__ __forceinline__ Attempt<T> sort_and_scan_few(const Goal<T>& goal, int blocks) const {
    const auto scan_of = [&]<int count>(Constant<count> /*count*/) {
      constexpr int in_last = (count - 1) % width + 1;
      Term<T> few[count];
      for (int k = 0; k < count; ++k) few[k] = (*this)[k < in_last ? k : k - in_last + width];
      return sort_and_scan_alone<weighted>(goal.equation, few);
    };
    return with_constant<std::min(capacity, most_sorted)>(blocks, scan_of).attempt(goal.wanted);
  }

  // A peak is no use if the top alone lifts the root above it, nor if the hint lies above the root
  // that the peaks would have were they all the top.
  [[nodiscard]] __device__ __forceinline__ bool is_idle_peak(const Goal<T>& goal) const {
    const auto surplus = [&](T slope, T t) {
      return multiply_add(slope, goal.top.key - t,
                          -multiply_add(goal.equation.b, t, goal.equation.a));
    };
    const T own = this->survey.peak().key;
    const bool is_passed = surplus(static_cast<T>(team_.size()), hint.pivot) < 0;
    const bool is_below = surplus(goal.top.slope, own) > 0;
    return (has_unit_slopes && is_passed) || is_below || own == goal.top.key;
  }

  // A thread that is alone takes its peaks from four columns of its terms.
  __device__ __forceinline__ void hint_from_columns(const Goal<T>& goal) {
    Term<T> peaks[4];
    for (Term<T>& peak : peaks) peak = {-infinity<T>, 1};
    this->own().for_each([&](int j) {
      for (int i = j * width; i < (j + 1) * width; ++i)
        peaks[i % 4].key = larger(peaks[i % 4].key, (*this)[i].key);
    });
    const Threshold<T> root = sort_and_scan_alone<false>(goal.equation, peaks).solution().t;
    hint = either(hint.pivot > root.pivot, hint, root);
  }

  __device__ __forceinline__ void hint_from_quantile(const Goal<T>& goal, int blocks) {
    ActiveSums<T> sums;
    this->own().for_each([&](int j) {
      for (int k = 0; k < width; ++k) {
        const auto term = (*this)[j * width + k];
        const T key = this->own().has_block(j, k) ? term.key : T{0};
        sums = {multiply_add(key, key, sums.moment), sums.slope + term.cap};
      }
    });
    const auto [squared_keys, caps] = team_.sum(sums);
    hint.pivot = larger(mean_hint(goal.equation, summary_.sum, blocks),
                        quantile_hint(goal, {summary_.sum, squared_keys, caps}, blocks));
  }

  Parameters<T> parameters_;
  int peak_passes_;
  int leaps_left_ = 4;
  Threshold<T> enough_{};
  KeySummary<T> summary_;
};

}  // namespace batchprox::cuda
