#include "prox/formulas.hpp"

#include <algorithm>
#include <span>

#include "prox/oracle.hpp"

namespace batchprox::test {
namespace {

// Each block keeps its direction, and gets the norm `new_norm(norm, weight)`.
template <class NewNorm>
Quads rescaled_blocks(const Call& problem, Quads x, NewNorm new_norm) {
  for (Index block = 0; block < problem.blocks; ++block) {
    const auto values = std::span(x).subspan(block * problem.dim, problem.dim);
    Quad square = 0;
    for (const Quad value : values) square += value * value;
    if (square == 0) continue;
    const Quad factor = new_norm(root(square), problem.weights[block]) / root(square);
    for (Quad& value : values) value *= factor;
  }
  return x;
}

// The v nearest to `lengths` with 0 ≤ v ≤ rooms and Σ ω v = radius. The sum is linear between
// neighbouring breakpoints, so v is a blend of its values at two of them.
Quads fill_rooms(const Call& problem, const Quads& lengths, Quads rooms, Quad radius,
                 bool at_most) {
  const Doubles& weights = problem.weights;
  struct Breakpoint {
    Quad key;
    Quad depth;  // t is key − depth, kept apart because the key may dwarf the depth.
  };
  const auto sizes_at = [&](Breakpoint t) {
    Quads sizes(lengths.size());
    for (Index i = 0; i < problem.blocks; ++i) {
      const Quad size = weights[i] * ((lengths[i] / weights[i] - t.key) + t.depth);
      sizes[i] = std::clamp<Quad>(size, 0, rooms[i]);
    }
    return sizes;
  };
  const auto sum = [&](const Quads& sizes) {
    Quad total = 0;
    for (Index i = 0; i < problem.blocks; ++i) total += weights[i] * sizes[i];
    return total;
  };
  if (at_most && sum(sizes_at({0, 0})) <= radius) return sizes_at({0, 0});

  std::vector<Breakpoint> points;
  for (Index i = 0; i < problem.blocks; ++i) {
    if (lengths[i] == -inf) continue;
    // No size can pass this, so an infinite room need not be infinite.
    rooms[i] = std::min<Quad>(rooms[i], 2 * radius / weights[i]);
    points.push_back({lengths[i] / weights[i], 0});
    points.push_back({lengths[i] / weights[i], rooms[i] / weights[i]});
  }
  if (points.empty()) return Quads(lengths.size());
  std::ranges::sort(points,
                    [](Breakpoint a, Breakpoint b) { return a.key - b.key > a.depth - b.depth; });
  const auto past = std::ranges::partition_point(
      points, [&](Breakpoint t) { return sum(sizes_at(t)) <= radius; });
  Quads sizes = sizes_at(*(past - 1));
  if (past == points.end()) return sizes;
  const Quads larger = sizes_at(*past);
  const Quad share = (radius - sum(sizes)) / (sum(larger) - sum(sizes));
  for (Index i = 0; i < problem.blocks; ++i) sizes[i] += share * (larger[i] - sizes[i]);
  return sizes;
}

// Measured from the lower bounds, the entries only have rooms to fill.
Quads between_bounds(const Call& problem, Quads x) {
  Quads starts(x.size());
  Quads rooms(x.size());
  Quad radius = problem.steps[0];
  for (Index i = 0; i < problem.blocks; ++i) {
    if (x[i] == -inf) continue;
    starts[i] = std::max(problem.lower[i], -0x1p40);  // No test goes so low.
    x[i] -= starts[i];
    rooms[i] = problem.upper[i] - starts[i];
    radius -= problem.weights[i] * starts[i];
  }
  Quads y = fill_rooms(problem, x, rooms, std::max<Quad>(radius, 0), problem.at_most);
  for (Index i = 0; i < problem.blocks; ++i) y[i] += starts[i];
  return y;
}

Quads l1_ball_in_box(const Call& problem, const Quads& x) {
  Quads lengths;
  Quads rooms;
  for (Index i = 0; i < problem.blocks; ++i) {
    lengths.push_back(magnitude(x[i]));
    rooms.push_back(
        magnitude(Quad{x[i] < 0 ? problem.lower[i] : problem.upper[i]} - problem.center[i]));
  }
  Quads y = fill_rooms(problem, lengths, rooms, problem.steps[0], true);
  for (Index i = 0; i < problem.blocks; ++i) y[i] *= x[i] < 0 ? -1 : 1;
  return y;
}

// The sorting algorithm of Peters, Niculae and Martins: on a known support, t solves a quadratic.
Quads entmax_by_sorting(const Call& problem, Quads x) {
  const Quad top = std::ranges::max(x);
  if (top == -inf) return Quads(x.size());
  for (Quad& value : x) value = (value - top) / 2;
  Quads sorted = x;
  std::ranges::sort(sorted, std::greater{});
  Quad t = -inf, sum = 0, squares = 0, count = 0;
  for (const Quad value : sorted) {
    if (value <= t || value * value > problem.steps[0]) break;
    sum += value;
    squares += value * value;
    count += 1;
    t = sum / count - root((problem.steps[0] - (squares - sum * sum / count)) / count);
  }
  for (Quad& value : x) value = value > t ? (value - t) * (value - t) : 0;
  return x;
}

Quads about_zero(const Call& problem, const Quads& x) {
  switch (problem.kind) {
    using enum OperatorKind;
    case l21:
      return rescaled_blocks(problem, x, [&](Quad norm, Quad weight) {
        return std::max<Quad>(norm - problem.steps[0] * weight, 0);
      });
    case l2inf_ball:
      return rescaled_blocks(problem, x, [&](Quad norm, Quad weight) {
        return std::min<Quad>(norm, problem.steps[0] / weight);
      });
    case capped_simplex:
      return between_bounds(problem, x);
    case l1_box:
      return l1_ball_in_box(problem, x);
    case entmax15:
      return entmax_by_sorting(problem, x);
    default:
      break;
  }
  const Exact exact = exact_prox(problem.kind, {x.begin(), x.end()}, problem.dim, problem.weights,
                                 problem.steps[0]);
  return {exact.y.begin(), exact.y.end()};
}

}  // namespace

Quads exact_result(const Call& problem) {
  Quads x(problem.x.begin(), problem.x.end());
  for (std::size_t i = 0; i < x.size(); ++i) x[i] -= problem.center[i];
  Quads y = about_zero(problem, x);
  for (std::size_t i = 0; i < y.size(); ++i) y[i] += problem.center[i];
  return y;
}

}  // namespace batchprox::test
