// What a batch promises: problems that do not touch each other, and faults that are named.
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

class Batches : public ProxTest {
 protected:
  // One for each kind of kernel.
  static std::vector<Call> calls(OperatorKind kind = sq_l2inf) {
    Random random(4);
    return {random.call(kind, 5, 8, 1, 2), random.call(kind, 3, 9, 3, 0),
            random.call(kind, 3, 1100, 1, 0), random.ragged(kind, {7, 300, 0, 2}, 2, 2),
            random.call(kind, 2, 32772, 1, 0)};
  }
};
INSTANTIATE_PROX_SUITE(Batches);

TEST_P(Batches, TheBitsDoNotDependOnPlaceOutputsOrNeighbours) {
  for (Call call : calls()) {
    const Result whole = run(call);
    if (call.offsets.empty()) {
      const Index last = call.problems - 1;
      const Result alone = run(call.alone(last));
      EXPECT_TRUE(
          same_bits(alone.y, part(whole.y, last * call.blocks * call.dim, std::ssize(call.x))));
      EXPECT_TRUE(
          same_bits(alone.dual, part(whole.dual, last * call.blocks, std::ssize(whole.dual))));
    }
    call.in_place = call.only_y = true;
    call.misalign = 1;
    EXPECT_TRUE(same_bits(run(call).y, whole.y));
  }
}

TEST_P(Batches, ACenterShiftsTheProblem) {
  Random random(5);
  bool shared = false;
  for (Call call : calls()) {
    // On a coarse grid, adding and subtracting the centre is exact.
    const Doubles plain = call.x = rounded(call.x, Type::bfloat16);
    for (double& value : call.x) value = std::abs(value) < 1e-3 ? 0 : value;
    Doubles expected = run(call).y;
    shared = !shared && call.offsets.empty();
    call.center = random.normal(shared ? call.blocks * call.dim : std::ssize(plain), 4);
    for (double& value : call.center) value = std::round(value);
    for (Index i = 0; i < std::ssize(plain); ++i) {
      call.x[i] += call.center[i % call.center.size()];
      expected[i] += call.center[i % call.center.size()];
    }
    EXPECT_TRUE(near(run(call).y, rounded(expected, GetParam().type), 0));
  }
}

// Rows of every length modulo a pack, with several of them in a tile.
TEST_P(Batches, ASharedCenterIsEachProblemsOwn) {
  Random random(6);
  const Index shapes[][2] = {{1, 2}, {1, 3}, {3, 3}, {21, 2}, {5, 4}, {7, 5}, {11, 1}, {49, 1}};
  for (const auto& [blocks, dim] : shapes) {
    Call shared = random.call(sq_l2inf, 70, blocks, dim, blocks % 2);
    shared.center = random.normal(blocks * dim);
    Call own = shared;
    for (Index i = blocks * dim; i < std::ssize(own.x); ++i)
      own.center.push_back(shared.center[i % (blocks * dim)]);
    EXPECT_TRUE(same_bits(run(shared).y, run(own).y)) << summary(shared);
  }
}

TEST_P(Batches, OneBadProblemLeavesTheOthersTheirBits) {
  int turn = 0;
  for (const OperatorKind kind : {neg_sq_l2inf, l21_ball}) {
    for (Call call : calls(kind)) {
      if (kind == l21_ball && call.blocks > 2000) continue;
      Result expected = run(call);
      const Index first = call.first_block(1);
      const Index last = call.first_block(2);
      call.x[last * call.dim - 2] = Doubles{nan, inf, -inf}[turn++ % 3];
      std::fill(expected.y.begin() + first * call.dim, expected.y.begin() + last * call.dim, nan);
      std::fill(expected.dual.begin() + first, expected.dual.begin() + last, nan);
      expected.status[1] = Status::not_finite;
      SCOPED_TRACE(call.blocks);
      const Result result = run(call);
      EXPECT_TRUE(same_bits(result.y, expected.y));
      EXPECT_TRUE(same_bits(result.dual, expected.dual));
      EXPECT_EQ(result.status, expected.status);
      EXPECT_THAT((Doubles{result.threshold[1], result.value[1]}), Each(IsNan()));
    }
  }
}

TEST_P(Batches, EveryOperatorFlagsANaN) {
  for (const OperatorKind kind : GetParam().method == Method::sort ? kinds_for(1) : every_kind(1)) {
    const Result result =
        run({.kind = kind, .problems = 2, .blocks = 2, .x = {1, -nan, 1, 2}, .steps = {0.25}});
    EXPECT_EQ(result.status, (std::vector{Status::not_finite, Status::ok}));
    EXPECT_THAT(part(result.y, 0, 2), Each(IsNan()));
  }
}

TEST_P(Batches, AResultThatOverflowsIsFlagged) {
  for (const Index blocks : {1, 600, 32800}) {
    Call call{.kind = neg_sq_l2inf,
              .problems = 2,
              .blocks = blocks,
              .x = Doubles(2 * blocks, 1),
              .steps = {0.25}};
    std::fill_n(call.x.begin(), blocks, single() ? 3.4028e38 : 1.79769e308);
    const Result result = run(call);
    EXPECT_EQ(result.status, (std::vector{Status::overflow, Status::ok}));
    EXPECT_EQ(result.y[0], inf);
  }
}

TEST_P(Batches, EmptyBatchesAndProblems) {
  EXPECT_TRUE(run({.problems = 0, .blocks = 5}).y.empty());
  for (const Call& call : {Call{.problems = 2}, Call{.problems = 2, .offsets = {0, 0, 0}}}) {
    const Result result = run(call);
    EXPECT_EQ(result.status, std::vector(2, Status::ok));
    EXPECT_EQ(result.index, std::vector<Index>(2, 0));
    EXPECT_TRUE(near(result.value, {0, 0}, 0));
  }
}

// The host refuses what it can read; a GPU flags it.
TEST_P(Batches, FaultyParameters) {
  const auto expect_fault = [](const Call& call, Status status, const char* message) {
    if (!gpu()) {
      EXPECT_THAT([&] { run(call); }, ThrowsMessage<InvalidArgument>(HasSubstr(message)));
      return;
    }
    const Result result = run(call);
    EXPECT_EQ(result.status, (std::vector{Status::ok, status})) << message;
    EXPECT_TRUE(same_bits(part(result.y, 0, 2), run(call.alone(0)).y));
    EXPECT_THAT(part(result.y, 2, 4), Each(IsNan()));
  };
  const Call good{.kind = neg_sq_l2inf,
                  .problems = 2,
                  .blocks = 2,
                  .x = {1, 2, 3, 4},
                  .steps = {0.25, 0.1},
                  .weights = {1, 1, 1, 4}};
  EXPECT_EQ(run(good).status, std::vector(2, Status::ok));
  for (const double bad : {-1.0, inf, nan}) {
    Call call = good;
    call.weights[2] = bad;
    expect_fault(call, Status::bad_weight, "weights[2] is ");
    call = good;
    call.steps[1] = bad;
    expect_fault(call, Status::bad_step, "step[1] is ");
  }
  Call call = good;
  call.steps[1] = 0.125;
  expect_fault(call, Status::bad_step,
               "step[1] is 0.125; neg-sq-l2inf needs a step below 1/(2 max weight) = 0.125");
}

TEST_P(Batches, FaultyOffsets) {
  Call call = Random(6).ragged(sq_l2inf, {2, 2, 2, 2, 2}, 1, 0);
  const Result good = run(call);
  for (const Index bad : {1, 999, -3}) {
    call.offsets[2] = bad;
    if (!gpu()) {
      EXPECT_THAT([&] { run(call); },
                  ThrowsMessage<InvalidArgument>(HasSubstr("offsets must not fall")));
      continue;
    }
    const Result result = run(call);
    using enum Status;
    EXPECT_EQ(result.status, (std::vector{ok, bad_offsets, bad_offsets, ok, ok}));
    Doubles expected = good.y;
    std::fill_n(expected.begin() + 2, 4, nan);
    EXPECT_TRUE(same_bits(result.y, expected));
  }
}

TEST_P(Batches, BlocksThatNoSoundProblemOwnsAreNaN) {
  if (!gpu()) return;
  for (const Index dim : {1, 2, 20}) {
    Call call{.kind = l2inf,
              .problems = 2,
              .blocks = 4,
              .dim = dim,
              .x = Doubles(4 * dim, 1),
              .steps = {0},
              .offsets = {1, 3, 5}};
    call.only_y = true;
    Doubles expected(4 * dim, nan);
    std::fill_n(expected.begin() + dim, 2 * dim, 1);
    EXPECT_TRUE(same_bits(run(call).y, expected));
  }
}

TEST(Threads, TheBitsAreTheSameAtAnyCount) {
  Random random(8);
  for (Call call :
       {random.call(sq_l2inf, 9001, 8, 1, 2), random.call(l21_ball, 1, 150000, 1, 0),
        random.call(sq_l21, 2, 3, 30000, 1), random.ragged(sq_l2inf, {40000, 5, 20000}, 2, 1)}) {
    for (const Method method : {Method::sort, Method::newton}) {
      call.threads = 1;
      const Result serial = run({false, method, Type::float32}, call);
      for (const int threads : {2, 7}) {
        call.threads = threads;
        const Result threaded = run({false, method, Type::float32}, call);
        EXPECT_TRUE(same_bits(threaded.y, serial.y));
        EXPECT_TRUE(same_bits(threaded.dual, serial.dual));
        EXPECT_EQ(threaded.index, serial.index);
      }
    }
  }
}

TEST(Arguments, AreRefusedByNameBeforeAnythingIsWritten) {
  std::vector<float> x(12, 1);
  std::vector<float> y(12, unwritten);
  const std::vector<float> five(5, 1);
  const std::vector<Index> offsets = {0, 3, 5};
  const Shape shape{.problems = 2, .blocks = 3, .dim = 2};
  const auto refused = [&](const char* message, const Operator<float>& op, const Shape& given,
                           View<float> out, const ProxOptions<float>& options = {}) {
    EXPECT_THAT([&] { prox(Cpu{}, op, given, x, out, options); },
                ThrowsMessage<InvalidArgument>(HasSubstr(message)));
    EXPECT_THAT(y, Each(unwritten));
    EXPECT_THAT(x, Each(1));
  };
  refused("step is -1; it must be finite and positive", SqL2Inf<float>{.step = -1}, shape, y);
  refused("radius is -1", L21Ball<float>{.radius = -1}, shape, y);
  refused("step has 5 elements; it must have 1, or 2", SqL2Inf<float>{.step = five}, shape, y);
  refused("weights has 5 elements; it must have 3", SqL2Inf<float>{.weights = five}, shape, y);
  refused("center has 5 elements; it must have 6", SqL2Inf<float>{.center = five}, shape, y);
  refused("dim is 2; simplex needs dim 1", Simplex<float>{}, shape, y);
  refused("x has 12 elements; it must have 8", {}, {2, 2, 2}, y);
  refused("y has 11 elements", {}, shape, {y.data(), 11});
  refused("blocks is -3", {}, {2, -3, 2}, y);
  refused("too large", {}, {Index{1} << 40, Index{1} << 40, 2}, y);
  refused("the last offset must be the number of blocks, 6", {}, {2, 6, 2, offsets}, y);
  refused("the last offset must be", {}, {0, 6, 2, {offsets.data(), 1}}, y);
  refused("offsets has 3 elements; it must have 4", {}, {3, 6, 2, offsets}, y);
  refused("dual has 2 elements", {}, shape, y, {.dual = {y.data(), 2}});
  refused("overlaps dual", {}, shape, y, {.dual = {y.data(), 6}});
  EXPECT_THAT([&] { prox(Cpu{}, SqL2Inf<float>{}, {1, 6}, {x.data(), 6}, {x.data() + 1, 6}); },
              ThrowsMessage<InvalidArgument>(HasSubstr("the same buffer or separate")));
}

}  // namespace
}  // namespace batchprox::test
