// Blocks of unequal size give what blocks padded with zeros do.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::HasSubstr;
using testing::ThrowsMessage;

class Unequal : public ProxTest {
 protected:
  static inline const std::vector<Index> offsets = {0, 2, 3, 3, 73, 78, 81};
  static constexpr Index widest = 70;

  // The values of a padded array that are not padding.
  static Doubles trimmed(const Doubles& padded) {
    Doubles values;
    for (Index i = 0; i < std::ssize(padded); ++i) {
      const Index block = i / widest % 6;
      if (i % widest < offsets[block + 1] - offsets[block]) values.push_back(padded[i]);
    }
    return values;
  }
  Doubles padded_normal(Index problems) {
    Doubles values = random_.normal(problems * 6 * widest);
    for (Index i = 0; i < std::ssize(values); ++i) {
      const Index block = i / widest % 6;
      if (i % widest >= offsets[block + 1] - offsets[block]) values[i] = 0;
    }
    return values;
  }

  Random random_{121};
};
INSTANTIATE_PROX_SUITE(Unequal, {Method::newton});

TEST_P(Unequal, TheGroupLasso) {
  const Call call{.kind = l21, .blocks = 2, .x = {3, 4, 1}, .block_offsets = {0, 2, 3}};
  EXPECT_TRUE(near(run(call).y, {2.4, 3.2, 0}, 8 * epsilon()));
  EXPECT_TRUE(near(test::run({gpu(), Method::newton, Type::bfloat16}, call).y,
                   rounded({2.4, 3.2, 0}, Type::bfloat16), 0));
}

TEST_P(Unequal, EveryOperatorOnBlocksMatchesPadding) {
  std::vector<OperatorKind> kinds = every_kind(2);
  kinds.push_back(slope);
  Index turn = 0;
  for (const OperatorKind kind : kinds) {
    Call padded{.kind = kind,
                .problems = 3,
                .blocks = 6,
                .dim = widest,
                .x = padded_normal(3),
                .steps = {0.1, 0.2, 0.3},
                .weights = {1.5, 1.25, 1, 1, 0.5, 0.25}};
    if (++turn % 3 == 0 || kind == slope) {
      std::fill_n(padded.x.begin(), widest, 0);
    } else {
      padded.center = padded_normal(turn % 3 == 1 ? 1 : 3);
    }
    Call call = padded;
    call.dim = 1;
    call.x = trimmed(padded.x);
    call.center = trimmed(padded.center);
    call.block_offsets = offsets;
    call.in_place = turn % 2 == 0;
    SCOPED_TRACE(summary(call));
    const Result expected = run(padded);
    const Result result = run(call);
    EXPECT_TRUE(near(result.y, trimmed(expected.y), 64 * epsilon()));
    EXPECT_TRUE(near(result.threshold, expected.threshold, 256 * epsilon()));
    EXPECT_EQ(result.status, expected.status);
    if (kind == neg_sq_l2inf) continue;  // Its zero blocks tie, at a kink.

    const Doubles v = padded_normal(3);
    const Slopes slopes = run_vjp(GetParam(), padded, v);
    const Slopes g = run_vjp(GetParam(), call, trimmed(v), result.saved);
    EXPECT_TRUE(near(g.x, trimmed(slopes.x), 256 * epsilon()));
    EXPECT_TRUE(near(g.step, slopes.step, 1e4 * epsilon()));
    EXPECT_TRUE(near(g.weights, slopes.weights, 1e3 * epsilon()));
    EXPECT_TRUE(near(run_jvp(GetParam(), call, {trimmed(v), {1}}),
                     trimmed(run_jvp(GetParam(), padded, {v, {1}})), 1e3 * epsilon()));
  }
}

TEST_P(Unequal, StagedCutsTheBatchBetweenProblems) {
  if (!gpu()) GTEST_SKIP() << "Staged needs a GPU";
  Call call{.kind = l21_ball,
            .problems = 300,
            .blocks = 6,
            .x = random_.normal(300 * 81),
            .center = random_.normal(81),
            .block_offsets = offsets};
  const Doubles expected = run(call).y;
  call.staged_memory = 128 << 10;
  EXPECT_TRUE(same_bits(test::run({false, Method::newton, GetParam().type}, call).y, expected));
}

TEST_P(Unequal, FaultsAreNamed) {
  Call call{.kind = l21,
            .problems = 2,
            .blocks = 2,
            .x = {3, 4, nan, 3, 4, 1},
            .block_offsets = {0, 2, 3}};
  Result result = run(call);
  EXPECT_EQ(result.status, (std::vector{Status::not_finite, Status::ok}));
  EXPECT_TRUE(same_bits(part(result.y, 0, 3), Doubles(3, nan)));
  for (const auto& bad : {std::vector<Index>{0, 4, 3}, {1, 2, 3}, {0, 1, 2}}) {
    call.block_offsets = bad;
    if (!gpu()) {
      EXPECT_THAT([&] { run(call); }, ThrowsMessage<InvalidArgument>(HasSubstr("block_offsets[")));
      continue;
    }
    result = run(call);
    EXPECT_EQ(result.status, std::vector(2, Status::bad_offsets));
    EXPECT_TRUE(same_bits(result.y, Doubles(6, nan)));
  }
}

}  // namespace
}  // namespace batchprox::test
