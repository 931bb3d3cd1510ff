// Forward and reverse mode, on every back end.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::Each;
using testing::IsNan;

class Derivatives : public ProxTest {};
INSTANTIATE_PROX_SUITE(Derivatives, {Method::newton});

TEST_P(Derivatives, MatchCentralDifferencesAndEachOther) {
  Random random(7);
  std::vector<Call> calls;
  for (const Index dim : {1, 3}) {
    for (const OperatorKind kind : kinds_for(dim))
      calls.push_back(random.call(kind, 3, 11, dim, 1));
  }
  calls.push_back(random.call(l21_ball, 2, 5, 70, 1));
  calls.push_back(random.ragged(sq_l2inf, {3, 0, 300}, 2, 1));
  calls.push_back(random.call(simplex, 1, 16500, 1, 1));
  for (Call& call : calls) {
    call.steps = random.uniform(call.problems, 0.05, call.kind == neg_sq_l2inf ? 0.12 : 3);
    if (call.kind == l2inf || call.kind == l21_ball) call.steps[0] = 1e3;  // Past the floor.
    if (call.dim == 3) call.center = random.normal(std::ssize(call.x));
    const Slopes d{random.normal(std::ssize(call.x)), random.normal(call.problems),
                   random.normal(std::ssize(call.weights))};
    const auto at = [&](double h) {
      Call moved = call;
      moved.x = plus(call.x, h, d.x);
      moved.steps = plus(call.steps, h, d.step);
      moved.weights = plus(call.weights, h, d.weights);
      return test::run({false, Method::sort, Type::float64}, moved).y;
    };
    const Doubles expected = times(0.5e7, plus(at(1e-7), -1, at(-1e-7)));
    const double size = std::sqrt(dot(expected, expected));
    const Doubles dy = run_jvp(GetParam(), call, d);
    EXPECT_TRUE(near(dy, expected, (single() ? 1e-5 : 1e-7) * size))
        << operator_info(call.kind).name << " " << call.dim;

    const Doubles cotangent = random.normal(std::ssize(call.x));
    const Slopes g = run_vjp(GetParam(), call, cotangent);
    EXPECT_NEAR(dot(g.x, d.x) + dot(g.step, d.step) + dot(g.weights, d.weights), dot(cotangent, dy),
                256 * epsilon() * size);
    call.in_place = true;
    EXPECT_TRUE(same_bits(run_jvp(GetParam(), call, d), dy));
  }
}

TEST_P(Derivatives, GradientOfTheSquaredSimplexPoint) {
  Call call{.kind = simplex, .blocks = 3, .x = {-2, 0, 0.5}};
  for (const double first : {-2.0, -inf}) {
    call.x[0] = first;
    EXPECT_TRUE(
        near(run_vjp(GetParam(), call, times(2, run(call).y)).x, {0, -0.5, 0.5}, 4 * epsilon()));
  }
}

TEST_P(Derivatives, FiniteAtZeroBlocksTiesAndExtremes) {
  for (const Index dim : {1, 2}) {
    for (const OperatorKind kind : kinds_for(dim)) {
      const Call call{
          .kind = kind,
          .problems = 5,
          .blocks = 4 / dim,
          .dim = dim,
          .x = {0, 0, 0, 0, 0, 0, 3, 4, 3, 4, 4, 3, 1e30, 1e30, 0, 1, 1e-30, 1e-30, 1e20, 1},
          .steps = {0.25}};
      const Slopes g = run_vjp(GetParam(), call, Doubles(20, 1));
      const Doubles dy = run_jvp(GetParam(), call, {Doubles(20, 1), {1}, Doubles(4 / dim, 1)});
      for (const Doubles* values : {&g.x, &g.step, &g.weights, &dy}) {
        EXPECT_TRUE(std::ranges::all_of(*values, [](double v) { return std::isfinite(v); }))
            << operator_info(kind).name << " " << dim;
      }
    }
  }
}

TEST_P(Derivatives, AFaultyProblemGetsNaNAlone) {
  const Call call{.problems = 2, .blocks = 2, .x = {nan, 1, 3, 1}, .steps = {0.5}};
  const Slopes g = run_vjp(GetParam(), call, Doubles(4, 1));
  EXPECT_THAT((Doubles{g.x[0], g.x[1], g.step[0], g.weights[0], g.weights[1]}), Each(IsNan()));
  EXPECT_TRUE(near(part(g.x, 2, 4), {0.5, 1}, 4 * epsilon()));
}

TEST_P(Derivatives, HalfStorage) {
  const Call call{.blocks = 2, .dim = 2, .x = {0, 1, 3, 4}, .steps = {0.5}};
  const Doubles wide =
      run_jvp({gpu(), Method::newton, Type::float32}, call, {{1, 2, 3, 5}, {}, {}});
  EXPECT_TRUE(near(wide, {1, 2, 1.5, 2.5}, 1e-6));
  const Type half = single() ? Type::float16 : Type::bfloat16;
  EXPECT_TRUE(same_bits(run_jvp({gpu(), Method::newton, half}, call, {{1, 2, 3, 5}, {}, {}}),
                        rounded(wide, half)));
}

}  // namespace
}  // namespace batchprox::test
