#include "cpu/prox/lanes.hpp"

#include "cpu/prox/derivative.hpp"
#include "cpu/prox/row.hpp"

namespace batchprox::cpu {
namespace {

template <class T>
class Tile {
 public:
  Tile(const Plan<T>& plan, Index first_problem, int problems)
      : plan_(plan),
        batch_(plan.batch),
        first_problem_(first_problem),
        problems_(problems),
        row_blocks_(batch_.blocks),
        span_{first_problem * row_blocks_ * batch_.dim, problems * row_blocks_ * batch_.dim, 0,
              row_blocks_ * batch_.dim},
        x_(plan.load(span_, Slot::values)) {}

  // Returns whether the lanes solved every problem.
  bool solve() {
    const Index count = problems_ * row_blocks_;
    if (batch_.dim > 1) {
      norms_ = scratch_.get<T>(Slot::norms, count);
      plan_.value_loops.norms(x_, count, batch_.dim, norms_, ahead_);
    }
    blocks_ = plan_.blocks(norms_ != nullptr ? norms_ : x_, first_problem_ * row_blocks_, 0, count,
                           1, ahead_);

    const Equation<T> first = plan_.rule.equation(batch_.step(first_problem_));
    plan_.value_loops.repeat(&first.a, 1, LaneStates<T>::most, states_.a);
    plan_.value_loops.repeat(&first.b, 1, LaneStates<T>::most, states_.b);
    for (int i = 1; batch_.steps && !batch_.steps.shared && i < problems_; ++i) {
      const Equation<T> own = plan_.rule.equation(batch_.step(first_problem_ + i));
      states_.a[i] = own.a;
      states_.b[i] = own.b;
    }

    T* columns = scratch_.get<T>(Slot::columns, lane_scratch_size(problems_, row_blocks_));
    return plan_.term_loops.solve_lanes(blocks_.terms(), problems_, row_blocks_, states_, columns,
                                        ahead_);
  }

  [[nodiscard]] bool is_solved(int i) const { return states_.solved[i] != 0; }

  [[nodiscard]] Solution<T> solution(int i) const {
    return {{states_.a[i], states_.b[i]},
            {states_.pivot[i], states_.offset[i]},
            states_.active_slope[i],
            1,
            1,
            Status::ok};
  }

  void write() {
    if (batch_.dual != nullptr || batch_.index != nullptr) {
      for (int i = 0; i < problems_; ++i) {
        const Index inactive =
            plan_.write_dual(row(i), solution(i), (first_problem_ + i) * row_blocks_);
        if (batch_.index != nullptr) batch_.index[first_problem_ + i] = inactive;
      }
    }
    if (batch_.threshold != nullptr || batch_.value != nullptr) {
      for (int i = 0; i < problems_; ++i)
        batch_.report(plan_.rule, first_problem_ + i, solution(i));
    } else if (batch_.status != nullptr) {
      std::fill_n(batch_.status + first_problem_, problems_, Status::ok);
    }

    // Giving every block its problem's threshold makes the rest one flat loop.
    T* pivots = scratch_.get<T>(Slot::spread, 2 * padded(blocks_.count));
    T* offsets = pivots + padded(blocks_.count);
    plan_.value_loops.repeat(states_.pivot, problems_, row_blocks_, pivots);
    plan_.value_loops.repeat(states_.offset, problems_, row_blocks_, offsets);
    T* results = plan_.results(span_);
    if (batch_.dim == 1) {
      plan_.rule_loops.scalars(blocks_, {pivots, true}, {offsets, true}, 1, results, ahead_);
    } else {
      plan_.rule_loops.factors(blocks_, {pivots, true}, {offsets, true}, norms_, ahead_);
      plan_.value_loops.scale(x_, norms_, blocks_.count, batch_.dim, results, ahead_);
    }
    if (plan_.store(span_, results)) return;
    for (int i = 0; i < problems_; ++i) {
      const Span one{span_.first + i * span_.row, span_.row, 0, span_.row};
      if (!stored_finite(one)) plan_.flag_overflow(first_problem_ + i);
    }
  }

  void differentiate() {
    const Differentiator<T> work(plan_, span_, x_);
    for (int i = 0; i < problems_; ++i) {
      const Solution<T> solved = solution(i);
      const ActiveSums<T> pulls = work.pulls(row(i), solved, i * row_blocks_, 0);
      work.respond(row(i), solved, work.drift(first_problem_ + i, solved, pulls), i * row_blocks_,
                   0);
    }
    work.finish();
  }

 private:
  [[nodiscard]] Blocks<T> row(int i) const { return blocks_.slice(i * row_blocks_, row_blocks_); }

  [[nodiscard]] bool stored_finite(Span span) const {
    for (Index i = span.first; i < span.first + span.count; ++i) {
      if (!is_finite(load_as<T>(batch_.storage, batch_.y, i))) return false;
    }
    return true;
  }

  const Plan<T>& plan_;
  const Batch<T>& batch_;
  Scratch& scratch_ = Scratch::of_this_thread();
  Index first_problem_;
  int problems_;
  Index row_blocks_;
  Span span_;
  const T* x_;
  Ahead ahead_ = plan_.ahead(span_.first + span_.count, span_.count);
  T* norms_ = nullptr;
  Blocks<T> blocks_{};
  LaneStates<T> states_;
};

}  // namespace

int lane_tile_problems(Index blocks, Index dim) {
  using namespace policy::cpu;
  if (blocks > lane_blocks || blocks * dim > lane_values) return 0;
  const Index fit = lane_tile_values / (blocks * dim) / fewest_lanes * fewest_lanes;
  return static_cast<int>(std::clamp<Index>(fit, fewest_lanes, most_lanes));
}

template <class T>
void run_lanes(const Plan<T>& plan, Index first_problem, int problems) {
  Tile<T> tile(plan, first_problem, problems);
  if (tile.solve()) return plan.derivative != nullptr ? tile.differentiate() : tile.write();

  // A lane's result does not depend on its neighbours, so the runs between the hard problems can
  // simply go again.
  for (int i = 0, run = 0; i <= problems; ++i) {
    if (i < problems && tile.is_solved(i)) continue;
    if (i > run) run_lanes(plan, first_problem + run, i - run);
    if (i < problems) Row<T>(plan, first_problem + i).run();
    run = i + 1;
  }
}

template void run_lanes(const Plan<float>&, Index, int);
template void run_lanes(const Plan<double>&, Index, int);

}  // namespace batchprox::cpu
