// The library beside a caller's own use of the CUDA runtime.
#include <cuda_runtime_api.h>

#include "batchprox/prox.hpp"
#include "cuda/transfer.hpp"
#include "support/support.hpp"

namespace batchprox::test {
namespace {

// In place, the prox of [4, 1] with step 0.5 is [2, 1].
class CudaRuntime : public testing::Test {
 protected:
  void SetUp() override {
    SKIP_WITHOUT_GPU();
    x_ = DeviceBuffer<float>(View<const float>(std::vector{4.0F, 1.0F}));
  }

  void solve(Method method, StreamHandle stream = nullptr, View<const Index> offsets = {}) {
    const Shape shape{.problems = 1, .blocks = 2, .dim = 1, .offsets = offsets};
    prox(Cuda{stream}, SqL2Inf<float>{.step = 0.5F}, shape, x_, x_, {.method = method});
  }

  void expect_solved(StreamHandle stream = nullptr) const {
    const std::vector<float> x = x_.to_host(stream);
    EXPECT_FLOAT_EQ(x[0], 2);
    EXPECT_FLOAT_EQ(x[1], 1);
  }

  static void fail_an_allocation() {
    void* pointer = nullptr;
    ASSERT_EQ(cudaMalloc(&pointer, std::size_t{1} << 50), cudaErrorMemoryAllocation);
  }

  static bool has_pools() {
    int supported = 0;
    cudaDeviceGetAttribute(&supported, cudaDevAttrMemoryPoolsSupported, 0);
    return supported != 0;
  }

  DeviceBuffer<float> x_;
};

TEST_F(CudaRuntime, NewtonNeitherReportsNorClearsTheCallersEarlierError) {
  fail_an_allocation();
  solve(Method::newton);
  expect_solved();
  EXPECT_EQ(cudaGetLastError(), cudaErrorMemoryAllocation);
}

TEST_F(CudaRuntime, SortDoesNotReportTheCallersEarlierError) {
  fail_an_allocation();
  solve(Method::sort);
  expect_solved();
  cudaGetLastError();
}

TEST_F(CudaRuntime, ARaggedBatchDoesNotReportTheCallersEarlierError) {
  const DeviceBuffer<Index> offsets(View<const Index>(std::vector<Index>{0, 2}));
  fail_an_allocation();
  solve(Method::newton, nullptr, offsets);
  expect_solved();
  cudaGetLastError();
}

TEST_F(CudaRuntime, OurOwnErrorIsThrownAndNotLeftBehind) {
  EXPECT_THROW(DeviceBuffer<std::byte>(Index{1} << 50), OutOfDeviceMemory);
  EXPECT_EQ(cudaGetLastError(), cudaSuccess);
}

TEST_F(CudaRuntime, ACaptureGetsItsWorkspaceFromThePoolOrIsToldToBringOne) {
  const cuda::Stream stream;
  const DeviceBuffer<Index> offsets(View<const Index>(std::vector<Index>{0, 2}));
  cudaGraph_t graph = nullptr;
  cudaStreamBeginCapture(stream.handle(), cudaStreamCaptureModeGlobal);
  if (has_pools()) {
    solve(Method::sort, stream.handle(), offsets);
  } else {
    EXPECT_THROW(solve(Method::sort, stream.handle(), offsets), CudaError);
  }
  ASSERT_EQ(cudaStreamEndCapture(stream.handle(), &graph), cudaSuccess);
  if (has_pools()) {
    cudaGraphExec_t instance = nullptr;
    cudaGraphInstantiate(&instance, graph, 0);
    cudaGraphLaunch(instance, stream.handle());
    expect_solved(stream.handle());
    cudaGraphExecDestroy(instance);
  }
  cudaGraphDestroy(graph);
}

// A garbage collector does this whenever it likes.
TEST_F(CudaRuntime, FreeingABufferDoesNotBreakACapture) {
  const cuda::Stream stream;
  cudaGraph_t graph = nullptr;
  cudaStreamBeginCapture(stream.handle(), cudaStreamCaptureModeGlobal);
  x_ = {};
  ASSERT_EQ(cudaStreamEndCapture(stream.handle(), &graph), cudaSuccess);
  cudaGraphDestroy(graph);
}

}  // namespace
}  // namespace batchprox::test
