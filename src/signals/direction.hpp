// Whether the samples of an array or a table run the way that they would be taken by default.
#pragma once

#include "signals/sheet.hpp"

namespace batchprox::signals {

// Refuses an array whose samples seem to run along another axis than the last. `value` gives the
// element at a position in C order, and is called a few thousand times at most.
void check_last_axis(const std::vector<Index>& extents, const std::function<double(Index)>& value,
                     const Remarks& remarks);

// Whether each row of the table is certainly a signal. Refuses a table that leaves it in doubt.
[[nodiscard]] bool signals_are_rows(const Sheet& sheet, const Remarks& remarks);

}  // namespace batchprox::signals
