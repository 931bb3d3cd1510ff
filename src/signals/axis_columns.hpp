// Reads a table's axis from the columns that the user names, or finds it by how the columns move.
#pragma once

#include <vector>

#include "signals/column_roles.hpp"

namespace batchprox::signals {

// The axis that `request.time` names, with a value in every row. Dates count in seconds.
[[nodiscard]] Axis read_axis(const Sheet& sheet, const Request& request, const Remarks& remarks);

// The axis among the columns that are not `taken`, if there is one. It may have gaps, repeat, start
// again or be out of order.
[[nodiscard]] Axis find_axis(const Sheet& sheet, const Request& request,
                             const std::vector<Role>& roles, const std::vector<bool>& taken,
                             const Probes& probes, const Remarks& remarks);

// Whether these are whole numbers that go round as the parts of a calendar or a packet's number do.
[[nodiscard]] bool goes_round(View<const double> values);

}  // namespace batchprox::signals
