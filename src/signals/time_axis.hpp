// The axis of a table: numbers, or dates that count in some unit.
#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "signals/column_roles.hpp"

namespace batchprox::signals {

// The axis that `request.time` names, with a value in every row.
[[nodiscard]] Axis read_time(const Sheet& sheet, const Request& request, Remarks& remarks);

// The first dates of the table, or else its first axis, calendar column or counter, leaving out the
// columns that are `taken`. It may have gaps.
[[nodiscard]] Axis guess_axis(const Sheet& sheet, const std::vector<ColumnRole>& roles,
                              const std::vector<Index>& taken);

// Turns dates in seconds into `unit`, such as "h" or "D", and returns its length in seconds. With
// no unit they stay, and there is a warning if that makes a given λ mean next to nothing.
double count_dates_in(std::string_view unit, View<double> seconds, bool lambda_given,
                      Remarks& remarks);

// The samples that share their time with the one before.
[[nodiscard]] Index count_repeats(View<const double> time);
void remark_on_pooling(Index pooled, Remarks& remarks);

// Whether one step is more than 1.5 times another.
[[nodiscard]] bool is_uneven(View<const double> axis);
// Whether it has no gap, and never rises or else never falls.
[[nodiscard]] bool is_ordered(View<const double> axis);
// `remedy` is the option that would use the spacing, or empty.
void remark_on_spacing(const std::string& name, const std::string& remedy, Remarks& remarks);

// What a plot shows these rows against, and its label. Both are empty if the axis turns back.
[[nodiscard]] std::pair<std::string, std::vector<double>> axis_to_plot(
    const Sheet& sheet, const Axis& axis, const std::vector<Index>& rows);

// The values at these rows.
[[nodiscard]] std::vector<double> at_rows(View<const double> values,
                                          const std::vector<Index>& rows);

}  // namespace batchprox::signals
