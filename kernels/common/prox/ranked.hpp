// The two operators whose weights go by rank. With x↓ for x in falling order, and iso of
// isotonic.hpp:
//
//     slope:          the sorted norms r↓ become (iso(r↓ − λω))₊;
//     permutahedron:  y↓ = x↓ − iso(x↓ − Rω↓).
//
// The derivative of iso is the mean over each pool.
#pragma once

#include "common/prox/isotonic.hpp"
#include "common/prox/whole_problem.hpp"

namespace batchprox::detail {

// Room for a problem: an element for each of its blocks, and a border for each member of its team.
template <class T>
struct RankedRoom {
  Ranked<T>* order;
  Ranked<T>* weights;
  Pool<T>* pools;
  T* means;  // for a derivative
  Border<T>* borders;
};

// `sort(entries, count)` is the back end's: the team puts them in falling order of their keys.
template <class Stored, class Team, class Sort>
class RankedProblem {
 public:
  using T = Real<Stored>;

  BATCHPROX_HD RankedProblem(const WholeProblem<Stored>& problem, Team& team,
                             const RankedRoom<T>& room, Sort sort)
      : problem_(problem), team_(team), room_(room), sort_(sort) {}

  BATCHPROX_HD void run() {
    if (const Status fault = rank_blocks(); fault != Status::ok) return problem_.fail(team_, fault);
    Isotonic<T, Team> fit(team_, room_.order, count_, room_.pools, room_.borders);
    fit.fit([&](int k) { return room_.weights[k].key * weight_scale_ * scaled_step_; });
    problem_.derivative == nullptr ? write_results(fit) : differentiate(fit);
  }

 private:
  // Scaled keys and weights are below 2 to this power, so that a pool's sum times a count is
  // finite.
  static constexpr int headroom = 40;

  [[nodiscard]] BATCHPROX_HD T weight(int i) const {
    if (given_weights_ != nullptr) return given_weights_[i];
    return is_slope_ ? T{1} : static_cast<T>(i + 1);
  }
  // The stored norm of a block, or for the permutahedron its value.
  [[nodiscard]] BATCHPROX_HD T measure(int block) const {
    if (dim_ == 1) return is_slope_ ? absolute(problem_.x(block)) : problem_.x(block);
    OneMember self;
    return norm_over<T>(self, 0, dim_, [&](Index i) { return problem_.x(block, i); });
  }

  // Fills the order and the weights, both falling, and chooses the scale.
  BATCHPROX_HD Status rank_blocks() {
    T top = 0;
    T heaviest = 0;
    T rises = 0;
    T falls = 0;
    const auto size_of = [](T number) {
      return is_finite(number) ? absolute(number) : infinity<T>;
    };
    for (int i = team_.rank(); i < count_; i += team_.size()) {
      const T key = measure(i);
      room_.order[i] = {key, i};
      top = larger(top, dim_ > 1 && key < 0 && is_finite(key) ? largest_finite<T> : size_of(key));
      heaviest = larger(heaviest, is_slope_ && weight(i) < 0 ? infinity<T> : size_of(weight(i)));
      if (i > 0 && weight(i) > weight(i - 1)) rises = 1;
      if (i > 0 && weight(i) < weight(i - 1)) falls = 1;
    }
    top = team_.max(top);
    heaviest = team_.max(heaviest);
    const bool any_rises = team_.max(rises) > 0;
    const bool any_falls = team_.max(falls) > 0;
    const T step = problem_.step;
    if (!is_finite(heaviest) || (is_slope_ && any_rises)) return Status::bad_weight;
    if (!(step >= 0 && is_finite(step))) return Status::bad_step;
    if (!is_finite(top)) return Status::not_finite;

    constexpr int limit = greatest_exponent<T>;
    const int of_weights = clamped(-exponent_of(heaviest), -limit, limit);
    const int of_cuts = step > 0 && heaviest > 0 ? exponent_of(step) - of_weights : -limit;
    const int exponent = smaller(headroom - larger(exponent_of(top), of_cuts), limit);
    exponent_ = exponent;
    weight_scale_ = power_of_two<T>(of_weights);
    scaled_step_ = heaviest > 0 ? times_power_of_two(step, exponent - of_weights) : T{0};
    for (int i = team_.rank(); i < count_; i += team_.size()) {
      T& key = room_.order[i].key;
      key = times_power_of_two(key, exponent) * (dim_ > 1 && key < 0 ? -1 / norm_fold<T> : T{1});
      const int from = any_rises ? count_ - 1 - i : i;
      room_.weights[i] = {weight(from), from};
    }
    sort_(room_.order, count_);
    if (any_rises && any_falls) sort_(room_.weights, count_);
    return Status::ok;
  }

  [[nodiscard]] BATCHPROX_HD T unscaled(T number) const {
    return times_power_of_two(number, -exponent_);
  }
  // For slope: a pool's new norm, and what that multiplies a block by.
  [[nodiscard]] BATCHPROX_HD T level(const Isotonic<T, Team>& fit, int start) const {
    return larger(room_.order[start].key + fit.offset_of(start), 0);
  }
  [[nodiscard]] BATCHPROX_HD bool is_untouched(const Isotonic<T, Team>& fit, int start) const {
    return fit.count_of(start) == 1 && (problem_.step == 0 || room_.weights[start].key == 0);
  }
  [[nodiscard]] BATCHPROX_HD T factor(const Isotonic<T, Team>& fit, int k, int start) const {
    if (is_untouched(fit, start)) return 1;
    return room_.order[k].key > 0 ? level(fit, start) / room_.order[k].key : T{0};
  }

  BATCHPROX_HD void write_results(const Isotonic<T, Team>& fit) {
    CompensatedSum<T> value;
    T largest = 0;
    fit.for_each([&](int k, int start) {
      const auto [key, block] = room_.order[k];
      if (!is_slope_) {
        const T y = unscaled((key - room_.order[start].key) - fit.offset_of(start));
        largest = larger(largest, absolute(y));
        return problem_.write(block, 0, y);
      }
      const T size = unscaled(level(fit, start));
      if (problem_.batch.value != nullptr) value.add(times(room_.weights[k].key, size));
      if (dim_ == 1) {
        const T x = problem_.x(block);
        return problem_.write(block, 0, is_untouched(fit, start) ? x : with_sign(size, x));
      }
      const T ratio = factor(fit, k, start);
      for (Index i = 0; i < dim_; ++i) problem_.write(block, i, problem_.x(block, i) * ratio);
    });
    problem_.report(team_, team_.sum(value.total),
                    team_.max(largest) < overflow_limit<T>(problem_.batch.storage));
  }

  // The direction's part along a block.
  [[nodiscard]] BATCHPROX_HD T along(int block) const {
    if (dim_ == 1)
      return problem_.direction(block) * (is_slope_ ? with_sign(T{1}, problem_.x(block)) : T{1});
    const Normaliser<T> unit(measure(block));
    OneMember self;
    return sum_over<T>(self, 0, dim_, [&](Index i) {
      return times(unit(problem_.x(block, i)), problem_.direction(block, i));
    });
  }

  BATCHPROX_HD void differentiate(Isotonic<T, Team>& fit) {
    const Derivative<T>& derivative = *problem_.derivative;
    const Index first = problem_.extent.first;
    fit.average(
        [&](int k) {
          const auto [weight, place] = room_.weights[k];
          return along(room_.order[k].block) - times(problem_.step_tangent(), weight) -
                 times(derivative.tangents(first, place).weight, problem_.step);
        },
        room_.means);
    CompensatedSum<T> step_gradient;
    fit.for_each([&](int k, int start) {
      const int block = room_.order[k].block;
      const bool moves = !is_slope_ || level(fit, start) > 0 || is_untouched(fit, start);
      const T mean = moves ? room_.means[start] : T{0};
      // A zero block cannot be shortened, whatever its weight and the step.
      const T pull = !is_slope_ ? mean : room_.order[k].key > 0 ? -mean : T{0};
      step_gradient.add(times(room_.weights[k].key, pull));
      if (derivative.weight_gradient != nullptr)
        derivative.weight_gradient[first + room_.weights[k].block] = times(problem_.step, pull);
      if (!is_slope_) return problem_.write(block, 0, problem_.direction(block) - mean);
      const T norm = measure(block);
      const Normaliser<T> unit(norm);
      const T own = dim_ > 1 || norm == 0 ? factor(fit, k, start) : T{0};
      const Response<T> response{own, mean - times(own, along(block))};
      for (Index i = 0; i < dim_; ++i)
        problem_.write(block, i,
                       response(problem_.direction(block, i), unit(problem_.x(block, i))));
    });
    problem_.report(team_, team_.sum(step_gradient.total));
  }

  const WholeProblem<Stored>& problem_;
  Team& team_;
  RankedRoom<T> room_;
  Sort sort_;
  bool is_slope_ = problem_.batch.kind == OperatorKind::slope;
  int count_ = static_cast<int>(problem_.extent.blocks);
  Index dim_ = problem_.batch.dim;
  const T* given_weights_ = problem_.batch.weights.from(problem_.extent.first);
  int exponent_ = 0;  // of the scale of the keys
  T weight_scale_ = 1;
  T scaled_step_ = 0;
};

}  // namespace batchprox::detail
