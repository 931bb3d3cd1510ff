// Which arguments each operator takes, and how the host names a faulty one.
#include <gmock/gmock.h>

#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::StartsWith;
using Floats = std::vector<float>;
constexpr float infinite = std::numeric_limits<float>::infinity();

// The message of the refusal, or nothing.
std::string refusal(const std::function<void()>& call) {
  try {
    call();
  } catch (const InvalidArgument& error) {
    EXPECT_THAT(error.what(), StartsWith(std::string(error.argument())));
    EXPECT_FALSE(error.argument().empty()) << error.what();
    return error.what();
  }
  return "";
}

std::string refusal(const Operator<float>& op, const Shape& shape = {2, 3},
                    const ProxOptions<float>& options = {}) {
  Floats x(shape.total_values(), 1);
  return refusal([&] { prox(Cpu{}, op, shape, x, x, options); });
}

TEST(Arguments, ThatDoNotApplyAreRefusedByName) {
  const Floats ones(6, 1);
  Floats out(6), other(6);
  for (const OperatorInfo& info : operators()) {
    const auto expect = [&](bool applies, const std::string& name, const std::string& message) {
      EXPECT_EQ(message, applies ? "" : name + " does not apply to " + std::string(info.name));
    };
    const Operator<float> plain{.kind = info.kind, .step = info.kind == entmax ? 1.25 : 0.25};
    const auto with = [&](auto member, auto value) {
      Operator<float> op = plain;
      op.*member = value;
      return refusal(op);
    };
    using Op = Operator<float>;
    expect(info.weights, "weights", with(&Op::weights, View<const float>(ones)));
    expect(info.center, "center", with(&Op::center, View<const float>(ones)));
    expect(info.lower, "lower", with(&Op::lower, -1));
    expect(info.upper, "upper", with(&Op::upper, 1));
    expect(info.at_most, "at_most", with(&Op::at_most, true));
    expect(info.masks, "masked_as_zeros", with(&Op::masked_as_zeros, true));
    expect(info.dual, "dual", refusal(plain, {2, 3}, {.dual = out}));
    expect(info.upper, "tangents.upper",
           refusal([&] { prox_jvp(Cpu{}, plain, {2, 3}, ones, {.upper = ones}, out); }));
    expect(info.weights, "gradients.weights", refusal([&] {
             prox_vjp(Cpu{}, plain, {2, 3}, ones, ones, {.x = out, .weights = other});
           }));
    EXPECT_EQ(refusal(plain, {2, 3}, {.method = Method::sort}),
              info.sorts ? ""
                         : "method is sort, which does not apply to " + std::string(info.name) +
                               "; use automatic or newton");
    EXPECT_EQ(find_operator(info.name), info.kind);
  }
}

TEST(Arguments, AStepMayBeZeroAndOnlyAnInequalityInfinite) {
  for (const OperatorInfo& info : operators()) {
    const std::string name(info.parameter);
    EXPECT_EQ(refusal({.kind = info.kind, .step = 0}),
              info.kind == entmax ? "alpha is 0; it must be finite and at least 1" : "");
    EXPECT_THAT(refusal({.kind = info.kind, .step = nan}),
                StartsWith(name + " is nan; it must be"));
  }
  EXPECT_EQ(refusal(L21<float>{.step = inf}), "step is inf; it must be finite and positive, or 0");
  EXPECT_THAT(refusal(Simplex<float>{.radius = inf}), StartsWith("radius is inf"));
  EXPECT_THAT(refusal(CappedSimplex<float>{.radius = inf}), StartsWith("radius is inf"));
  EXPECT_EQ(refusal(CappedSimplex<float>{.radius = inf, .at_most = true}), "");
  EXPECT_EQ(refusal(L1Box<float>{.radius = Floats{infinite, -2}}),
            "radius[1] is -2; it must be finite and positive, or 0, or infinite");
}

TEST(Arguments, BoundsAreNamedInTheFormThatTheyCame) {
  EXPECT_THAT(
      refusal(L1Box<float>{.lower = 2, .upper = 1}),
      StartsWith("lower is 2, and the upper bound there is 1; l1-box needs lower <= center"));
  EXPECT_EQ(refusal(L1Box<float>{.lower = Floats{0, 0.5, 0}}),
            "lower[1] is 0.5; l1-box needs lower <= center <= upper, and the center is 0");
  EXPECT_THAT(refusal(L1Box<float>{.upper = Floats{1, 1, 1, 1, 1, 0}, .center = Floats{0, 0, 0.5}}),
              StartsWith("center[2] is 0.5, outside its bounds [-inf, 0]"));
  EXPECT_THAT(refusal(CappedSimplex<float>{.upper = Floats{1, 1}}),
              StartsWith("upper has 2 elements"));
  EXPECT_EQ(refusal(CappedSimplex<float>{.radius = Floats{1, 4}, .weights = Floats{1, 2, 0.5}}),
            "radius[1] is 4, but the upper bounds allow a sum of at most 3.5");
  const std::vector<Index> offsets = {0, 4, 4, 5};
  EXPECT_EQ(refusal(CappedSimplex<float>{.radius = 2}, {3, 5, 1, offsets}),
            "radius is 2, but the upper bounds of problem 2 allow a sum of at most 1");
}

TEST(Arguments, TheFirstFaultOfALongArrayIsNamed) {
  const Shape shape{3, 200001};
  Floats values(shape.total_blocks(), 1);
  values[400003] = values[590000] = -1;
  EXPECT_THAT(refusal(L21<float>{.weights = values}, shape), StartsWith("weights[400003] is -1"));
  EXPECT_THAT(refusal(CappedSimplex<float>{.upper = values}, shape),
              StartsWith("upper[400003] is -1"));
}

TEST(Arguments, SavedHasItsSize) {
  Floats saved(7);
  EXPECT_THAT(refusal({}, {2, 3}, {.saved = saved}),
              StartsWith("saved has 7 elements; it must have 8"));
}

TEST(Arguments, NamedOperatorsPassEveryField) {
  const Floats x = {1, 3, -infinite, -infinite, -infinite, -infinite};
  Floats y(6);
  prox(Cpu{}, Sparsemax<float>{}, {2, 3}, x, y);
  EXPECT_EQ(y, (Floats{0, 1, 0, 0, 0, 0}));
  prox(Cpu{}, Entmax15<float>{}, {2, 3}, x, y);
  EXPECT_EQ(y, (Floats{0, 1, 0, 0, 0, 0}));
  prox(Cpu{}, CappedSimplex<float>{.radius = 9, .upper = 2, .at_most = true}, {2, 3}, x, y);
  EXPECT_EQ(y, (Floats{1, 2, 0, 0, 0, 0}));
  y = {5, -5};
  prox(Cpu{}, L1Box<float>{.radius = 9, .lower = -1, .upper = 2}, {1, 2}, y, y);
  EXPECT_EQ(y, (Floats{2, -1}));
}

}  // namespace
}  // namespace batchprox::test
