#include "question/axes.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "io/tables/column_choice.hpp"
#include "io/text_file.hpp"

namespace batchprox::question {
namespace {

using detail::refuse;
using dispersion::Cell;
using dispersion::Matrix;

constexpr double unequal_ranges = 10;

bool names_angles(const std::vector<io::Column>& axes) {
  return std::ranges::any_of(axes, io::is_longitude) && std::ranges::any_of(axes, io::is_latitude);
}

// The factors of a design are often called x1, x2 and so on.
bool is_coordinate(const io::Column& column) {
  const bool numbered = column.quantity.find_first_of("0123456789") != std::string::npos;
  return io::is_longitude(column) || io::is_latitude(column) ||
         (!numbered &&
          io::has_word(column, {"x", "y", "z", "east", "easting", "north", "northing"}));
}

// Programs for maps export degrees as a bare X and Y.
bool allows_degrees(const io::Column& column) {
  return io::has_word(column, {"x", "y"}) && is_coordinate(column) &&
         (column.unit.empty() || column.unit.starts_with("deg") || column.unit == "°");
}

void check_degrees(const Question& question, const Matrix& points) {
  const Intent& intent = question.intent;
  const auto latitude = std::ranges::find_if(question.axes, io::is_latitude);
  if (latitude != question.axes.end() && !intent.geographic && !intent.scale) {
    refuse("the points have the column ", io::excerpt(latitude->name),
           " but no longitude. Name one, or give ", intent.word("geographic", true), " or ",
           intent.word("geographic", false));
  }
  const bool named_for_map =
      !question.axes.empty() && std::ranges::all_of(question.axes, allows_degrees);
  const bool on_map = named_for_map || is_geographic_srid(question.polygon.srid) ||
                      (question.points.points > 0 && question.points.srid == 0);
  if (intent.geographic || intent.scale || !on_map || !look_like_degrees(points)) return;
  refuse("the points look like longitude and latitude. Give ", intent.word("geographic", true),
         " for distances on the globe, or ", intent.word("geographic", false),
         " for distances in the plane");
}

void check_units(const Question& question, const Cell& extent) {
  const std::vector<io::Column>& axes = question.axes;
  if (question.intent.scale || std::ssize(axes) != extent.dim() ||
      !std::ranges::all_of(axes, &io::Column::named)) {
    return;
  }
  const auto refuse_with = [&](const auto&... fault) {
    refuse(fault..., ". Give ", question.intent.word("scale", true),
           " to weigh the axes equally, or ", question.intent.word("scale", false),
           " if they are in one unit");
  };
  const auto unit = [&](int axis) { return io::lower_case(axes[axis].unit); };
  const int widest = extent.widest_axis();
  for (int axis = 0; axis < extent.dim(); ++axis) {
    if (extent.width(axis) == 0) continue;
    const std::string one = io::excerpt(axes[widest].name), other = io::excerpt(axes[axis].name);
    if (!unit(axis).empty() && !unit(widest).empty()) {
      if (unit(axis) != unit(widest)) refuse_with(one, " and ", other, " are in different units");
    } else if (const double ratio = extent.width(widest) / extent.width(axis);
               ratio >= unequal_ranges &&
               !(is_coordinate(axes[axis]) && is_coordinate(axes[widest]))) {
      refuse_with("the range of ", one, " is ", static_cast<float>(std::round(ratio)),
                  " times that of ", other, ", which would hardly count in a distance");
    }
  }
}

}  // namespace

std::string Intent::word(std::string_view option, bool value) const {
  return keywords ? detail::message(option, value ? "=True" : "=False")
                  : detail::message(value ? "--" : "--no-", option);
}

bool Question::on_globe() const {
  return intent.geographic.value_or(names_angles(axes) || is_geographic_srid(points.srid));
}

std::vector<Index> choose_axes(const std::vector<io::Column>& columns,
                               const std::optional<std::vector<Index>>& selected,
                               std::optional<Index> weight_column, const Intent& intent,
                               bool in_polygon) {
  const bool told_globe = intent.geographic.value_or(false);
  std::vector<Index> chosen = selected.value_or(std::vector<Index>());
  if (!selected && (told_globe || in_polygon)) chosen = io::map_columns(columns, told_globe);
  if (!selected && chosen.empty()) {
    chosen = io::guess_coordinates(columns, weight_column);
    // So that the sites which `disperse` has written can be read again.
    if (chosen.size() > 1 && columns[chosen.back()].name == "objective") chosen.pop_back();
  }
  const bool on_globe = intent.geographic.value_or(io::are_angles(columns, chosen));
  if (on_globe || (in_polygon && !selected)) io::put_east_first(columns, chosen);
  return chosen;
}

// Invented points are small, or whole, or near the origin, or drawn from one interval on both axes.
// Places are not.
bool look_like_degrees(const Matrix& points) {
  if (points.width != 2 || points.size() < 3) return false;
  const Cell box = bounding_box(points);
  const auto size = [&](int axis) { return std::max(-box.lower[axis], box.upper[axis]); };
  const double larger = std::max(size(0), size(1));
  if (larger < 12 || larger > 360 || std::min(size(0), size(1)) > 90) return false;
  if (std::min(box.lower[0], box.lower[1]) < -180) return false;
  if (size(0) < 1.5 * box.width(0) && size(1) < 1.5 * box.width(1)) return false;
  const double widest = box.width(box.widest_axis());
  const double narrowest = box.width(1 - box.widest_axis());
  const double mismatch =
      std::max(std::abs(box.lower[0] - box.lower[1]), std::abs(box.upper[0] - box.upper[1]));
  const auto is_precise = [](double value) { return std::abs(std::remainder(value, 0.5)) > 1e-9; };
  return mismatch > widest / 6 && widest < 20 * narrowest &&
         2 * std::ranges::count_if(points.values, is_precise) > std::ssize(points.values);
}

void check_axes(const Question& question, const Matrix& points, const Cell& extent) {
  if (question.on_globe()) return;
  check_degrees(question, points);
  check_units(question, extent);
}

}  // namespace batchprox::question
