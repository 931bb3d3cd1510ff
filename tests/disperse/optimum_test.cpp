// Answers that are known: by hand, by symmetry, or from another description of the same problem.
// tests/cli/test_disperse_exhaustive.py checks random instances against enumeration.
#include <numbers>

#include "disperse/fixture.hpp"

namespace batchprox::test {
namespace {

using testing::DoubleNear;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Pointwise;
using testing::ThrowsMessage;

const Box unit_box{{0}, {1}};

void expect_radius(const Placement& result, double radius, double tolerance = 1e-11) {
  EXPECT_NEAR(std::sqrt(result.objective), radius, tolerance * radius);
  EXPECT_TRUE(result.certified) << result.objective << " under " << result.upper_bound;
  EXPECT_GE(result.upper_bound, radius * radius * (1 - 2 * tolerance));
}

class Optimum : public OnBackend {};
ON_BOTH_BACKENDS(Optimum);

TEST_P(Optimum, SmallPlanarCases) {
  const Dispersion square = solve({2, {100, 100, 100, 200, 200, 200, 200, 100}}, Hull{});
  expect_radius(square, 50 * std::numbers::sqrt2);
  EXPECT_THAT(square.x, Pointwise(DoubleNear(1e-10), Values{150, 150}));
  EXPECT_THAT(square.nearest, ElementsAre(0, 1, 2, 3));
  EXPECT_NEAR(square.distance, 70.71067812, 5e-9);
  expect_radius(solve({2, {100, 100, 300, 100, 150, 50}}, Hull{}), 250.0 / 3);
  expect_radius(solve({2, {2, 2, 8, 8, 7, 5}}, Hull{}), 3.00520382, 5e-9 / 3);
  expect_radius(solve({2, {2, 2, 6, 4, 8, 8}}, Box{{1}, {9}}), std::sqrt(50));
  expect_radius(solve({2, {10, 10, 10, 0}}, Box{{1}, {9}}), std::sqrt(106));
}

TEST_P(Optimum, SingleAndDuplicatePoints) {
  const Cloud single{2, {3, 4}};
  for (const Region& region : {Region(BoundingBox{}), Region(Hull{}), Region(Ball{{3, 4}, 0})}) {
    const Dispersion result = solve(single, region);
    expect_radius(result, 0);
    EXPECT_EQ(result.x, single.coordinates);
  }
  expect_radius(solve(single, unit_box), 5);
  expect_radius(solve(single, Box{{0}, {0}}), 5);
  expect_radius(solve(single, Ball{{3, 4}, 2}), 2);
  expect_radius(solve(single, Ball{{0, 0}, 2}), 7);
  expect_radius(solve({2, {0, 0, 0, 0, 0, 0, 6, 8, 6, 8}}, Hull{}), 5);
}

TEST_P(Optimum, FlatRegions) {
  expect_radius(solve({1, {0, 1, 5, 6}}, BoundingBox{}), 2);
  expect_radius(solve({2, {0, 7, 1, 7, 5, 7}}, BoundingBox{}), 2);
  expect_radius(solve({3, {0, 0, 0, .1, .2, .2, .5, 1, 1, .6, 1.2, 1.2}}, Hull{}), 0.6);
  const Cloud triangle{3, {1, 0, 0, 0, 1, 0, 0, 0, 1}};
  expect_radius(solve(triangle, Hull{}), std::sqrt(2.0 / 3));
  Polytope mixtures = corner_simplex(3);
  mixtures.rows.insert(mixtures.rows.end(), {-0.1, -0.1, -0.1, -0.1});
  expect_radius(solve(triangle, mixtures), std::sqrt(2.0 / 3));
  expect_radius(solve({2, {0, 0, 3, 4, 9, 12 + 1e-9}}, Hull{}), 5, 1e-9);
}

TEST_P(Optimum, WeightsMoveThePoint) {
  const Dispersion result = solve({1, {0, 3}, {4, 1}}, BoundingBox{});
  expect_radius(result, 2);
  EXPECT_NEAR(result.x[0], 1, 1e-12);
  EXPECT_NEAR(result.distance, 1, 1e-12);
  expect_radius(solve({1, {0, 1}, {1e12, 1}}, BoundingBox{}), 1e6 / (1e6 + 1));
}

TEST_P(Optimum, MetreDetailFarFromTheOrigin) {
  constexpr double far = 5e6;
  Cloud near = random_cloud(20, 2, 1);
  for (double& value : near.coordinates) value = std::round(value * 2048) / 128;
  Cloud shifted = near;
  for (double& value : shifted.coordinates) value += far;
  const auto regions = [](double o) {
    return std::vector<Region>{BoundingBox{}, Hull{}, Ball{{o + 8, o + 8}, 7},
                               Polytope{{-1, 0, -o, 0, -1, -o, 1, 2, 3 * o + 20}}};
  };
  for (int k = 0; k < 4; ++k) {
    const Dispersion result = solve(shifted, regions(far)[k]);
    expect_radius(result, std::sqrt(solve(near, regions(0)[k]).objective), 2e-9);
    EXPECT_DOUBLE_EQ(result.objective, shifted.objective(result.x));
  }
}

TEST_P(Optimum, PlacesEachPointFarFromThoseBefore) {
  const Dispersion result = solve({1, {0, 8}}, BoundingBox{}, {.place = 4});
  const Values radii{4, 2, 2, 1};
  ASSERT_EQ(result.placed.size(), 4);
  for (int k = 0; k < 4; ++k) expect_radius(result.placed[k], radii[k]);
  EXPECT_EQ(result.x, result.placed[0].x);
  EXPECT_THAT(result.placed[1].nearest, testing::Contains(2));
  expect_radius(solve({1, {0}}, Box{{0}, {3}}, {.place = 2, .placed_weight = 4}).placed[1], 2);
}

TEST_P(Optimum, ListsDistinctMaximaBestFirst) {
  const Dispersion result = solve({1, {0, 1, 5, 7, 13}}, BoundingBox{}, {.top = 9});
  Values places;
  for (const Site& site : result.maxima) places.push_back(site.x[0]);
  EXPECT_THAT(places, Pointwise(DoubleNear(1e-11), Values{10, 3, 6, 0.5}));
}

Dispersion on_cpu(const Cloud& cloud, const Region& region, const DisperseOptions& options = {}) {
  return disperse(Cpu{}, cloud.sets(), region, options).at(0);
}

TEST(Regions, ScaleDoesNotMatter) {
  const Cloud cloud = random_cloud(12, 2, 2);
  const double radius = std::sqrt(on_cpu(cloud, Hull{}).objective);
  for (const double factor : {1e-100, 1e100}) {
    Cloud scaled = cloud;
    for (double& value : scaled.coordinates) value *= factor;
    expect_radius(on_cpu(scaled, Hull{}), radius * factor);
  }
}

TEST(Regions, ASimplexIsTheSameAsHullAndAsPolytope) {
  for (const Index dim : {2, 3, 6}) {
    Cloud cloud = random_cloud(10, dim, 3);
    for (double& value : cloud.coordinates) value /= static_cast<double>(dim);
    for (Index i = 0; i < (dim + 1) * dim; ++i) cloud.coordinates[i] = i % (dim + 1) == 0;
    const Dispersion as_polytope = on_cpu(cloud, corner_simplex(dim));
    EXPECT_TRUE(as_polytope.certified);
    EXPECT_THAT(as_polytope.x, testing::Each(testing::Ge(0)));
    expect_radius(on_cpu(cloud, Hull{}), std::sqrt(as_polytope.objective));
  }
}

TEST(Regions, TheUsersProjectionMatchesTheBuiltInOnes) {
  const auto onto_box = [](View<double> x) {
    for (double& value : x) value = std::clamp(value, 0.0, 1.0);
  };
  const auto onto_ball = [](View<double> x) {
    double squared = 0;
    for (const double value : x) squared += value * value;
    for (double& value : x) value /= std::max(1.0, std::sqrt(squared));
  };
  for (const Index dim : {2, 3}) {
    const Cloud cloud = random_cloud(15, dim, 4);
    expect_radius(on_cpu(cloud, ConvexSet{onto_box, {{-1}, {3}}}),
                  std::sqrt(on_cpu(cloud, unit_box).objective), 1e-9);
    expect_radius(on_cpu(cloud, ConvexSet{onto_ball, {{-1}, {1}}}),
                  std::sqrt(on_cpu(cloud, Ball{Values(dim), 1}).objective), 1e-9);
  }
}

TEST(Regions, ABallWithFewPointsIsCertifiedInHighDimension) {
  Cloud axes{40, Values(40 * 40)};
  for (Index i = 0; i < 40; ++i) axes.coordinates[i * 41] = 1;
  const Dispersion result = on_cpu(axes, Ball{Values(40), 1}, {.starts = 16});
  expect_radius(result, std::sqrt(2 + 2 / std::sqrt(40)));
  EXPECT_EQ(result.cells, 0);
}

// Light points near the centre put the optimum on the sphere, at no vertex.
TEST(Regions, ABallsRelaxationIsSolvedFromAPoorStart) {
  Cloud batch = random_cloud(120, 20, 6, 20);
  for (double& value : batch.coordinates) value = (value - 0.5) * 0.6;
  const Ball ball{Values(20), 1};
  const DisperseOptions idle{.starts = 1, .max_iter = 0, .max_cells = 0};
  for (const Dispersion& result : disperse(Cpu{}, batch.sets(), ball, idle)) {
    const bool vertex = result.nearest.size() >= 20;
    EXPECT_TRUE(vertex || result.certified) << result.objective << " " << result.upper_bound;
  }
}

TEST(Proof, ClosesEveryTieOfALattice) {
  Cloud lattice{2, {}};
  for (int i = 0; i < 30; ++i) {
    for (int j = 0; j < 30; ++j)
      lattice.coordinates.insert(lattice.coordinates.end(), {1. * i, 1. * j});
  }
  const Dispersion result = on_cpu(lattice, BoundingBox{}, {.starts = 16});
  expect_radius(result, std::sqrt(0.5));
  EXPECT_LT(result.cells, 20 * lattice.points());
}

TEST(Proof, EveryBudgetGivesATrueBound) {
  const Cloud cloud = random_cloud(60, 4, 5);
  const Dispersion exact = on_cpu(cloud, unit_box);
  ASSERT_TRUE(exact.certified);
  Values bounds;
  for (const Index budget : {0, 1, 5, 11}) {
    const Dispersion cut =
        on_cpu(cloud, unit_box, {.starts = 1, .max_iter = 0, .max_cells = budget});
    EXPECT_LE(cut.cells, budget);
    EXPECT_FALSE(cut.certified);
    EXPECT_GE(cut.upper_bound, exact.objective);
    bounds.push_back(cut.upper_bound);
  }
  EXPECT_TRUE(std::is_sorted(bounds.rbegin(), bounds.rend()));
  EXPECT_LT(bounds.back(), bounds.front());
}

void expect_refusal(const std::string& words, const Cloud& cloud, const Region& region = {},
                    const DisperseOptions& options = {}) {
  EXPECT_THAT([&] { on_cpu(cloud, region, options); },
              ThrowsMessage<InvalidArgument>(HasSubstr(words)));
}

TEST(BadInput, IsNamed) {
  const Cloud two{2, {0, 0, 1, 1}};
  expect_refusal("points is 0", {2, {}});
  expect_refusal("coordinates[0, 1, 0] is nan", {2, {0, 0, NAN, 1}});
  expect_refusal("weights[1] is 0", {2, two.coordinates, {1, 0}});
  expect_refusal("weights has 3", {2, two.coordinates, {1, 1, 1}});
  expect_refusal("overflows", {1, {-1e150, 1e150}, {1e100, 1e100}});
  expect_refusal("box is empty: on axis 1", two, Box{{0, 2}, {1}});
  expect_refusal("box.upper[0] is inf", two, Box{{0}, {HUGE_VAL}});
  expect_refusal("ball.radius is -1", two, Ball{{0, 0}, -1});
  expect_refusal("ball.center has 1", two, Ball{{0}, 1});
  expect_refusal("polytope is empty", two, Polytope{{-1, 0, 0, 0, -1, 0, 1, 1, -1e-3}});
  expect_refusal("polytope is empty", two, Polytope{{0, 0, -1}});
  expect_refusal("polytope is unbounded", two, Polytope{{-1, 0, 0, 1, 0, 1, 0, -1, 0}});
  expect_refusal("polytope is unbounded", two, Polytope{});
  expect_refusal("region.project is empty", two, ConvexSet{{}, unit_box});
  expect_refusal("region.project returned 7", two, ConvexSet{[](auto x) { x[0] = 7; }, unit_box});
  expect_refusal("starts is 0", two, {}, {.starts = 0});
  expect_refusal("tol is nan", two, {}, {.tol = NAN});
  constexpr DisperseMethod paper = DisperseMethod::paper;
  expect_refusal("smoothing is 0.3", two, {}, {.method = paper, .smoothing = 0.3});
  expect_refusal("decay is 1", two, {}, {.method = paper, .decay = 1});
  expect_refusal("max ω = 0.5", {2, two.coordinates, {1, 4}}, {},
                 {.method = paper, .penalty = 0.5});
}

}  // namespace
}  // namespace batchprox::test
