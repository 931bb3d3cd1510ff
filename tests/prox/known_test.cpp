// Answers that are known in closed form, on every back end.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::AllOf;
using testing::Each;
using testing::HasSubstr;
using testing::IsNan;
using testing::ThrowsMessage;

class Known : public ProxTest {
 protected:
  static Result expect(OperatorKind kind, double step, Index dim, const Doubles& x,
                       const Doubles& y) {
    const Result result =
        run({.kind = kind, .blocks = std::ssize(x) / dim, .dim = dim, .x = x, .steps = {step}});
    const double size = std::abs(std::ranges::max(y, {}, [](double v) { return std::abs(v); }));
    EXPECT_TRUE(near(result.y, y, 4 * epsilon() * size)) << operator_info(kind).name;
    return result;
  }
};
INSTANTIATE_PROX_SUITE(Known);

TEST_P(Known, SqL2Inf) {
  const Result one = expect(sq_l2inf, 0.5, 2, {0, 0, 3, 4}, {0, 0, 1.5, 2});
  EXPECT_TRUE(near({one.threshold[0], one.value[0]}, {2.5, 6.25}, 32 * epsilon()));
  EXPECT_EQ(one.index[0], 1);
  const Result ties = expect(sq_l2inf, 1, 2, {3, 4, 4, 3, 5, 0}, {1.8, 2.4, 2.4, 1.8, 3, 0});
  EXPECT_TRUE(near(ties.dual, Doubles(3, 1.0 / 3), 4 * epsilon()));
  EXPECT_EQ(expect(sq_l2inf, 0.5, 2, {3e20, 4e20, 1, 0}, {1.5e20, 2e20, 1, 0}).y[2], 1);
  expect(sq_l2inf, 0.5, 2, {3e-25, 4e-25}, {1.5e-25, 2e-25});
  EXPECT_TRUE(
      near(expect(sq_l2inf, 1, 2, Doubles(8), Doubles(8)).dual, Doubles(4, 0.25), epsilon()));
  expect(sq_l2inf, 5e29, 1, {1e12, 1e12}, {2e-18, 2e-18});
  Call tiny_step = Random(3).call(sq_l2inf, 3, 50, 2, 0);
  tiny_step.steps = {1e-8};
  expect_accurate(tiny_step);
}

TEST_P(Known, NegSqL2Inf) {
  const Result one = expect(neg_sq_l2inf, 0.25, 2, {3, 4, 30, 40}, {6, 8, 30, 40});
  EXPECT_TRUE(near({one.threshold[0], one.value[0]}, {-10, -100}, 400 * epsilon()));
  EXPECT_TRUE(near(expect(neg_sq_l2inf, 0.25, 2, {0, 0, 3, 4}, {0, 0, 3, 4}).dual, {1, 0}, 0));
  EXPECT_THAT([] { expect(neg_sq_l2inf, 0.5, 1, {1}, {1}); },
              ThrowsMessage<InvalidArgument>(
                  AllOf(HasSubstr("step is 0.5"), HasSubstr("1/(2 max weight) = 0.5"))));
}

TEST_P(Known, TheRestOfTheFamily) {
  EXPECT_NEAR(expect(l2inf, 0.5, 1, {3, 1}, {2.5, 1}).value[0], 2.5, 8 * epsilon());
  EXPECT_EQ(expect(l2inf, 5, 1, {3, -1}, {0, 0}).threshold[0], 0);
  EXPECT_NEAR(expect(sq_l21, 0.5, 1, {4, 1}, {2, 0}).value[0], 4, 16 * epsilon());
  EXPECT_TRUE(same_bits(expect(l21_ball, 1, 1, {0.1, -0.2}, {0.1, -0.2}).y,
                        rounded({0.1, -0.2}, GetParam().type)));
  expect(simplex, 1, 1, {0.5, 0, 0}, {2.0 / 3, 1.0 / 6, 1.0 / 6});
  expect(simplex, 1, 1, {0, 0.5, 1}, {0, 0.25, 0.75});
  expect(simplex, 1, 1, {1.37e8, 1.6e8}, {0, 1});
  expect(simplex, 1, 1, {-inf, 1, 0.5}, {0, 0.75, 0.25});
  const Result masked = run({.kind = simplex, .blocks = 2, .x = {-inf, -inf}});
  EXPECT_EQ(masked.status[0], Status::infeasible);
  EXPECT_THAT(masked.y, Each(IsNan()));
}

class KnownSortless : public Known {
 protected:
  static void expect_result(const Call& call, const Doubles& y) {
    const Result result = run(call);
    EXPECT_EQ(result.status[0], Status::ok) << summary(call);
    EXPECT_TRUE(near(result.y, y, 4 * epsilon())) << summary(call);
  }
};
INSTANTIATE_PROX_SUITE(KnownSortless, {Method::newton});

TEST_P(KnownSortless, L21) {
  const Result result = expect(l21, 1, 2, {3, 4, 0.3, 0.4}, {2.4, 3.2, 0, 0});
  EXPECT_TRUE(near({result.threshold[0], result.value[0]}, {1, 4}, 16 * epsilon()));
  EXPECT_EQ(result.index[0], 1);
  expect_result({.kind = l21, .blocks = 3, .x = {1, -1, 1}, .steps = {0.5}, .weights = {1, 0.5, 4}},
                {0.5, -0.75, 0});
}

TEST_P(KnownSortless, CappedSimplex) {
  Call call{.kind = capped_simplex, .blocks = 4, .x = {3, 0.2, 0.1, -5}, .upper = {0.5}};
  expect_result(call, {0.5, 0.3, 0.2, 0});
  EXPECT_NEAR(run(call).threshold[0], -0.1, 4 * epsilon());
  call.at_most = true;
  expect_result(call, {0.5, 0.2, 0.1, 0});
  EXPECT_EQ(run(call).threshold[0], 0);
  call = {.kind = capped_simplex, .blocks = 4, .x = {7, -1e6, 0.1, 0.1}, .upper = {0.25}};
  EXPECT_TRUE(near(run(call).y, Doubles(4, 0.25), epsilon()));
  call.x.resize(call.blocks = 3);
  EXPECT_THAT([&] { run(call); },
              ThrowsMessage<InvalidArgument>(
                  HasSubstr("radius is 1, but the upper bounds allow a sum of at most 0.75")));
  // Without bounds of its own, it picks the largest k.
  expect(capped_simplex, 2, 1, {9, -3, 5, 0}, {1, 0, 1, 0});
}

TEST_P(KnownSortless, L1Box) {
  Call call{.kind = l1_box,
            .blocks = 2,
            .x = {3, 1.4},
            .steps = {0.6},
            .center = {0.9, 0.5},
            .lower = {0},
            .upper = {1}};
  expect_result(call, {1, 1});
  call.steps = {0.4};
  expect_result(call, {1, 0.8});
  // Without bounds it is the ℓ1 ball.
  expect(l1_box, 1, 1, {3, -2.5, 0.1}, {0.75, -0.25, 0});
}

TEST_P(KnownSortless, Entmax15) {
  expect(entmax15, 1e-8, 1, {1e36, 0, 1e36}, {0.5e-8, 0, 0.5e-8});
  expect(entmax15, 3e38, 1, {0, 1, 2}, {1e38, 1e38, 1e38});
  expect(entmax15, 1, 1, {0, 0, -inf}, {0.5, 0.5, 0});
  EXPECT_EQ(expect(entmax15, 1, 1, {0, 2}, {0, 1}).y[0], 0);
  EXPECT_NEAR(expect(entmax15, 1, 1, {1.6, 1.2, -3}, {0.64, 0.36, 0}).threshold[0], 0,
              4 * epsilon());
}

}  // namespace
}  // namespace batchprox::test
