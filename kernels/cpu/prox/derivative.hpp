// The derivative of solved problems, over a span of whole ones.
#pragma once

#include "cpu/prox/plan.hpp"

namespace batchprox::cpu {

// In its calls, the blocks are from block `at` of the span, which is block `within` of a problem.
template <class T>
class Differentiator {
 public:
  // `x` is the span, less its centre.
  Differentiator(const Plan<T>& plan, Span span, const T* x);

  ActiveSums<T> pulls(const Blocks<T>& blocks, const Solution<T>& solution, Index at,
                      Index within) const;
  // Takes a whole problem's pulls, and writes its step's gradient.
  Drift<T> drift(Index problem, const Solution<T>& solution, ActiveSums<T> pulls) const;
  void respond(const Blocks<T>& blocks, const Solution<T>& solution, Drift<T> drift, Index at,
               Index within) const;
  // Stores the response.
  void finish() const;

 private:
  [[nodiscard]] Operand<T> relative(Index at) const;
  [[nodiscard]] T weight(Index at, Index within) const;

  const Plan<T>& plan_;
  const Derivative<T>& derivative_;
  Span span_;
  Index first_block_;
  const T* x_;
  const T* direction_;
  T* response_ = nullptr;
  T* along_;
  T* relative_ = nullptr;
};

}  // namespace batchprox::cpu
