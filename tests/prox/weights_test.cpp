// Weights of any size, and those of 0 and ∞.
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class Weights : public ProxTest {
 protected:
  static void expect_result(const Call& call, const Doubles& y) {
    const Result result = run(call);
    EXPECT_EQ(result.status[0], Status::ok) << summary(call);
    EXPECT_TRUE(near(result.y, y, 16 * epsilon())) << summary(call);
  }

  Random random_{71};
};
INSTANTIATE_PROX_SUITE(Weights, {Method::newton});

TEST_P(Weights, FarFromOne) {
  for (const OperatorKind kind : {l1_box, capped_simplex})
    expect_result({.kind = kind, .blocks = 3, .x = {3, 2, 1.5}, .weights = {1e20, 1, 1}},
                  {0, 0.75, 0.25});
  const double tiny = single() ? 1e-25 : 1e-170;
  expect_result({.kind = simplex,
                 .blocks = 3,
                 .x = {3, 2, 0.5},
                 .steps = {2 * tiny},
                 .weights = Doubles(3, tiny)},
                {1.5, 0.5, 0});
  expect_result({.kind = l2inf,
                 .blocks = 3,
                 .x = {3, 2, 0.5},
                 .steps = {tiny},
                 .weights = Doubles(3, 1 / tiny)},
                {2, 2, 0.5});
}

TEST_P(Weights, TooFarApartAreFlaggedUnlessTheBlocksAreIndependent) {
  const double huge = single() ? 1e30 : 1e300;
  Call call{.kind = l21_ball, .blocks = 3, .x = {3, 2, 1}, .weights = {huge, 1 / huge, 1}};
  EXPECT_EQ(run(call).status[0], Status::bad_weight);
  call.kind = l21;
  call.steps = {0.5};
  expect_result(call, {0, 2, 0.5});
  EXPECT_NEAR(run(call).value[0], 0.5, 4 * epsilon());
  call.kind = l2inf_ball;
  expect_result(call, {0, 2, 0.5});
}

// A power of two in the weights, made up for in the step, changes nothing but the units.
TEST_P(Weights, ACommonFactorChangesOnlyTheUnitsOfTheOutputsAndDerivatives) {
  for (const Index dim : {1, 2}) {
    for (const OperatorKind kind : every_kind(dim)) {
      if (!operator_info(kind).weights) continue;
      for (const double factor : {0x1p-40, 0x1p44}) {
        Call call = random_.call(kind, 1, dim == 1 && factor > 1 ? 500 : 9, dim, 1);
        call.steps = {kind == neg_sq_l2inf ? 0.1 : 0.7};
        SCOPED_TRACE(summary(call));
        const bool projection = operator_info(kind).parameter == "radius";
        const double value_unit = kind == sq_l21 ? factor * factor : factor;
        const double step_unit = projection ? factor : 1 / value_unit;
        const double key_unit = kind == sq_l2inf || kind == neg_sq_l2inf ? std::sqrt(factor)
                                : kind == l2inf || kind == l2inf_ball    ? factor
                                                                         : 1 / factor;
        Call scaled = call;
        scaled.weights = times(factor, call.weights);
        scaled.steps = times(step_unit, call.steps);
        const auto expect_near = [](const Doubles& actual, double unit, const Doubles& expected) {
          const double size = 1 + std::sqrt(dot(expected, expected));
          EXPECT_TRUE(near(times(1 / unit, actual), expected, 64 * epsilon() * size));
        };
        const Result expected = run(call);
        const Result result = run(scaled);
        expect_near(result.y, 1, expected.y);
        expect_near(result.dual, 1, expected.dual);
        expect_near(result.threshold, key_unit, expected.threshold);
        expect_near(result.value, value_unit, expected.value);
        EXPECT_EQ(result.index, expected.index);

        const Doubles v = random_.normal(std::ssize(call.x));
        const Slopes slopes = run_vjp(GetParam(), call, v);
        for (const Doubles& saved : {Doubles{}, result.saved}) {
          const Slopes g = run_vjp(GetParam(), scaled, v, saved);
          expect_near(g.x, 1, slopes.x);
          expect_near(g.step, 1 / step_unit, slopes.step);
          expect_near(g.weights, 1 / factor, slopes.weights);
          expect_near(g.upper, 1, slopes.upper);
        }
      }
    }
  }
}

TEST_P(Weights, ZeroAndInfinityInTheGroupThreshold) {
  Call call{.kind = l21, .blocks = 3, .x = {0.3, 0.3, 2}, .steps = {0.5}, .weights = {0.5, 0, 0.5}};
  expect_result(call, {0.05, 0.3, 1.75});
  call.weights[1] = inf;
  expect_result(call, {0.05, 0, 1.75});
  EXPECT_NEAR(run(call).value[0], 0.9, 4 * epsilon());
  EXPECT_TRUE(near(run_vjp(GetParam(), call, {1, 1, 1}).x, {1, 0, 1}, 0));
  EXPECT_TRUE(near(run_vjp(GetParam(), call, {1, 1, 1}).step, {-1}, 0));
  expect_result(
      {.kind = l21, .blocks = 2, .dim = 2, .x = {3, 4, 3, 4}, .steps = {0}, .weights = {inf, 1}},
      {0, 0, 3, 4});
}

// It is the limit of a small weight, in the result and in the derivatives.
TEST_P(Weights, ZeroLeavesABlockOut) {
  for (const auto& [blocks, dim] : {std::pair{3, 1}, {40, 1}, {2500, 1}, {17000, 1}, {5, 3}}) {
    for (const OperatorKind kind : every_kind(dim)) {
      if (!operator_info(kind).weights || kind == neg_sq_l2inf) continue;
      if (blocks > 1000 && static_cast<int>(kind) % 3 != blocks % 3) continue;
      Call call = random_.call(kind, blocks > 1000 ? 1 : 9, blocks, dim, 0.5);
      call.steps = {0.1};
      call.x = rounded(call.x, GetParam().type);
      Call limit = call;
      for (Index i = 0; i < std::ssize(call.weights); i += blocks) {
        call.weights[i] = 0;
        limit.weights[i] = 1e-30;
        // Otherwise a light block of a simplex would take a share of any size.
        if (kind == simplex) call.x[i + 1] = limit.x[i + 1] = 2;
      }
      SCOPED_TRACE(summary(call));
      const Config exact{false, Method::newton, Type::float64};
      EXPECT_TRUE(near(run(call).y, test::run(exact, limit).y, 64 * epsilon()));
      const Doubles v = random_.normal(std::ssize(call.x));
      const Slopes g = run_vjp(GetParam(), call, v);
      const Slopes expected = run_vjp(exact, limit, v);
      for (const auto member :
           {&Slopes::x, &Slopes::step, &Slopes::weights, &Slopes::lower, &Slopes::upper}) {
        const Doubles& right = expected.*member;
        EXPECT_TRUE(near(g.*member, right, 256 * epsilon() * (1 + std::sqrt(dot(right, right)))));
      }
    }
  }
}

TEST_P(Weights, ZeroThroughoutAndBesideBadData) {
  for (const OperatorKind kind : every_kind(1)) {
    const OperatorInfo& info = operator_info(kind);
    if (!info.weights) continue;
    const Call call{.kind = kind,
                    .problems = 3,
                    .blocks = 2,
                    .x = {0.5, 0.25, nan, 1, inf, 1},
                    .steps = {0.25},
                    .weights = {0, 0, 0, 1, 0, 1},
                    .at_most = info.at_most};
    const Result result = run(call);
    EXPECT_EQ(result.status, (std::vector{Status::ok, Status::not_finite, Status::not_finite}))
        << info.name;
    EXPECT_TRUE(near(part(result.y, 0, 2), {0.5, 0.25}, 0)) << info.name;
  }
  EXPECT_EQ(run({.kind = simplex, .blocks = 2, .x = {1, 2}, .weights = {0, 0}}).status[0],
            Status::infeasible);
  const Call lifted{
      .kind = neg_sq_l2inf, .blocks = 2, .x = {3, 1}, .steps = {0.25}, .weights = {0, 1}};
  expect_result(lifted, {3, 1});
  EXPECT_TRUE(near(run_vjp(GetParam(), lifted, {1, 2}).x, {1, 2}, 0));
}

}  // namespace
}  // namespace batchprox::test
