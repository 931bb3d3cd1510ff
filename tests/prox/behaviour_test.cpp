// Known answers, properties, faults and derivatives, on every back end.
#include <gmock/gmock.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::AllOf;
using testing::Each;
using testing::HasSubstr;
using testing::IsNan;
using testing::ThrowsMessage;

constexpr double inf = std::numeric_limits<double>::infinity();
constexpr double nan = std::numeric_limits<double>::quiet_NaN();

double dot(const Doubles& one, const Doubles& other) {
  return std::inner_product(one.begin(), one.end(), other.begin(), 0.0);
}

// one + factor·other
Doubles plus(Doubles one, double factor, const Doubles& other) {
  for (Index i = 0; i < std::ssize(other); ++i) one[i] += factor * other[i];
  return one;
}

Doubles times(double factor, const Doubles& values) {
  return plus(Doubles(values.size()), factor, values);
}

class Known : public ProxTest {
 protected:
  static Result expect(OperatorKind kind, double step, Index dim, const Doubles& x,
                       const Doubles& y) {
    const Result result =
        run({.kind = kind, .blocks = std::ssize(x) / dim, .dim = dim, .x = x, .steps = {step}});
    const double size = std::abs(std::ranges::max(y, {}, [](double v) { return std::abs(v); }));
    EXPECT_TRUE(near(result.y, y, 4 * epsilon() * size)) << operator_info(kind).name;
    return result;
  }
};
INSTANTIATE_PROX_SUITE(Known);

TEST_P(Known, SqL2Inf) {
  const Result one = expect(sq_l2inf, 0.5, 2, {0, 0, 3, 4}, {0, 0, 1.5, 2});
  EXPECT_TRUE(near({one.threshold[0], one.value[0]}, {2.5, 6.25}, 32 * epsilon()));
  EXPECT_EQ(one.index[0], 1);
  const Result ties = expect(sq_l2inf, 1, 2, {3, 4, 4, 3, 5, 0}, {1.8, 2.4, 2.4, 1.8, 3, 0});
  EXPECT_TRUE(near(ties.dual, Doubles(3, 1.0 / 3), 4 * epsilon()));
  EXPECT_EQ(expect(sq_l2inf, 0.5, 2, {3e20, 4e20, 1, 0}, {1.5e20, 2e20, 1, 0}).y[2], 1);
  expect(sq_l2inf, 0.5, 2, {3e-25, 4e-25}, {1.5e-25, 2e-25});
  EXPECT_TRUE(
      near(expect(sq_l2inf, 1, 2, Doubles(8), Doubles(8)).dual, Doubles(4, 0.25), epsilon()));
  Call tiny_step = Random(3).call(sq_l2inf, 3, 50, 2, 0);
  tiny_step.steps = {1e-8};
  expect_accurate(tiny_step);
}

TEST_P(Known, NegSqL2Inf) {
  const Result one = expect(neg_sq_l2inf, 0.25, 2, {3, 4, 30, 40}, {6, 8, 30, 40});
  EXPECT_TRUE(near({one.threshold[0], one.value[0]}, {-10, -100}, 400 * epsilon()));
  EXPECT_TRUE(near(expect(neg_sq_l2inf, 0.25, 2, {0, 0, 3, 4}, {0, 0, 3, 4}).dual, {1, 0}, 0));
  EXPECT_THAT([] { expect(neg_sq_l2inf, 0.5, 1, {1}, {1}); },
              ThrowsMessage<InvalidArgument>(
                  AllOf(HasSubstr("step is 0.5"), HasSubstr("1/(2 max weight) = 0.5"))));
}

TEST_P(Known, TheRestOfTheFamily) {
  EXPECT_NEAR(expect(l2inf, 0.5, 1, {3, 1}, {2.5, 1}).value[0], 2.5, 8 * epsilon());
  EXPECT_EQ(expect(l2inf, 5, 1, {3, -1}, {0, 0}).threshold[0], 0);
  EXPECT_NEAR(expect(sq_l21, 0.5, 1, {4, 1}, {2, 0}).value[0], 4, 16 * epsilon());
  EXPECT_TRUE(same_bits(expect(l21_ball, 1, 1, {0.1, -0.2}, {0.1, -0.2}).y,
                        rounded({0.1, -0.2}, GetParam().type)));
  expect(simplex, 1, 1, {0.5, 0, 0}, {2.0 / 3, 1.0 / 6, 1.0 / 6});
  expect(simplex, 1, 1, {0, 0.5, 1}, {0, 0.25, 0.75});
  expect(simplex, 1, 1, {1.37e8, 1.6e8}, {0, 1});
  expect(simplex, 1, 1, {-inf, 1, 0.5}, {0, 0.75, 0.25});
  const Result masked = run({.kind = simplex, .blocks = 2, .x = {-inf, -inf}});
  EXPECT_EQ(masked.status[0], Status::infeasible);
  EXPECT_THAT(masked.y, Each(IsNan()));
}

class Properties : public ProxTest {
 protected:
  // `property` gets one random problem, its result and a source of more numbers.
  static void check(const std::function<void(const Call&, const Result&, Random&)>& property) {
    rc::detail::TestParams params = rc::detail::configuration().testParams;
    if (slow()) params.maxSuccess = 3;
    const auto one_case = [&] {
      Random random(*rc::gen::arbitrary<std::uint32_t>());
      const Index dim = *rc::gen::inRange(1, 6);
      Call call =
          random.call(*rc::gen::elementOf(kinds_for(dim)), 1, *rc::gen::inRange(1, 60), dim, 2);
      call.x = rounded(call.x, GetParam().type);
      if (call.kind == neg_sq_l2inf) call.steps[0] /= 2;
      property(call, run(call), random);
    };
    const auto outcome = rc::detail::checkTestable(one_case, rc::detail::TestMetadata{}, params);
    EXPECT_TRUE(outcome.is<rc::detail::SuccessResult>()) << outcome;
  }
};
INSTANTIATE_PROX_SUITE(Properties);

TEST_P(Properties, OptimalityConditions) {
  // x − y = ±2 step ω p y, and p rests on blocks where ω‖y‖² is the function's value.
  check([](Call call, const Result& /*result*/, Random& /*random*/) {
    const double sign = call.kind == neg_sq_l2inf ? -1 : 1;
    if (sign > 0) call.kind = sq_l2inf;
    const Result result = run(call);
    for (Index i = 0; i < call.blocks; ++i) {
      const Doubles x = part(call.x, i * call.dim, (i + 1) * call.dim);
      const Doubles y = part(result.y, i * call.dim, (i + 1) * call.dim);
      const double growth = 1 + sign * 2 * call.steps[0] * call.weights[i] * result.dual[i];
      RC_ASSERT(
          static_cast<bool>(near(times(growth, y), x, 32 * epsilon() * std::sqrt(dot(x, x)))));
      const double slack =
          (result.value[0] - sign * call.weights[i] * dot(y, y)) / std::abs(result.value[0]);
      RC_ASSERT((result.dual[i] > 0 ? std::abs(slack) : -slack) <= 32 * epsilon());
    }
  });
}

TEST_P(Properties, FirmlyNonexpansive) {
  check([](const Call& call, const Result& result, Random& random) {
    Call other = call;
    other.x = rounded(plus(call.x, 1, random.normal(std::ssize(call.x), 0.3)), GetParam().type);
    const Doubles dx = plus(other.x, -1, call.x);
    const Doubles dy = plus(run(other).y, -1, result.y);
    // The weakly convex prox is cocoercive with the smaller constant 1 − 2μ max ω.
    const double firmness =
        call.kind == neg_sq_l2inf ? 1 - 2 * call.steps[0] * std::ranges::max(call.weights) : 1;
    RC_ASSERT(firmness * dot(dy, dy) <=
              dot(dx, dy) + 64 * epsilon() * (dot(call.x, call.x) + dot(result.y, result.y) + 1));
  });
}

TEST_P(Properties, ScalingByAPowerOfTwoIsExact) {
  check([](const Call& call, const Result& result, Random& /*random*/) {
    Call scaled = call;
    scaled.x = times(1024, call.x);
    if (call.kind == l2inf || call.kind == l21_ball || call.kind == simplex)
      scaled.steps[0] *= 1024;
    RC_ASSERT(static_cast<bool>(near(run(scaled).y, times(1024, result.y), 0)));
  });
}

TEST_P(Properties, PermutingBlocksPermutesTheResult) {
  check([](const Call& call, const Result& result, Random& /*random*/) {
    Call turned = call;
    Doubles expected = result.y;
    const Index by = call.blocks / 3;
    std::ranges::rotate(turned.weights, turned.weights.begin() + by);
    for (Doubles* values : {&turned.x, &expected})
      std::ranges::rotate(*values, values->begin() + by * call.dim);
    RC_ASSERT(static_cast<bool>(
        near(run(turned).y, expected,
             32 * epsilon() * std::sqrt(dot(call.x, call.x) + dot(expected, expected)))));
  });
}

TEST_P(Properties, MoreausIdentity) {
  check([](Call call, const Result& /*result*/, Random& /*random*/) {
    for (const bool squared : {true, false}) {
      call.kind = squared ? sq_l2inf : l2inf;
      Call conjugate = call;
      conjugate.kind = squared ? sq_l21 : l21_ball;
      if (squared) conjugate.steps[0] = 1 / (4 * call.steps[0]);
      for (double& weight : conjugate.weights) weight = 1 / (squared ? std::sqrt(weight) : weight);
      RC_ASSERT(static_cast<bool>(near(plus(run(call).y, 1, run(conjugate).y), call.x,
                                       32 * epsilon() * std::sqrt(dot(call.x, call.x)))));
    }
  });
}

class Batches : public ProxTest {
 protected:
  // One for each kind of kernel.
  static std::vector<Call> calls(OperatorKind kind = sq_l2inf) {
    Random random(4);
    if (slow()) return {random.call(kind, 2, 8, 1, 2), random.ragged(kind, {7, 300, 0}, 2, 0)};
    return {random.call(kind, 5, 8, 1, 2), random.call(kind, 3, 9, 3, 0),
            random.call(kind, 3, 1100, 1, 0), random.ragged(kind, {7, 300, 0, 2}, 2, 2),
            random.call(kind, 2, 16388, 1, 0)};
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
  for (const OperatorKind kind : kinds_for(1)) {
    const Result result =
        run({.kind = kind, .problems = 2, .blocks = 2, .x = {1, -nan, 1, 2}, .steps = {0.25}});
    EXPECT_EQ(result.status, (std::vector{Status::not_finite, Status::ok}));
    EXPECT_THAT(part(result.y, 0, 2), Each(IsNan()));
  }
}

TEST_P(Batches, AResultThatOverflowsIsFlagged) {
  for (const Index blocks : {1, 600, 16400}) {
    if (slow() && blocks > 1) break;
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
  for (const double bad : {0.0, -1.0, inf, nan}) {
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
    std::fill_n(expected.begin() + 2, 4, unwritten);
    EXPECT_TRUE(same_bits(result.y, expected));
  }
}

class Derivatives : public ProxTest {};
INSTANTIATE_PROX_SUITE(Derivatives, {Method::newton});

TEST_P(Derivatives, MatchCentralDifferencesAndEachOther) {
  Random random(7);
  std::vector<Call> calls;
  for (const Index dim : {1, 3}) {
    for (const OperatorKind kind : kinds_for(dim))
      calls.push_back(random.call(kind, 3, 11, dim, 1));
  }
  calls.push_back(random.call(l21_ball, 2, 5, 70, 1));
  calls.push_back(random.ragged(sq_l2inf, {3, 0, 300}, 2, 1));
  calls.push_back(random.call(simplex, 1, 16500, 1, 1));
  for (Call& call : calls) {
    call.steps = random.uniform(call.problems, 0.05, call.kind == neg_sq_l2inf ? 0.12 : 3);
    if (call.kind == l2inf || call.kind == l21_ball) call.steps[0] = 1e3;  // Past the floor.
    if (call.dim == 3) call.center = random.normal(std::ssize(call.x));
    const Slopes d{random.normal(std::ssize(call.x)), random.normal(call.problems),
                   random.normal(std::ssize(call.weights))};
    const auto at = [&](double h) {
      Call moved = call;
      moved.x = plus(call.x, h, d.x);
      moved.steps = plus(call.steps, h, d.step);
      moved.weights = plus(call.weights, h, d.weights);
      return test::run({false, Method::sort, Type::float64}, moved).y;
    };
    const Doubles expected = times(0.5e7, plus(at(1e-7), -1, at(-1e-7)));
    const double size = std::sqrt(dot(expected, expected));
    const Doubles dy = run_jvp(GetParam(), call, d);
    EXPECT_TRUE(near(dy, expected, (single() ? 1e-5 : 1e-7) * size))
        << operator_info(call.kind).name << " " << call.dim;

    const Doubles cotangent = random.normal(std::ssize(call.x));
    const Slopes g = run_vjp(GetParam(), call, cotangent);
    EXPECT_NEAR(dot(g.x, d.x) + dot(g.step, d.step) + dot(g.weights, d.weights), dot(cotangent, dy),
                256 * epsilon() * size);
    call.in_place = true;
    EXPECT_TRUE(same_bits(run_jvp(GetParam(), call, d), dy));
  }
}

TEST_P(Derivatives, GradientOfTheSquaredSimplexPoint) {
  Call call{.kind = simplex, .blocks = 3, .x = {-2, 0, 0.5}};
  for (const double first : {-2.0, -inf}) {
    call.x[0] = first;
    EXPECT_TRUE(
        near(run_vjp(GetParam(), call, times(2, run(call).y)).x, {0, -0.5, 0.5}, 4 * epsilon()));
  }
}

TEST_P(Derivatives, FiniteAtZeroBlocksTiesAndExtremes) {
  for (const Index dim : {1, 2}) {
    for (const OperatorKind kind : kinds_for(dim)) {
      const Call call{
          .kind = kind,
          .problems = 5,
          .blocks = 4 / dim,
          .dim = dim,
          .x = {0, 0, 0, 0, 0, 0, 3, 4, 3, 4, 4, 3, 1e30, 1e30, 0, 1, 1e-30, 1e-30, 1e20, 1},
          .steps = {0.25}};
      const Slopes g = run_vjp(GetParam(), call, Doubles(20, 1));
      const Doubles dy = run_jvp(GetParam(), call, {Doubles(20, 1), {1}, Doubles(4 / dim, 1)});
      for (const Doubles* values : {&g.x, &g.step, &g.weights, &dy}) {
        EXPECT_TRUE(std::ranges::all_of(*values, [](double v) { return std::isfinite(v); }))
            << operator_info(kind).name << " " << dim;
      }
    }
  }
}

TEST_P(Derivatives, AFaultyProblemGetsNaNAlone) {
  const Call call{.problems = 2, .blocks = 2, .x = {nan, 1, 3, 1}, .steps = {0.5}};
  const Slopes g = run_vjp(GetParam(), call, Doubles(4, 1));
  EXPECT_THAT((Doubles{g.x[0], g.x[1], g.step[0], g.weights[0], g.weights[1]}), Each(IsNan()));
  EXPECT_TRUE(near(part(g.x, 2, 4), {0.5, 1}, 4 * epsilon()));
}

TEST_P(Derivatives, HalfStorage) {
  const Call call{.blocks = 2, .dim = 2, .x = {0, 1, 3, 4}, .steps = {0.5}};
  const Doubles wide =
      run_jvp({gpu(), Method::newton, Type::float32}, call, {{1, 2, 3, 5}, {}, {}});
  EXPECT_TRUE(near(wide, {1, 2, 1.5, 2.5}, 1e-6));
  const Type half = single() ? Type::float16 : Type::bfloat16;
  EXPECT_TRUE(same_bits(run_jvp({gpu(), Method::newton, half}, call, {{1, 2, 3, 5}, {}, {}}),
                        rounded(wide, half)));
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
  refused("radius is 0", L21Ball<float>{.radius = 0}, shape, y);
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
