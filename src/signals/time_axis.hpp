// Time, or whatever else samples are taken along: how it moves, and the unit in which it counts.
#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "signals/sheet.hpp"

namespace batchprox::signals {

// The steps between neighbours, by their direction. Those beside a NaN are left out.
struct Moves {
  Index rises = 0, falls = 0, ties = 0;

  Moves() = default;
  explicit Moves(View<const double> values);
  void add(double step) { rises += step > 0, falls += step < 0, ties += step == 0; }

  [[nodiscard]] Index forward() const { return std::max(rises, falls); }
  [[nodiscard]] Index back() const { return std::min(rises, falls); }
  [[nodiscard]] double sign() const { return falls > rises ? -1 : 1; }
};

// Whether it has no gap, and never rises or else never falls.
[[nodiscard]] bool is_ordered(View<const double> axis);
// Whether all are whole numbers or NaN.
[[nodiscard]] bool are_whole(View<const double> values);
// The median size of the steps that are not 0, from a sample of them; 1 if there is none.
[[nodiscard]] double median_step(View<const double> axis);
// The distinct values, rising.
[[nodiscard]] std::vector<double> levels_of(View<const double> values);

// The largest step over the smallest.
[[nodiscard]] double unevenness(View<const double> axis);
// Above this, the steps decide what a given λ means.
inline constexpr double far_from_even = 1.5;
// Whether the steps change abruptly. Where they change gradually, as along a logarithmic sweep, or
// as little as months do, a smooth signal is as smooth when they are taken as even.
[[nodiscard]] bool has_abrupt_steps(View<const double> axis);

// Refuses a λ beside an axis that is far from even. `choice` is how the user would name the axis.
[[noreturn]] void refuse_uneven(const std::string& name, const std::string& choice,
                                const Remarks& remarks);

// The seconds in a unit such as "h" or "D", and with no unit those in the median step of `dates`.
[[nodiscard]] double seconds_in(std::string_view unit, View<const double> dates,
                                const Remarks& remarks);

void remark_on_pooling(View<const double> time, Remarks& remarks);

// What a plot shows these rows against, and its label. Both are empty if the axis turns back.
[[nodiscard]] std::pair<std::string, std::vector<double>> axis_to_plot(
    const Sheet& sheet, const Axis& axis, const std::vector<Index>& rows);

}  // namespace batchprox::signals
