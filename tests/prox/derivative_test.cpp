// Forward and reverse mode, on every back end.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "batchprox/device.hpp"
#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::Each;
using testing::IsNan;

class Derivatives : public ProxTest {
 protected:
  // Tangents in the shapes of the call's own arguments.
  static Slopes tangents_for(const Call& call, Random& random) {
    const auto like = [&](const Doubles& values) { return random.normal(std::ssize(values)); };
    return {like(call.x), like(call.steps), like(call.weights), like(call.lower), like(call.upper)};
  }

  // Both modes against central differences, with `saved` and without it. The two give the same
  // bits, unless the derivative's extra arrays leave it to another kernel than the prox.
  static void expect_derivatives(Call call, Random& random, bool one_kernel = true) {
    SCOPED_TRACE(summary(call));
    for (Doubles* values :
         {&call.x, &call.steps, &call.weights, &call.lower, &call.upper, &call.center})
      *values = rounded(*values, GetParam().type);
    const Slopes d = tangents_for(call, random);
    const auto at = [&](double h) {
      Call moved = call;
      moved.x = plus(call.x, h, d.x);
      moved.steps = plus(call.steps, h, d.step);
      moved.weights = plus(call.weights, h, d.weights);
      moved.lower = plus(call.lower, h, d.lower);
      moved.upper = plus(call.upper, h, d.upper);
      return test::run({false, Method::newton, Type::float64}, moved).y;
    };
    const Doubles expected = times(0.5e7, plus(at(1e-7), -1, at(-1e-7)));
    const double size = std::sqrt(dot(expected, expected));
    const Doubles cotangent = random.normal(std::ssize(call.x));
    // A gradient is per block of the batch, even where the argument is shared.
    const auto along = [](const Doubles& gradient, const Doubles& tangent) {
      double sum = 0;
      for (std::size_t i = 0; i < gradient.size() && !tangent.empty(); ++i)
        sum += gradient[i] * tangent[i % tangent.size()];
      return sum;
    };
    const auto checked = [&](const Doubles& saved) {
      const Doubles dy = run_jvp(GetParam(), call, d, saved);
      EXPECT_TRUE(near(dy, expected, (single() ? 1e-5 : 1e-7) * size));
      const Slopes g = run_vjp(GetParam(), call, cotangent, saved);
      EXPECT_NEAR(along(g.x, d.x) + along(g.step, d.step) + along(g.weights, d.weights) +
                      along(g.lower, d.lower) + along(g.upper, d.upper),
                  dot(cotangent, dy), 256 * epsilon() * size);
      return std::pair(dy, g);
    };
    const auto [dy, g] = checked({});
    const auto [dy_again, g_again] = checked(run(call).saved);
    // On a GPU a derivative gives a longer row more threads than the prox does.
    if (!one_kernel || (gpu() && call.blocks * call.dim > 16)) return;
    EXPECT_TRUE(same_bits(dy_again, dy));
    for (const auto member :
         {&Slopes::x, &Slopes::step, &Slopes::weights, &Slopes::lower, &Slopes::upper})
      EXPECT_TRUE(same_bits(g_again.*member, g.*member));
  }
};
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
    for (const OperatorKind kind : every_kind(dim)) {
      const Call call{
          .kind = kind,
          .problems = 5,
          .blocks = 4 / dim,
          .dim = dim,
          .x = {0, 0, 0, 0, 0, 0, 3, 4, 3, 4, 4, 3, 1e30, 1e30, 0, 1, 1e-30, 1e-30, 1e20, 1},
          .steps = {0.25}};
      const Slopes g = run_vjp(GetParam(), call, Doubles(20, 1));
      const Doubles dweights(operator_info(kind).weights ? 4 / dim : 0, 1);
      const Doubles dy = run_jvp(GetParam(), call, {Doubles(20, 1), {1}, dweights});
      for (const Doubles* values : {&g.x, &g.step, &g.weights, &dy}) {
        EXPECT_TRUE(std::ranges::all_of(*values, [](double v) { return std::isfinite(v); }))
            << operator_info(kind).name << " " << dim;
      }
    }
  }
}

TEST_P(Derivatives, OfABlockOfTheLeastNumber) {
  const double least = single() ? 0x1p-149 : 5e-324;
  const Call call{.kind = l21, .blocks = 2, .dim = 2, .x = {3, 4, least, 0}, .steps = {0.1}};
  EXPECT_TRUE(
      near(run_vjp(GetParam(), call, Doubles(4, 1)).x, {0.9968, 1.0024, 0, 0}, 8 * epsilon()));
}

TEST_P(Derivatives, TheEdgeOfABallCountsAsItsInside) {
  for (const OperatorKind kind : {l21_ball, l1_box}) {
    for (const Index blocks : {2, 3, 40, 500}) {
      Call call{.kind = kind, .blocks = blocks, .x = {1, 1}, .steps = {2}};
      call.x.resize(blocks);
      const Doubles v = rounded(Random(3).normal(blocks), GetParam().type);
      EXPECT_TRUE(near(run_jvp(GetParam(), call, {v, {1}}), v, 0)) << summary(call);
    }
  }
}

TEST_P(Derivatives, InTheLowerBoundsOfACappedSimplex) {
  Random random(14);
  for (const Index blocks : {7, 70, 600}) {
    Call call = random.call(capped_simplex, 3, blocks, 1, blocks == 70 ? 1 : 0);
    call.lower = random.uniform(3 * blocks, -1, 0.001);
    call.steps = {0.001, 1, 1.5};
    expect_derivatives(call, random);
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

TEST_P(Derivatives, OfEveryOperatorInEveryArgument) {
  Random random(11);
  for (const Index dim : {1, 2}) {
    for (const OperatorKind kind : every_kind(dim)) {
      for (const double decades : {0, 1}) {
        Call call = random.call(kind, 3, decades == 0 ? 7 : 70, dim, decades);
        call.steps = random.uniform(3, 0.05, kind == neg_sq_l2inf ? 0.12 : 1.5);
        call.at_most = operator_info(kind).at_most && decades == 0;
        if (call.at_most || kind == l1_box) call.steps[0] = 1e3;
        expect_derivatives(call, random);
      }
    }
  }
}

TEST_P(Derivatives, OfLongRaggedAndSharedProblems) {
  Random random(12);
  for (const OperatorKind kind : sortless_kinds(1)) {
    Call ragged = random.ragged(kind, {3, 0, 300, 2100}, 1, 1);
    ragged.steps = {0.4, 1, 1.5, kind == l21 ? 1.0 : 200};
    // On a T4, 2,100 bounded doubles fit on chip only without their direction.
    const bool is_cramped = gpu() && device_info(0).compute_capability < 80;
    expect_derivatives(ragged, random, !(is_cramped && kind == capped_simplex && !single()));
    Call shared = random.call(kind, 2, 40, 1, 1);
    shared.weights.resize(shared.weights.size() / 2);
    random.bound(shared, Bounds::shared);
    shared.steps = {1.25};
    expect_derivatives(shared, random);
  }
  for (const OperatorKind kind : {single() ? capped_simplex : entmax15, sq_l21}) {
    Call call = random.call(kind, 1, 33000, 1, 0);
    call.steps = {kind == sq_l21 ? 0.01 : 300};
    expect_derivatives(call, random);
  }
}

TEST_P(Derivatives, AreZeroOffTheSupportWhateverComesBack) {
  const Call call{.kind = simplex, .blocks = 3, .x = {-2, 0, 0.5}};
  EXPECT_TRUE(near(run_vjp(GetParam(), call, {inf, 1, 0}).x, {0, 0.5, -0.5}, 4 * epsilon()));
  Doubles of_entropy = run(call).y;
  for (double& y : of_entropy) y = -std::log(y) - 1;
  const double half_log = std::log(3.0) / 2;
  EXPECT_TRUE(
      near(run_vjp(GetParam(), call, of_entropy).x, {0, half_log, -half_log}, 8 * epsilon()));

  Random random(13);
  for (const Index dim : {1, 3}) {
    for (const OperatorKind kind : every_kind(dim)) {
      Call sparse = random.call(kind, 2, dim == 1 && single() ? 200 : 20, dim, 1);
      sparse.center = {};
      sparse.steps = {kind == neg_sq_l2inf ? 0.1 : 1};
      const Doubles y = run(sparse).y;
      Doubles tame = random.normal(std::ssize(y));
      Doubles wild = tame;
      for (std::size_t i = 0; i < y.size(); ++i) {
        if (y[i] == 0) wild[i] = Doubles{inf, -inf, nan}[i % 3];
      }
      const Slopes expected = run_vjp(GetParam(), sparse, tame);
      Slopes g = run_vjp(GetParam(), sparse, wild);
      if (kind == capped_simplex) g.lower = expected.lower;  // Its zeros rest on that bound.
      for (const auto member :
           {&Slopes::x, &Slopes::step, &Slopes::weights, &Slopes::lower, &Slopes::upper})
        EXPECT_TRUE(near(g.*member, expected.*member, 0)) << summary(sparse);
    }
  }
}

TEST_P(Derivatives, OfAMaskedProblemAreZero) {
  for (const OperatorKind kind : every_kind(1)) {
    if (!operator_info(kind).masks) continue;
    const Call call{.kind = kind,
                    .problems = 2,
                    .blocks = 3,
                    .x = {-inf, -inf, -inf, 0.5, -inf, 0},
                    .masked_as_zeros = true};
    for (const Doubles& saved : {Doubles{}, run(call).saved}) {
      const Slopes g = run_vjp(GetParam(), call, {1, inf, 3, 1, nan, 2}, saved);
      EXPECT_TRUE(near({g.x[0], g.x[1], g.x[2], g.x[4], g.step[0]}, Doubles(5), 0))
          << summary(call);
      EXPECT_LT(g.x[3], 0);
      EXPECT_TRUE(near(g.weights.empty() ? Doubles(3) : part(g.weights, 0, 3), Doubles(3), 0));
    }
  }
}

TEST_P(Derivatives, RememberAFaultThroughSaved) {
  const Call call{.problems = 2, .blocks = 2, .x = {nan, 1, 3, 1}, .steps = {0.5}};
  const Slopes g = run_vjp(GetParam(), call, Doubles(4, 1), run(call).saved);
  EXPECT_THAT((Doubles{g.x[0], g.x[1], g.step[0]}), Each(IsNan()));
  EXPECT_TRUE(near(part(g.x, 2, 4), {0.5, 1}, 4 * epsilon()));
}

}  // namespace
}  // namespace batchprox::test
