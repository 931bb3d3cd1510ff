// The searches on their own, with no back end, and the public functions of threshold.hpp.
#include <algorithm>
#include <cmath>

#include "batchprox/rules.hpp"
#include "batchprox/search/sort_and_scan.hpp"
#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using detail::Prefix;
using detail::Scan;

// Terms in a vector, which count the passes over them.
template <class Family>
struct CountedTerms {
  std::vector<typename Family::template Term<double>> terms;
  int passes = 0;

  ActiveSums<double> sums_at(Threshold<double> t) {
    ++passes;
    ActiveSums<double> sums;
    for (const auto& term : terms) Family::add(sums, t, term);
    return sums;
  }
  template <class Function>
  double largest(Function function) {
    ++passes;
    double most = -inf;
    for (const auto& term : terms) most = std::max(most, function(term));
    return most;
  }
  static bool any(bool condition) { return condition; }
};

// With a = 5 and b = 1 the first three are active, and t = 3.
const std::vector<Term<double>> falling = {{7, 1}, {4, 2}, {3.5, 4}, {2, 8}, {-inf, 1}};
constexpr Equation<double> equation{5, 1};

TEST(Scan, StopsAtTheFirstTermBelowTheRoot) {
  Scan<double> scan(equation, {falling[0].key});
  for (std::size_t i = 0; i < falling.size(); ++i) {
    scan.add(falling[i]);
    EXPECT_EQ(scan.is_open(), i < 3);
  }
  const detail::Solution<double> solution = scan.solution();
  EXPECT_EQ(solution.t.pivot + solution.t.offset, 3);
  EXPECT_EQ(solution.active_slope, 7);
  EXPECT_EQ(solution.mass, 8);
}

TEST(Scan, GivesTheSameFromAnyActivePrefix) {
  const auto of = [](std::size_t i) { return Prefix<double>{falling[i].key, falling[i].slope}; };
  for (const Prefix<double> prefix :
       {of(0).then(of(1)).then(of(2)), of(0).then(of(1).then(of(2)))}) {
    EXPECT_EQ(prefix.moment, 4.5);
    Scan<double> scan(equation, prefix);
    scan.add(falling[3]);
    EXPECT_FALSE(scan.is_open());
    EXPECT_EQ(scan.solution().t.pivot, 3);
  }
}

TEST(Scan, KeepsTheGapsUnderALargeOffset) {
  Scan<float> scan({0.75F, 0}, {0x1p30F});
  for (const float key : {0x1p30F, 0x1p30F, 0x1p30F, 0x1p29F}) scan.add({key, 1});
  EXPECT_EQ(scan.solution().t.excess(0x1p30F), 0.25F);
}

TEST(Threshold, ThePublicFunctionsAgree) {
  CountedTerms<detail::Hinge> terms{falling};
  const auto sums_at = [&](Threshold<double> t) { return terms.sums_at(t); };
  const Threshold<double> start = one_term_bound(equation, falling[0]);
  EXPECT_EQ(start.pivot, 1);
  EXPECT_NEAR(solve_threshold(equation, start, 7.0, sums_at).pivot, 3, 1e-15);
  EXPECT_NEAR(bisect_threshold(equation, -1e300, 7.0, sums_at).pivot, 3, 1e-15);

  Threshold<double> t = start;
  int steps = 0;
  for (double before = t.pivot; !newton_step(equation, sums_at(t), t); before = t.pivot) {
    EXPECT_GE(t.pivot, before);
    ASSERT_LT(++steps, newton_pass_limit);
  }
  EXPECT_NEAR(t.pivot, 3, 1e-15);
}

TEST(Threshold, FallsBackToBisectionAfterThePassLimit) {
  // Each term is steep enough to hold Newton's step just above its key.
  CountedTerms<detail::Hinge> terms{{{0, 1}}};
  for (int i = 1; i < 40; ++i) terms.terms.push_back({-1 - 0.5 * i, std::pow(1e3, i)});
  const Threshold<double> t = solve_threshold<double>(
      {1, 0}, {-100, 0}, 0, [&](Threshold<double> at) { return terms.sums_at(at); });
  EXPECT_NEAR(t.pivot, -1, 1e-15);
  EXPECT_GT(terms.passes, newton_pass_limit);
  EXPECT_LE(terms.passes, newton_pass_limit + 2 * 64 + 1);
}

using detail::BracketedNewton;
using detail::CappedHinge;

// The passes that the quick search takes to share out `radius` among keys with a cap of 1.
int capped_passes(const Doubles& keys, double radius) {
  CountedTerms<CappedHinge> terms;
  for (const double key : keys) terms.terms.push_back({key, 1, 1});
  const detail::Goal<double> goal{{radius, 0}, false, {std::ranges::max(keys), 1}, true};
  const auto [solution, found] = BracketedNewton::find<CappedHinge>(terms, goal);
  const int passes = terms.passes;
  EXPECT_TRUE(found);
  EXPECT_NEAR(terms.sums_at(solution.t).moment, radius, 1e-14 * radius);
  return passes;
}

TEST(BracketedNewton, CrossesFlatStretchesOfAnyWidthInAFewPasses) {
  EXPECT_LE(capped_passes({0, -1e100, -1e200}, 1.25), 16);
  Doubles keys = Random(1).normal(4096, 0.01);
  keys[7] = 100;
  EXPECT_LE(capped_passes(keys, 4), 20);
  for (const double mask : {-1e9, -1e300, std::numeric_limits<double>::lowest()}) {
    keys = Random(2).normal(3);
    keys.resize(128, mask);
    EXPECT_LE(capped_passes(keys, 8), 12) << mask;
  }
  keys.clear();
  for (int rank = 1; rank <= 4096; ++rank) keys.push_back(std::floor(1e6 / rank));
  for (const double radius : {4.0, 8.5, 100.0, 2000.0})
    EXPECT_LE(capped_passes(keys, radius), 28) << radius;
}

TEST(BracketedNewton, HasABoundedWorstCase) {
  // The root lies above the largest key, where the quick search does not look.
  CountedTerms<CappedHinge> terms{{{0, 1, 3, 2}, {0, 1, 1, -5}}};
  const detail::Goal<double> goal{{0.5, 0}, false, {0, 1}, true, true};
  EXPECT_FALSE(BracketedNewton::find<CappedHinge>(terms, goal).found);
  terms.passes = 0;
  const detail::Attempt<double> attempt = BracketedNewton::find_surely<CappedHinge>(terms, goal);
  EXPECT_TRUE(attempt.found);
  EXPECT_NEAR(attempt.solution.t.pivot, 1.5, 1e-15);
  EXPECT_LE(terms.passes, 2 * BracketedNewton::pass_limit + 2 * 64 + 4);
}

}  // namespace
}  // namespace batchprox::test
