// What the dispersion tests share.
#pragma once

#include <gmock/gmock.h>

#include <cmath>
#include <random>

#include "batchprox/disperse.hpp"
#include "support/support.hpp"

namespace batchprox::test {

using Values = std::vector<double>;

struct Cloud {
  Index dim;
  Values coordinates;
  Values weights = {};
  Index problems = 1;

  [[nodiscard]] Index points() const { return std::ssize(coordinates) / dim / problems; }
  [[nodiscard]] double weight(Index i) const { return weights.empty() ? 1 : weights[i]; }
  [[nodiscard]] PointSets<double> sets() const {
    return {problems, points(), dim, coordinates, weights};
  }
  [[nodiscard]] double value(const Values& x, Index i) const {
    double sum = 0;
    for (Index k = 0; k < dim; ++k) sum += std::pow(x[k] - coordinates[i * dim + k], 2);
    return weight(i) * sum;
  }
  [[nodiscard]] double objective(const Values& x) const {
    double least = HUGE_VAL;
    for (Index i = 0; i < points(); ++i) least = std::min(least, value(x, i));
    return least;
  }
};

// In the unit cube, with weights from 1/2 to 2.
inline Cloud random_cloud(Index points, Index dim, unsigned seed, Index problems = 1) {
  std::mt19937 random(seed);
  const auto uniform = [&] { return static_cast<double>(random()) * 0x1p-32; };
  Cloud cloud{dim, Values(problems * points * dim), Values(problems * points), problems};
  for (double& value : cloud.coordinates) value = uniform();
  for (double& weight : cloud.weights) weight = 0.5 + 1.5 * uniform();
  return cloud;
}

// x ≥ 0 and Σ x ≤ 1
inline Polytope corner_simplex(Index dim) {
  Polytope simplex{Values((dim + 1) * (dim + 1), 1)};
  for (Index i = 0; i < dim * (dim + 1); ++i) simplex.rows[i] = i % (dim + 2) == 0 ? -1 : 0;
  return simplex;
}

// The unit square without its corner at (1, 1), with a hole, and an island off that corner.
inline Polygon island_and_lake() {
  return {{{{0, 0, 1, 0, 1, 0.7, 0.7, 1, 0, 1}, {0.2, 0.3, 0.8, 0.3, 0.8, 0.8, 0.2, 0.8}},
           {{0.9, 0.9, 1, 0.9, 1, 1}}}};
}

inline void expect_same_bits(const Placement& one, const Placement& other) {
  EXPECT_EQ(one.x, other.x);
  EXPECT_EQ(one.objective, other.objective);
  EXPECT_EQ(one.upper_bound, other.upper_bound);
  EXPECT_EQ(one.cells, other.cells);
  ASSERT_EQ(one.maxima.size(), other.maxima.size());
  for (std::size_t k = 0; k < one.maxima.size(); ++k) EXPECT_EQ(one.maxima[k].x, other.maxima[k].x);
}

// The parameter says whether the search runs on a GPU.
class OnBackend : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    if (GetParam()) SKIP_WITHOUT_GPU();
  }

  // A simulated GPU is slow, so by default it gets few starts and steps.
  static std::vector<Dispersion> solve_all(const Cloud& cloud, const Region& region,
                                           DisperseOptions options = {}) {
    if (GetParam() && !options.starts) {
      options.starts = 2;
      options.max_iter = options.max_iter.value_or(8);
    }
    Mirror<double> coordinates(GetParam(), cloud.coordinates);
    Mirror<double> weights(GetParam(), cloud.weights);
    const PointSets<double> sets{cloud.problems, cloud.points(), cloud.dim, coordinates, weights};
    return disperse(GetParam() ? Backend(Cuda{}) : Backend(Cpu{}), sets, region, options);
  }

  static Dispersion solve(const Cloud& cloud, const Region& region,
                          const DisperseOptions& options = {}) {
    return solve_all(cloud, region, options).at(0);
  }
};

#define ON_BOTH_BACKENDS(Suite)                      \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::Bool(), \
                           [](auto p) { return p.param ? "Cuda" : "Cpu"; })

}  // namespace batchprox::test
