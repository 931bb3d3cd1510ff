// Checks a prox call's arguments, and turns them into what the kernels take.
#pragma once

#include "common/prox/batch.hpp"
#include "core/check.hpp"

namespace batchprox::detail {

// The parts of a call that do not depend on the stored type.
template <class T>
struct Parameters {
  OperatorKind kind;
  PerProblem<T> step;
  View<const T> weights;
  Index center_size;
};

template <class T>
T* data_or_null(View<T> view) {
  return view.empty() ? nullptr : view.data();
}

// Refuses extents that are negative or too large, or that the operator cannot take.
void check_shape(OperatorKind kind, const Shape& shape);

// Refuses an array that is neither empty, nor one problem's worth, nor the batch's. Returns whether
// it is shared. `unit` names what it has one of, of which a problem has `per_block` in each block.
bool check_shareable(std::string_view name, Index size, const Shape& shape, Index per_block,
                     std::string_view unit);

// The same for an array with one element, or one per problem.
bool check_per_problem(std::string_view name, Index size, const Shape& shape);

// Checks the sizes, and returns a batch without its data and outputs.
template <class T>
Batch<T> describe_batch(const Parameters<T>& parameters, const Shape& shape);

// Checks the offsets, steps and weights that the host can read.
template <class T>
void check_values(const Backend& backend, const Parameters<T>& parameters, const Shape& shape);

}  // namespace batchprox::detail
