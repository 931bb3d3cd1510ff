// The projection of x = (s, v) onto the second-order cone ‖v‖ ≤ R·s. A point of the cone stays, and
// one with R‖v‖ ≤ −s goes to 0. Any other goes to
//
//     h·(1, R·v/‖v‖),   h = (s + R‖v‖)/(1 + R²).
//
// It is not a rule, since s and ‖v‖ both reach every value of the result.
#pragma once

#include "common/prox/whole_problem.hpp"

namespace batchprox::detail {

template <class Stored, class Team>
BATCHPROX_HD void project_onto_cone(const WholeProblem<Stored>& problem, Team& team) {
  using T = Real<Stored>;
  const Index n = problem.extent.blocks;
  const T radius = problem.step;
  if (!(radius >= 0 && is_finite(radius))) return problem.fail(team, Status::bad_step);

  T scale = 1;
  const auto tail_squares = [&] {
    return sum_over<T>(team, 1, n,
                       [&](Index i) { return (problem.x(i) * scale) * (problem.x(i) * scale); });
  };
  const T head = problem.x(0);
  T squares = tail_squares();
  if (!is_accurate_square(squares + head * head)) {
    scale = entry_scale(squares + head * head);
    squares = tail_squares();
  }
  const T s = head * scale;
  const T r = std::sqrt(squares);
  const T unscale = inverse_scale(scale);
  if (!is_finite(s + r)) return problem.fail(team, Status::not_finite);

  // The cone's edge runs along (axial, radial), which is (1, R) kept within range.
  const T axial = radius > 1 ? 1 / radius : T{1};
  const T radial = smaller(radius, T{1});
  const T inverse_square = 1 / (axial * axial + radial * radial);
  const T reach = larger((axial * s + radial * r) * inverse_square, 0);
  const bool is_inside = s >= 0 && axial * r <= radial * s;
  const bool is_on_edge = !is_inside && reach > 0;
  const T factor = is_on_edge ? radial * reach / r : is_inside ? T{1} : T{0};

  if (problem.derivative == nullptr) {
    team.sync();  // All have read the head, which may now be overwritten.
    const T height = is_inside ? head : axial * reach * unscale;
    // A half result stays in the cone.
    const auto inwards = [](T y, T goal) {
      return rounded_inwards<Stored>(Rounding::to_center, y, goal, 0, 0);
    };
    if (team.rank() == 0) problem.write(0, 0, inwards(height, infinity<T>));
    for (Index i = 1 + team.rank(); i < n; i += team.size())
      problem.write(i, 0, inwards(problem.x(i) * factor, 0));
    return problem.report(team, 0, is_finite(widen(narrow<Stored>(inwards(height, infinity<T>)))));
  }

  // The Jacobian is symmetric, so the direction is treated alike in both modes.
  const T inverse_norm = is_on_edge ? 1 / r : T{0};
  const auto unit = [&](Index i) { return problem.x(i) * scale * inverse_norm; };
  const T ds = problem.direction(0);
  const T dr =
      sum_over<T>(team, 1, n, [&](Index i) { return times(unit(i), problem.direction(i)); });
  team.sync();
  const T dreach = is_on_edge ? (axial * ds + radial * dr) * inverse_square : T{0};
  // The derivatives in R of the result's head, and of the norm of its tail.
  const T head_rate =
      is_on_edge ? (r - 2 * radial * reach) * axial * axial * inverse_square * unscale : T{0};
  const T tail_rate = is_on_edge ? axial * reach * unscale + radius * head_rate : T{0};
  const T dradius = problem.step_tangent();
  const Response<T> response{
      factor, is_on_edge ? radial * dreach - factor * dr + times(dradius, tail_rate) : T{0}};
  if (team.rank() == 0)
    problem.write(0, 0, is_inside ? ds : axial * dreach + times(dradius, head_rate));
  for (Index i = 1 + team.rank(); i < n; i += team.size())
    problem.write(i, 0, response(problem.direction(i), unit(i)));
  problem.report(team, times(head_rate, ds) + times(tail_rate, dr));
}

}  // namespace batchprox::detail
