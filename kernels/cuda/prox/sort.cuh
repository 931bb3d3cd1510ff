// The paper's method on a GPU: sort the keys, and scan them.
#pragma once

#include "batchprox/detail/gpu/dispatch.cuh"
#include "common/prox/any_rule.hpp"

namespace batchprox::detail::gpu {

template <class T>
using HingeCall = Call<T, AnyRule<Hinge>, Arrays>;

template <class T>
Solver<HingeCall<T>> sorting(const HingeCall<T>& call);

}  // namespace batchprox::detail::gpu
