// Dates and times of day, in the spellings that people use.
#pragma once

#include <optional>
#include <string_view>

namespace batchprox::io {

// How to read 01/02/2024.
enum class DateOrder { day_first, month_first };

// A date, a time of day, or both. Keeping the days apart keeps every digit of the seconds.
struct Moment {
  // Since 1 January 1970, in UTC if the text gives a zone.
  std::optional<int> days;
  double seconds = 0;
  // Whether the day and the month were told apart by `DateOrder` alone.
  bool depends_on_order = false;
};

// Reads "2024-02-01T12:00:00.5+01:00", "2024/2/1", "2024-02", "2024-Q1", "20240201",
// "1.2.2024 12:00", "2/1/24 1:05 PM", "1-Feb-2024", "Thu, Feb 1st, 2024" and "12:00:53.329".
[[nodiscard]] std::optional<Moment> parse_moment(std::string_view text, DateOrder order);

}  // namespace batchprox::io
