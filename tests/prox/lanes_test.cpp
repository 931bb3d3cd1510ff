// The CPU's vector code: small problems side by side in SIMD lanes, and rows across them.
#include <algorithm>
#include <bit>
#include <cmath>
#include <span>

#include "batchprox/search/sorting_network.hpp"
#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

// A network sorts everything if it sorts every row of zeros and ones.
template <int size>
void expect_to_sort() {
  for (unsigned row = 0; row < 1U << size; ++row) {
    unsigned bits = row;
    for (const auto [i, k] : detail::sorting_network<size>) {
      if ((bits >> i & 1) < (bits >> k & 1)) bits ^= 1U << i | 1U << k;
    }
    ASSERT_EQ(bits, (1U << std::popcount(row)) - 1) << "size " << size << ", row " << row;
  }
}

TEST(SortingNetworks, Sort) {
  expect_to_sort<2>();
  expect_to_sort<3>();
  expect_to_sort<4>();
  expect_to_sort<8>();
  expect_to_sort<12>();
  expect_to_sort<16>();
}

class Lanes : public ProxTest {
 protected:
  Random random_{9};
};
INSTANTIATE_TEST_SUITE_P(, Lanes,
                         testing::Values(Config{false, Method::newton, Type::float32},
                                         Config{false, Method::newton, Type::float64}),
                         testing::PrintToStringParamName());

TEST_P(Lanes, EveryLengthAroundTheNetworks) {
  const std::vector<OperatorKind> kinds = kinds_for(1);
  for (Index blocks = 1; blocks <= 21; ++blocks) {
    expect_accurate(random_.call(kinds[blocks % 6], 35, blocks, 1, 0));
    expect_accurate(random_.call(kinds[(blocks + 3) % 6], 35, blocks, 1, 6));
  }
}

// Solves, moves the lightest blocks to within rounding of the threshold, and solves again.
TEST_P(Lanes, SteepTermsAtTheThreshold) {
  for (const Index blocks : {4, 16, 40}) {
    Call call = random_.call(OperatorKind::sq_l2inf, 900, blocks, 1, 1);
    for (Index i = 0; i < std::ssize(call.x); i += 2) {
      call.x[i] = 0;
      call.weights[i] = 0x1p-18;
    }
    const Doubles thresholds = run(call).threshold;
    for (Index i = 0; i < std::ssize(call.x); i += 2) {
      const Index ulps = i / blocks % 5 - 2;
      call.x[i] = 0x1p9 * thresholds[i / blocks] * (1 + static_cast<double>(ulps) * epsilon());
    }
    expect_accurate(call);
  }
}

// A call for y alone has a kernel of its own, which hands over at a problem that needs care.
TEST_P(Lanes, TheResultsAloneHaveTheSameBits) {
  for (const OperatorKind kind : kinds_for(1)) {
    for (const Index blocks : {2, 3, 4}) {
      Call call = random_.call(kind, 203, blocks, 1, 0);
      call.steps = {0.3};
      call.x[40 * blocks] = nan;
      call.x[41 * blocks + 1] = -inf;
      std::fill_n(call.x.begin() + 7 * blocks, blocks, 0);
      std::fill_n(call.x.begin() + 170 * blocks, blocks, single() ? 1e30 : 1e300);
      Call bare = call;
      bare.only_y = true;
      bare.in_place = blocks == 4;
      for_each_instruction_set([&] { EXPECT_TRUE(same_bits(run(bare).y, run(call).y)); });
    }
  }
}

TEST_P(Lanes, AProblemHasItsBitsInAnyLane) {
  const Index shapes[][2] = {{4, 1}, {7, 1}, {16, 1}, {33, 1}, {5, 2}, {3, 3}, {3, 17}, {2, 40}};
  for (const auto& [blocks, dim] : shapes) {
    const Call call = random_.call(OperatorKind::l21_ball, 37, blocks, dim, blocks % 2);
    const Index values = blocks * dim;
    for_each_instruction_set([&] {
      const Doubles all = run(call).y;
      for (const Index problem : {0, 15, 21, 36}) {
        EXPECT_TRUE(same_bits(run(call.alone(problem)).y,
                              part(all, problem * values, (problem + 1) * values)));
      }
    });
  }
}

TEST_P(Lanes, AProblemHasItsDerivativesInAnyLane) {
  const Index shapes[][2] = {{3, 1}, {16, 1}, {37, 1}, {5, 2}, {2, 20}};
  for (const auto& [blocks, dim] : shapes) {
    Call call = random_.call(kinds_for(dim)[blocks % 5], 37, blocks, dim, 1);
    call.weights.resize(blocks);
    const Doubles v = random_.normal(std::ssize(call.x));
    const Doubles dweights = random_.normal(blocks);
    for_each_instruction_set([&] {
      const Doubles dy = run_jvp(GetParam(), call, {v, {}, dweights});
      const Slopes g = run_vjp(GetParam(), call, v);
      for (const Index problem : {0, 15, 21, 36}) {
        const auto own = [&](const Doubles& all) {
          const Index each = std::ssize(all) / call.problems;
          return part(all, problem * each, (problem + 1) * each);
        };
        const Call alone = call.alone(problem);
        const Slopes expected = run_vjp(GetParam(), alone, own(v));
        EXPECT_TRUE(near(own(dy), run_jvp(GetParam(), alone, {own(v), {}, dweights}), 0));
        EXPECT_TRUE(near(own(g.x), expected.x, 0));
        EXPECT_TRUE(near(own(g.step), expected.step, 0));
        EXPECT_TRUE(near(own(g.weights), expected.weights, 0));
      }
    });
  }
}

TEST_P(Lanes, SharedWeightsHaveTheSameBitsForTheResultsAlone) {
  for (const OperatorKind kind : kinds_for(1)) {
    for (const Index blocks : {2, 3, 4}) {
      Call call = random_.call(kind, 601, blocks, 1, 1);
      call.weights.resize(blocks);
      call.steps = {0.1};
      call.x[40 * blocks] = nan;
      Call bare = call;
      bare.only_y = bare.in_place = true;
      for_each_instruction_set([&] { EXPECT_TRUE(same_bits(run(bare).y, run(call).y)); });
    }
  }
}

TEST_P(Lanes, OwnWeightsHaveTheSameBitsForTheResultsAlone) {
  for (const OperatorKind kind : kinds_for(1)) {
    for (const Index blocks : {2, 3, 4}) {
      Call call = random_.call(kind, 601, blocks, 1, 1);
      call.steps = {0.01};
      call.x[40 * blocks] = nan;
      Call bare = call;
      bare.only_y = bare.in_place = true;
      for_each_instruction_set([&] { EXPECT_TRUE(same_bits(run(bare).y, run(call).y)); });
    }
  }
}

// Without a dual the results are written in rows, by a loop that depends on the vectors in a row.
TEST_P(Lanes, RowsOfEveryLengthHaveTheBitsOfColumns) {
  const std::vector<OperatorKind> kinds = kinds_for(1);
  for (Index blocks = 1; blocks <= 50; ++blocks) {
    const Call call = random_.call(kinds[blocks % 6], 35, blocks, 1, 0);
    Call bare = call;
    bare.only_y = bare.in_place = true;
    for_each_instruction_set([&] { EXPECT_TRUE(same_bits(run(bare).y, run(call).y)); });
  }
}

// With many active terms, a row's search starts from the root of its first few. In a sorted row
// that root is far too high, or far too low.
TEST_P(Lanes, ARowThatBeginsWithItsLargestOrSmallest) {
  for (const double weight_decades : {0, 6}) {
    for (const double step : {30.0, 1e4}) {
      Call call = random_.call(OperatorKind::sq_l2inf, 3, 5003, 1, weight_decades);
      call.steps = {step};
      const auto size = [](double value) { return std::abs(value); };
      const std::span x(call.x);
      std::ranges::sort(x.first(call.blocks), std::ranges::greater{}, size);
      std::ranges::sort(x.last(call.blocks), std::ranges::less{}, size);
      for_each_instruction_set([&] { expect_accurate(call); });
    }
  }
}

// Every term is kept, so the room of each thread's task is full.
TEST_P(Lanes, ALongRowOfEqualTerms) {
  Call call = random_.call(OperatorKind::simplex, 1, 70001, 1, 0);
  std::ranges::fill(call.x, 0.7);
  for (Index i = 0; i < call.blocks; i += 1000) call.x[i] += 0x1p-20;
  expect_accurate(call);
}

// The last instruction set has no vectors, and runs the scalar reference. Each shape takes another
// path, and has a problem at a step of 0 that the vector code must leave to it, unwritten.
TEST_P(Lanes, EveryPathAgreesWithTheReference) {
  const Index shapes[][3] = {{19, 2, 1},  {19, 11, 1},  {19, 21, 1},   {19, 83, 1},
                             {3, 401, 1}, {3, 2051, 1}, {2, 16387, 1}, {19, 3, 3},
                             {9, 50, 13}, {3, 5, 701},  {2, 2, 4099},  {2, 16387, 2}};
  int turn = 0;
  for (const auto& [problems, blocks, dim] : shapes) {
    for (const OperatorKind kind : every_kind(dim)) {
      const bool weighted = operator_info(kind).weights && ++turn % 2 == 0;
      Call call = random_.call(kind, problems, blocks, dim, weighted ? 1 : 0);
      if (call.upper.empty()) call.steps = random_.uniform(problems, 0.05, 0.15);
      call.steps[1] = 0;
      call.in_place = true;
      SCOPED_TRACE(summary(call));
      const Doubles v = random_.normal(std::ssize(call.x));
      const Slopes tangents{v,
                            {1},
                            random_.normal(std::ssize(call.weights)),
                            random_.normal(call.lower.empty() ? 0 : blocks),
                            random_.normal(call.upper.empty() ? 0 : blocks)};
      std::vector<std::vector<Doubles>> answers;
      for_each_instruction_set([&] {
        const Result result = run(call);
        const Slopes g = run_vjp(GetParam(), call, v, result.saved);
        answers.push_back({result.y, run_jvp(GetParam(), call, tangents), g.x, g.step, g.weights,
                           g.lower, g.upper});
      });
      for (const auto& answer : answers) {
        for (std::size_t i = 0; i < answer.size(); ++i) {
          const Doubles& expected = answers.back()[i];
          const double size = 1 + std::sqrt(dot(expected, expected));
          EXPECT_TRUE(near(answer[i], expected, 256 * epsilon() * size)) << "output " << i;
        }
      }
    }
  }
}

}  // namespace
}  // namespace batchprox::test
