// The CUDA kernel for problems on chip, on both sides of each length at which its team changes.
#include <cmath>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class OnChip : public ProxTest {
 protected:
  // A call with each operator and each form of weights in turn.
  Call next_call(Index problems, Index blocks) {
    const std::vector<OperatorKind> kinds = every_kind(1);
    const Index form = turn_ % 3;
    Call call = random_.call(kinds[turn_++ % kinds.size()], problems, blocks, 1, form > 0 ? 1 : 0);
    if (form == 2 && !call.weights.empty()) call.weights.resize(blocks);
    random_.bound(call, Bounds::number);
    call.in_place = turn_ % 4 == 0;
    call.misalign = turn_ % 7 < 4 ? 0 : turn_ % 7 - 3;
    return stored(call);
  }

  static Call stored(Call call) {
    call.x = rounded(call.x, GetParam().type);
    call.center = rounded(call.center, GetParam().type);
    return call;
  }

  static void expect_right(const Call& call) {
    SCOPED_TRACE(summary(call));
    if (single()) return expect_accurate(call);
    const Result wide = test::run({true, Method::newton, Type::float32}, call);
    const OperatorInfo& info = operator_info(call.kind);
    const Doubles y = run(call).y;
    if (!info.ball && !info.upper) {
      EXPECT_TRUE(same_bits(y, rounded(wide.y, GetParam().type)));
      return;
    }
    // These round into their set, and so to either of the two halves beside the result.
    const double least = GetParam().type == Type::float16 ? 0x1p-24 : 0x1p-133;
    for (std::size_t i = 0; i < y.size(); ++i) {
      const double spacing =
          std::max(std::ldexp(epsilon(), std::ilogb(std::abs(wide.y[i]) + least)), least);
      ASSERT_LT(std::abs(y[i] - wide.y[i]), spacing) << i;
    }
  }

  Random random_{21};
  Index turn_ = static_cast<Index>(GetParam().type);
};
INSTANTIATE_TEST_SUITE_P(, OnChip,
                         testing::Values(Config{true, Method::newton, Type::float32},
                                         Config{true, Method::newton, Type::float16},
                                         Config{true, Method::newton, Type::bfloat16}),
                         testing::PrintToStringParamName());

TEST_P(OnChip, AThreadForEachRow) {
  for (const Index blocks : {1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 15, 16}) {
    for (int i = 0; i < (single() ? 30 : 7); ++i) expect_right(next_call(i == 0 ? 67 : 5, blocks));
  }
}

TEST_P(OnChip, BothSidesOfEachTeam) {
  for (const Index blocks :
       {17,  18,  21,   25,   33,   34,   36,   48,   49,   64,   65,   66,  67,  68,
        69,  97,  128,  130,  131,  132,  133,  192,  260,  261,  264,  265, 512, 520,
        521, 641, 1024, 1040, 1041, 1056, 1057, 1537, 2048, 2080, 2081, 4100}) {
    for (int i = 0; i < (single() ? 7 : 2); ++i)
      expect_right(next_call(blocks < 200 && i == 0 ? 19 : 3, blocks));
  }
}

// The step decides how many passes a search takes. Coarse values put many keys at the root or
// beside it.
TEST_P(OnChip, EveryWayThatASearchEnds) {
  if (!single()) return expect_right(next_call(3, 1024));
  for (const Index blocks : {40, 100, 1000, 2100}) {
    for (const double grain : {0.0, 0.25, 1e-6}) {
      for (const OperatorKind kind : {simplex, sq_l21, sq_l2inf}) {
        Call call = random_.call(kind, 12, blocks, 1, 0);
        for (double& x : call.x) {
          if (grain > 0) x = std::round(4 * x) * grain + (grain < 0.1 ? 1 : 0);
        }
        call.steps = random_.decades(call.problems, -7, 3);
        expect_right(stored(call));
      }
    }
  }
}

TEST_P(OnChip, ASharedCentre) {
  const std::vector<OperatorKind> kinds = kinds_for(1);
  for (const Index blocks : {25, 48, 49, 52, 97, 101, 200, 769, 1536, 1537, 2049, 4100}) {
    Call call = random_.call(kinds[turn_++ % kinds.size()], blocks < 1000 ? 19 : 3, blocks, 1, 0);
    call.center = random_.normal(blocks);
    call.in_place = turn_ % 2 == 0;
    call.misalign = turn_ % 3 == 0 ? 1 : 0;
    // A larger radius would overflow float16.
    for (double& step : call.steps) step = std::min(step, 1e3);
    call.steps[1] = 0;
    // The accuracy of a shifted problem is tested elsewhere.
    EXPECT_EQ(run(stored(call)).status, std::vector(call.problems, Status::ok)) << summary(call);
  }
}

TEST_P(OnChip, RaggedRows) {
  for (const OperatorKind kind : every_kind(1)) {
    Call call = random_.ragged(kind, {1, 0, 2, 3, 5, 33, 31, 160, 7, 300, 513, 2100}, 1, turn_ % 2);
    random_.bound(call, Bounds::number);
    call.in_place = ++turn_ % 3 == 0;
    expect_right(stored(call));
  }
}

TEST_P(OnChip, RowsThatAreNotOrdinaryAmongOthers) {
  for (const Index blocks : {3, 7, 16, 33, 49, 100, 333, 1024, 2100}) {
    for (int i = 0; i < 5; ++i) {
      Call call = next_call(5, blocks);
      const Result sound = run(call);
      call.x[2 * blocks - 1] = nan;
      call.steps[3] = 0;
      const Result result = run(call);
      SCOPED_TRACE(summary(call));
      EXPECT_EQ(result.status,
                (std::vector{Status::ok, Status::not_finite, Status::ok, Status::ok, Status::ok}));
      EXPECT_TRUE(same_bits(part(result.y, blocks, 2 * blocks), Doubles(blocks, nan)));
      EXPECT_TRUE(
          same_bits(part(result.y, 2 * blocks, 3 * blocks), part(sound.y, 2 * blocks, 3 * blocks)));
    }
  }
}

// One entry takes the whole radius, which float16 cannot hold.
TEST_P(OnChip, AnOverflowIsFlaggedWhereverItLies) {
  const Status expected = GetParam().type == Type::float16 ? Status::overflow : Status::ok;
  for (const Index blocks : {3, 16, 49, 333, 2101}) {
    for (const Index place : {Index{0}, blocks / 2, blocks - 1}) {
      Call call{.kind = simplex, .problems = 3, .blocks = blocks, .x = Doubles(3 * blocks, -6e4)};
      call.steps = {1, 7e4, 1};
      call.x[blocks + place] = 6e4;
      EXPECT_EQ(run(call).status, (std::vector{Status::ok, expected, Status::ok}));
    }
  }
}

}  // namespace
}  // namespace batchprox::test
