#include "disperse/region/linear_program.hpp"

#include <algorithm>
#include <numeric>

namespace batchprox::dispersion {
namespace {

constexpr double feasibility_tolerance = 1e-13;
constexpr double pivot_tolerance = 1e-11;
// Most costs are 0. Small unequal ones keep the method from cycling among their ties.
constexpr double cost_perturbation = 1e-13;
constexpr double golden_ratio = 1.618033988749895;

}  // namespace

void LinearProgram::reset(const Cell& box, Span cost, Span lean) {
  for (Matrix* rows : {&given_, &tableau_}) {
    rows->width = box.dim();
    rows->values.clear();
  }
  cost_.assign(cost.begin(), cost.end());
  lower_ = box.lower;
  upper_ = box.upper;
  value_.resize(columns());
  reduced_cost_ = cost_;
  basic_.clear();
  free_.resize(columns());
  std::iota(free_.begin(), free_.end(), 0);
  for (int k = 0; k < columns(); ++k) {
    const double uneven = 1 + (k * golden_ratio - static_cast<int>(k * golden_ratio));
    if (cost[k] == 0) reduced_cost_[k] = (lean[k] > 0 ? uneven : -uneven) * cost_perturbation;
    value_[k] = reduced_cost_[k] > 0 ? upper_[k] : lower_[k];
  }
}

void LinearProgram::add_row(Span row, double side, bool equality) {
  given_.append(row);
  const std::span<double> expressed = tableau_.append_zeros();
  for (int k = 0; k < columns(); ++k) expressed[k] = free_[k] < columns() ? row[free_[k]] : 0;
  for (int i = 0; i < std::ssize(basic_); ++i) {
    if (basic_[i] < columns()) add_scaled(expressed, row[basic_[i]], tableau_[i]);
  }
  basic_.push_back(static_cast<int>(value_.size()));
  lower_.push_back(equality ? side : -infinity);
  upper_.push_back(side);
  value_.push_back(dot(row, value_));
}

LinearProgram::Outcome LinearProgram::solve() {
  for (int pivots = 50 + 20 * tableau_.size(); pivots > 0; --pivots) {
    const int row = leaving_row();
    if (row < 0) return Outcome::optimal;
    const int column = entering_column(row);
    if (column < 0) return proves_infeasible(row) ? Outcome::infeasible : Outcome::unfinished;
    pivot(row, column);
  }
  return Outcome::unfinished;
}

double LinearProgram::bound() const {
  Vector multipliers(given_.size());
  for (int k = 0; k < columns(); ++k) {
    if (free_[k] >= columns()) multipliers[free_[k] - columns()] = reduced_cost_[k];
  }
  return dual_value(cost_, multipliers);
}

// Positive above the upper bound, and negative below the lower.
double LinearProgram::violation(int variable) const {
  const double value = value_[variable];
  return value - detail::smaller(detail::larger(value, lower_[variable]), upper_[variable]);
}

// Dual steepest edge.
int LinearProgram::leaving_row() const {
  int row = -1;
  double steepest = 0;
  for (int i = 0; i < std::ssize(basic_); ++i) {
    const double excess = std::abs(violation(basic_[i]));
    if (!(excess > feasibility_tolerance)) continue;
    const double steepness = square(excess) / (1 + dot(tableau_[i], tableau_[i]));
    if (steepness > steepest) {
      steepest = steepness;
      row = i;
    }
  }
  return row;
}

// Takes the columns that can mend the row in order of cost. One that cannot mend it alone goes to
// its other bound, and the first that can enters.
int LinearProgram::entering_column(int row) {
  const double excess = violation(basic_[row]);
  const Span entries = tableau_[row];
  const auto direction = [&](int k) { return value_[free_[k]] == upper_[free_[k]] ? -1.0 : 1.0; };
  const auto range = [&](int k) { return upper_[free_[k]] - lower_[free_[k]]; };

  breakpoints_.clear();
  for (int k = 0; k < columns(); ++k) {
    const double help = (excess > 0 ? -entries[k] : entries[k]) * direction(k);
    if (help > pivot_tolerance && range(k) > 0) {
      breakpoints_.push_back({detail::larger(-direction(k) * reduced_cost_[k], 0.0) / help, k});
    }
  }
  const auto later = [](const Breakpoint& a, const Breakpoint& b) { return a.ratio > b.ratio; };
  std::make_heap(breakpoints_.begin(), breakpoints_.end(), later);
  double remaining = std::abs(excess);
  for (auto end = breakpoints_.end(); end != breakpoints_.begin(); --end) {
    const int column = breakpoints_.front().column;
    remaining -= std::abs(entries[column]) * range(column);
    if (remaining <= feasibility_tolerance) {
      for (; end != breakpoints_.end(); ++end) {
        const int k = end->column;
        const double other_bound = direction(k) > 0 ? upper_[free_[k]] : lower_[free_[k]];
        move(k, direction(k) * range(k));
        value_[free_[k]] = other_bound;
      }
      return column;
    }
    std::pop_heap(breakpoints_.begin(), end, later);
  }
  return -1;
}

// Farkas: a combination of the rows that no point of the box meets.
bool LinearProgram::proves_infeasible(int row) const {
  const double sign = violation(basic_[row]) > 0 ? 1 : -1;
  Vector multipliers(given_.size());
  if (basic_[row] >= columns()) multipliers[basic_[row] - columns()] = sign;
  for (int k = 0; k < columns(); ++k) {
    if (free_[k] >= columns()) multipliers[free_[k] - columns()] = -sign * tableau_[row][k];
  }
  return dual_value(Vector(columns()), multipliers) < -16 * epsilon * norm(multipliers);
}

// The maximum over the box of cost·z + Σ yᵢ (sideᵢ − rowᵢ·z).
double LinearProgram::dual_value(Vector cost, Span multipliers) const {
  double total = 0;
  for (int i = 0; i < std::ssize(multipliers); ++i) {
    const bool equality = lower_[columns() + i] > -infinity;
    if (multipliers[i] == 0 || (multipliers[i] < 0 && !equality)) continue;
    total += multipliers[i] * upper_[columns() + i];
    add_scaled(cost, -multipliers[i], given_[i]);
  }
  for (int k = 0; k < columns(); ++k) total += cost[k] * (cost[k] > 0 ? upper_[k] : lower_[k]);
  if (std::isnan(total)) return infinity;
  return total;
}

void LinearProgram::move(int column, double distance) {
  value_[free_[column]] += distance;
  for (int i = 0; i < std::ssize(basic_); ++i) value_[basic_[i]] += tableau_[i][column] * distance;
}

void LinearProgram::pivot(int row, int column) {
  const int leaving = basic_[row];
  const std::span<double> entries = tableau_[row];
  const double inverse = 1 / entries[column];
  const double target = violation(leaving) > 0 ? upper_[leaving] : lower_[leaving];
  move(column, (target - value_[leaving]) * inverse);
  value_[leaving] = target;

  scale(entries, -inverse);
  entries[column] = inverse;
  const auto substitute = [&](std::span<double> other) {
    const double factor = other[column];
    other[column] = 0;
    add_scaled(other, factor, entries);
  };
  for (int i = 0; i < std::ssize(basic_); ++i) {
    if (i != row) substitute(tableau_[i]);
  }
  substitute(reduced_cost_);
  std::swap(basic_[row], free_[column]);
}

}  // namespace batchprox::dispersion
