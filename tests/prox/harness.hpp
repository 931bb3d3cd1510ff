// Runs one call, described in doubles, on any back end, method and element type.
#pragma once

#include <limits>
#include <ostream>
#include <random>

#include "batchprox/prox.hpp"
#include "support/support.hpp"

namespace batchprox::test {

using Doubles = std::vector<double>;
enum class Type { float32, float64, float16, bfloat16 };

struct Config {
  bool gpu;
  Method method;
  Type type;
};
void PrintTo(const Config& config, std::ostream* out);

struct Call {
  OperatorKind kind = OperatorKind::sq_l2inf;
  Index problems = 1;
  Index blocks = 0;
  Index dim = 1;
  Doubles x = {};
  Doubles steps = {1};  // One is passed as a number, more as a view.
  Doubles weights = {};
  Doubles center = {};
  std::vector<Index> offsets = {};
  bool in_place = false;
  bool only_y = false;
  bool without_dual = false;  // and without the index
  Index misalign = 0;         // elements by which x and y are off their allocation
  int threads = 0;
  Doubles lower = {};  // One is passed as a number, unless `numbers_as_views`.
  Doubles upper = {};
  bool at_most = false;
  bool masked_as_zeros = false;
  bool numbers_as_views = false;
  std::size_t staged_memory = 0;  // If not 0, host arrays go through Staged with this much.
  Strides strides = {};           // The arrays here stay in order, and the harness lays them out.
  bool only_status = false;       // besides y
  std::vector<Index> block_offsets = {};

  [[nodiscard]] Index first_block(Index problem) const {
    return offsets.empty() ? problem * blocks : offsets[problem];
  }
  [[nodiscard]] Call alone(Index problem) const;
};

struct Result {
  Doubles y;
  Doubles dual;
  Doubles threshold;
  Doubles value;
  std::vector<Index> index;
  std::vector<Status> status;
  Doubles saved = {};
};

struct Slopes {
  Doubles x = {};
  Doubles step = {};
  Doubles weights = {};
  Doubles lower = {};
  Doubles upper = {};
};

inline constexpr double inf = std::numeric_limits<double>::infinity();
inline constexpr double nan = std::numeric_limits<double>::quiet_NaN();

// What `run` finds in an output that was not written.
inline constexpr double unwritten = -7;

Result run(const Config& config, const Call& call);
Doubles run_jvp(const Config& config, const Call& call, const Slopes& tangents,
                const Doubles& saved = {});
Slopes run_vjp(const Config& config, const Call& call, const Doubles& cotangent,
               const Doubles& saved = {});

double epsilon_of(Type type);
Doubles rounded(Doubles values, Type type);
Doubles part(const Doubles& values, Index first, Index last);
double dot(const Doubles& one, const Doubles& other);
// one + factor·other
Doubles plus(Doubles one, double factor, const Doubles& other);
Doubles times(double factor, const Doubles& values);

// Both fail on NaN, unless for `same_bits` both sides have it.
testing::AssertionResult near(const Doubles& actual, const Doubles& expected, double tolerance);
testing::AssertionResult same_bits(const Doubles& actual, const Doubles& expected);

// Holds a result to the accuracy that the manual states.
testing::AssertionResult is_accurate(const Config& config, const Call& call, const Result& result);

// The ways to give a bound.
enum class Bounds { per_block, shared, number, view_of_one };

class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}
  Doubles normal(Index count, double scale = 1);
  Doubles uniform(Index count, double low, double high);
  // Spread evenly over the decades between two powers of ten.
  Doubles decades(Index count, double low, double high);
  // Normal data and per-problem steps and weights that suit the operator. `weight_decades` may be
  // 0.
  Call call(OperatorKind kind, Index problems, Index blocks, Index dim, double weight_decades);
  Call ragged(OperatorKind kind, const std::vector<Index>& lengths, Index dim,
              double weight_decades);
  // New bounds for an operator that takes some, with a centre and radii that suit them.
  void bound(Call& call, Bounds form);

 private:
  void fill(Call& call, double weight_decades);
  std::mt19937_64 engine_;
};

// The operators that take this dim: those that have the paper's sort, the others, and all.
// Those from `entmax` on have other parameters, and tests of their own.
std::vector<OperatorKind> kinds_for(Index dim);
std::vector<OperatorKind> sortless_kinds(Index dim);
std::vector<OperatorKind> every_kind(Index dim);

// The operator, shape and arguments of a call, for a failure's message.
std::string summary(const Call& call);

// The tests of a suite derived from this run on every Config given to it.
class ProxTest : public testing::TestWithParam<Config> {
 protected:
  void SetUp() override {
    if (GetParam().gpu) SKIP_WITHOUT_GPU();
  }
  // Also holds the quicker kernels, which write no dual, to the same bits.
  static Result run(const Call& call);
  static double epsilon() { return epsilon_of(GetParam().type); }
  static bool gpu() { return GetParam().gpu; }
  static bool single() { return GetParam().type == Type::float32; }
  // Both modes, in x, the steps and the weights, against central differences in double.
  static void expect_differentiable(const Call& call, Random& random);
  // On the CPU, with each instruction set.
  static void expect_accurate(const Call& call);
};

std::vector<Config> configs(const std::vector<Method>& methods = {Method::sort, Method::newton},
                            const std::vector<Type>& types = {Type::float32, Type::float64});

}  // namespace batchprox::test

#define INSTANTIATE_PROX_SUITE(Suite, ...)                                   \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::ValuesIn(configs(__VA_ARGS__)), \
                           testing::PrintToStringParamName())
