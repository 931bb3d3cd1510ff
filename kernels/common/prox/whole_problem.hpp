// What the operators that are not rules have in common. Each is one function, in which a team takes
// a whole problem: a thread on the CPU, and some lanes or a thread block on a GPU. Such a team has
// `rank`, `size` and `sync`, besides its reductions.
#pragma once

#include "batchprox/detail/derivative.hpp"

namespace batchprox::detail {

struct OneMember : Alone {
  BATCHPROX_HD static constexpr int rank() { return 0; }
  BATCHPROX_HD static constexpr int size() { return 1; }
  BATCHPROX_HD static void sync() {}
};

// The team's sum of term(i) over [first, last). Short runs keep the error from growing.
template <class T, class Team, class Term>
BATCHPROX_HD T sum_over(Team& team, Index first, Index last, Term term) {
  const Index run = Index{32} * team.size();
  CompensatedSum<T> total;
  for (first += team.rank(); first < last; first += run) {
    T part = 0;
    const Index end = smaller(first + run, last);
#ifndef __CUDACC__
#pragma omp simd reduction(+ : part)
#endif
    for (Index i = first; i < end; i += team.size()) part += term(i);
    total.add(part);
  }
  return team.sum(total.total);
}

// The stored norm of value(i) over [first, last).
template <class T, class Team, class Value>
BATCHPROX_HD T norm_over(Team& team, Index first, Index last, Value value) {
  const auto squares = [&](T scale) {
    return sum_over<T>(team, first, last, [&](Index i) {
      const T entry = value(i) * scale;
      return entry * entry;
    });
  };
  const T plain = squares(1);
  return is_accurate_square(plain) ? square_root(plain)
                                   : rescued_norm(plain, squares(entry_scale(plain)));
}

// One problem of a call. A derivative's direction may be absent, and so may its response.
template <class Stored>
class WholeProblem {
 public:
  using T = Real<Stored>;

  const Batch<T>& batch;
  const Derivative<T>* derivative;  // null for the prox itself
  const Index number;
  const Extent extent = batch.extent(number);
  const T step = batch.parameters(number).step;

  BATCHPROX_HD WholeProblem(const Batch<T>& whole, const Derivative<T>* slopes, Index problem)
      : batch(whole), derivative(slopes), number(problem) {}

  [[nodiscard]] BATCHPROX_HD T x(Index block, Index value = 0) const {
    return widen(x_[place(block, value)]);
  }
  [[nodiscard]] BATCHPROX_HD T direction(Index block, Index value = 0) const {
    return direction_ != nullptr ? widen(direction_[place(block, value)]) : T{0};
  }
  // Writes a value of y, or of the derivative's response.
  BATCHPROX_HD void write(Index block, Index value, T result) const {
    if (out_ != nullptr) out_[place(block, value)] = narrow<Stored>(result);
  }
  [[nodiscard]] BATCHPROX_HD T step_tangent() const {
    return derivative->step_tangent ? *derivative->step_tangent.from(number) : T{0};
  }

  // Writes what is per problem. `result` is the function's value, or the gradient in the step.
  template <class Team>
  BATCHPROX_HD void report(const Team& team, T result, bool fits = true) const {
    if (team.rank() != 0 || (derivative == nullptr && !batch.wants_more)) return;
    report_blockless(batch, derivative, number, Status::ok);
    T* const array = derivative != nullptr ? derivative->step_gradient : batch.value;
    if (array != nullptr) array[number] = result;
    if (batch.status != nullptr && (!fits || (array != nullptr && !is_finite(result))))
      batch.status[number] = Status::overflow;
  }

  template <class Team>
  BATCHPROX_HD void fail(const Team& team, Status status) const {
    for (Index block = team.rank(); block < extent.blocks; block += team.size()) {
      for (Index value = 0; value < batch.dim; ++value) write(block, value, not_a_number<T>);
      if (derivative != nullptr && derivative->weight_gradient != nullptr)
        derivative->weight_gradient[extent.first + block] = not_a_number<T>;
    }
    if (team.rank() == 0) report_blockless(batch, derivative, number, status);
  }

 private:
  [[nodiscard]] BATCHPROX_HD Index place(Index block, Index value) const {
#ifdef __CUDA_ARCH__
    return origin_ + block * batch.strides.block + value * batch.strides.value;
#else
    return origin_ + block * dim_ + value;  // The CPU has packed any strides.
#endif
  }

  Index dim_ = batch.dim;
  Index origin_ = batch.strided ? batch.origin(number) : extent.first * batch.dim;
  const Stored* x_ = static_cast<const Stored*>(batch.x);
  const Stored* direction_ =
      static_cast<const Stored*>(derivative != nullptr ? derivative->direction : nullptr);
  Stored* out_ = static_cast<Stored*>(derivative != nullptr ? derivative->response : batch.y);
};

}  // namespace batchprox::detail
