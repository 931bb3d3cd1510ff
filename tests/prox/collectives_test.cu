// The collectives with every argument and with a rule of the user's own, and CUDA's half types.
#include <cuda_bf16.h>
#include <cuda_fp16.h>

#include "batchprox/collectives.cuh"
#include "prox/harness.hpp"
#include "prox/user_rules.hpp"

namespace batchprox::test {
namespace {

constexpr int items = 3;

// A call's arrays, each with one element per block of the batch, or null.
template <class T>
struct Arrays {
  T* x;
  const T* steps;
  BlockArguments<T> arguments;
  int blocks;
  Status* status;
};

// A thread block takes a problem, and deals its blocks out in turn.
template <bool norms, class T, class Prox>
__device__ __forceinline__ void solve(Prox prox, Arrays<T> arrays) {
  const int first = blockIdx.x * arrays.blocks + threadIdx.x;
  const int valid = (arrays.blocks + blockDim.x - 1 - threadIdx.x) / blockDim.x;
  const auto load = [&](T(&own)[items], const T* array) -> const T* {
    for (int k = 0; k < items; ++k)
      own[k] = array != nullptr && k < valid ? array[first + k * blockDim.x] : 1;
    return array != nullptr ? own : nullptr;
  };
  T x[items], weights[items], center[items], lower[items], upper[items];
  load(x, arrays.x);
  BlockArguments<T> own = arrays.arguments;
  own.weights = load(weights, own.weights);
  own.center = load(center, own.center);
  own.lower = load(lower, own.lower);
  own.upper = load(upper, own.upper);

  Status status;
  if constexpr (norms) {
    T factors[items];
    for (int k = 0; k < items; ++k) factors[k] = fabs(x[k]);
    status = prox.factors(factors, weights, arrays.steps[blockIdx.x], valid).status;
    for (int k = 0; k < items; ++k) x[k] *= factors[k];
  } else {
    status = prox.apply(x, arrays.steps[blockIdx.x], own, valid).status;
  }
  for (int k = 0; k < items; ++k) {
    if (k < valid) arrays.x[first + k * blockDim.x] = x[k];
  }
  if (threadIdx.x == 0) arrays.status[blockIdx.x] = status;
}

template <class Rule, class T, int threads, bool norms>
__global__ void collective(Arrays<T> arrays) {
  if constexpr (threads <= 32) {
    solve<norms>(WarpProx<Rule, T, items, threads>(), arrays);
  } else {
    using Prox = BlockProx<Rule, T, items, threads>;
    __shared__ typename Prox::TempStorage storage;
    solve<norms>(Prox(storage), arrays);
  }
}

template <class T>
DeviceBuffer<T> on_device(const Doubles& values) {
  return DeviceBuffer<T>(std::vector<T>(values.begin(), values.end()));
}

template <class Rule, class T, int threads, bool norms = false>
Result run_collective(const Call& call) {
  DeviceBuffer<T> x = on_device<T>(call.x);
  const DeviceBuffer<T> steps = on_device<T>(call.steps), weights = on_device<T>(call.weights),
                        center = on_device<T>(call.center), lower = on_device<T>(call.lower),
                        upper = on_device<T>(call.upper);
  const auto given = [](const DeviceBuffer<T>& array) {
    return array.size() > 0 ? array.data() : nullptr;
  };
  DeviceBuffer<Status> status(call.problems);
  collective<Rule, T, threads, norms>
      <<<call.problems, threads>>>({x.data(),
                                    steps.data(),
                                    {given(weights), given(center), given(lower), given(upper),
                                     call.at_most, call.masked_as_zeros},
                                    static_cast<int>(call.blocks),
                                    status.data()});
  Result result;
  const std::vector<T> y = x.to_host();
  result.y.assign(y.begin(), y.end());
  result.status = status.to_host();
  return result;
}

// `given` is `call` as the rule should see it, if the two differ.
template <class Rule, class T, int threads, bool norms = false>
void expect_accurate(const Call& call, const Call* given = nullptr) {
  const Config config{true, Method::newton, sizeof(T) == 4 ? Type::float32 : Type::float64};
  const Result result = run_collective<Rule, T, threads, norms>(given != nullptr ? *given : call);
  EXPECT_TRUE(is_accurate(config, call, result));
}

class CudaUserKernels : public testing::Test {
 protected:
  void SetUp() override { SKIP_WITHOUT_GPU(); }
  Random random_{61};
};

TEST_F(CudaUserKernels, TheSortlessOperators) {
  for (const double decades : {0, 3}) {
    Call call = random_.call(OperatorKind::capped_simplex, 6, 70, 1, decades);
    call.at_most = decades > 0;
    expect_accurate<rules::CappedSimplex, float, 32>(call);
    expect_accurate<rules::L1Box, double, 64>(
        random_.call(OperatorKind::l1_box, 3, 150, 1, decades));
    expect_accurate<rules::L21, float, 8, true>(random_.call(OperatorKind::l21, 8, 5, 1, decades));
  }
  expect_accurate<rules::Entmax15, float, 4>(random_.call(OperatorKind::entmax15, 8, 11, 1, 0));
}

TEST_F(CudaUserKernels, MasksLimitsAndFaults) {
  Call call{.kind = OperatorKind::capped_simplex,
            .problems = 6,
            .blocks = 2,
            .x = {-inf, 3, -inf, -inf, 1, 2, 1, 2, 1, 2, nan, 2},
            .steps = {1, 1, 0, 3, 1, 1},
            .upper = {1, 1, 1, 1, 1, 1, 1, 1, 1, -1, 1, 1},
            .masked_as_zeros = true};
  const Result result = run_collective<rules::CappedSimplex, float, 32>(call);
  using S = Status;
  EXPECT_EQ(result.status,
            (std::vector{S::ok, S::ok, S::ok, S::infeasible, S::bad_bounds, S::not_finite}));
  EXPECT_TRUE(same_bits(result.y, {0, 1, 0, 0, 0, 0, nan, nan, nan, nan, nan, nan}));
}

TEST_F(CudaUserKernels, ARuleOfTheUsersOwn) {
  const auto doubled = [](Call call) {
    call.steps = times(2, call.steps);
    return call;
  };
  const Call ball = random_.call(OperatorKind::l21_ball, 8, 40, 1, 2);
  Call given = doubled(ball);
  expect_accurate<HalfBall, float, 16>(ball, &given);
  const Call norm = random_.call(OperatorKind::sq_l2inf, 8, 40, 1, 2);
  given = doubled(norm);
  expect_accurate<HalfStep, float, 16, true>(norm, &given);
}

TEST_F(CudaUserKernels, ARuleKeepsItsOwnResult) {
  const Call call{.blocks = 2, .x = {3, 1}, .steps = {1}};
  EXPECT_TRUE(near(run_collective<Support, float, 1>(call).y, {1, 0}, 0));
}

template <class Half>
void expect_no_cast() {
  const std::vector<Half> host = {Half(4.0F), Half(1.0F)};
  DeviceBuffer<Half> x(host), y(2), gradient(2);
  const SqL2Inf<Half> op{.step = 0.5};
  prox(Cuda{}, op, {1, 2}, x, {y.data(), y.size()});
  prox_vjp(Cuda{}, op, {1, 2}, x, y, {.x = gradient});
  EXPECT_EQ(static_cast<float>(y.to_host()[0]), 2);
  EXPECT_EQ(static_cast<float>(gradient.to_host()[0]), 1);

  std::vector<Half> on_host(2);
  prox(Cpu{}, L21Ball<Half>{.radius = 0, .center = host}, {1, 2}, on_host, on_host);
  EXPECT_EQ(static_cast<float>(on_host[0]), 4);
}

TEST_F(CudaUserKernels, HalfTypesPassWithoutACast) {
  expect_no_cast<__half>();
  expect_no_cast<__nv_bfloat16>();
}

}  // namespace
}  // namespace batchprox::test
