// A step of 0, a radius of 0 and a radius of ∞, where a regularisation path starts.
#include <algorithm>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

bool is_projection(const Call& call) { return operator_info(call.kind).parameter == "radius"; }

class Limits : public ProxTest {
 protected:
  // Every operator that has the method, in shapes that take turns.
  std::vector<Call> calls() {
    std::vector<Call> all;
    for (const Index dim : {1, 3}) {
      for (const OperatorKind kind :
           GetParam().method == Method::sort ? kinds_for(dim) : every_kind(dim)) {
        for (const Index blocks : {5, 90, 4500}) {
          if (blocks > 90 && ++turn_ % 4 != 0) continue;
          Call call = random_.call(kind, 2, blocks, dim, ++turn_ % 2 == 0 ? 0 : 2);
          call.x = rounded(call.x, GetParam().type);
          call.center = rounded(call.center, GetParam().type);
          all.push_back(call);
        }
      }
    }
    return all;
  }

  Random random_{41};
  Index turn_ = 0;
};
INSTANTIATE_PROX_SUITE(Limits);

TEST_P(Limits, ZeroGivesTheInputOrTheCenter) {
  for (Call call : calls()) {
    // The second problem is an ordinary one, which must not notice its neighbour.
    const Index values = call.blocks * call.dim;
    Doubles expected = run(call).y;
    call.steps[0] = turn_++ % 2 == 0 ? 0.0 : -0.0;
    for (Index i = 0; i < values; ++i)
      expected[i] = !is_projection(call) ? call.x[i] : call.center.empty() ? 0 : call.center[i];
    const Result result = run(call);
    EXPECT_EQ(result.status, std::vector(2, Status::ok)) << summary(call);
    EXPECT_TRUE(near(result.y, expected, 0)) << summary(call);
  }
}

TEST_P(Limits, AnInfiniteRadiusLeavesOnlyTheBounds) {
  for (Call call : calls()) {
    call.at_most = operator_info(call.kind).at_most && GetParam().method != Method::sort;
    if (!operator_info(call.kind).ball && !call.at_most) continue;
    call.steps = {inf};
    call.center = {};
    Doubles expected = call.x;
    for (std::size_t i = 0; i < call.upper.size(); ++i)
      expected[i] = std::clamp(expected[i], call.lower.empty() ? 0 : call.lower[i], call.upper[i]);
    for (double& y : expected) y = call.kind == simplex ? std::max(y, 0.0) : y;
    const Result result = run(call);
    EXPECT_EQ(result.status, std::vector(2, Status::ok)) << summary(call);
    EXPECT_TRUE(near(result.y, rounded(expected, GetParam().type), 0)) << summary(call);
    EXPECT_TRUE(near(result.threshold, {0, 0}, 0));
  }
}

class Inequality : public Limits {};
INSTANTIATE_PROX_SUITE(Inequality, {Method::newton});

TEST_P(Inequality, OfTheSimplexIsThatOfOneWithNoCap) {
  for (const Index blocks : {3, 16, 90, 2500, 17000}) {
    Call call = random_.call(simplex, 3, blocks, 1, blocks % 3);
    call.at_most = true;
    call.steps = {0.1, 0.3 * static_cast<double>(blocks), 9 * static_cast<double>(blocks)};
    const Doubles y = run(call).y;
    call.kind = capped_simplex;
    call.upper = {inf};
    EXPECT_TRUE(near(y, run(call).y, 128 * epsilon())) << summary(call);
  }
}

class LimitDerivatives : public Limits {};
INSTANTIATE_PROX_SUITE(LimitDerivatives, {Method::newton});

TEST_P(LimitDerivatives, AtZeroAreThoseFromAbove) {
  for (Call call : calls()) {
    if (call.blocks > 90) continue;
    // The first problem has a zero block, or one with no room; the second is all zeros.
    std::fill_n(call.x.begin(), call.dim, 0);
    std::fill(call.x.begin() + call.blocks * call.dim, call.x.end(), 0);
    call.center = {};
    if (!call.upper.empty()) {
      call.x[0] = 1e3;
      call.upper[0] = 0;
    }
    call.steps = {0};
    SCOPED_TRACE(summary(call));
    const auto at = [&](double step) {
      Call moved = call;
      moved.steps = {step};
      return test::run({false, Method::newton, Type::float64}, moved).y;
    };
    const Doubles expected = times(0x1p30, plus(at(0x1p-30), -1, at(0)));
    const double tolerance = 1e-4 * (1 + std::sqrt(dot(expected, expected)));
    EXPECT_TRUE(near(run_jvp(GetParam(), call, {.step = {1}}), expected, tolerance));

    const Doubles v = rounded(random_.normal(std::ssize(call.x)), GetParam().type);
    const Slopes g = run_vjp(GetParam(), call, v, call.blocks == 5 ? run(call).saved : Doubles{});
    EXPECT_TRUE(near(g.x, times(is_projection(call) ? 0 : 1, v), 0));
    EXPECT_NEAR(g.step[0] + g.step[1], dot(v, expected), 10 * tolerance);
    for (const Doubles* others : {&g.weights, &g.lower, &g.upper})
      EXPECT_TRUE(near(*others, Doubles(others->size()), 0));
  }
}

TEST_P(LimitDerivatives, AtAnInfiniteRadiusAreThoseOfAHugeOne) {
  for (Call call : calls()) {
    call.at_most = operator_info(call.kind).at_most;
    if (!operator_info(call.kind).ball && !call.at_most) continue;
    call.x[0] = single() ? 1e30 : 1e250;
    const Doubles v = random_.normal(std::ssize(call.x));
    const Slopes tangents{v, {1}, random_.normal(std::ssize(call.weights))};
    call.steps = {call.x[0] * 1e4};
    const Slopes expected = run_vjp(GetParam(), call, v);
    const Doubles dy = run_jvp(GetParam(), call, tangents);
    call.steps = {inf};
    const Slopes g = run_vjp(GetParam(), call, v);
    for (const auto member :
         {&Slopes::x, &Slopes::step, &Slopes::weights, &Slopes::lower, &Slopes::upper})
      EXPECT_TRUE(near(g.*member, expected.*member, 0)) << summary(call);
    EXPECT_TRUE(near(g.step, {0, 0}, 0));
    EXPECT_TRUE(near(run_jvp(GetParam(), call, tangents), dy, 0)) << summary(call);
  }
}

}  // namespace
}  // namespace batchprox::test
