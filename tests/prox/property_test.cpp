// What every prox obeys, on seeded random problems.
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class Properties : public ProxTest {
 protected:
  // `property` gets one random problem, its result and a source of more numbers.
  static void check(const std::function<void(const Call&, const Result&, Random&)>& property) {
    const rc::detail::TestParams& params = rc::detail::configuration().testParams;
    const auto one_case = [&] {
      Random random(*rc::gen::arbitrary<std::uint32_t>());
      const Index dim = *rc::gen::inRange(1, 6);
      Call call =
          random.call(*rc::gen::elementOf(kinds_for(dim)), 1, *rc::gen::inRange(1, 60), dim, 2);
      call.x = rounded(call.x, GetParam().type);
      if (call.kind == neg_sq_l2inf) call.steps[0] /= 2;
      property(call, run(call), random);
    };
    const auto outcome = rc::detail::checkTestable(one_case, rc::detail::TestMetadata{}, params);
    EXPECT_TRUE(outcome.is<rc::detail::SuccessResult>()) << outcome;
  }
};
INSTANTIATE_PROX_SUITE(Properties);

TEST_P(Properties, OptimalityConditions) {
  // x − y = ±2 step ω p y, and p rests on blocks where ω‖y‖² is the function's value.
  check([](Call call, const Result& /*result*/, Random& /*random*/) {
    const double sign = call.kind == neg_sq_l2inf ? -1 : 1;
    if (sign > 0) call.kind = sq_l2inf;
    const Result result = run(call);
    for (Index i = 0; i < call.blocks; ++i) {
      const Doubles x = part(call.x, i * call.dim, (i + 1) * call.dim);
      const Doubles y = part(result.y, i * call.dim, (i + 1) * call.dim);
      const double growth = 1 + sign * 2 * call.steps[0] * call.weights[i] * result.dual[i];
      RC_ASSERT(
          static_cast<bool>(near(times(growth, y), x, 32 * epsilon() * std::sqrt(dot(x, x)))));
      const double slack =
          (result.value[0] - sign * call.weights[i] * dot(y, y)) / std::abs(result.value[0]);
      RC_ASSERT((result.dual[i] > 0 ? std::abs(slack) : -slack) <= 32 * epsilon());
    }
  });
}

TEST_P(Properties, FirmlyNonexpansive) {
  check([](const Call& call, const Result& result, Random& random) {
    Call other = call;
    other.x = rounded(plus(call.x, 1, random.normal(std::ssize(call.x), 0.3)), GetParam().type);
    const Doubles dx = plus(other.x, -1, call.x);
    const Doubles dy = plus(run(other).y, -1, result.y);
    // The weakly convex prox is cocoercive with the smaller constant 1 − 2μ max ω.
    const double firmness =
        call.kind == neg_sq_l2inf ? 1 - 2 * call.steps[0] * std::ranges::max(call.weights) : 1;
    RC_ASSERT(firmness * dot(dy, dy) <=
              dot(dx, dy) + 64 * epsilon() * (dot(call.x, call.x) + dot(result.y, result.y) + 1));
  });
}

TEST_P(Properties, ScalingByAPowerOfTwoIsExact) {
  check([](const Call& call, const Result& result, Random& /*random*/) {
    Call scaled = call;
    scaled.x = times(1024, call.x);
    if (call.kind == l2inf || call.kind == l21_ball || call.kind == simplex)
      scaled.steps[0] *= 1024;
    RC_ASSERT(static_cast<bool>(near(run(scaled).y, times(1024, result.y), 0)));
  });
}

TEST_P(Properties, PermutingBlocksPermutesTheResult) {
  check([](const Call& call, const Result& result, Random& /*random*/) {
    Call turned = call;
    Doubles expected = result.y;
    const Index by = call.blocks / 3;
    std::ranges::rotate(turned.weights, turned.weights.begin() + by);
    for (Doubles* values : {&turned.x, &expected})
      std::ranges::rotate(*values, values->begin() + by * call.dim);
    RC_ASSERT(static_cast<bool>(
        near(run(turned).y, expected,
             32 * epsilon() * std::sqrt(dot(call.x, call.x) + dot(expected, expected)))));
  });
}

TEST_P(Properties, MoreausIdentity) {
  check([](Call call, const Result& /*result*/, Random& /*random*/) {
    for (const bool squared : {true, false}) {
      call.kind = squared ? sq_l2inf : l2inf;
      Call conjugate = call;
      conjugate.kind = squared ? sq_l21 : l21_ball;
      if (squared) conjugate.steps[0] = 1 / (4 * call.steps[0]);
      for (double& weight : conjugate.weights) weight = 1 / (squared ? std::sqrt(weight) : weight);
      RC_ASSERT(static_cast<bool>(near(plus(run(call).y, 1, run(conjugate).y), call.x,
                                       32 * epsilon() * std::sqrt(dot(call.x, call.x)))));
    }
  });
}

}  // namespace
}  // namespace batchprox::test
