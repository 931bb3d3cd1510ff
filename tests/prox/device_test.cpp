// What a CUDA caller relies on: streams, workspaces, graphs, index limits and the collectives.
#include <cuda_runtime.h>
#include <gmock/gmock.h>

#include "cuda/prox/prox.hpp"
#include "prox/arguments.hpp"
#include "prox/harness.hpp"
#include "prox/user_kernels.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;
using testing::HasSubstr;
using testing::ThrowsMessage;

std::vector<float> floats(const Doubles& values) { return {values.begin(), values.end()}; }
Doubles doubles(const std::vector<float>& values) { return {values.begin(), values.end()}; }

// The result on a GPU with these limits.
Doubles run_within(const cuda::Limits& limits, Method method, const Call& call) {
  const DeviceBuffer<float> steps(floats(call.steps)), weights(floats(call.weights));
  const DeviceBuffer<Index> offsets(call.offsets);
  DeviceBuffer<float> x(floats(call.x));
  const Shape shape{call.problems, call.blocks, call.dim, offsets};
  auto batch = detail::describe_batch(operator_info(call.kind),
                                      Operator<float>{call.kind, steps, weights}, shape, x.size());
  batch.x = batch.y = x.data();
  cuda::prox<float>(Cuda{}, batch, method, nullptr, limits);
  return doubles(x.to_host());
}

class Calls : public ProxTest {};
INSTANTIATE_TEST_SUITE_P(, Calls,
                         testing::Values(Config{true, Method::sort, Type::float32},
                                         Config{true, Method::newton, Type::float32}),
                         testing::PrintToStringParamName());

// Capture fails on any wait, on any allocation that is not stream-ordered, and on another stream.
TEST_P(Calls, AreCapturedInAGraphWithOrWithoutAWorkspace) {
  Random random(1);
  bool own_workspace = false;
  for (const Call& call :
       {random.call(sq_l2inf, 2, 9, 2, 1), random.ragged(l21_ball, {5, 0, 1200}, 1, 1),
        random.call(sq_l21, 1, 3, 12000, 1), random.call(simplex, 1, 32800, 1, 1)}) {
    const DeviceBuffer<float> x(floats(call.x)), steps(floats(call.steps)),
        weights(floats(call.weights));
    const DeviceBuffer<Index> offsets(call.offsets);
    DeviceBuffer<float> y(floats(Doubles(call.x.size(), unwritten)));
    const Operator<float> op{call.kind, steps, weights};
    const Shape shape{call.problems, call.blocks, call.dim, offsets};
    own_workspace = !own_workspace;
    DeviceBuffer<std::byte> workspace(
        own_workspace ? 0 : prox_workspace_size(op, shape, GetParam().method));

    cudaStream_t stream;
    cudaGraph_t graph;
    cudaGraphExec_t runnable;
    ASSERT_EQ(cudaStreamCreate(&stream), cudaSuccess);
    ASSERT_EQ(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal), cudaSuccess);
    prox(Cuda{stream, workspace}, op, shape, x, y, {.method = GetParam().method});
    ASSERT_EQ(cudaStreamEndCapture(stream, &graph), cudaSuccess);
    EXPECT_EQ(y.to_host(stream)[0], unwritten);
    ASSERT_EQ(cudaGraphInstantiate(&runnable, graph), cudaSuccess);
    ASSERT_EQ(cudaGraphLaunch(runnable, stream), cudaSuccess);
    EXPECT_TRUE(same_bits(doubles(y.to_host(stream)), run(call).y));
    cudaGraphExecDestroy(runnable);
    cudaGraphDestroy(graph);
    cudaStreamDestroy(stream);
  }
}

TEST_P(Calls, RefuseHostMemoryAndAShortWorkspace) {
  std::vector<float> host(40000, 1);
  DeviceBuffer<float> device(host);
  DeviceBuffer<std::byte> workspace(16);
  const Shape shape{.blocks = 40000};
  const ProxOptions<float> options{.method = GetParam().method};
  EXPECT_THAT([&] { prox(Cuda{}, SqL2Inf<float>{}, shape, host, device, options); },
              ThrowsMessage<InvalidArgument>(testing::ContainsRegex("^x at .* is in host memory")));
  EXPECT_THAT(
      [&] { prox(Cuda{nullptr, workspace}, SqL2Inf<float>{}, shape, device, device, options); },
      ThrowsMessage<InvalidArgument>(HasSubstr("workspace has 16 bytes")));
  EXPECT_EQ(device.to_host(), host);
}

TEST_P(Calls, GiveTheSameBitsPastTheLimitsOf32BitCounts) {
  Random random(2);
  const bool sorting = GetParam().method == Method::sort;
  // Only a ragged problem longer than a sort window takes another path, and so other bits.
  const Call overlong = random.ragged(sq_l2inf, {3, 1100, 2}, 1, 1);
  const std::vector<Call> calls = {
      random.call(sq_l2inf, sorting ? 5 : 2500, 7, 1, 1), random.call(l2inf, 2, 30, 2, 0),
      random.ragged(sq_l2inf, {9, 14, 0, 16, 3}, 1, 1), random.call(l21_ball, 5, 3, 12000, 0),
      random.call(sq_l2inf, sorting ? 1 : 3, 16400, 1, 0)};
  cuda::Limits limits = cuda::limits();
  limits.most_grid = 2;
  limits.most_sorted = 16;
  for (const Call& call : calls)
    EXPECT_TRUE(same_bits(run_within(limits, GetParam().method, call), run(call).y))
        << summary(call);
  EXPECT_TRUE(
      near(run_within(limits, GetParam().method, overlong), run(overlong).y, 64 * epsilon()));
}

// On a GPU that a batch fills, a warp takes several rounds of short rows.
TEST_P(Calls, GiveTheSameBitsOnAGpuOfAnySize) {
  Random random(5);
  cuda::Limits limits = cuda::limits();
  limits.multiprocessors = 1;
  for (const Index blocks : {1, 3, 4, 8, 11, 16}) {
    // An odd number, so that the last tile ends within a round.
    Call call = random.call(blocks % 2 == 0 ? l21_ball : sq_l2inf, 2573, blocks,
                            blocks == 3 ? 2 : 1, blocks % 3 == 1 ? 1 : 0);
    if (!call.weights.empty()) call.weights.resize(blocks);
    call.x[40 * blocks * call.dim] = nan;
    EXPECT_TRUE(same_bits(run_within(limits, GetParam().method, call), run(call).y))
        << summary(call);
  }
}

TEST(CudaWorkspace, IsEnoughWithALowerBound) {
  SKIP_WITHOUT_GPU();
  const DeviceBuffer<Index> offsets(std::vector<Index>{0, 600, 1200, 1800});
  DeviceBuffer<float> x(std::vector<float>(1800, 1));
  const Operator<float> op{.kind = capped_simplex, .step = 60, .lower = -1, .upper = 1};
  const Shape shape{3, 1800, 1, offsets};
  DeviceBuffer<std::byte> workspace(prox_workspace_size(op, shape));
  prox(Cuda{nullptr, workspace}, op, shape, x, x);
  EXPECT_TRUE(near(doubles(x.to_host()), Doubles(1800, 0.1), 1e-6));
}

TEST(CudaCollectives, SolveInTheUsersKernel) {
  SKIP_WITHOUT_GPU();
  Random random(3);
  for (const Index blocks : {5, 20, 250}) {
    const bool wide = blocks > 24;
    Call call = random.call(wide ? sq_l2inf : simplex, wide ? 1 : 12, blocks, 1, 2);
    call.steps = {2};
    DeviceBuffer<float> x(floats(call.x)), weights(floats(call.weights));
    DeviceBuffer<Status> status(call.problems);
    launch_user_kernel(wide, x.data(), weights.data(), blocks, 2, status.data());
    Result result;
    result.y = doubles(x.to_host());
    result.status = status.to_host();
    EXPECT_TRUE(is_accurate({true, Method::newton, Type::float32}, call, result));
  }
}

TEST(CudaStaged, CutsEveryArgumentIntoChunks) {
  SKIP_WITHOUT_GPU();
  Random random(4);
  const Config device{true, Method::newton, Type::float32};
  const Config host{false, Method::newton, Type::float32};
  for (const Bounds form : {Bounds::per_block, Bounds::shared, Bounds::view_of_one}) {
    Call call = random.call(l1_box, 60, 50, 1, 1);
    random.bound(call, form);
    Call staged = call;
    staged.staged_memory = 100'000;
    const Result expected = run(device, call);
    const Result result = run(host, staged);
    EXPECT_TRUE(same_bits(result.y, expected.y));
    EXPECT_TRUE(same_bits(result.saved, expected.saved));

    const Slopes d{.x = call.x, .lower = random.normal(50), .upper = random.normal(3000)};
    EXPECT_TRUE(same_bits(run_jvp(host, staged, d, result.saved), run_jvp(device, call, d)));
    const Slopes g = run_vjp(host, staged, d.upper, result.saved);
    const Slopes wanted = run_vjp(device, call, d.upper);
    for (const auto member :
         {&Slopes::x, &Slopes::step, &Slopes::weights, &Slopes::lower, &Slopes::upper})
      EXPECT_TRUE(same_bits(g.*member, wanted.*member));
  }
}

}  // namespace
}  // namespace batchprox::test
