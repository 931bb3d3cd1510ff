// A row's search, with its terms in registers.
#pragma once

#include "cuda/prox/row.cuh"
#include "cuda/prox/scan.cuh"

namespace batchprox::cuda {

// A TermSet. Every loop over the terms is unrolled, and covers only the row's own packs.
template <class T, class Family, bool weighted>
class RegisterTerms {
 public:
  // Only a row's last round of packs can be short, so that round comes first here, where the code
  // that masks its spare items is needed once.
  template <Loops loops>
  __device__ __forceinline__ explicit RegisterTerms(const Row<T, Family, weighted, loops>& row)
      : team_(row.team()),
        peak_passes_(row.layout().peak_passes),
        whole_rounds_(row.layout().round_of(row.blocks() - 1)) {
    BATCHPROX_ASSERT(whole_rounds_ < packs);
    int stride = team_.size() * width;
    // Hidden from the compiler, which would else keep every pack's offset in a register.
    asm volatile("" : "+r"(stride));
    const int first = team_.rank() * width;
    const int last = first + whole_rounds_ * stride;
    const int valid = row.blocks() - last;
    // The packs past the row are never read. But a register that is not written on every path
    // counts as live all through the kernel, and the copies then run out of them.
#pragma unroll
    for (auto& term : terms_) {
      term = {any_number(), weighted ? any_number() : T{1}};
      if constexpr (requires { term.cap; }) term.cap = any_number();
    }
    row.rule().visit([&](auto rule) {
      for_each_pack([&](int j) {
        const Pack<Block<T>, width> blocks =
            j > 0 ? row.pack(first + (j - 1) * stride) : row.last_pack(last, valid);
        for (int k = 0; k < width; ++k) {
          terms_[j * width + k] = rule.term(blocks.at[k], T{1});
          if (j > 0 || k < valid) survey_.add_block(rule, blocks.at[k]);
        }
      });
    });
    for (int k = 0; k < width; ++k) {
      if (k >= valid) terms_[k] = {-infinity<T>, 1};
    }
    for_each_pack([&](int j) {
      for (int k = 0; k < width; ++k) survey_.add_term(terms_[j * width + k], weighted);
    });
  }

  [[nodiscard]] __device__ const Survey<T>& survey() const { return survey_; }

  // Two sums halve both the chain of dependent additions and its rounding.
  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums[2];
    for_each_pack([&](int j) {
      for (int k = 0; k < width; ++k) Family::add(sums[k % 2], t, terms_[j * width + k]);
    });
    return team_.sum(sums[0] + sums[1]);
  }
  __device__ __forceinline__ bool any(bool condition) { return team_.any(condition); }
  __device__ __forceinline__ Peaks<Family, T, LockStepTeam> peaks() {
    return {team_, survey_.peak(), peak_passes_};
  }

  // For a row of up to four blocks in one thread, the paper's method is shorter than Newton's.
  __device__ __forceinline__ Attempt<T> sort_and_scan_four(const Goal<T>& goal) const {
    Term<T> four[4];
    for (int i = 0; i < 4; ++i)
      four[i] = {i / width <= whole_rounds_ ? terms_[i].key : -infinity<T>, terms_[i].slope};
    order_terms<weighted>(four[0], four[1]);
    order_terms<weighted>(four[2], four[3]);
    order_terms<weighted>(four[0], four[2]);
    order_terms<weighted>(four[1], four[3]);
    order_terms<weighted>(four[1], four[2]);
    Scan<T> scan(goal.equation, {four[0].key, four[0].slope});
    for (int i = 1; i < 4; ++i) scan.add(four[i]);
    const Solution<T> solution = scan.solution();
    return {solution, goal.wanted && is_finite(solution.t.offset + solution.active_slope)};
  }

 private:
  static constexpr int width = pack_width<T>;
  static constexpr int packs = items_per_thread<T, Family>(weighted) / width;

  // Unlike a constant, it is written once, and not again at every exit from a loop over the packs.
  __device__ __forceinline__ static T any_number() {
    T number;
    if constexpr (sizeof(T) == 4) {
      asm volatile("mov.b32 %0, 0;" : "=f"(number));
    } else {
      asm volatile("mov.b64 %0, 0;" : "=d"(number));
    }
    return number;
  }

  template <class Body>
  __device__ __forceinline__ void for_each_pack(Body body) const {
#pragma unroll
    for (int j = 0; j < packs; ++j) {
      if (j > 0 && j > whole_rounds_) break;
      body(j);
    }
  }

  LockStepTeam& team_;
  int peak_passes_;
  int whole_rounds_;
  Survey<T> survey_;
  typename Family::template Term<T> terms_[packs * width];
};

// The solver of Method::newton, for on_chip.cuh.
struct OwnSearch {
  static constexpr bool differentiates = true;
  template <class T>
  static constexpr Loops loops = sizeof(T) == 4 ? Loops::quick : Loops::quick_results;

  template <class T, class Family, bool weighted>
  __device__ __forceinline__ static Outcome<T> solve(Row<T, Family, weighted, loops<T>>& row,
                                                     Parameters<T> parameters) {
    const AnyRule<Family> rule = row.rule();
    const bool present = row.blocks() > 0;
    RegisterTerms<T, Family, weighted> terms(row);
    const Term<T> top = terms.survey().top(rule, parameters, row.team(), weighted);
    const Goal<T> goal = ordinary_goal(rule, parameters, top, present);
    const Attempt<T> attempt = rule.with_search([&]<class Search>(Search /*search*/) {
      if constexpr (std::is_same_v<Family, Hinge> && std::is_same_v<Search, ConvexNewton>) {
        if (row.layout().team == 1 && row.window().blocks <= 4)
          return terms.sort_and_scan_four(goal);
      }
      return Search::template find<Family>(terms, goal);
    });
    Outcome<T> outcome{attempt.solution};
    if (row.team().any(present && !attempt.found)) {
      const Outcome<T> careful = solve_carefully(rule, parameters, row, present && !attempt.found);
      if (!attempt.found) outcome = careful;
      row.team().sync();
    }
    return outcome;
  }
};

}  // namespace batchprox::cuda
