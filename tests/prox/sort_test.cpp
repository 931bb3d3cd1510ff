// The paper's sort and scan, held directly to its two answers: the index k and the threshold t.
#include <algorithm>

#include "prox/harness.hpp"
#include "prox/quad.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

struct Hinge {
  Quad key;
  Quad slope;
};

Hinge hinge_of(const Call& problem, Index block) {
  Quad square = 0;
  for (Index i = block * problem.dim; i < (block + 1) * problem.dim; ++i)
    square += Quad{problem.x[i]} * problem.x[i];
  const Quad size = problem.kind == simplex ? problem.x[block] : root(square);
  const Quad weight = problem.weights.empty() ? 1 : problem.weights[block];
  if (problem.kind == sq_l2inf) return {root(weight) * size, 1 / weight};
  if (problem.kind == neg_sq_l2inf) return {-root(weight) * size, 1 / weight};
  if (problem.kind == l2inf) return {weight * size, 1 / (weight * weight)};
  return {size / weight, weight * weight};
}

class SortAndScan : public ProxTest {
 protected:
  static void expect_k_and_t(Call call) {
    for (Doubles* values : {&call.x, &call.weights, &call.steps})
      *values = rounded(*values, GetParam().type);
    const auto check = [&] {
      const Result result = run(call);
      for (Index i = 0; i < call.problems; ++i)
        expect_alone(call.alone(i), result.index[i], result.threshold[i]);
    };
    gpu() ? check() : for_each_instruction_set(check);
  }

  // t is the largest of the prefixes' roots.
  static void expect_alone(const Call& problem, Index k, double threshold) {
    if (problem.blocks == 0) return;
    std::vector<Hinge> terms;
    terms.reserve(problem.blocks);
    for (Index i = 0; i < problem.blocks; ++i) terms.push_back(hinge_of(problem, i));
    std::ranges::sort(terms, std::greater{}, &Hinge::key);
    const Quad step = problem.steps[0];
    const Quad b = problem.kind == sq_l2inf       ? 2 * step
                   : problem.kind == neg_sq_l2inf ? -2 * step
                   : problem.kind == sq_l21       ? 1 / (2 * step)
                                                  : 0;
    const Quad a = b == 0 ? step : 0;
    Quad t = -inf, tolerance = 0, moment = 0, spread = 0, slope = 0;
    for (const Hinge& term : terms) {
      if (term.key <= t) break;
      moment += term.slope * term.key;
      spread += term.slope * magnitude(term.key);
      slope += term.slope;
      t = (moment - a) / (slope + b);
      tolerance =
          16 * epsilon() * (spread + a) / (slope + b) * std::max<Quad>(1, slope / (slope + b));
    }
    const bool floored = problem.kind == l2inf || problem.kind == l21_ball;
    EXPECT_LE(static_cast<double>(magnitude(threshold - (floored ? std::max<Quad>(t, 0) : t))),
              static_cast<double>(tolerance))
        << summary(problem);
    // Only a key within rounding of t may fall on either side.
    const auto below = [&](Quad level) {
      return std::ranges::count_if(terms, [&](Hinge term) { return term.key <= level; });
    };
    EXPECT_GE(k, below(t - tolerance)) << summary(problem);
    EXPECT_LE(k, std::min(below(t + tolerance), problem.blocks - 1)) << summary(problem);
  }

  Random random_{51};
  std::size_t turn_ = single() ? 0 : 3;
};
INSTANTIATE_PROX_SUITE(SortAndScan, {Method::sort});

TEST_P(SortAndScan, OnBothSidesOfEachTier) {
  const std::vector<OperatorKind> kinds = kinds_for(1);
  for (const Index edge : {1, 8, 16, 32, 48, 256, 1024, 2048, 4096, 8192, 16384}) {
    for (const Index blocks : {edge, edge + 1}) {
      ++turn_;
      expect_k_and_t(random_.call(kinds[turn_ % 6], std::clamp<Index>(500 / blocks, 1, 20), blocks,
                                  1, turn_ / 6 % 2 == 0 ? 0 : 4));
    }
  }
}

TEST_P(SortAndScan, EveryOperatorWithLongerBlocksAndRagged) {
  for (const OperatorKind kind : kinds_for(1)) {
    expect_k_and_t(random_.call(kind, 6, 21, kind == simplex ? 1 : 3, 2));
    expect_k_and_t(random_.ragged(kind, {4, 0, 70, 1, 600}, 1, 0));
  }
}

// With keys 1 to n, a radius can put the end of the active prefix anywhere, such as at the seams
// between the parts that a back end scans side by side.
TEST_P(SortAndScan, EveryLengthOfTheActivePrefix) {
  for (const Index blocks : {70, 1100}) {
    Call call{.kind = simplex, .problems = 0, .blocks = blocks, .steps = {}};
    std::vector<Index> k;
    Doubles t;
    for (Index active = 1; active <= blocks; ++active) {
      if (blocks > 70 && active != blocks && active % 256 > 1) continue;
      for (Index i = 0; i < blocks; ++i) call.x.push_back(static_cast<double>(i * 13 % blocks + 1));
      call.steps.push_back(static_cast<double>(active * active) / 2);
      k.push_back(blocks - active);
      t.push_back(static_cast<double>(k.back()) + 0.5);
      ++call.problems;
    }
    const Result result = run(call);
    EXPECT_EQ(result.index, k);
    EXPECT_TRUE(near(result.threshold, t, 4 * epsilon() * static_cast<double>(blocks)));
  }
}

}  // namespace
}  // namespace batchprox::test
