// Every operator's result by its definition, in quadruple precision. Nothing here is shared with
// the library.
#pragma once

#include "prox/harness.hpp"
#include "prox/quad.hpp"

namespace batchprox::test {

// For a call with one problem, whose weights, centre and bounds are all written out in full.
Quads exact_result(const Call& problem);

}  // namespace batchprox::test
