// Blocks of unequal size, for every operator on blocks. One pass takes their norms, the back end
// solves the problems on those at dim 1, and another pass scales the blocks.
#pragma once

#include "common/prox/whole_problem.hpp"

namespace batchprox::detail {

template <class T>
struct UnequalBlocks {
  Batch<T> batch;
  Derivative<T> derivative;
  bool differentiates;
  // These have a number for each block of the batch, and the last two are for a derivative.
  T* norms;
  T* new_norms;
  T* along;
  T* radial;

  template <class Take>
  UnequalBlocks(const Batch<T>& whole, const Derivative<T>* slopes, Take take)
      : batch(whole),
        derivative(slopes != nullptr ? *slopes : Derivative<T>{}),
        differentiates(slopes != nullptr),
        norms(take(whole.total_blocks())),
        new_norms(take(whole.total_blocks())),
        along(differentiates ? take(whole.total_blocks()) : nullptr),
        radial(differentiates ? take(whole.total_blocks()) : nullptr) {}

  // Calls solve(batch, derivative or null) for the problems on the norms.
  template <class Solve>
  void solve_on_norms(const Solve& solve) const {
    Batch<T> inner = batch;
    inner.block_offsets = nullptr;
    inner.storage = Storage::native;
    inner.rounding = Rounding::nearest;
    inner.center = {};
    inner.x = norms;
    inner.y = new_norms;
    solve(inner, static_cast<const Derivative<T>*>(nullptr));
    if (!differentiates) return;
    Derivative<T> slopes = derivative;
    slopes.direction = along;
    slopes.response = radial;
    slopes.saved = nullptr;  // It is not for the norms that stand in for zeros.
    inner.y = nullptr;
    solve(inner, &slopes);
  }
};

// One such block, which a team takes.
template <class Stored>
class UnequalBlock {
 public:
  using T = Real<Stored>;

  BATCHPROX_HD UnequalBlock(const UnequalBlocks<T>& all, Index problem, Index block)
      : all_(all),
        problem_(problem),
        number_(problem * all.batch.blocks + block),
        first_(all.batch.block_offsets[block]),
        last_(all.batch.block_offsets[block + 1]) {}

  template <class Team>
  BATCHPROX_HD void measure(Team& team) const {
    const T stored =
        with_values([&](auto value) { return norm_over<T>(team, first_, last_, value); });
    const T norm = stored >= 0 ? stored : infinity<T>;
    T along = 0;
    if (direction_ != nullptr) {
      const Normaliser<T> unit(norm);
      along = with_values([&](auto value) {
        return sum_over<T>(team, first_, last_,
                           [&](Index i) { return times(unit(value(i)), widen(direction_[i])); });
      });
    }
    if (team.rank() != 0) return;
    // A zero block's derivative is the limit of its factor, which a tiny norm shows.
    all_.norms[number_] = all_.differentiates && norm == 0 ? smallest_normal<T> : norm;
    if (all_.differentiates) all_.along[number_] = along;
  }

  template <class Team>
  BATCHPROX_HD void write(const Team& team) const {
    const Batch<T>& batch = all_.batch;
    const T norm = all_.norms[number_];
    const T size = all_.new_norms[number_];
    const Normaliser<T> unit(norm);
    if (all_.differentiates) {
      if (all_.derivative.response == nullptr) return;
      const T own = size / norm;
      const Response<T> response{own, all_.radial[number_] - times(own, all_.along[number_])};
      Stored* const out = static_cast<Stored*>(all_.derivative.response) + origin_;
      return with_values([&](auto value) {
        for (Index i = first_ + team.rank(); i < last_; i += team.size())
          out[i] = narrow<Stored>(
              response(direction_ != nullptr ? widen(direction_[i]) : T{0}, unit(value(i))));
      });
    }
    // A block that keeps its norm keeps its bits.
    const T gain = size == norm ? T{1} : unit.gain;
    const T ratio = size == norm ? T{1} : unit.inverse;
    const T length = size == norm ? T{1} : size;
    Stored* const y = static_cast<Stored*>(batch.y) + origin_;
    with_values([&](auto value) {
      for (Index i = first_ + team.rank(); i < last_; i += team.size()) {
        const T center = center_ != nullptr ? widen(center_[i]) : T{0};
        y[i] = narrow<Stored>(rounded_inwards<Stored>(
            batch.rounding, value(i) * gain * ratio * length + center, center, 0, 0));
      }
    });
    for (Index i = first_ + team.rank(); batch.watch_overflow && i < last_; i += team.size()) {
      if (absolute(widen(y[i])) == infinity<T>) batch.status[problem_] = Status::overflow;
    }
  }

 private:
  // Calls body with the function that gives x less the centre.
  template <class Body>
  BATCHPROX_HD auto with_values(Body body) const {
    if (center_ == nullptr) return body([x = x_](Index i) { return widen(x[i]); });
    return body([x = x_, center = center_](Index i) { return widen(x[i]) - widen(center[i]); });
  }
  BATCHPROX_HD static const Stored* from(const void* array, Index first) {
    return array != nullptr ? static_cast<const Stored*>(array) + first : nullptr;
  }

  const UnequalBlocks<T>& all_;
  Index problem_;
  Index number_;
  Index first_;
  Index last_;
  Index origin_ = problem_ * all_.batch.problem_values;
  const Stored* x_ = from(all_.batch.x, origin_);
  const Stored* center_ = from(all_.batch.center.data, all_.batch.center.start(origin_));
  const Stored* direction_ = from(all_.derivative.direction, origin_);
};

}  // namespace batchprox::detail
