// Checks the sizes of a prox call's arguments, and turns them into what the kernels take.
#pragma once

#include "batchprox/detail/batch.hpp"
#include "core/check.hpp"

namespace batchprox::detail {

template <class T>
T* data_or_null(View<T> view) {
  return view.empty() ? nullptr : view.data();
}

// These checks are inline as far as an absent argument goes, since a small call has a dozen.

// Refuses an argument that was `given` to an operator that it does not apply to.
inline void check_applies(std::string_view name, bool given, const OperatorInfo& info,
                          bool OperatorInfo::* applies) {
  if (given && !(info.*applies)) refuse(Argument{name}, "does not apply to ", info.name);
}

inline void check_method(Method method, const OperatorInfo& info, bool at_most) {
  if (method == Method::sort && at_most)
    refuse(Argument{"method"},
           "is sort, which does not apply with at_most; use automatic or newton");
  if (method == Method::sort && !info.sorts) {
    refuse(Argument{"method"}, "is sort, which does not apply to ", info.name,
           "; use automatic or newton");
  }
}

// Refuses an array that is neither empty, nor one problem's worth, nor the batch's. Returns whether
// it is shared. `unit` names what it has one of, of which a problem has `per_block` in each block.
bool check_shareable(std::string_view name, Index size, const Shape& shape, Index per_block,
                     std::string_view unit);

// The same for an array with one element, or one per problem.
bool check_per_problem(std::string_view name, Index size, const Shape& shape);

// An array with one number per block.
template <class T>
Shareable<const T*> block_array(std::string_view name, View<const T> array, const Shape& shape) {
  if (array.empty()) return {};
  return {array.data(), check_shareable(name, array.size(), shape, 1, "block")};
}

// Checks the shape, and returns a batch without any of its arrays but the offsets.
template <class T>
Batch<T> describe_shape(const OperatorInfo& info, const Shape& shape);

// Checks the operator's arguments too, and returns a batch without its data and outputs. `x_size`
// tells a batch's centre from a shared one.
template <class Stored>
Batch<Real<Stored>> describe_batch(const OperatorInfo& info, const Operator<Stored>& op,
                                   const Shape& shape, Index x_size);

}  // namespace batchprox::detail
