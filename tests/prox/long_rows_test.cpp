// Long problems on CUDA. With few active blocks their results are written in the pass that reads
// them, which must not show: not in place, not after a late fault, and not with a misleading
// sample.
#include <algorithm>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class LongRows : public ProxTest {
 protected:
  // A call that wants the index takes two passes, and is what the others are held to.
  static Result expect_the_same_every_way(Call call) {
    SCOPED_TRACE(summary(call));
    call.x = rounded(call.x, GetParam().type);
    call.center = rounded(call.center, GetParam().type);
    Result result = run(call);
    call.in_place = call.only_y = true;
    call.misalign = call.blocks % 2;
    EXPECT_TRUE(same_bits(run(call).y, result.y));
    return result;
  }

  static void expect_right(const Call& call) {
    const Result result = expect_the_same_every_way(call);
    if (GetParam().type == Type::bfloat16) return;
    EXPECT_TRUE(is_accurate(GetParam(), call, result)) << summary(call);
  }

  static constexpr Index length = 35001;
  Random random_{23};
};
INSTANTIATE_TEST_SUITE_P(, LongRows,
                         testing::Values(Config{true, Method::newton, Type::float32},
                                         Config{true, Method::newton, Type::float64},
                                         Config{true, Method::newton, Type::bfloat16}),
                         testing::PrintToStringParamName());

TEST_P(LongRows, WithFewActiveBlocksAndWithMany) {
  for (const OperatorKind kind : {simplex, neg_sq_l2inf, l21, capped_simplex, entmax15}) {
    Call call = random_.call(kind, 2, length, 1, kind == neg_sq_l2inf ? 1 : 0);
    if (kind != neg_sq_l2inf) call.steps[0] = 1;
    expect_right(call);
  }
  for (const Index dim : {2, 3, 4, 7, 16, 17}) {
    Call call = random_.call(sq_l2inf, 2, 40001 / dim, dim, static_cast<double>(dim % 2));
    call.steps = {0.01, 3000};
    expect_right(call);
  }
}

TEST_P(LongRows, AboutACentre) {
  Call call = random_.call(l21_ball, 1, length, 1, 0);
  call.steps = {1};
  call.center = random_.normal(length);
  EXPECT_EQ(expect_the_same_every_way(call).status[0], Status::ok);
}

TEST_P(LongRows, ThatMisleadTheSample) {
  Call call = random_.call(simplex, 5, length, 1, 0);
  call.steps = {1, 1, 1, 3000, 3000};
  const auto row = [&](Index problem) { return call.x.begin() + problem * length; };
  std::fill(row(0), row(1), -1e9);
  std::fill(row(1) + 20, row(2), -1e9);
  std::fill(row(2) + 20, row(3), -inf);
  std::sort(row(3), row(4));
  row(4)[length - 2] = 2900;
  expect_right(call);
}

TEST_P(LongRows, ThatAreNotOrdinary) {
  constexpr Index blocks = 9000;
  constexpr Index values = 4 * blocks;
  Call call = random_.call(l21_ball, 4, blocks, 4, 0);
  call.x[values - 1] = nan;
  // The squares of these leave the range of a float.
  for (Index i = values; i < 2 * values; ++i) call.x[i] *= 1e30;
  // So does this one's norm, which turns up after its neighbours have been written.
  std::fill_n(call.x.end() - 4, 4, 3e38);
  call.steps = {1, 1e31, 0, 1};
  const Result result = expect_the_same_every_way(call);
  EXPECT_EQ(part(result.y, 2 * values, 3 * values), Doubles(values, 0));
  EXPECT_TRUE(same_bits(part(result.y, 0, values), Doubles(values, nan)));
  EXPECT_EQ(result.status[0], Status::not_finite);
  expect_right(call.alone(1));
}

}  // namespace
}  // namespace batchprox::test
