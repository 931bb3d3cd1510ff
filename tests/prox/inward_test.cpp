// A half result stays within its ball and its bounds.
#include <cmath>

#include "batchprox/detail/storage.hpp"
#include "prox/harness.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

template <class Half>
void expect_neighbours(std::uint16_t infinite) {
  using detail::narrow, detail::rounded_towards, detail::widen;
  for (std::uint16_t bits = 0; bits + 1 < infinite; ++bits) {
    for (const float sign : {1.0F, -1.0F}) {
      const float inner = sign * widen(Half{bits});
      const float outer = sign * widen(Half{static_cast<std::uint16_t>(bits + 1)});
      for (const float share : {0.0F, 0.125F, 0.5F, 0.875F}) {
        const float value = inner + share * (outer - inner);
        ASSERT_EQ(widen(narrow<Half>(rounded_towards<Half>(value, 0))), inner);
        ASSERT_EQ(widen(narrow<Half>(rounded_towards<Half>(value, outer))),
                  share == 0 ? inner : outer);
      }
    }
  }
}

TEST(RoundedTowards, GivesEitherNeighbourBetweenAnyTwoHalves) {
  expect_neighbours<Float16>(0x7C00);
  expect_neighbours<BFloat16>(0x7F80);
}

class Inward : public ProxTest {};
INSTANTIATE_PROX_SUITE(Inward, {Method::newton}, {Type::float16, Type::bfloat16});

TEST_P(Inward, ManySmallMovesDoNotAddUpToMoreThanTheRadius) {
  const Call call{.kind = l1_box,
                  .blocks = 100,
                  .x = Doubles(100, 2),
                  .steps = {0.5},
                  .center = Doubles(100, 1)};
  const double y = GetParam().type == Type::bfloat16 ? 1 : 1 + 5 * epsilon();
  EXPECT_TRUE(near(run(call).y, Doubles(100, y), 0));
}

TEST_P(Inward, BoundsHoldAndAnEqualityRoundsToNearest) {
  const Call call{.kind = capped_simplex,
                  .blocks = 5,
                  .x = {9, 9, -9, 0, 0},
                  .steps = {0.7},
                  .lower = {-0.3},
                  .upper = {0.3}};
  const double cap = GetParam().type == Type::bfloat16 ? 0.298828125 : 0.2998046875;
  const double rest = rounded({0.2}, GetParam().type)[0];
  EXPECT_TRUE(near(run(call).y, {cap, cap, -cap, rest, rest}, 0));
}

TEST_P(Inward, EachValueIsTheFloatResultOrItsNeighbourOnTheInside) {
  Random random(61);
  const Type type = GetParam().type;
  for (const auto& [blocks, dim] : {std::pair{3, 1}, {301, 1}, {17000, 1}, {6, 3}}) {
    for (const OperatorKind kind : every_kind(dim)) {
      const OperatorInfo& info = operator_info(kind);
      if (!info.ball && !info.at_most) continue;
      Call call = random.call(kind, blocks > 1000 ? 1 : 5, blocks, dim, blocks % 2);
      if (!info.upper) call.steps = {kind == l2inf_ball ? 0.3 : 0.1 * blocks};
      if (info.center && !info.upper && blocks < 100)
        call.center = random.normal(std::ssize(call.x));
      call.at_most = info.at_most;
      call.x = rounded(call.x, type);
      call.center = rounded(call.center, type);
      call.lower = rounded(call.lower, Type::float32);
      call.upper = rounded(call.upper, Type::float32);
      const Doubles wide = test::run({gpu(), Method::newton, Type::float32}, call).y;
      const auto check = [&] {
        const Doubles y = run(call).y;
        for (std::size_t i = 0; i < y.size(); ++i) {
          const double center = call.center.empty() ? 0 : call.center[i];
          // Another instruction set, or another kernel, may round the float result otherwise.
          const double slack = 0x1p-19 * (1 + std::abs(call.x[i]));
          ASSERT_LE(std::abs(y[i] - center), std::abs(wide[i] - center) + slack) << summary(call);
          ASSERT_NEAR(y[i], wide[i], epsilon() * std::abs(wide[i]) + slack) << summary(call);
          ASSERT_TRUE(call.upper.empty() || y[i] <= call.upper[i]);
          ASSERT_TRUE(call.lower.empty() || y[i] >= call.lower[i]);
        }
      };
      gpu() ? check() : for_each_instruction_set(check);
    }
  }
}

}  // namespace
}  // namespace batchprox::test
