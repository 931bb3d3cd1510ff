// Every operator finds a threshold t from
//
//   Σ slopeᵢ · excessᵢ(t) = a + b·t,    excessᵢ(t) = clamp(factorᵢ · magnitudeᵢ − t, 0, capᵢ),
//
// and then either keeps each block's excess or takes it away. entmax15 squares the excess.
#include "workload/reference.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace batchprox::workload {
namespace {

using enum OperatorKind;

struct Term {
  double magnitude;  // the block's norm, or its value where the sign matters
  double factor;
  double slope;
  double cap = HUGE_VAL;

  [[nodiscard]] double key() const { return factor * magnitude; }
  [[nodiscard]] double excess(double t) const { return std::min(std::max(key() - t, 0.0), cap); }
};

class Solution {
 public:
  explicit Solution(const Problem& problem) : problem_(problem), centered_(problem.x) {
    for (std::size_t i = 0; i < problem.center.size(); ++i) centered_[i] -= problem.center[i];
    for (Index i = 0; i < std::ssize(centered_) / problem.dim; ++i) terms_.push_back(term_of(i));
    if (is(l21)) {
      t_ = problem.step;
    } else if (!has_floor() || surplus(0) > 0) {
      t_ = bisect();
      t_moves_ = true;
    }
  }

  [[nodiscard]] Answer result() const {
    Answer answer{problem_.center, std::vector<double>(centered_.size())};
    answer.values.resize(centered_.size());
    for (Index i = 0; i < std::ssize(centered_); ++i)
      answer.values[i] += unit(i) * new_magnitude(terms_[i / problem_.dim]);
    return answer;
  }

  [[nodiscard]] Answer derivative(const std::vector<double>& direction, double rounding) const {
    const Index dim = problem_.dim;
    std::vector<double> radial(terms_.size());
    for (Index i = 0; i < std::ssize(centered_); ++i) radial[i / dim] += unit(i) * direction[i];
    const auto [dt, dt_leeway] = threshold_change(radial, rounding);

    Answer answer;
    for (Index i = 0; i < std::ssize(centered_); ++i) {
      const Term& term = terms_[i / dim];
      const double along = radial[i / dim];
      const double gain = rate(term) / (is(entmax15) ? 1 : term.factor);
      const double kept = gain * (term.factor * along - dt);
      double change = unit(i) * (keeps_excess() ? kept : along - kept);
      if (dim > 1 && term.magnitude > 0)
        change += new_magnitude(term) / term.magnitude * (direction[i] - unit(i) * along);
      answer.values.push_back(change);
      const bool free = dt_leeway == HUGE_VAL || at_kink(term, rounding);
      answer.leeway.push_back(free ? HUGE_VAL : std::abs(gain) * dt_leeway);
    }
    return answer;
  }

 private:
  template <class... Kinds>
  [[nodiscard]] bool is(Kinds... kinds) const {
    return ((problem_.kind == kinds) || ...);
  }
  [[nodiscard]] bool is_signed() const { return is(simplex, capped_simplex, entmax15); }
  [[nodiscard]] bool keeps_excess() const { return !is(sq_l2inf, neg_sq_l2inf, l2inf); }
  // Whether t stops at 0, as for a point that is already inside a ball.
  [[nodiscard]] bool has_floor() const { return is(l2inf, l21_ball, l1_box) || problem_.at_most; }
  [[nodiscard]] double a() const { return is(sq_l2inf, neg_sq_l2inf, sq_l21) ? 0 : problem_.step; }
  [[nodiscard]] double b() const {
    if (is(sq_l2inf)) return 2 * problem_.step;
    if (is(neg_sq_l2inf)) return -2 * problem_.step;
    return is(sq_l21) ? 1 : 0;
  }

  [[nodiscard]] Term term_of(Index block) const {
    const double* values = &centered_[block * problem_.dim];
    double squares = 0;
    for (Index k = 0; k < problem_.dim; ++k) squares += values[k] * values[k];
    const double magnitude = is_signed() ? values[0] : std::sqrt(squares);
    const double weight = problem_.weights.empty() ? 1 : problem_.weights[block];
    if (is(sq_l2inf)) return {magnitude, std::sqrt(weight), 1 / weight};
    if (is(neg_sq_l2inf)) return {magnitude, -std::sqrt(weight), 1 / weight};
    if (is(l2inf)) return {magnitude, weight, 1 / (weight * weight)};
    if (is(sq_l21)) return {magnitude, 1 / weight, 2 * problem_.step * weight * weight};
    if (is(entmax15)) return {magnitude, 0.5, 1};
    return {magnitude, 1 / weight, weight * weight, room(block) / weight};
  }

  // The distance from the centre to the bound on x's side.
  [[nodiscard]] double room(Index block) const {
    if (is(capped_simplex)) return problem_.upper.empty() ? 1 : problem_.upper[block];
    if (!is(l1_box)) return HUGE_VAL;
    const std::vector<double>& wall = centered_[block] < 0 ? problem_.lower : problem_.upper;
    if (wall.empty()) return HUGE_VAL;
    return std::abs(wall[block] - (problem_.center.empty() ? 0 : problem_.center[block]));
  }

  // The left side of the equation less the right. It falls as t rises to the largest key.
  [[nodiscard]] double surplus(double t) const {
    const bool squared = is(entmax15);
    double sum = 0;
    for (const Term& term : terms_) {
      const double excess = term.excess(t);
      sum += term.slope * (squared ? excess * excess : excess);
    }
    return sum - a() - b() * t;
  }

  [[nodiscard]] double bisect() const {
    double high = std::ranges::max(terms_, {}, &Term::key).key();
    double width = 1;
    while (surplus(high - width) < 0) {
      width *= 16;
      if (std::isinf(width)) throw std::runtime_error("the problem has no solution");
    }
    double low = high - width;
    for (int halving = 0; halving < 128; ++halving) {
      const double middle = (low + high) / 2;
      if (middle == low || middle == high) break;
      (surplus(middle) > 0 ? low : high) = middle;
    }
    return low;
  }

  // One value of its block's unit vector.
  [[nodiscard]] double unit(Index value) const {
    if (is_signed()) return 1;
    const double magnitude = terms_[value / problem_.dim].magnitude;
    return magnitude == 0 ? 0 : centered_[value] / magnitude;
  }

  [[nodiscard]] double new_magnitude(const Term& term) const {
    const double excess = term.excess(t_);
    if (is(entmax15)) return excess * excess;
    return keeps_excess() ? excess / term.factor : term.magnitude - excess / term.factor;
  }

  // The derivative of a term's excess, or of its square, in its key.
  [[nodiscard]] double rate(const Term& term) const {
    const double excess = term.excess(t_);
    if (is(entmax15)) return 2 * excess;
    return excess > 0 && excess < term.cap ? 1 : 0;
  }

  [[nodiscard]] bool at_kink(const Term& term, double rounding) const {
    if (is(entmax15)) return false;
    const double margin = rounding * std::max(std::abs(term.key()), std::abs(t_));
    const double above = term.key() - t_;
    return term.magnitude == 0 || std::abs(above) <= margin || std::abs(above - term.cap) <= margin;
  }

  // The change of t as the magnitudes change by `radial`, and its leeway.
  [[nodiscard]] std::pair<double, double> threshold_change(const std::vector<double>& radial,
                                                           double rounding) const {
    if (has_floor() && std::abs(surplus(0)) < rounding * a()) return {0, HUGE_VAL};
    if (!t_moves_) return {0, 0};
    double push = 0;
    double stiffness = b();
    double doubtful_push = 0;
    double doubtful_stiffness = 0;
    for (std::size_t i = 0; i < terms_.size(); ++i) {
      const Term& term = terms_[i];
      if (at_kink(term, rounding)) {
        doubtful_push += std::abs(term.slope * term.factor * radial[i]);
        doubtful_stiffness += term.slope;
      } else {
        push += term.slope * rate(term) * term.factor * radial[i];
        stiffness += term.slope * rate(term);
      }
    }
    if (stiffness <= 0) return {0, doubtful_stiffness > 0 ? HUGE_VAL : 0};
    const double dt = push / stiffness;
    return {dt, (doubtful_push + doubtful_stiffness * std::abs(dt)) / stiffness};
  }

  const Problem& problem_;
  std::vector<double> centered_;  // x less the centre
  std::vector<Term> terms_;
  double t_ = 0;
  bool t_moves_ = false;
};

}  // namespace

Answer reference_prox(const Problem& problem) { return Solution(problem).result(); }

Answer reference_derivative(const Problem& problem, const std::vector<double>& direction,
                            double rounding) {
  return Solution(problem).derivative(direction, rounding);
}

}  // namespace batchprox::workload
