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

}  // namespace
}  // namespace batchprox::test
