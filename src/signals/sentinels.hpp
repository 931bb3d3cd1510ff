// Numbers such as −9999, which a logger writes in place of a missing value.
#pragma once

#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::signals {

// Whether a number is spelled as sentinels are: all nines, −999.25, −1, one digit repeated as in
// −8888, the limit of an integer type, or a fill value such as 1e20 or netCDF's 9.97e36.
[[nodiscard]] bool looks_like_sentinel(double value);

// The values that stand for "missing" among these, in which NaNs are ignored. A sentinel is an
// extreme that is spelled like one, and lies far outside the rest.
[[nodiscard]] std::vector<double> find_sentinels(View<const double> values);

// The values, with NaN for their sentinels.
[[nodiscard]] std::vector<double> without_sentinels(std::vector<double> values);

}  // namespace batchprox::signals
