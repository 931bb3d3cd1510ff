// The projection onto the second-order cone.
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class Cone : public ProxTest {
 protected:
  // The heads are of a size that puts some points inside, some on the edge and some at 0.
  Call call_of(Index problems, Index blocks) {
    Call call{.kind = soc,
              .problems = problems,
              .blocks = blocks,
              .x = random_.normal(problems * blocks),
              .steps = random_.decades(problems, -0.5, 0.5)};
    for (Index i = 0; i < problems; ++i) call.x[i * blocks] *= std::sqrt(blocks);
    call.x = rounded(call.x, GetParam().type);
    call.steps = rounded(call.steps, GetParam().type);
    return call;
  }

  Random random_{101};
};
INSTANTIATE_PROX_SUITE(Cone, {Method::newton});

TEST_P(Cone, KnownPointsAtEveryScale) {
  const Doubles x = {5, 3, 4, -5, 3, 4, 0, 3, 4, 1, 3, 4, 0, 0, 0};
  const Doubles y = {5, 3, 4, 0, 0, 0, 2.5, 1.5, 2, 3, 1.8, 2.4, 0, 0, 0};
  for (const double scale : {1.0, single() ? 0x1p-125 : 0x1p-1020, single() ? 0x1p125 : 0x1p1021}) {
    const Result result = run({.kind = soc, .problems = 5, .blocks = 3, .x = times(scale, x)});
    EXPECT_TRUE(near(times(1 / scale, result.y), y, 4 * epsilon()));
    EXPECT_EQ(result.status, std::vector(5, Status::ok));
  }
  EXPECT_TRUE(near(run({.kind = soc, .problems = 2, .blocks = 1, .x = {2, -2}}).y, {2, 0}, 0));
  EXPECT_TRUE(
      near(run({.kind = soc, .problems = 2, .blocks = 2, .x = {2, 1, -2, 0}, .steps = {0}}).y,
           {2, 0, 0, 0}, 0));
}

// y is in the cone, x − y is in its polar, and the two are orthogonal.
TEST_P(Cone, MeetsMoreausConditions) {
  for (const Index blocks : {2, 7, 100, 5000}) {
    Call call = call_of(blocks > 100 ? 3 : 40, blocks);
    call.in_place = true;
    const Doubles all = run(call).y;
    for (Index i = 0; i < call.problems; ++i) {
      const Doubles x = call.alone(i).x;
      const Doubles y = part(all, i * blocks, (i + 1) * blocks);
      const Doubles rest = plus(x, -1, y);
      const auto tail = [&](const Doubles& v) {
        return std::sqrt(dot(part(v, 1, blocks), part(v, 1, blocks)));
      };
      const double size = std::sqrt(dot(x, x));
      EXPECT_LE(tail(y), call.steps[i] * y[0] + 16 * epsilon() * size);
      EXPECT_LE(call.steps[i] * tail(rest), -rest[0] + 16 * epsilon() * size);
      EXPECT_NEAR(dot(y, rest), 0, 16 * epsilon() * size * size);
    }
  }
}

TEST_P(Cone, StridesRaggedBatchesAndFaults) {
  Call call = call_of(6, 4);
  call.x[9] = nan;
  const Result expected = run(call);
  EXPECT_EQ(expected.status[2], Status::not_finite);
  call.strides = {1, 6, 0};
  EXPECT_TRUE(same_bits(run(call).y, expected.y));
  const Result ragged =
      run({.kind = soc, .problems = 3, .blocks = 4, .x = {0, 3, 4, -1}, .offsets = {0, 3, 3, 4}});
  EXPECT_TRUE(near(ragged.y, {2.5, 1.5, 2, 0}, 4 * epsilon()));
  EXPECT_EQ(ragged.status, std::vector(3, Status::ok));
}

TEST_P(Cone, AHalfResultStaysInside) {
  Call call = call_of(50, 3);
  call.steps = {1};
  const Doubles y =
      test::run({gpu(), Method::newton, single() ? Type::float16 : Type::bfloat16}, call).y;
  for (Index i = 0; i < 150; i += 3) EXPECT_LE(std::hypot(y[i + 1], y[i + 2]), y[i]);
}

TEST_P(Cone, DerivativesMatchDifferences) {
  for (const Index blocks : {1, 3, 200}) expect_differentiable(call_of(12, blocks), random_);
}

}  // namespace
}  // namespace batchprox::test
