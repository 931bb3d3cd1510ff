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
    rows_ = {problems_, static_cast<int>(row_blocks_), measure(),
             plan_.units(first_problem_ * row_blocks_, 0, count_)};

    const Equation<T> first = plan_.rule.equation(batch_.step(first_problem_));
    plan_.value_loops.fill(first.a, problems_, states_.a);
    plan_.value_loops.fill(first.b, problems_, states_.b);
    for (int i = 1; batch_.steps && !batch_.steps.shared && i < problems_; ++i) {
      const Equation<T> own = plan_.rule.equation(batch_.step(first_problem_ + i));
      states_.a[i] = own.a;
      states_.b[i] = own.b;
    }

    T* columns = scratch_.get<T>(Slot::columns, lane_scratch_size(problems_, row_blocks_));
    // Most keys are the magnitudes less their signs, which needs no pass of its own.
    const Form form = plan_.rule.form();
    const bool plain = !batch_.weights && !form.negated;
    return plan_.solve_lanes(rows_, plain ? rows_.magnitudes : blocks().keys,
                             plain && !form.signed_scalars, states_, columns, ahead_);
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
      const Blocks<T> all = blocks();
      for (int i = 0; i < problems_; ++i) {
        const Index inactive = plan_.write_dual(all.slice(i * row_blocks_, row_blocks_),
                                                solution(i), (first_problem_ + i) * row_blocks_);
        if (batch_.index != nullptr) batch_.index[first_problem_ + i] = inactive;
      }
    }
    if (batch_.threshold != nullptr || batch_.value != nullptr) {
      for (int i = 0; i < problems_; ++i)
        batch_.report(plan_.rule, first_problem_ + i, solution(i));
    } else if (batch_.status != nullptr) {
      std::fill_n(batch_.status + first_problem_, problems_, Status::ok);
    }

    T* results = plan_.results(span_);
    if (batch_.dim > 1) {
      plan_.rule_loops.lane_factors(rows_, states_, copy_, ahead_);
      plan_.value_loops.scale(x_, copy_, count_, batch_.dim, results, ahead_);
    } else if (count_ % policy::cpu::fewest_lanes == 0) {
      plan_.rule_loops.lane_scalars(rows_, states_, results, ahead_);
    } else {
      plan_.rule_loops.lane_scalars(rows_, states_, copy_, ahead_);
      std::copy_n(copy_, count_, results);
    }
    if (plan_.store(span_, results)) return;
    for (int i = 0; i < problems_; ++i) {
      const Span one{span_.first + i * span_.row, span_.row, 0, span_.row};
      if (!stored_finite(one)) plan_.flag_overflow(first_problem_ + i);
    }
  }

  void differentiate() {
    const Differentiator<T> work(plan_, span_, x_, ahead_);
    const Blocks<T> all = blocks();
    // Giving every block its problem's state makes both passes flat loops.
    T* room = scratch_.get<T>(Slot::solutions, 6 * padded(count_));
    const auto spread = [&](int place, const T* values) {
      plan_.value_loops.spread(values, problems_, rows_.blocks, room + place * padded(count_));
      return Operand<T>{room + place * padded(count_), true};
    };
    alignas(64) T masses[LaneStates<T>::most];
    for (int i = 0; i < problems_; ++i) masses[i] = solution(i).mass();
    Solutions<T> solutions{spread(0, states_.pivot),
                           spread(1, states_.offset),
                           spread(2, masses),
                           spread(3, states_.active_slope),
                           zeros<T>.operand(),
                           zeros<T>.operand(),
                           1,
                           1};

    // Each problem's two sums give way to the two parts of its drift.
    alignas(64) T moments[LaneStates<T>::most];
    alignas(64) T slopes[LaneStates<T>::most];
    work.pulls(all, solutions, 0, row_blocks_, moments, slopes);
    for (int i = 0; i < problems_; ++i) {
      const Drift<T> drift = work.drift(first_problem_ + i, solution(i), {moments[i], slopes[i]});
      moments[i] = drift.threshold;
      slopes[i] = drift.inverse_slope;
    }
    solutions.drift = spread(4, moments);
    solutions.inverse_slope = spread(5, slopes);
    work.respond(all, solutions, 0);
    work.finish();
  }

 private:
  // The blocks' magnitudes: x itself, where the lanes would keep within it.
  const T* measure() {
    const Index room = lane_room(problems_, row_blocks_);
    if (batch_.dim == 1 && room == count_ && !lanes_read_past(row_blocks_)) return x_;
    copy_ = scratch_.get<T>(Slot::magnitudes, room);
    if (batch_.dim == 1) {
      std::copy_n(x_, count_, copy_);
    } else {
      plan_.value_loops.norms(x_, count_, batch_.dim, copy_, ahead_);
    }
    std::fill(copy_ + count_, copy_ + room, T{0});
    return copy_;
  }

  Blocks<T> blocks() { return plan_.blocks(rows_.magnitudes, rows_.units, count_, 1, ahead_); }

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
  Index count_ = problems_ * row_blocks_;
  Span span_;
  const T* x_;
  Ahead ahead_ = plan_.ahead(span_.first + span_.count, span_.count);
  T* copy_ = nullptr;  // of the magnitudes, unless they are x
  Rows<T> rows_{};
  LaneStates<T> states_;
};

// Returns how many of the problems it has done.
template <class T>
int run_tiny(const Plan<T>& plan, Index first_problem, int problems) {
  const Batch<T>& batch = plan.batch;
  const Index first = first_problem * batch.blocks;
  const Index count = problems * batch.blocks;
  Ahead ahead = plan.ahead(first + count, count);
  const Index done = plan.tiny_prox(static_cast<const T*>(batch.x) + first, problems, batch.step(0),
                                    static_cast<T*>(batch.y) + first, ahead);
  if (batch.status != nullptr) std::fill_n(batch.status + first_problem, done, Status::ok);
  return static_cast<int>(done);
}

}  // namespace

int lane_tile_problems(Index blocks, Index dim, Index element_size) {
  using namespace policy::cpu;
  if (blocks > lane_blocks || blocks * dim > lane_values) return 0;
  const Index fit = lane_tile_bytes / (blocks * dim * element_size) / fewest_lanes * fewest_lanes;
  return static_cast<int>(std::clamp<Index>(fit, fewest_lanes, most_lanes));
}

template <class T>
void run_lanes(const Plan<T>& plan, Index first_problem, int problems) {
  const int done = plan.tiny_prox != nullptr ? run_tiny(plan, first_problem, problems) : 0;
  if (done == problems) return;
  first_problem += done;
  problems -= done;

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
