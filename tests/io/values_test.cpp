// Dates as they are read, and numbers as they are written.
#include <gmock/gmock.h>

#include <cmath>
#include <vector>

#include "io/tables/dates.hpp"
#include "io/tables/rounding.hpp"

namespace batchprox::io {
namespace {

using testing::ElementsAre;

// The seconds since the start of 1 February 2024, or of the day; NaN for no date.
double seconds(const char* text, DateOrder order = DateOrder::day_first) {
  constexpr int origin = 19754;
  const auto moment = parse_moment(text, order);
  return moment ? (moment->days.value_or(origin) - origin) * 86400.0 + moment->seconds : NAN;
}

TEST(Dates, OneDayInManySpellings) {
  for (const char* text : {"2024-02-01", "2024/2/1", "2024.02.01", "20240201", "2024-02", "02/2024",
                           "1.2.2024", "01/02/24", "1-Feb-2024", "01FEB2024", "Feb-24",
                           "February 2024", "Thu, Feb 1st, 2024", "2024 Feb 1"}) {
    EXPECT_EQ(seconds(text), 0) << text;
  }
  EXPECT_EQ(seconds("2/1/2024", DateOrder::month_first), 0);
  EXPECT_EQ(seconds("1.2.2024", DateOrder::month_first), 0);
  EXPECT_EQ(seconds("2024-Q2"), 60 * 86400);
}

TEST(Dates, OneMomentInManySpellings) {
  for (const char* text :
       {"13:05:00", "1:05 PM", "2024-02-01T13:05:00.000Z", "20240201T130500", "202402011305",
        "2024-02-01 14:05+01:00", "1 Feb 2024 07:35:00 -0530", "785:00.0"}) {
    EXPECT_EQ(seconds(text), 47100) << text;
  }
  EXPECT_EQ(seconds("12:00:01,25 am"), 1.25);
}

TEST(Dates, OtherTextIsNone) {
  for (const char* text : {"", "12", "2024.02", "2023-02-29", "13/13/2024", "1-2-3-4", "12:61",
                           "site 4", "March", "14:00 pm", "99999999999999999999"}) {
    EXPECT_TRUE(std::isnan(seconds(text))) << text;
  }
}

TEST(Rounding, KeepsTwoMoreDigitsThanTheDataAndAtLeastSix) {
  std::vector<double> results{61379.123456789, 0.123456789, 1e-9};
  round_like(std::vector{61379.36, 2.5, 1.0}, results);
  EXPECT_THAT(results, ElementsAre(61379.1235, 0.1235, 0));
  results = {1.0 / 3, 2.0 / 3};
  round_like(std::vector{1.0, 2.0}, results);
  EXPECT_THAT(results, ElementsAre(0.33333, 0.66667));
}

TEST(Rounding, LeavesWhatDidNotChangeAndDataOfFullPrecision) {
  std::vector<double> results{1.0 / 3, 2.0 / 3};
  round_like(std::vector{0.1 + 0.2, 0.7}, results);
  EXPECT_THAT(results, ElementsAre(1.0 / 3, 2.0 / 3));
  round_to_digits(std::vector{1.0 / 3, 0.7}, results, 2);
  EXPECT_THAT(results, ElementsAre(1.0 / 3, 0.67));
}

}  // namespace
}  // namespace batchprox::io
