// Numbers such as −9999, which a logger writes in place of a missing value.
#pragma once

#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::signals {

// Whether a number is spelled as sentinels are: all nines, −1, one digit repeated as in −8888, or
// the limit of an integer type.
[[nodiscard]] bool looks_like_sentinel(double value);

// The values that stand for "missing" among these, in which NaNs are ignored. A sentinel is an
// extreme far outside the rest, and either repeats exactly or is spelled like one. Zero never is:
// it is what a signal reads when its source is off.
[[nodiscard]] std::vector<double> find_sentinels(View<const double> values);

// The values, with NaN for their sentinels.
[[nodiscard]] std::vector<double> without_sentinels(std::vector<double> values);

}  // namespace batchprox::signals
