// Batches with strides give what contiguous ones do, and touch nothing between their values.
#include <gmock/gmock.h>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::HasSubstr;
using testing::ThrowsMessage;

// Planes of problems, planes of blocks, padded rows, every other element, and runs of problems.
std::vector<Strides> layouts(Index problems, Index blocks, Index dim) {
  const Index values = blocks * dim;
  const Index run = problems % 2 == 0 ? problems / 2 : problems;
  return {{1, dim * problems, problems}, {1, problems + 1, (problems + 1) * blocks},
          {values, 1, blocks},           {values + 3, dim, 1},
          {2 * values, 2 * dim, 2},      {1, dim * run, run, values * run + 5, run}};
}

class Strided : public ProxTest {
 protected:
  // A GPU may give another layout to another kernel.
  static void expect_same(const Doubles& actual, const Doubles& expected) {
    const double size = std::max(1.0, std::sqrt(dot(expected, expected)));
    EXPECT_TRUE(gpu() ? near(actual, expected, 16 * epsilon() * size)
                      : same_bits(actual, expected));
  }

  Random random_{51};
};
INSTANTIATE_PROX_SUITE(Strided, {Method::newton}, {Type::float32, Type::float64, Type::bfloat16});

TEST_P(Strided, EveryLayoutGivesTheContiguousResult) {
  const Index shapes[][3] = {{70, 1, 2}, {38, 3, 1},   {21, 1, 9},    {18, 21, 1},
                             {6, 37, 3}, {2, 1100, 2}, {1, 17000, 1}, {gpu() ? 300 : 9000, 1, 3}};
  std::size_t turn = 0;
  for (const auto& [problems, blocks, dim] : shapes) {
    const std::vector<OperatorKind> kinds = every_kind(dim);
    for (const Strides& strides : layouts(problems, blocks, dim)) {
      ++turn;
      if (gpu() && blocks > 1000 && turn % 3 != 0) continue;
      Call call =
          random_.call(kinds[turn % kinds.size()], problems, blocks, dim, turn % 2 == 0 ? 0 : 1);
      if (call.center.empty() && operator_info(call.kind).center && turn % 5 < 2)
        call.center = random_.normal((turn % 5 == 0 ? problems : 1) * blocks * dim);
      SCOPED_TRACE(summary(call) + ", layout " + std::to_string((turn - 1) % 6));
      const Result expected = test::run(GetParam(), call);
      call.strides = strides;
      call.in_place = turn % 4 == 0;
      const Result result = test::run(GetParam(), call);
      EXPECT_EQ(result.status, expected.status);
      expect_same(result.y, expected.y);
      expect_same(result.dual, expected.dual);
      expect_same(result.value, expected.value);
    }
  }
}

TEST_P(Strided, SoDoTheDerivatives) {
  std::size_t turn = 0;
  for (const auto& [blocks, dim] : {std::pair{9, 1}, {5, 3}}) {
    for (const Strides& strides : layouts(10, blocks, dim)) {
      const std::vector<OperatorKind> kinds = every_kind(dim);
      Call call = random_.call(kinds[++turn % kinds.size()], 10, blocks, dim, 1);
      SCOPED_TRACE(summary(call));
      const Doubles v = random_.normal(std::ssize(call.x));
      const Slopes tangents{
          turn % 3 == 0 ? Doubles{} : v, {1}, random_.normal(std::ssize(call.weights))};
      const Doubles dy = run_jvp(GetParam(), call, tangents);
      const Slopes expected = run_vjp(GetParam(), call, v);
      call.strides = strides;
      expect_same(run_jvp(GetParam(), call, tangents), dy);
      const Slopes g = run_vjp(GetParam(), call, v, test::run(GetParam(), call).saved);
      for (const auto member : {&Slopes::x, &Slopes::step, &Slopes::weights, &Slopes::upper})
        expect_same(g.*member, expected.*member);
    }
  }
}

TEST_P(Strided, AFaultStaysInItsProblem) {
  const Call call{
      .kind = simplex, .problems = 2, .blocks = 2, .x = {nan, 1, 3, 1}, .strides = {1, 2, 0}};
  const Result result = test::run(GetParam(), call);
  EXPECT_EQ(result.status, (std::vector{Status::not_finite, Status::ok}));
  EXPECT_TRUE(same_bits(result.y, {nan, nan, 1, 0}));
}

TEST(Strides, ThatCannotBeRightAreRefused) {
  std::vector<float> x(24, 1);
  const std::vector<Index> offsets = {0, 1, 2, 3, 3};
  const auto refused = [&](const char* message, Shape shape, const Operator<float>& op = {},
                           const Backend& backend = Cpu{}) {
    EXPECT_THAT([&] { prox(backend, op, shape, x, x); },
                ThrowsMessage<InvalidArgument>(HasSubstr(message)));
  };
  refused("strides.block is -4; it must not be negative", {4, 3, 2, {}, {1, -4, 12}});
  refused("strides.problem is 0, so values would overlap", {4, 3, 2, {}, {0, 2, 1}});
  refused("strides.value is 11, so values would overlap; it must be at least 12",
          {4, 3, 2, {}, {1, 4, 11}});
  refused("x has 24 elements; its strides reach 25", {4, 3, 2, {}, {1, 4, 13}});
  refused("strides.run_problems is 3; it must divide the 4 problems",
          {4, 3, 2, {}, {1, 3, 9, 18, 3}});
  refused("too large", {4, 3, 2, {}, {1, 4, Index{1} << 62}});
  refused("strides cannot be given with offsets", {4, 3, 2, offsets, {1, 4, 12}});
  refused("strides do not apply to Staged", {4, 3, 2, {}, {1, 4, 12}}, {}, Staged{});
  std::vector<float> center(24);
  center[4] = 2;  // the second value of the first problem
  refused("center[1] is 2, outside its bounds", {4, 6, 1, {}, {1, 4, 0}},
          L1Box<float>{.upper = 1, .center = center});
}

}  // namespace
}  // namespace batchprox::test
