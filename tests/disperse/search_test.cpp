// The search itself: its steps, its starts, and that how it is divided changes nothing.
#include <algorithm>
#include <numeric>
#include <thread>

#include "disperse/fixture.hpp"
#include "disperse/search/search.hpp"

namespace batchprox::test {
namespace {

using dispersion::End;
using testing::DoubleNear;
using testing::Pointwise;

// The raw ends of a search in the order of their starts, in the domain's frame.
class Probe {
 public:
  Probe(const Cloud& cloud, Region region)
      : region_(std::move(region)),
        input_{{static_cast<int>(cloud.dim), cloud.coordinates}, cloud.weights},
        domain_(dispersion::make_domain(region_, input_.points, {})),
        instance_(input_, domain_) {}

  [[nodiscard]] std::vector<End> ends(const Backend& backend, const DisperseOptions& options,
                                      Index starts, bool in_float64 = true) const {
    const dispersion::Instance* const instance = &instance_;
    ProgressReporter progress(options.progress);
    std::vector<End> all =
        dispersion::search(backend, {{&instance, 1}, starts, in_float64}, options, progress)[0];
    std::sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.start < b.start; });
    return all;
  }

  [[nodiscard]] Values to_user(const End& end) const { return domain_.to_user(end.x); }

 private:
  Region region_;
  dispersion::Input input_;
  dispersion::Domain domain_;
  dispersion::Instance instance_;
};

// The prox of μ max −ωᵢ‖xᵢ − uᵢ‖² at N copies, by the paper's sort and its formula for p.
std::vector<Values> literal_prox(const Cloud& cloud, std::vector<Values> copies, double mu) {
  const Index count = cloud.points();
  const auto root = [&](Index i) { return std::sqrt(cloud.value(copies[i], i)); };
  std::vector<Index> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) { return root(a) < root(b); });
  double roots = 0;
  double inverses = -2 * mu;
  Index active = 0;
  do {
    roots += root(order[active]) / cloud.weight(order[active]);
    inverses += 1 / cloud.weight(order[active]);
    ++active;
  } while (active < count && root(order[active]) * inverses < roots);

  for (Index k = 0; k < active; ++k) {
    const Index i = order[k];
    const double p = (1 - root(i) * inverses / roots) / (2 * mu * cloud.weight(i));
    for (Index axis = 0; axis < cloud.dim; ++axis) {
      const double u = cloud.coordinates[i * cloud.dim + axis];
      copies[i][axis] = u + (copies[i][axis] - u) / (1 - 2 * mu * p * cloud.weight(i));
    }
  }
  return copies;
}

// One step of the paper's algorithm on N copies of x, on the unit box.
Values literal_step(const Cloud& cloud, const Values& x, int k, const DisperseOptions& options) {
  const double mu = options.smoothing * std::pow(k, -options.decay);
  const double lambda = options.penalty;
  const std::vector<Values> copies(cloud.points(), x);
  const std::vector<Values> prox = literal_prox(cloud, copies, mu);
  Values mean(cloud.dim);
  for (Index i = 0; i < cloud.points(); ++i) {
    for (Index axis = 0; axis < cloud.dim; ++axis) {
      const double z = i == 0 ? lambda * (x[axis] - std::clamp(x[axis], 0.0, 1.0)) : 0;
      mean[axis] += (mu * (lambda * copies[i][axis] - z) + prox[i][axis]) / (1 + lambda * mu) /
                    static_cast<double>(cloud.points());
    }
  }
  return mean;
}

class Search : public OnBackend {
 protected:
  static Backend backend() { return GetParam() ? Backend(Cuda{}) : Backend(Cpu{}); }
  static void on_each_instruction_set(const std::function<void()>& body) {
    GetParam() ? body() : for_each_instruction_set(body);
  }
};
ON_BOTH_BACKENDS(Search);

TEST_P(Search, PaperFollowsTheLiteralIterationStepForStep) {
  Cloud cloud = random_cloud(7, 3, 1);
  const Probe probe(cloud, Box{{0}, {1}});
  const double largest = *std::max_element(cloud.weights.begin(), cloud.weights.end());
  for (double& weight : cloud.weights) weight /= largest;

  on_each_instruction_set([&] {
    DisperseOptions options{.method = DisperseMethod::paper,
                            .max_iter = 0,
                            .smoothing = 0.2,
                            .decay = 0.3,
                            .penalty = 3};
    constexpr Index starts = 3;
    std::vector<Values> x;
    for (const End& end : probe.ends(backend(), options, starts)) x.push_back(probe.to_user(end));
    bool left_the_box = false;
    for (int k = 1; k <= 24; ++k) {
      options.max_iter = k;
      const std::vector<End> ends = probe.ends(backend(), options, starts);
      for (Index start = 0; start < starts; ++start) {
        Values projected = x[start] = literal_step(cloud, x[start], k, options);
        for (double& value : projected) value = std::clamp(value, 0.0, 1.0);
        left_the_box |= projected != x[start];
        EXPECT_THAT(probe.to_user(ends[start]), Pointwise(DoubleNear(1e-13), projected));
      }
    }
    EXPECT_TRUE(left_the_box) << "the penalty was never tested";
  });
}

TEST_P(Search, ClimbsNearlyToTheOptimumBeforeAnyPolish) {
  const Cloud cloud = random_cloud(9, 2, 2);
  const double optimum = disperse(Cpu{}, cloud.sets(), Hull{})[0].objective;
  const Probe probe(cloud, Hull{});
  on_each_instruction_set([&] {
    double best = 0;
    for (const End& end : probe.ends(backend(), {}, 6, false)) {
      best = std::max(best, cloud.objective(probe.to_user(end)));
    }
    EXPECT_NEAR(best, optimum, 0.005 * optimum);
  });
}

TEST_P(Search, EndsWithinAPolygonAndNearItsOptimum) {
  const Cloud cloud = random_cloud(9, 2, 2);
  const double optimum = disperse(Cpu{}, cloud.sets(), island_and_lake())[0].objective;
  const Probe probe(cloud, island_and_lake());
  double best = 0;
  for (const End& end : probe.ends(backend(), {.max_iter = 40}, 12)) {
    // The frame is the unit square about its centre, so nothing here moves the end inside.
    const Values x{end.x[0] + 0.5, end.x[1] + 0.5};
    EXPECT_THAT(probe.to_user(end), Pointwise(DoubleNear(1e-14), x));
    best = std::max(best, cloud.objective(x));
  }
  EXPECT_NEAR(best, optimum, 0.02 * optimum);
}

TEST_P(Search, ABatchGivesWhatItsProblemsGiveAlone) {
  constexpr Index points = 6;
  Cloud batch = random_cloud(points, 3, 3, 4);
  for (Index i = 0; i < points; ++i) batch.coordinates[3 * i] = 0;  // A flat hull among solid ones.
  const std::vector<Dispersion> together = solve_all(batch, Hull{}, {.top = 2});
  for (Index p = 0; p < batch.problems; ++p) {
    const auto part = [&](const Values& all, Index each) {
      return Values(all.begin() + p * each, all.begin() + (p + 1) * each);
    };
    const Cloud one{3, part(batch.coordinates, 3 * points), part(batch.weights, points)};
    expect_same_bits(together[p], solve(one, Hull{}, {.top = 2}));
  }
}

TEST(AxisScan, TakesAFewStartsToTheOptimumOfABox) {
  const Cloud batch = random_cloud(30, 8, 11, 10);
  const Box box{{0}, {1}};
  const auto proved = disperse(Cpu{}, batch.sets(), box);
  const auto searched = disperse(Cpu{}, batch.sets(), box, {.starts = 16, .max_cells = 0});
  for (Index p = 0; p < batch.problems; ++p) {
    EXPECT_TRUE(proved[p].certified);
    EXPECT_GE(searched[p].objective, 0.99 * proved[p].objective);
  }
}

// With no polish to hide them, the paper's results show any change in the search.
const DisperseOptions raw{
    .method = DisperseMethod::paper, .starts = 37, .max_iter = 3, .top = 5, .max_cells = 0};

TEST(Division, ThreadsChangeNoBit) {
  const Cloud cloud = random_cloud(200, 3, 4);
  for (const DisperseOptions& options : {raw, DisperseOptions{.top = 3, .place = 2}}) {
    expect_same_bits(disperse(Cpu{1}, cloud.sets(), {}, options)[0].placed.back(),
                     disperse(Cpu{}, cloud.sets(), {}, options)[0].placed.back());
  }
}

TEST(Division, AStartDoesNotDependOnItsLaneOrItsNeighbours) {
  const Probe probe(random_cloud(50, 5, 5), Ball{Values(5, 0.5), 1});
  for_each_instruction_set([&] {
    const std::vector<End> whole = probe.ends(Cpu{}, {}, 21, false);
    for (int member = 0; member < 3; ++member) {
      const DisperseOptions third{.shared = {member, 3, [](const Values& own) { return own; }}};
      const std::vector<End> part = probe.ends(Cpu{}, third, 21, false);
      ASSERT_EQ(part.size(), 7);
      for (const End& end : part) EXPECT_EQ(end.x, whole[end.start].x);
    }
  });
}

TEST(Starts, FollowTheSeedAndGrowWithThePoints) {
  const Probe probe(random_cloud(3, 2, 6), Box{{0}, {1}});
  const auto first = [&](std::uint64_t seed) {
    return probe.ends(Cpu{}, {.seed = seed, .max_iter = 0}, 1)[0].x;
  };
  EXPECT_EQ(first(1), first(1));
  EXPECT_NE(first(1), first(2));
  const auto starts = [](Index points) {
    return disperse(Cpu{}, random_cloud(points, 2, 6).sets(), {}, {.max_iter = 0})[0].starts;
  };
  EXPECT_LT(starts(10), starts(100));
  EXPECT_LT(starts(100), starts(1000));
}

TEST(Progress, RisesToOneOnTheCallingThreadAndCancels) {
  const Cloud cloud = random_cloud(30, 2, 7, 5);
  Values shares;
  const auto record = [&, caller = std::this_thread::get_id()](double share) {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    shares.push_back(share);
    return true;
  };
  EXPECT_EQ(disperse(Cpu{}, cloud.sets(), {}, {.progress = record}).size(), 5);
  ASSERT_GE(shares.size(), 2);
  EXPECT_TRUE(std::is_sorted(shares.begin(), shares.end()));
  EXPECT_EQ(shares.back(), 1);
  const DisperseOptions endless{.starts = Index{1} << 40, .progress = [](double) { return false; }};
  EXPECT_THROW(static_cast<void>(disperse(Cpu{}, cloud.sets(), {}, endless)), Cancelled);
}

TEST(CudaSearch, HasTheSameStartsAsTheCpu) {
  SKIP_WITHOUT_GPU();
  const Probe probe(random_cloud(3, 35, 8), BoundingBox{});
  for (const bool in_float64 : {false, true}) {
    const DisperseOptions still{.seed = 9, .max_iter = 0};
    const std::vector<End> cpu = probe.ends(Cpu{}, still, 9, in_float64);
    const std::vector<End> gpu = probe.ends(Cuda{}, still, 9, in_float64);
    for (int start = 0; start < 9; ++start) EXPECT_EQ(gpu[start].x, cpu[start].x);
  }
}

TEST(CudaSearch, TakesTheSameStepsAsTheCpu) {
  SKIP_WITHOUT_GPU();
  const auto compare = [](const Cloud& cloud, const Region& region, Index starts, Index steps) {
    const Probe probe(cloud, region);
    for (const bool in_float64 : {false, true}) {
      const std::vector<End> cpu = probe.ends(Cpu{}, {.max_iter = steps}, starts, in_float64);
      const std::vector<End> gpu = probe.ends(Cuda{}, {.max_iter = steps}, starts, in_float64);
      for (Index start = 0; start < starts; ++start) {
        EXPECT_THAT(gpu[start].x, Pointwise(DoubleNear(in_float64 ? 1e-11 : 1e-4), cpu[start].x));
      }
    }
  };
  compare(random_cloud(70, 2, 9), BoundingBox{}, 9, 4);
  compare(random_cloud(9, 3, 9), BoundingBox{}, 40, 4);  // A lane for each start.
  compare(random_cloud(250, 5, 9), BoundingBox{}, 5, 4);
  compare(random_cloud(33, 34, 9), Ball{Values(34), 2}, 2, 4);
  compare(random_cloud(40, 5, 9), Hull{}, 3, 3);
  compare(random_cloud(10, 4, 9), corner_simplex(4), 3, 3);
  compare(random_cloud(10, 2, 9), island_and_lake(), 9, 3);
  compare(random_cloud(3000, 2, 9), BoundingBox{}, 2, 1);  // More than 48 KB on chip.
  compare(random_cloud(9000, 2, 9), BoundingBox{}, 2, 1);  // Off chip.
}

TEST(CudaSearch, StagedMatchesDeviceMemoryWhateverItsLimit) {
  SKIP_WITHOUT_GPU();
  const Cloud cloud = random_cloud(20, 2, 10, 2);
  const std::vector<float> narrow(cloud.coordinates.begin(), cloud.coordinates.end());
  const DeviceBuffer<float> on_device{View<const float>(narrow)};
  const auto direct = disperse(Cuda{}, PointSets<float>{2, 20, 2, on_device}, {}, raw);
  const PointSets<float> on_host{2, 20, 2, narrow};
  const auto staged = disperse(Staged{.max_memory = 1300}, on_host, {}, raw);
  for (int p = 0; p < 2; ++p) expect_same_bits(staged[p], direct[p]);
  EXPECT_THROW(static_cast<void>(disperse(Staged{.max_memory = 100}, on_host)), OutOfDeviceMemory);
  EXPECT_THROW(static_cast<void>(disperse(Cuda{}, on_host)), InvalidArgument);
  const ConvexSet point{[](View<double> x) { x[0] = x[1] = 0; }, {{0}, {1}}};
  EXPECT_THROW(static_cast<void>(disperse(Staged{}, on_host, point)), InvalidArgument);
}

}  // namespace
}  // namespace batchprox::test
