// Polygons, the globe and scaled axes, and placing many points.
#include <numbers>

#include "disperse/fixture.hpp"
#include "disperse/region/domain.hpp"

namespace batchprox::test {
namespace {

using testing::DoubleNear;
using testing::Pointwise;

class Shape : public OnBackend {};
ON_BOTH_BACKENDS(Shape);

TEST_P(Shape, APolygonsHoleKeepsThePointOut) {
  const Cloud corners{2, {0, 0, 1, 0, 1, 1, 0, 1}};
  const Dispersion result = solve(corners, island_and_lake());
  EXPECT_TRUE(result.certified);
  EXPECT_THAT(result.x, Pointwise(DoubleNear(1e-14), Values{0.5, 0.3}));
}

TEST_P(Shape, TheGlobeNeedsNoSearch) {
  const Dispersion result = solve({2, {0, 0, 90, 0, 0, 90}}, {}, {.geographic = true});
  const double tilt = std::asin(std::numbers::inv_sqrt3);
  EXPECT_TRUE(result.certified);
  EXPECT_EQ(result.starts, 0);
  EXPECT_THAT(result.x, Pointwise(DoubleNear(1e-9), Values{-135, -tilt * 180 / std::numbers::pi}));
  EXPECT_NEAR(result.distance, earth_radius * (std::numbers::pi / 2 + tilt), 1e-8);
}

TEST(Globe, TheRingOfTiesBetweenAntipodesIsClosed) {
  const Dispersion result =
      disperse(Cpu{}, PointSets<double>{}, {}, {.place = 6, .geographic = true})[0];
  for (int k = 1; k < 6; ++k) {
    EXPECT_TRUE(result.placed[k].certified);
    EXPECT_NEAR(result.placed[k].distance, earth_radius * std::numbers::pi / (k == 1 ? 1 : 2),
                1e-5);
    EXPECT_LT(result.placed[k].cells, 5000);
  }
}

TEST(Polygons, PartsMayOverlapAndShareEdges) {
  const Cloud cloud = random_cloud(12, 2, 1);
  const Polygon pieces{{{{0, 0, 0.5, 0, 0.5, 1, 0, 1}},
                        {{0.5, 0, 1, 0, 1, 1, 0.5, 1}},
                        {{0.2, 0.2, 0.2, 0.9, 0.9, 0.2}}}};
  const Dispersion whole = disperse(Cpu{}, cloud.sets(), Box{{0}, {1}}, {.top = 5})[0];
  const Dispersion joined = disperse(Cpu{}, cloud.sets(), pieces, {.top = 5})[0];
  ASSERT_EQ(joined.maxima.size(), whole.maxima.size());
  for (std::size_t k = 0; k < whole.maxima.size(); ++k) {
    EXPECT_THAT(joined.maxima[k].x, Pointwise(DoubleNear(1e-12), whole.maxima[k].x));
  }
}

TEST(Polygons, TheSideOfALineIsExact) {
  const dispersion::Point from{12, 12};
  const dispersion::Point to{24, 24};
  for (int i = 0; i < 16; ++i) {
    for (int j = 0; j < 16; ++j) {
      const dispersion::Point near{0.5 + i * 0x1p-53, 0.5 + j * 0x1p-53};
      EXPECT_EQ(dispersion::side_of(near, from, to), (j > i) - (j < i));
    }
  }
}

TEST(Scale, GivesTheAnswerOfTheUnitSquareForAProjectionToo) {
  const Cloud unit = random_cloud(15, 2, 2);
  Cloud stretched = unit;
  for (Index i = 0; i < unit.points(); ++i) stretched.coordinates[2 * i] *= 1000;
  const Box box{{0, 0}, {1000, 1}};
  const auto clamp = [&](View<double> x) {
    for (int axis = 0; axis < 2; ++axis) x[axis] = std::clamp(x[axis], 0.0, box.upper[axis]);
  };
  const double expected = disperse(Cpu{}, unit.sets(), Box{{0}, {1}})[0].objective;
  for (const Region& region : {Region(box), Region(ConvexSet{clamp, box})}) {
    const Dispersion result = disperse(Cpu{}, stretched.sets(), region, {.scale = true})[0];
    EXPECT_TRUE(result.certified);
    EXPECT_NEAR(result.objective, expected, 1e-9 * expected);
  }
}

TEST(Hulls, OnlyTheVerticesAreKeptInSixDimensions) {
  Cloud cloud = random_cloud(200, 6, 3);
  for (Index i = 0; i < 64 * 6; ++i)
    cloud.coordinates[i + 60] = static_cast<double>(i / 6 >> (i % 6) & 1);
  const Region hull = Hull{};
  // The first point is kept whatever it is.
  EXPECT_EQ(dispersion::make_domain(hull, {6, cloud.coordinates}, {}).faces.size(), 65);
}

TEST(Placing, TheKeptCellsGiveWhatAFreshSolveGives) {
  const std::vector<std::pair<Region, bool>> settings{{Box{{0}, {1}}, false},
                                                      {Ball{{0.5, 0.5}, 0.5}, false},
                                                      {island_and_lake(), false},
                                                      {island_and_lake(), true},
                                                      {BoundingBox{}, true}};
  for (const auto& [region, geographic] : settings) {
    // The points pass the number at which they are first indexed.
    Cloud cloud = random_cloud(20, 2, 4);
    const DisperseOptions options{.place = 40, .placed_weight = 3, .geographic = geographic};
    const Dispersion result = disperse(Cpu{}, cloud.sets(), region, options)[0];
    for (const Placement& placed : result.placed) {
      const Dispersion fresh = disperse(Cpu{}, cloud.sets(), region, {.geographic = geographic})[0];
      EXPECT_TRUE(placed.certified);
      EXPECT_NEAR(placed.objective, fresh.objective, 1e-8 * fresh.objective);
      EXPECT_GE(placed.upper_bound, fresh.objective);
      cloud.coordinates.insert(cloud.coordinates.end(), placed.x.begin(), placed.x.end());
      cloud.weights.push_back(options.placed_weight);
    }
  }
}

TEST(Placing, TheCellsGrowOnlyAsThePointsDo) {
  const auto cells = [](Index place) {
    const Dispersion result =
        disperse(Cpu{}, random_cloud(20, 2, 5).sets(), {}, {.place = place})[0];
    Index total = 0;
    for (const Placement& placed : result.placed) total += placed.cells;
    return total;
  };
  EXPECT_LT(cells(1000), 13 * cells(100));
}

}  // namespace
}  // namespace batchprox::test
