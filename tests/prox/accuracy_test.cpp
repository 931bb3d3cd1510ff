// Every tier of both back ends against the oracle.
#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"
#include "prox/oracle.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class Accuracy : public ProxTest {
 protected:
  static Index problems_for(Index values) {
    return std::clamp<Index>(1500 / values, values > 4096 ? 1 : 2, 70);
  }

  // Operators and weights take turns, so that a list of shapes meets them all.
  void expect_accurate_shape(Index blocks, Index dim) {
    const std::vector<OperatorKind> kinds = kinds_for(dim);
    const int turns = blocks * dim > 600 ? 1 : gpu() ? 2 : 4;
    for (int i = 0; i < turns; ++i, ++turn_) {
      const double decades = (turn_ + turn_ / 6) % 2 == 0 ? 0 : 6;
      expect_accurate(random_.call(kinds[turn_ % kinds.size()], problems_for(blocks * dim), blocks,
                                   dim, decades));
    }
  }

  Random random_{1};
  Index turn_ = single() ? 0 : 3;
};
INSTANTIATE_PROX_SUITE(Accuracy);

TEST_P(Accuracy, ScalarBlocksOnBothSidesOfEachTier) {
  for (const Index blocks :
       {1,    2,    3,    4,    5,    8,    12,   13,   16,   17,    24,    25,    32,   33,   48,
        49,   64,   65,   100,  128,  129,  256,  257,  384,  385,   511,   512,   513,  1024, 1025,
        2047, 2048, 2049, 4096, 4097, 6144, 6145, 8192, 8193, 16384, 16385, 32768, 32769}) {
    expect_accurate_shape(blocks, 1);
  }
}

TEST_P(Accuracy, LongerBlocksOnBothSidesOfEachTier) {
  const Index shapes[][2] = {{1, 2},    {8, 2},    {37, 3},    {5, 4},    {9, 5},    {3, 7},
                             {64, 8},   {20, 15},  {17, 16},   {6, 17},   {7, 33},   {32, 64},
                             {33, 63},  {385, 2},  {1000, 3},  {15, 256}, {128, 64}, {4, 4096},
                             {2, 4097}, {1, 8193}, {2, 17000}, {8200, 2}, {16400, 2}};
  for (const auto& [blocks, dim] : shapes) expect_accurate_shape(blocks, dim);
}

TEST_P(Accuracy, EveryOperatorOverAllSteps) {
  for (const Index dim : {1, 3}) {
    for (const OperatorKind kind : kinds_for(dim)) {
      for (const double decades : {0, 6})
        expect_accurate(random_.call(kind, problems_for(20), 20, dim, decades));
    }
  }
}

TEST_P(Accuracy, SampledProblems) {
  const Index blocks = 32768 + 233;
  Call call = random_.call(single() ? sq_l2inf : l21_ball, 3, blocks, 1, single() ? 0 : 1);
  call.steps = {3e3, 0.5, 1e-6};
  expect_accurate(call);
}

TEST_P(Accuracy, ASampleThatMisleads) {
  const Index blocks = 34000;
  // Zeros but for one huge entry, and then the reverse: no sample can bracket both.
  Call call = random_.call(sq_l2inf, 2, blocks, 1, 0);
  std::ranges::fill(call.x, 0);
  call.x[321] = 1e30;
  std::fill(call.x.begin() + blocks, call.x.end(), 1);
  call.x[blocks + 321] = 1e5;
  call.steps = {100};
  call.only_y = true;  // The value, a square, would overflow.
  expect_accurate(call);
}

TEST_P(Accuracy, TiesAndNearTies) {
  for (const OperatorKind kind : kinds_for(1)) {
    for (const Index blocks : {31, 384, 900}) {
      Call call = random_.call(kind, 2, blocks, 1, 0);
      for (Index i = 0; i < 2 * blocks; ++i)
        call.x[i] = 0.7 * (1 + (i < blocks ? 0 : i % 3) * epsilon());
      expect_accurate(call);
    }
  }
}

TEST_P(Accuracy, LongSumsOfEqualValues) {
  for (const auto& [blocks, dim] : {std::pair{40000, 1}, {2, 8000}, {1, 40000}}) {
    Call call = random_.call(sq_l2inf, 1, blocks, dim, 0);
    std::ranges::fill(call.x, 0.1);
    expect_accurate(call);
  }
}

TEST_P(Accuracy, ASteepTermAtTheThreshold) {
  // The second block's slope pins a plain Newton iteration just under its key.
  for (int ulps = -2; ulps <= 2; ++ulps) {
    expect_accurate({.blocks = 3,
                     .x = {2.1e-3, 1e3 * (1 + ulps * epsilon()), 1e-9},
                     .steps = {0.5e-3},
                     .weights = {1e3, 1e-3 * 1e-3, 1}});
    expect_accurate({.kind = simplex,
                     .blocks = 3,
                     .x = {1.1, 1e3 * (1 + ulps * epsilon()), 0},
                     .steps = {1e-3},
                     .weights = {1e-3, 1e3, 1}});
  }
}

TEST_P(Accuracy, GeometricInputThatNeedsManyPasses) {
  for (const Index blocks : {30, 600}) {
    // Each term is twice as far below the top as the last, and steep enough to hold Newton there.
    Call call{.kind = simplex, .blocks = blocks, .steps = {1e-6}};
    for (Index i = 0; i < blocks; ++i) {
      call.weights.push_back(std::pow(single() ? 1e8 : 1e100, static_cast<double>(i) / blocks));
      call.x.push_back(-call.weights.back() * std::pow(1.1, i));
    }
    for (const double step : {1e-6, 1e6, 1e15}) {
      call.steps = {step};
      expect_accurate(call);
    }
  }
}

TEST_P(Accuracy, TheWholeNormalRange) {
  const double most = single() ? 37 : 307;
  for (const Index dim : {1, 3}) {
    for (const OperatorKind kind : kinds_for(dim)) {
      const bool paper = kind == sq_l2inf || kind == neg_sq_l2inf;
      Call call = random_.call(kind, 6, 9, dim, dim == 1 ? 6 : 0);
      // Huge, tiny, where squares just fail, and blocks of every size in one problem.
      const Doubles scales = {most - 3, 11 - most, most / 2 + 1, -most / 2 - 1};
      const Doubles sizes = random_.decades(std::ssize(call.x), 0, 0.3);
      const Doubles mixed = random_.decades(2 * call.blocks, 4 - most, most - 4);
      for (Index i = 0; i < std::ssize(call.x); ++i) {
        const Index block = i / dim;
        call.x[i] = std::copysign(sizes[i], call.x[i]) *
                    (block < 36 ? std::pow(10.0, scales[block / 9]) : mixed[block - 36]);
      }
      if (kind != neg_sq_l2inf) call.steps = {paper ? 3 : 0.25};
      call.only_y = paper || kind == sq_l21;  // Their value, a square, would overflow.

      expect_accurate(call);
    }
  }
}

TEST_P(Accuracy, ANormBeyondTheLargestNumber) {
  const double huge = single() ? 3e38 : 1.7e308;
  for (const OperatorKind kind : {sq_l2inf, l21_ball}) {
    for (const Index dim : {2, 9000}) {
      Call call{.kind = kind,
                .blocks = 2,
                .dim = dim,
                .x = Doubles(2 * dim, huge),
                .steps = {0.5},
                .only_y = true};
      call.x.back() = huge / 3;
      expect_accurate(call);
    }
  }
}

TEST_P(Accuracy, RaggedBatches) {
  const std::vector<Index> lengths = {0,   1,    5,    0, 256,  257,  32,   33, 512,
                                      513, 1024, 1025, 2, 2048, 2049, 4100, 0};
  for (const Index dim : {1, 3}) {
    expect_accurate(random_.ragged(kinds_for(dim)[turn_++ % 5], lengths, dim, dim == 1 ? 6 : 0));
    expect_accurate(
        random_.ragged(kinds_for(dim).back(), {3, 34000 / dim, 0, 40}, dim, dim == 1 ? 0 : 2));
  }
}

TEST_P(Accuracy, SharedWeights) {
  for (const auto& [blocks, dim] : {std::pair{4, 1}, {13, 1}, {300, 1}, {10, 3}, {16500, 1}}) {
    Call call = random_.call(sq_l2inf, blocks > 1000 ? 2 : problems_for(blocks), blocks, dim, 6);
    call.weights.resize(blocks);
    expect_accurate(call);
  }
}

TEST_P(Accuracy, TheDualAndTheIndexAreThePapers) {
  for (const OperatorKind kind : {sq_l2inf, neg_sq_l2inf}) {
    for (const Index blocks : {12, 400}) {
      Call call = random_.call(kind, 1, blocks, 2, 1);
      call.steps = {kind == sq_l2inf ? 2 : 0.125};
      call.x = rounded(call.x, GetParam().type);
      call.weights = rounded(call.weights, GetParam().type);
      const Exact exact = exact_prox(kind, call.x, 2, call.weights, call.steps[0]);
      const Result result = run(call);
      EXPECT_EQ(result.index[0], exact.k);
      EXPECT_TRUE(near(result.dual, {exact.dual.begin(), exact.dual.end()}, 64 * epsilon()));
    }
  }
}

class HalfPrecision : public ProxTest {};
INSTANTIATE_PROX_SUITE(HalfPrecision, {Method::sort, Method::newton},
                       {Type::float16, Type::bfloat16});

TEST_P(HalfPrecision, IsFloatArithmeticRoundedOnce) {
  Random random(2);
  for (const auto& [blocks, dim] : {std::pair{8, 1}, {301, 1}, {6, 4}, {3, 6000}}) {
    Call call = random.call(kinds_for(dim)[blocks % 5], 2, blocks, dim, 1);
    call.x = rounded(call.x, GetParam().type);
    if (blocks % 2 == 0) call.center = rounded(random.normal(blocks * dim), GetParam().type);
    const Result wide = test::run({gpu(), GetParam().method, Type::float32}, call);
    EXPECT_TRUE(same_bits(run(call).y, rounded(wide.y, GetParam().type)));
  }
}

TEST_P(HalfPrecision, RoundsToNearestEvenAndKeepsSubnormals) {
  const bool half = GetParam().type == Type::float16;
  const double e = epsilon();
  const double least = half ? 0x1p-24 : 0x1p-133;
  // A one-block simplex returns its radius, which is a float.
  const Call call{.kind = simplex,
                  .problems = 4,
                  .blocks = 1,
                  .x = {0, 0, 0, 0},
                  .steps = {1 + e / 2, 1 + 1.5 * e, 1 + 0.51 * e, half ? 2.6 * least : 3}};
  EXPECT_TRUE(near(run(call).y, {1, 1 + 2 * e, 1 + e, half ? 3 * least : 3}, 0));
  EXPECT_TRUE(
      near(run({.kind = l21_ball, .blocks = 2, .x = {5 * least, -0.5}}).y, {5 * least, -0.5}, 0));
}

TEST_P(HalfPrecision, OverflowOfTheStoredTypeIsFlagged) {
  const double large = GetParam().type == Type::float16 ? 6e4 : 3e38;
  const Result result =
      run({.kind = neg_sq_l2inf, .problems = 2, .blocks = 1, .x = {large, 1}, .steps = {0.25}});
  EXPECT_EQ(result.status, (std::vector{Status::overflow, Status::ok}));
  EXPECT_EQ(result.y[1], 2);
}

}  // namespace
}  // namespace batchprox::test
