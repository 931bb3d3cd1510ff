// The derivative of solved problems, over a span of whole ones.
#pragma once

#include "cpu/prox/plan.hpp"

namespace batchprox::cpu {

// A pass over the blocks finds their pulls, which give each problem its drift; a second finds the
// responses. In the calls, the blocks are from block `at` of the span.
template <class T>
class Differentiator {
 public:
  // `x` is the span, less its centre.
  Differentiator(const Plan<T>& plan, Span span, const T* x, Ahead& ahead);

  // For the blocks of one problem. It lasts until the next call.
  Solutions<T> repeated(const Solution<T>& solution, Drift<T> drift = {}) const;

  // Leaves in `moments` and `slopes` the sums of the pulls over each run of `length` blocks.
  void pulls(const Blocks<T>& blocks, const Solutions<T>& solutions, Index at, Index length,
             T* moments, T* slopes) const;
  // Takes a whole problem's pulls, and writes its step's gradient.
  Drift<T> drift(Index problem, const Solution<T>& solution, ActiveSums<T> pulls) const {
    return derivative_.drift(plan_.rule, problem, plan_.batch.step(problem), solution, pulls);
  }
  void respond(const Blocks<T>& blocks, const Solutions<T>& solutions, Index at) const;
  // Stores the response.
  void finish() const;

 private:
  [[nodiscard]] Operand<T> relative(Index at) const;
  // Calls body(i, its weight, its number within its problem) for `count` blocks.
  template <class Body>
  void for_each_weight(Index at, Index count, Body&& body) const;

  const Plan<T>& plan_;
  const Derivative<T>& derivative_;
  Span span_;
  Ahead& ahead_;
  Index first_block_;
  const T* x_;
  const T* direction_;
  T* response_ = nullptr;
  T* along_;
  T* relative_ = nullptr;
};

}  // namespace batchprox::cpu
