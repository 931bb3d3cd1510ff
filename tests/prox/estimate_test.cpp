// Inputs that mislead the estimates from which a search starts: the root in float of a row in
// double, and the long steps that suppose evenly spread keys.
#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class Estimates : public ProxTest {
 protected:
  Random random_{29};
};
INSTANTIATE_PROX_SUITE(Estimates, {Method::newton});

class EstimatesInFloat : public Estimates {};
INSTANTIATE_PROX_SUITE(EstimatesInFloat, {Method::newton}, {Type::float64});

TEST_P(Estimates, KeysThatAreFarFromEvenlySpread) {
  constexpr Index blocks = 2101;
  const auto shapes = {+[](double u) { return 1 - u * u * u * u; },            // denser upwards
                       +[](double u) { return u < 0.5 ? 1 + u / 100 : 0.0; },  // a cluster
                       +[](double u) {
                         return u < 0.001 ? 9 : u < 0.9 ? 1. : 0;
                       },                                          // ties, below a few outliers
                       +[](double u) { return 1 / (u + 1e-4); }};  // a heavy tail
  for (const auto shape : shapes) {
    for (const OperatorKind kind : {simplex, sq_l2inf}) {
      Call call{.kind = kind, .problems = 3, .blocks = blocks, .steps = {3, 70, 900}};
      call.x = random_.uniform(3 * blocks, 0, 1);
      std::ranges::transform(call.x, call.x.begin(), shape);
      expect_accurate(call);
    }
  }
}

TEST_P(EstimatesInFloat, KeysThatAreOneNumberInFloat) {
  for (const OperatorKind kind : kinds_for(1)) {
    for (const auto& [blocks, weight_decades] : {std::pair{7, 0}, {61, 2}, {1301, 0}}) {
      Call call = random_.call(kind, 3, blocks, 1, weight_decades);
      for (double& x : call.x) x = 1 + 1e-9 * x;
      for (double& weight : call.weights) weight = 1 + 1e-9 * weight;
      call.steps = {1e-13, 1e-9, 1e-6};
      expect_accurate(call);
    }
  }
}

TEST_P(EstimatesInFloat, AKeyBetweenTheEstimateAndTheRoot) {
  for (const Index blocks : {9, 1301}) {
    // The first two entries alone would put the threshold at 1.
    Call call{.kind = simplex, .blocks = blocks, .x = Doubles(blocks, -1), .steps = {3}};
    call.x[0] = 2;
    call.x[1] = 3;
    for (const double above : {-1e-6, -1e-9, -1e-14, 0.0, 1e-14, 1e-9}) {
      call.x.back() = 1 + above;
      expect_accurate(call);
    }
  }
}

TEST_P(EstimatesInFloat, NumbersAtTheEdgesOfItsRange) {
  for (const OperatorKind kind : kinds_for(1)) {
    for (const double size : {1e-60, 1e-44, 1e-38, 1e-29, 1e29, 1e38, 1e60}) {
      Call data = random_.call(kind, 2, 13, 1, 0);
      data.x = times(size, data.x);
      expect_accurate(data);

      // The oracle has too few digits for one weight so far from the others.
      Call weight = random_.call(kind, 2, 13, 1, 1);
      weight.weights[5] *= size;
      weight.steps = {kind == neg_sq_l2inf ? 0.01 / std::max(size, 1.0) : 0.5};
      const Result by_sort = test::run({false, Method::sort, Type::float64}, weight);
      EXPECT_TRUE(near(run(weight).y, by_sort.y, 64 * epsilon())) << summary(weight) << size;

      Call step = random_.call(kind, 2, 13, 1, 0);
      step.steps = {kind == neg_sq_l2inf ? std::min(size, 0.4) : size};
      expect_accurate(step);
    }
  }
}

TEST_P(EstimatesInFloat, AStepThatRoundsToItsLimit) {
  constexpr double weight = 1 + 1e-8;
  Call call{.kind = neg_sq_l2inf,
            .problems = 2,
            .blocks = 3,
            .x = {1, 2, 3, 1, 2, 3},
            .steps = {0.5 / weight * (1 + 1e-12), 0.5 / weight * (1 - 1e-12)},
            .weights = {1, 1, weight}};
  // The CPU sees the steps before it starts, and throws.
  if (gpu()) {
    EXPECT_EQ(run(call).status, (std::vector{Status::bad_step, Status::ok}));
  }
  expect_accurate(call.alone(1));
}

}  // namespace
}  // namespace batchprox::test
