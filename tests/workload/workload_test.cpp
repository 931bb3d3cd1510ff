// A benchmark is only as good as the check before it.
#include "workload/workload.hpp"

#include <gmock/gmock.h>

#include "workload/elements.hpp"
#include "workload/reference.hpp"

namespace batchprox::workload {
namespace {

using testing::DoubleNear;
using testing::Pointwise;

void expect_answer(const Problem& problem, const std::vector<double>& expected) {
  EXPECT_THAT(reference_prox(problem).values, Pointwise(DoubleNear(1e-12), expected));
}

TEST(Reference, GivesKnownAnswers) {
  using enum OperatorKind;
  expect_answer({.kind = sq_l2inf, .step = 0.5, .x = {3, -1, 2}}, {5.0 / 3, -1, 5.0 / 3});
  expect_answer({.kind = l21, .dim = 2, .x = {3, 4, 0, 1}, .weights = {2, 2}}, {1.8, 2.4, 0, 0});
  expect_answer({.kind = capped_simplex, .step = 2, .x = {5, 1, 0.5, -3}}, {1, 0.75, 0.25, 0});
  expect_answer({.kind = capped_simplex, .step = 2, .at_most = true, .x = {5, 0.5, -3}},
                {1, 0.5, 0});
  expect_answer({.kind = l1_box,
                 .step = 0.5,
                 .x = {2, -0.5, 0.6},
                 .center = {0.9, 0.5, 0.5},
                 .lower = {0, 0, 0},
                 .upper = {1, 1, 1}},
                {1, 0.1, 0.5});
  expect_answer({.kind = entmax15, .x = {1.6, 1.2, -1}}, {0.64, 0.36, 0});
}

TEST(Reference, HasTheDerivativeOfItsOwnProx) {
  const std::vector<double> direction = {0.3, -1, 0.7, 2, -0.4, 1.1};
  constexpr double h = 1e-6;
  for (const OperatorInfo& info : operators()) {
    if (info.kind >= OperatorKind::soc) break;  // These have no reference for their derivatives.
    Problem problem{.kind = info.kind,
                    .dim = info.scalar_blocks ? 1 : 2,
                    .step = info.parameter == "step" ? 0.2 : 1,
                    .x = {0.9, -0.8, 1.3, 0.1, 0.7, 0.6}};
    if (info.weights) problem.weights = {1, 0.7, 1.5, 2, 0.9, 1.2};
    if (info.upper) problem.upper.assign(6, 0.3);
    const auto moved = [&](double distance) {
      Problem other = problem;
      for (std::size_t i = 0; i < direction.size(); ++i) other.x[i] += distance * direction[i];
      return reference_prox(other).values;
    };
    std::vector<double> slopes = moved(h);
    const std::vector<double> behind = moved(-h);
    for (std::size_t i = 0; i < slopes.size(); ++i) slopes[i] = (slopes[i] - behind[i]) / (2 * h);
    const Answer answer = reference_derivative(problem, direction, 1e-9);
    EXPECT_THAT(answer.values, Pointwise(DoubleNear(1e-7), slopes)) << info.name;
    EXPECT_THAT(answer.leeway, testing::Each(0.0)) << info.name;
  }
}

TEST(Elements, HaveTheStandardBits) {
  EXPECT_EQ(from_double<Float16>(-1.5).bits, 0xBE00);
  EXPECT_EQ(from_double<Float16>(0x1p-24).bits, 1);
  EXPECT_EQ(from_double<Float16>(0).bits, 0);
  EXPECT_EQ(from_double<BFloat16>(1.999).bits, 0x4000);
  EXPECT_EQ(to_double(Float16{0x7BFF}), 65504);
  EXPECT_EQ(to_double(Float16{0x8001}), -0x1p-24);
  EXPECT_EQ(to_double(BFloat16{0xBFC0}), -1.5);
}

TEST(Workload, PassesOnlyTheRightAnswer) {
  for (const char* text : {"16x1", "5x3 float64 vjp saved weights=own", "1-9x1 float16 jvp",
                           "l1-box 16x1 bfloat16 center=own lower=0 upper=1"}) {
    SCOPED_TRACE(text);
    const Case spec = parse_case(text);
    visit_type(spec.type, [&]<class T>(T) {
      Workload<T> work(Cpu{}, spec, 4096);
      EXPECT_THROW(work.check(), std::runtime_error);  // y is still NaN
      work.copy();
      EXPECT_THROW(work.check(), std::runtime_error);
      work.run();
      EXPECT_NO_THROW(work.check());
      work.y.front() = from_double<T>(to_double(work.y.front()) + 0.1);
      EXPECT_THROW(work.check(), std::runtime_error);
    });
  }
}

}  // namespace
}  // namespace batchprox::workload
