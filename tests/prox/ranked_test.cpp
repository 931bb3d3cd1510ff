// SLOPE and the permutahedron, against the least concave majorant in quadruple precision.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "prox/harness.hpp"
#include "prox/quad.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::HasSubstr;
using testing::ThrowsMessage;

Quads exact_ranked(const Call& call) {
  const Index n = call.blocks;
  Quads sizes(n);
  for (Index i = 0; i < n * call.dim; ++i) sizes[i / call.dim] += Quad{call.x[i]} * call.x[i];
  for (Index i = 0; i < n; ++i) sizes[i] = call.kind == slope ? root(sizes[i]) : call.x[i];
  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, [&](Index i, Index j) { return sizes[i] > sizes[j]; });
  Doubles weights = call.weights;
  std::ranges::sort(weights, std::greater{});

  Quads sums = {0};
  std::vector<Index> hull = {0};
  const auto rise = [&](Index from, Index to) { return (sums[to] - sums[from]) / (to - from); };
  for (Index k = 1; k <= n; ++k) {
    sums.push_back(sums.back() + sizes[order[k - 1]] - Quad{call.steps[0]} * weights[k - 1]);
    while (hull.size() > 1 && rise(hull.end()[-2], hull.back()) < rise(hull.back(), k))
      hull.pop_back();
    hull.push_back(k);
  }
  Quads y(call.x.begin(), call.x.end());
  for (std::size_t edge = 1; edge < hull.size(); ++edge) {
    const Quad level = rise(hull[edge - 1], hull[edge]);
    for (Index k = hull[edge - 1]; k < hull[edge]; ++k) {
      for (Index i = order[k] * call.dim; i < (order[k] + 1) * call.dim; ++i)
        y[i] = call.kind != slope ? y[i] - level : level > 0 ? y[i] * level / sizes[order[k]] : 0;
    }
  }
  return y;
}

class ByRank : public ProxTest {
 protected:
  // Weights that suit the operator, and steps from those that pool little to those that pool all.
  void fill(Call& call) {
    const Index blocks = call.first_block(call.problems);
    call.x = rounded(random_.normal(blocks * call.dim), GetParam().type);
    call.steps = rounded(random_.decades(call.problems, -1.5, 0.7), GetParam().type);
    call.weights =
        rounded(random_.uniform(blocks, call.kind == slope ? 0.01 : -1, 1), GetParam().type);
    for (Index i = 0; call.kind == slope && i < call.problems; ++i) {
      std::sort(call.weights.begin() + call.first_block(i),
                call.weights.begin() + call.first_block(i + 1), std::greater{});
    }
  }
  Call call_of(OperatorKind kind, Index problems, Index blocks, Index dim = 1) {
    Call call{.kind = kind, .problems = problems, .blocks = blocks, .dim = dim};
    fill(call);
    return call;
  }

  static void expect_exact(const Call& call) {
    const Result result = run(call);
    for (Index problem = 0; problem < call.problems; ++problem) {
      const Call one = call.alone(problem);
      ASSERT_EQ(result.status[problem], Status::ok) << summary(one);
      const Quads exact = exact_ranked(one);
      double size = 0;
      for (const double weight : one.weights)
        size = std::max(size, std::abs(weight) * one.steps[0]);
      // The permutahedron's error does not grow with x.
      for (const double x : one.x) size = std::max(size, call.kind == slope ? std::abs(x) : 0);
      const Doubles y = part(result.y, call.first_block(problem) * call.dim,
                             call.first_block(problem + 1) * call.dim);
      EXPECT_TRUE(near(y, {exact.begin(), exact.end()}, 16 * epsilon() * size)) << summary(one);
    }
  }

  Random random_{111};
};
INSTANTIATE_PROX_SUITE(ByRank, {Method::newton});

TEST_P(ByRank, KnownResults) {
  const Result owl = run({.kind = slope, .blocks = 3, .x = {1, -4, 3.5}, .weights = {2, 1, 0.5}});
  EXPECT_TRUE(near(owl.y, {0.5, -2.25, 2.25}, 4 * epsilon()));
  EXPECT_NEAR(owl.value[0], 7, 16 * epsilon());
  EXPECT_TRUE(near(run({.kind = permutahedron, .blocks = 4, .x = {5e6, -1e6, 3e6, 3e6}}).y,
                   {4, 1, 2.5, 2.5}, 0));
  EXPECT_TRUE(near(run({.kind = permutahedron, .blocks = 3, .x = {0.5, 0, 0.25}}).y,
                   {2.25, 1.75, 2}, 4 * epsilon()));
}

TEST_P(ByRank, AnyLengthWithTies) {
  for (const OperatorKind kind : {slope, permutahedron}) {
    for (const Index blocks : {1, 2, 9, 33, 130, 1500, gpu() ? 2500 : 40000}) {
      Call call = call_of(kind, std::clamp<Index>(400 / blocks, 1, 12), blocks);
      call.in_place = blocks % 2 == 0;
      expect_exact(call);
      if (blocks > 1500) continue;
      for (double& x : call.x) x = std::round(3 * x) / 2;
      for (double& weight : call.weights) weight = std::round(4 * weight) / 4;
      call.weights.resize(blocks);
      expect_exact(call);
    }
  }
}

TEST_P(ByRank, BlocksRaggedBatchesStridesAndScales) {
  expect_exact(call_of(slope, 3, 37, 3));
  for (const OperatorKind kind : {slope, permutahedron}) {
    Call ragged{.kind = kind, .problems = 4, .blocks = 305, .offsets = {0, 3, 3, 303, 305}};
    fill(ragged);
    expect_exact(ragged);
    for (const double scale : {single() ? 0x1p-100 : 0x1p-990, single() ? 0x1p123 : 0x1p1019}) {
      Call call = call_of(kind, 5, 20, kind == slope ? 2 : 1);
      call.x = times(scale, call.x);
      call.weights = times(scale / 32, call.weights);
      call.only_status = true;  // The value would overflow.
      call.strides = {1, 5 * call.dim, 5};
      expect_exact(call);
    }
  }
}

TEST_P(ByRank, FaultsAreNamed) {
  Call call{
      .kind = slope, .problems = 2, .blocks = 2, .x = {1, 2, 3, inf}, .weights = {2, 1, 2, 1}};
  EXPECT_EQ(run(call).status, (std::vector{Status::ok, Status::not_finite}));
  call.x[3] = 0;
  call.weights[3] = 3;
  if (gpu()) {
    EXPECT_EQ(run(call).status, (std::vector{Status::ok, Status::bad_weight}));
  } else {
    EXPECT_THAT([&] { run(call); }, ThrowsMessage<InvalidArgument>(
                                        HasSubstr("weights[3] is 3, above the 2 before it")));
  }
}

TEST_P(ByRank, DerivativesMatchDifferences) {
  for (const OperatorKind kind : {slope, permutahedron}) {
    for (const Index blocks : {6, 90}) expect_differentiable(call_of(kind, 4, blocks), random_);
  }
  expect_differentiable(call_of(slope, 3, 12, 3), random_);
  const Call zeros{.kind = slope, .blocks = 3, .x = {0, 2, 2}, .steps = {0}};
  EXPECT_TRUE(near(run_vjp(GetParam(), zeros, {1, 2, 3}).x, {1, 2, 3}, 0));
}

}  // namespace
}  // namespace batchprox::test
