// Every operator finds a threshold t from
//
//   Σ slopeᵢ · excessᵢ(t) = a + b·t,    excessᵢ(t) = clamp(factorᵢ · magnitudeᵢ − t, floorᵢ, capᵢ),
//
// and then either keeps each block's excess or takes it away. entmax raises the excess to a power.
#include "workload/reference.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace batchprox::workload {
namespace {

using enum OperatorKind;

struct Term {
  double magnitude;  // the block's norm, or its value where the sign matters
  double factor;
  double slope;
  double cap = HUGE_VAL;
  double floor = 0;
  double origin = 0;  // of the keys and of t

  [[nodiscard]] double key() const { return factor * magnitude - origin; }
  [[nodiscard]] double excess(double t) const { return std::min(std::max(key() - t, floor), cap); }
};

class Solution {
 public:
  explicit Solution(const Problem& problem) : problem_(problem), centered_(problem.x) {
    for (std::size_t i = 0; i < problem.center.size(); ++i) centered_[i] -= problem.center[i];
    for (Index i = 0; i < std::ssize(centered_) / problem.dim; ++i) terms_.push_back(term_of(i));
    // Beside a mask such as the least float, even a double has no digits for the gaps.
    const double top = std::ranges::max(terms_, {}, &Term::key).key();
    if (top == -HUGE_VAL) return;
    for (Term& term : terms_) term.origin = is_signed() && !has_floor() ? top : 0;
    if (is(l21, l2inf_ball)) {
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
  [[nodiscard]] bool is_signed() const { return is(simplex, capped_simplex, entmax15, entmax); }
  [[nodiscard]] bool keeps_excess() const { return !is(sq_l2inf, neg_sq_l2inf, l2inf, l2inf_ball); }
  // Whether t stops at 0, as for a point that is already inside a ball.
  [[nodiscard]] bool has_floor() const { return is(l2inf, l21_ball, l1_box) || problem_.at_most; }
  [[nodiscard]] double a() const {
    if (is(entmax)) return 1;
    return is(sq_l2inf, neg_sq_l2inf, sq_l21) ? 0 : problem_.step;
  }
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
    if (is(l2inf, l2inf_ball)) return {magnitude, weight, 1 / (weight * weight)};
    if (is(sq_l21)) return {magnitude, 1 / weight, 2 * problem_.step * weight * weight};
    if (is(entmax15)) return {magnitude, 0.5, 1};
    const bool has_lower = is(capped_simplex) && !problem_.lower.empty() && magnitude > -HUGE_VAL;
    return {magnitude, 1 / weight, weight * weight, room(block) / weight,
            has_lower ? problem_.lower[block] / weight : 0};
  }

  // What a term adds to the sum, without its slope.
  [[nodiscard]] double share(const Term& term, double t) const {
    if (is(entmax15)) return term.excess(t) * term.excess(t);
    if (!is(entmax)) return term.excess(t);
    const double beta = std::max(problem_.step - 1, 1e-30);
    return std::exp(std::log1p(std::max(beta * (term.key() - t), -1.0)) / beta);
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
    double sum = 0;
    for (const Term& term : terms_) sum += term.slope * share(term, t);
    return sum - a() - b() * t;
  }

  [[nodiscard]] double bisect() const {
    double high = std::ranges::max(terms_, {}, &Term::key).key();
    if (is(entmax)) high += std::log(static_cast<double>(terms_.size()));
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
    if (is(entmax15, entmax)) return share(term, t_);
    return keeps_excess() ? excess / term.factor : term.magnitude - excess / term.factor;
  }

  // The derivative of a term's excess, or of its square, in its key.
  [[nodiscard]] double rate(const Term& term) const {
    const double excess = term.excess(t_);
    if (is(entmax15)) return 2 * excess;
    if (is(entmax)) return share(term, t_) > 0 ? std::pow(share(term, t_), 2 - problem_.step) : 0;
    return excess > term.floor && excess < term.cap ? 1 : 0;
  }

  [[nodiscard]] bool at_kink(const Term& term, double rounding) const {
    if (is(entmax15) || term.magnitude == -HUGE_VAL) return false;
    if (is(entmax))
      return problem_.step >= 2 && std::abs(1 + (problem_.step - 1) * (term.key() - t_)) < 1e-3;
    const double margin =
        rounding * std::max(std::abs(term.key() + term.origin), std::abs(t_ + term.origin));
    const double above = term.key() - t_;
    return term.magnitude == 0 || std::abs(above - term.floor) <= margin ||
           std::abs(above - term.cap) <= margin;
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

std::vector<double> onto_cone(std::vector<double> x, double radius) {
  const double norm = std::sqrt(std::inner_product(x.begin() + 1, x.end(), x.begin() + 1, 0.0));
  if (norm <= radius * x[0]) return x;
  const double height = std::max(x[0] + radius * norm, 0.0) / (1 + radius * radius);
  for (double& value : x) value *= height > 0 ? radius * height / norm : 0;
  x[0] = height;
  return x;
}

// Pools adjacent violators among the sorted sizes less the sorted weights.
std::vector<double> by_rank(const Problem& problem) {
  const bool is_slope = problem.kind == slope;
  const Index dim = problem.dim;
  std::vector<std::pair<double, Index>> sizes;
  std::vector<double> weights;
  for (Index i = 0; i < std::ssize(problem.x) / dim; ++i) {
    const double* block = &problem.x[i * dim];
    sizes.emplace_back(
        is_slope ? std::sqrt(std::inner_product(block, block + dim, block, 0.0)) : *block, i);
    weights.push_back(!problem.weights.empty() ? problem.weights[i]
                      : is_slope               ? 1
                                               : static_cast<double>(i + 1));
  }
  std::ranges::sort(sizes, std::ranges::greater{});
  std::ranges::sort(weights, std::ranges::greater{});
  std::vector<std::pair<double, double>> pools;  // sums and counts
  for (std::size_t k = 0; k < sizes.size(); ++k) {
    std::pair pool{sizes[k].first - problem.step * weights[k], 1.0};
    for (; !pools.empty() && pools.back().first * pool.second < pool.first * pools.back().second;
         pools.pop_back())
      pool = {pool.first + pools.back().first, pool.second + pools.back().second};
    pools.push_back(pool);
  }
  std::vector<double> y = problem.x;
  auto next = sizes.begin();
  for (const auto& [sum, count] : pools) {
    for (const auto end = next + static_cast<Index>(count); next != end; ++next) {
      const auto [size, block] = *next;
      for (Index i = block * dim; i < (block + 1) * dim; ++i)
        y[i] = !is_slope ? y[i] - sum / count : sum > 0 ? y[i] * sum / count / size : 0;
    }
  }
  return y;
}

}  // namespace

Answer reference_prox(const Problem& problem) {
  if (problem.kind < soc) return Solution(problem).result();
  return {problem.kind == soc ? onto_cone(problem.x, problem.step) : by_rank(problem),
          std::vector<double>(problem.x.size())};
}

Answer reference_derivative(const Problem& problem, const std::vector<double>& direction,
                            double rounding) {
  return Solution(problem).derivative(direction, rounding);
}

}  // namespace batchprox::workload
