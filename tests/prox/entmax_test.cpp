// Entmax at any α, against a bisection in extended precision.
#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

Doubles exact_entmax(const Doubles& x, long double alpha) {
  const long double beta = alpha - 1;
  const long double top = std::ranges::max(x);
  const auto result = [&](double value, long double rise) {
    const long double gap = (value - top) - rise;
    if (beta == 0) return std::exp(gap);
    return beta * gap > -1 ? std::exp(std::log1p(beta * gap) / beta) : 0;
  };
  long double low = 0;
  long double high = std::log(2.0L * x.size());
  for (int halving = 0; halving < 68; ++halving) {
    long double sum = 0;
    for (const double value : x) sum += result(value, (low + high) / 2);
    (sum > 1 ? low : high) = (low + high) / 2;
  }
  Doubles y;
  for (const double value : x) y.push_back(static_cast<double>(result(value, low)));
  return y;
}

class AnyAlpha : public ProxTest {
 protected:
  Call call_of(Index blocks, const Doubles& alphas, double scale) {
    const Type type = GetParam().type;
    return {.kind = entmax,
            .problems = std::ssize(alphas),
            .blocks = blocks,
            .x = rounded(random_.normal(blocks * std::ssize(alphas), scale), type),
            .steps = rounded(alphas, type)};
  }

  static void expect_exact(const Call& call) {
    std::vector<Doubles> exact;
    for (Index i = 0; i < call.problems; ++i) {
      const Call one = call.alone(i);
      exact.push_back(one.x.empty() ? one.x : exact_entmax(one.x, one.steps[0]));
    }
    const auto check = [&] {
      const Result result = run(call);
      for (Index i = 0; i < call.problems; ++i) {
        const Doubles y = part(result.y, call.first_block(i), call.first_block(i + 1));
        // Above 2 the map is ever steeper near 0, which magnifies the oracle's rounding too.
        const double alpha = call.steps[i % call.steps.size()];
        EXPECT_TRUE(near(y, exact[i], (alpha > 2 ? 256 : 32) * epsilon()))
            << call.blocks << " at " << alpha;
      }
    };
    gpu() ? check() : for_each_instruction_set(check);
  }

  Random random_{91};
};
INSTANTIATE_PROX_SUITE(AnyAlpha, {Method::newton});

TEST_P(AnyAlpha, MatchesTheBisection) {
  const Doubles alphas = {1, 1 + 1e-6, 1.01, 1.2, 1.25, 1.5, 1.9, 2, 2.5, 3};
  for (const Index blocks : {1, 2, 13, 100, 500})
    expect_exact(call_of(blocks, alphas, blocks == 100 ? 0.1 : 3));
  expect_exact(call_of(17000, {single() ? 1.05 : 1.4}, 2));
  Call ragged = call_of(200, {1.3}, 1);
  ragged.offsets = {0, 3, 3, 20, 200};
  ragged.problems = 4;
  expect_exact(ragged);
}

TEST_P(AnyAlpha, TiesOffsetsAndMasks) {
  Call call = call_of(60, {1, 1.1, 1.7, 3}, 1);
  for (double& x : call.x) x = 4096 + std::round(2 * x) / 2;
  for (std::size_t i = 0; i < call.x.size(); i += 3) call.x[i] = i % 2 == 0 ? -inf : -1e30F;
  expect_exact(call);

  call = {.kind = entmax,
          .problems = 4,
          .blocks = 2,
          .x = {-inf, -inf, -3e38, -3e38, nan, 1, 3e38, 0},
          .steps = {1.1},
          .masked_as_zeros = true};
  const Result result = run(call);
  EXPECT_EQ(result.status, (std::vector{Status::ok, Status::ok, Status::not_finite, Status::ok}));
  EXPECT_TRUE(near(part(result.y, 0, 4), {0, 0, 0.5, 0.5}, 4 * epsilon()));
  EXPECT_TRUE(near(part(result.y, 6, 8), {1, 0}, 4 * epsilon()));
}

TEST_P(AnyAlpha, ALargeAlphaIsRightOrFlagged) {
  for (const double alpha : {5.0, 12.0, 1e3}) {
    const Call call = call_of(20, Doubles(gpu() ? 4 : 40, alpha), 0.05);
    const Result result = run(call);
    for (Index i = 0; i < call.problems; ++i) {
      if (alpha > 5 && result.status[i] == Status::overflow) continue;
      EXPECT_NEAR(dot(part(result.y, 20 * i, 20 * i + 20), Doubles(20, 1)), 1, std::sqrt(epsilon()))
          << alpha;
    }
  }
}

TEST_P(AnyAlpha, DerivativesMatchDifferences) {
  for (const Index blocks : {5, 70, 600})
    expect_differentiable(call_of(blocks, {1.001, 1.1, 1.25, 1.6, 2.5}, 1.5), random_);
}

}  // namespace
}  // namespace batchprox::test
