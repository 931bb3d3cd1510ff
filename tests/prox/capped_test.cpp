// What is special to the operators with bounds: flat stretches, caps that barely do, and faults.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::Each;
using testing::HasSubstr;
using testing::IsNan;
using testing::ThrowsMessage;

class Capped : public ProxTest {
 protected:
  // The host refuses what it can read; a GPU flags it. The fault is in the second of two problems.
  static void expect_fault(const Call& call, Status status, const char* message) {
    if (!gpu()) {
      EXPECT_THAT([&] { run(call); }, ThrowsMessage<InvalidArgument>(HasSubstr(message)));
      return;
    }
    const Result result = run(call);
    EXPECT_EQ(result.status, (std::vector{Status::ok, status})) << message;
    EXPECT_TRUE(same_bits(part(result.y, 0, call.blocks), run(call.alone(0)).y));
    EXPECT_THAT(part(result.y, call.blocks, 2 * call.blocks), Each(IsNan()));
  }

  Random random_{31};
};
INSTANTIATE_PROX_SUITE(Capped, {Method::newton});

TEST_P(Capped, ARootOnAFlatStretch) {
  for (const Index blocks : {4, 40, 1500, 5000}) {
    // The scores are further apart than the cap, so the result is the indicator of the top k.
    const Index k = blocks / 4;
    Call call{.kind = capped_simplex, .blocks = blocks, .steps = {static_cast<double>(k)}};
    Doubles expected;
    for (Index i = 0; i < blocks; ++i) {
      const Index rank = i * 7 % blocks;
      call.x.push_back(-2.5 * static_cast<double>(rank));
      expected.push_back(rank < k ? 1 : 0);
    }
    EXPECT_TRUE(near(run(call).y, expected, 4 * epsilon() * call.steps[0]));
    call.steps[0] += 0.5;
    expect_accurate(call);
  }
}

TEST_P(Capped, CapsThatJustReachTheRadius) {
  for (const Index blocks : {3, 7, 49, 1000, 4999}) {
    Call call{.kind = capped_simplex, .blocks = blocks, .x = random_.normal(blocks, 3)};
    for (const Index count : {Index{1}, blocks}) {
      call.upper = rounded(Doubles(count, 1 / static_cast<double>(blocks)), GetParam().type);
      for (const double radius : {1.0, 1 + 2 * epsilon(), 1 - 40 * epsilon()}) {
        if (blocks > 100 && radius != 1) continue;
        call.steps = {radius};
        expect_accurate(call);
      }
    }
  }
}

TEST_P(Capped, ScoresOverManyDecades) {
  for (const Index blocks : {12, 200, 2100}) {
    for (const OperatorKind kind : {capped_simplex, l1_box}) {
      if (gpu() && blocks > 200 && (kind == l1_box) == single()) continue;
      Call call{.kind = kind,
                .blocks = blocks,
                .x = random_.decades(blocks, 0, single() ? 20 : 150),
                .steps = {0.125 * static_cast<double>(blocks) + 0.1},
                .upper = {0.25}};
      if (kind == capped_simplex) call.x = times(-1, call.x);
      expect_accurate(call);
    }
  }
}

TEST_P(Capped, BoundsOfZeroAndInfinity) {
  for (const Index blocks : {12, 600}) {
    Call caps = random_.call(capped_simplex, 3, blocks, 1, blocks == 12 ? 2 : 0);
    Call box = random_.call(l1_box, 3, blocks, 1, blocks == 12 ? 0 : 2);
    for (Index i = 0; i < 3 * blocks; i += 3) {
      caps.upper[i] = 0;
      caps.upper[i + 1] = inf;
      // Many pixels of an image lie on a wall of the box.
      box.lower[i] = box.center[i];
      box.upper[i + 1] = box.center[i + 1];
      box.lower[i + 2] = -inf;
    }
    expect_accurate(caps);
    expect_accurate(box);
  }
}

TEST_P(Capped, WithoutBoundsAreTheSimplexAndTheBall) {
  for (const auto& [kind, plain] : {std::pair{capped_simplex, simplex}, {l1_box, l21_ball}}) {
    Call call = random_.call(plain, 8, 50, 1, 0);
    call.steps = {3};
    const Doubles expected = run(call).y;
    call.kind = kind;
    call.upper = {inf};
    EXPECT_TRUE(near(run(call).y, expected, 3 * 16 * epsilon()));
  }
}

TEST_P(Capped, AnEntryThatReachesItsBoundEqualsIt) {
  Call call = random_.call(l1_box, 1, 100, 1, 2);
  call.x = times(1e3, call.x);
  call.steps = {1e9};
  Doubles expected;
  for (Index i = 0; i < 100; ++i) expected.push_back(call.x[i] < 0 ? call.lower[i] : call.upper[i]);
  EXPECT_TRUE(same_bits(run(call).y, rounded(expected, GetParam().type)));
}

TEST_P(Capped, TheLeastFloatIsAnEntryLikeAnyOther) {
  const double least = single() ? -3.4028234663852886e38 : std::numeric_limits<double>::lowest();
  Call call{.kind = capped_simplex, .blocks = 4, .x = {1, least, least, least}, .steps = {2}};
  EXPECT_TRUE(near(run(call).y, {1, 1. / 3, 1. / 3, 1. / 3}, 4 * epsilon()));
  // These weights push the keys out of range.
  call.weights = Doubles(4, 0.5);
  call.steps = {1};
  EXPECT_TRUE(near(run(call).y, {1, 1. / 3, 1. / 3, 1. / 3}, 4 * epsilon()));
}

TEST_P(Capped, OutliersHeavyTailsAndMasks) {
  for (const Index blocks : {12, 128, 4096, 20000}) {
    Call call{.kind = capped_simplex, .problems = 3, .blocks = blocks, .steps = {4, 5.5, 8}};
    call.x = random_.normal(3 * blocks, 0.01);
    call.x[5] = 100;
    for (Index i = 0; i < blocks; ++i) {
      call.x[blocks + i * 7 % blocks] = std::floor(1e6 / static_cast<double>(i + 1));
      if (i >= 3) call.x[2 * blocks + i] = -1e9;
    }
    expect_accurate(call);
  }
}

TEST_P(Capped, LowerBounds) {
  Call known{
      .kind = capped_simplex, .blocks = 3, .x = {0.9, 0.6, -0.5}, .lower = {-0.3}, .upper = {0.5}};
  EXPECT_TRUE(near(run(known).y, {0.5, 0.5, 0}, 4 * epsilon()));
  known.x = {0.9, -inf, 0.6};
  known.steps = {0};
  EXPECT_TRUE(near(run(known).y, {0.15, 0, -0.15}, 4 * epsilon()));

  int turn = 0;
  for (const Index blocks : {3, 40, 700, 17000}) {
    for (const double lower : {-0.3, -1e9, -inf, 0.5 / static_cast<double>(blocks)}) {
      if (blocks > 1000 && ++turn % 2 == 0) continue;
      Call call =
          random_.call(capped_simplex, blocks > 1000 ? 1 : 6, blocks, 1, blocks == 40 ? 0.5 : 0);
      call.lower = {lower};
      call.steps = random_.uniform(call.problems, 0.7, 0.9);
      if (lower < 0) call.steps[0] = 0;
      call.at_most = blocks == 3 && lower == -inf;
      expect_accurate(call);
    }
    // Some entries must be held, and others may be sold short.
    Call mixed = random_.call(capped_simplex, 1, std::min<Index>(blocks, 900), 1, 0);
    for (Index i = 0; i < mixed.blocks; ++i) mixed.lower.push_back(i % 2 == 0 ? 0.25 : -2);
    mixed.steps = {0.125};
    expect_accurate(mixed);
  }
}

TEST_P(Capped, LowerBoundsThatExceedTheRadius) {
  const Call call{.kind = capped_simplex,
                  .problems = 2,
                  .blocks = 4,
                  .x = random_.normal(8),
                  .steps = {1, 0.99},
                  .lower = {0.25}};
  const Result result = run(call);
  EXPECT_EQ(result.status, (std::vector{Status::ok, Status::infeasible}));
  EXPECT_TRUE(near(part(result.y, 0, 4), Doubles(4, 0.25), 0));
}

TEST_P(Capped, FaultyBounds) {
  for (const Index blocks : {3, 300, 5000}) {
    const Index at = 2 * blocks - 2;
    const auto named = [&](const char* name, const char* rest) {
      return name + ("[" + std::to_string(at)) + "] " + rest;
    };
    const Call box{.kind = l1_box,
                   .problems = 2,
                   .blocks = blocks,
                   .x = random_.normal(2 * blocks),
                   .center = Doubles(2 * blocks, 0.5),
                   .lower = Doubles(2 * blocks, 0),
                   .upper = Doubles(2 * blocks, 1)};
    Call call = box;
    call.lower[at] = 2;
    expect_fault(call, Status::bad_bounds,
                 named("lower", "is 2, and the upper bound there is 1").c_str());
    call = box;
    call.center[at] = 1.5;
    expect_fault(call, Status::bad_bounds,
                 named("center", "is 1.5, outside its bounds [0, 1]").c_str());
    call = box;
    call.upper[at] = nan;
    expect_fault(call, Status::bad_bounds, named("upper", "is nan").c_str());
    call = {
        .kind = capped_simplex, .problems = 2, .blocks = blocks, .x = box.x, .upper = box.upper};
    call.upper[at] = -1;
    expect_fault(call, Status::bad_bounds,
                 named("upper", "is -1, and the lower bound is 0; capped-simplex needs").c_str());
  }
}

TEST_P(Capped, CapsThatCannotReachTheRadius) {
  for (const Index blocks : {3, 300, 2500}) {
    const auto half = static_cast<double>(blocks) / 2;
    Call call{.kind = capped_simplex,
              .problems = 2,
              .blocks = blocks,
              .x = random_.normal(2 * blocks),
              .steps = {half, half * (1 + 32 * epsilon())},
              .upper = Doubles(2 * blocks, 0.5)};
    expect_fault(call, Status::infeasible, "the upper bounds of problem 1 allow a sum of at most");
    call.at_most = true;
    expect_accurate(call);

    // Only the kernels read x, so a mask that takes away a cap gives a status on the host too.
    call.at_most = false;
    call.steps = {half};
    call.x.back() = -inf;
    EXPECT_EQ(run(call).status, (std::vector{Status::ok, Status::infeasible}));
  }
}

}  // namespace
}  // namespace batchprox::test
