// What CUDA does only for a batch that fills the GPU: a warp takes turns at short rows, a thread
// block fetches ahead, and a long problem goes through all its steps in one launch.
#include "common/prox/policy.hpp"
#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

class Filling : public ProxTest {
 protected:
  void TearDown() override { policy::cuda::index_limits = {}; }

  // A few problems fill a GPU of one multiprocessor, and must get the bits that they have on any.
  static Result expect_the_same_when_full(Call call) {
    SCOPED_TRACE(summary(call));
    call.x = rounded(call.x, GetParam().type);
    call.center = rounded(call.center, GetParam().type);
    policy::cuda::index_limits = {};
    const Result expected = test::run(GetParam(), call);
    policy::cuda::index_limits.multiprocessors = 1;
    Result result = run(call);
    for (const auto member : {&Result::y, &Result::dual, &Result::threshold, &Result::saved})
      EXPECT_TRUE(same_bits(result.*member, expected.*member));
    EXPECT_EQ(result.index, expected.index);
    EXPECT_EQ(result.status, expected.status);
    return result;
  }

  static void expect_right_when_full(const Call& call) {
    const Result result = expect_the_same_when_full(call);
    if (GetParam().type == Type::bfloat16) return;
    EXPECT_TRUE(is_accurate(GetParam(), call, result)) << summary(call);
  }

  Random random_{23};
};
INSTANTIATE_TEST_SUITE_P(, Filling,
                         testing::Values(Config{true, Method::newton, Type::float32},
                                         Config{true, Method::newton, Type::float64},
                                         Config{true, Method::newton, Type::bfloat16}),
                         testing::PrintToStringParamName());

TEST_P(Filling, ShortRowsInTurns) {
  const std::vector<OperatorKind> kinds = every_kind(1);
  std::size_t turn = 0;
  for (const Index blocks : {1, 3, 4, 5, 8, 11, 12, 16}) {
    for (const OperatorKind kind : {kinds[turn++ % kinds.size()], capped_simplex}) {
      // An odd number, so that the last warp's rows end within a turn and within a piece.
      Call call = random_.call(kind, 1573, blocks, 1, static_cast<double>(turn / 2 % 2));
      if (!call.weights.empty()) call.weights.resize(blocks);
      random_.bound(call, Bounds::number);
      call.in_place = turn % 3 == 0;
      call.x[40 * blocks] = nan;
      const Result result = expect_the_same_when_full(call);
      EXPECT_EQ(result.status[40], Status::not_finite);
      EXPECT_EQ(result.status.back(), Status::ok);
    }
  }
}

TEST_P(Filling, ProblemsThatHaveAMultiprocessorToThemselves) {
  expect_right_when_full(random_.call(sq_l21, 3, single() ? 16385 : 16384, 1, 0));
  expect_right_when_full(random_.call(l2inf, 3, 12289, 1, single() ? 1 : 0));
  expect_right_when_full(random_.call(l21_ball, 3, 8191, 2, 0));
}

TEST_P(Filling, LongProblemsInOneLaunch) {
  for (const OperatorKind kind : {simplex, neg_sq_l2inf, l21, capped_simplex, entmax15})
    expect_right_when_full(random_.call(kind, 2, 33001, 1, 0));
  for (const Index dim : {2, 3, 4, 7, 8}) {
    Call call = random_.call(sq_l2inf, 2, 40001 / dim, dim, static_cast<double>(dim % 2));
    // The second step keeps more terms than shared memory has room for.
    call.steps = {0.01, 3000};
    call.in_place = dim == 4;
    expect_right_when_full(call);
  }
}

TEST_P(Filling, LongProblemsThatAreNotOrdinary) {
  constexpr Index blocks = 9000;
  constexpr Index values = 4 * blocks;
  Call call = random_.call(l21_ball, 3, blocks, 4, 0);
  call.x[values / 2] = nan;
  // The squares of these leave the range of a float.
  for (Index i = values; i < 2 * values; ++i) call.x[i] *= 1e30;
  call.steps = {1, 1e31, 0};
  EXPECT_EQ(expect_the_same_when_full(call).status,
            (std::vector{Status::not_finite, Status::ok, Status::ok}));
  expect_right_when_full(call.alone(1));
}

}  // namespace
}  // namespace batchprox::test
