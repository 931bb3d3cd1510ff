// The operators that have no sort, against their formulas. A new operator joins these by itself.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using testing::Each;
using testing::IsNan;

class Sortless : public ProxTest {
 protected:
  static Index problems_for(Index values) { return std::clamp<Index>(600 / values, 1, 35); }

  // Every other call of an operator that has the inequality asks for it.
  Call call_of(OperatorKind kind, Index problems, Index blocks, Index dim, double decades) {
    Call call = random_.call(kind, problems, blocks, dim, decades);
    if (operator_info(kind).at_most) call.at_most = ++turn_ % 3 == 0;
    return call;
  }

  Random random_{21};
  Index turn_ = 0;
};
INSTANTIATE_PROX_SUITE(Sortless, {Method::newton});

TEST_P(Sortless, OnBothSidesOfEachTier) {
  const std::vector<OperatorKind> kinds = sortless_kinds(1);
  std::size_t shape = single() ? 0 : 1;
  for (const Index edge :
       {1, 4, 16, 24, 32, 48, 128, 384, 512, 1024, 2048, 4096, 8192, 16384, 32768}) {
    for (const Index blocks : {edge, edge + 1}) {
      ++shape;
      for (std::size_t i = 0; i < kinds.size(); ++i) {
        // Long problems are slow to check, so the operators take turns at them.
        if (edge > 2048 && (shape + i) % kinds.size() != 0) continue;
        const double decades = (shape / 2 + i) % 2 == 0 ? 0 : 4;
        expect_accurate(call_of(kinds[i], problems_for(blocks), blocks, 1, decades));
      }
    }
  }
}

TEST_P(Sortless, LongerBlocks) {
  const Index shapes[][2] = {{1, 2}, {49, 2},  {37, 3},   {5, 4},    {600, 4},
                             {9, 7}, {20, 64}, {3, 2049}, {17000, 2}};
  for (const auto& [blocks, dim] : shapes) {
    for (const OperatorKind kind : sortless_kinds(dim)) {
      Call call = call_of(kind, problems_for(blocks * dim), blocks, dim, blocks % 2 == 0 ? 0 : 1);
      call.steps[0] = std::sqrt(static_cast<double>(dim));
      if (dim % 2 == 1) call.center = random_.normal(std::ssize(call.x));
      expect_accurate(call);
    }
  }
}

TEST_P(Sortless, BoundsOfEveryForm) {
  for (const OperatorKind kind : sortless_kinds(1)) {
    if (!operator_info(kind).upper) continue;
    for (const Bounds form :
         {Bounds::per_block, Bounds::shared, Bounds::number, Bounds::view_of_one}) {
      for (const Index blocks : {6, 301, form == Bounds::shared ? 5000 : 50}) {
        Call call = call_of(kind, 3, blocks, 1, blocks == 6 ? 2 : 0);
        if (form == Bounds::shared && blocks == 6) call.weights.resize(blocks);
        random_.bound(call, form);
        if (form == Bounds::number && !call.center.empty()) call.center.resize(blocks);
        expect_accurate(call);
      }
    }
  }
}

TEST_P(Sortless, RaggedBatches) {
  for (const OperatorKind kind : sortless_kinds(1)) {
    expect_accurate(random_.ragged(kind, {0, 1, 5, 0, 48, 49, 257, 1024, 1025, 2, 2049, 0}, 1,
                                   single() ? 2 : 0));
    if (++turn_ % 2 == static_cast<Index>(single()))
      expect_accurate(random_.ragged(kind, {3, 33000, 0, 40}, 1, 0));
  }
  for (const OperatorKind kind : sortless_kinds(3))
    expect_accurate(random_.ragged(kind, {2, 0, 700, 31}, 3, 1));
}

TEST_P(Sortless, ALargeCommonOffset) {
  for (const OperatorKind kind : sortless_kinds(1)) {
    for (const Index blocks : {9, 700}) {
      // On this grid, adding the offset is exact.
      Call plain = random_.call(kind, 3, blocks, 1, 0);
      for (double& value : plain.x) value = std::round(64 * value) / 64;
      for (const double offset : {1.0, -1.0}) {
        Call call = plain;
        for (double& value : call.x) value += offset / (512 * epsilon());
        expect_accurate(call);
        if (!operator_info(kind).masks) continue;
        // A mapping of scores does not see the offset at all, so its error does not grow with it.
        const Doubles y = run(call).y;
        const Doubles expected = run(plain).y;
        for (Index i = 0; i < 3; ++i) {
          EXPECT_TRUE(near(part(y, i * blocks, (i + 1) * blocks),
                           part(expected, i * blocks, (i + 1) * blocks),
                           16 * epsilon() * call.steps[i]))
              << summary(call);
        }
      }
    }
  }
}

TEST_P(Sortless, TiesAndNearTies) {
  for (const OperatorKind kind : sortless_kinds(1)) {
    for (const Index blocks : {31, 900, 5000}) {
      Call call = random_.call(kind, 2, blocks, 1, 0);
      random_.bound(call, Bounds::number);
      for (Index i = 0; i < 2 * blocks; ++i)
        call.x[i] = 0.7 * (1 + (i < blocks ? 0 : i % 3) * epsilon());
      expect_accurate(call);
    }
  }
}

TEST_P(Sortless, TheWholeNormalRange) {
  const double most = single() ? 37 : 307;
  for (const OperatorKind kind : sortless_kinds(1)) {
    for (const double exponent : {most - 3, 12 - most, most / 2 + 1, -most / 2 - 1}) {
      const double scale = std::pow(10.0, exponent);
      // The data alone at that scale, and then every argument.
      Call call = random_.call(kind, 2, 9, 1, exponent > 0 ? 0 : 1);
      call.steps = {0.25, 0.5};
      call.x = times(scale, call.x);
      expect_accurate(call);
      for (Doubles* values : {&call.steps, &call.center, &call.lower, &call.upper})
        *values = times(scale, *values);
      expect_accurate(call);
    }
  }
}

TEST_P(Sortless, Masks) {
  // Models also mask with the lowest finite number, and then a whole row may tie at it.
  const double lowest = single() ? -3.4e38 : -1.79e308;
  for (const OperatorKind kind : sortless_kinds(1)) {
    if (!operator_info(kind).masks) continue;
    for (const Index blocks : {8, 500, single() ? 20000 : 3000}) {
      Call call{.kind = kind, .problems = 3, .blocks = blocks, .x = random_.normal(3 * blocks)};
      for (Index i = 0; i < blocks; ++i) {
        if (i % 4 != 1) call.x[i] = -inf;
        call.x[blocks + i] = std::max(call.x[i], lowest);
        call.x[2 * blocks + i] = lowest;
      }
      expect_accurate(call);
      const Doubles y = run(call).y;
      EXPECT_TRUE(near(part(y, blocks, 2 * blocks), part(y, 0, blocks), 16 * epsilon()));
    }
  }
}

TEST_P(Sortless, AProblemWithEveryEntryMasked) {
  for (const OperatorKind kind : every_kind(1)) {
    if (!operator_info(kind).masks) continue;
    for (const Index blocks : {2, 300}) {
      Call call{.kind = kind, .problems = 2, .blocks = blocks, .x = Doubles(2 * blocks, -inf)};
      call.x.back() = 3;
      Result result = run(call);
      EXPECT_EQ(result.status, (std::vector{Status::infeasible, Status::ok})) << summary(call);
      EXPECT_THAT(part(result.y, 0, blocks), Each(IsNan()));
      call.masked_as_zeros = true;
      result = run(call);
      Doubles expected(2 * blocks);
      expected.back() = 1;
      EXPECT_EQ(result.status, std::vector(2, Status::ok));
      EXPECT_TRUE(near(result.y, expected, 2 * epsilon())) << summary(call);
    }
  }
}

TEST_P(Sortless, TheBitsDoNotDependOnPlaceOutputsOrNeighbours) {
  for (const OperatorKind kind : sortless_kinds(1)) {
    for (const Index blocks : {8, 130, 2500}) {
      Call call = call_of(kind, 3, blocks, 1, blocks == 8 ? 2 : 0);
      SCOPED_TRACE(summary(call));
      const Doubles alone = run(call.alone(2)).y;
      call.x[blocks - 2] = nan;
      call.x[blocks + 1] = operator_info(kind).masks || blocks == 8 ? inf : -inf;
      const Result result = run(call);
      EXPECT_EQ(result.status, (std::vector{Status::not_finite, Status::not_finite, Status::ok}));
      EXPECT_THAT(part(result.y, 0, 2 * blocks), Each(IsNan()));
      EXPECT_TRUE(same_bits(part(result.y, 2 * blocks, 3 * blocks), alone));
      call.in_place = call.only_y = true;
      call.misalign = 1;
      EXPECT_TRUE(same_bits(run(call).y, result.y));
    }
  }
}

TEST_P(Sortless, HalfTypesAreFloatArithmeticRoundedOnce) {
  const Type half = single() ? Type::float16 : Type::bfloat16;
  for (const OperatorKind kind : sortless_kinds(1)) {
    for (const Index blocks : {7, 301, 2600}) {
      Call call = call_of(kind, 2, blocks, 1, blocks == 7 ? 1 : 0);
      if (!operator_info(kind).upper) call.steps = {1};
      call.x = rounded(call.x, half);
      call.center = rounded(call.center, half);
      const Result wide = test::run({gpu(), Method::newton, Type::float32}, call);
      const Result narrow = test::run({gpu(), Method::newton, half}, call);
      EXPECT_EQ(narrow.status, std::vector(2, Status::ok));
      if (operator_info(kind).ball || operator_info(kind).upper) continue;  // See inward_test.cpp.
      EXPECT_TRUE(same_bits(narrow.y, rounded(wide.y, half))) << summary(call);
    }
  }
}

}  // namespace
}  // namespace batchprox::test
