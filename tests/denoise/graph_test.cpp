// Denoising inside a CUDA graph, where the call may not wait.
#include <cuda_runtime_api.h>

#include "job.hpp"

namespace batchprox::test {
namespace {

TEST(DenoisingCuda, ACapturedCallGivesTheSameBits) {
  SKIP_WITHOUT_GPU();
  cudaStream_t stream = nullptr;
  ASSERT_EQ(cudaStreamCreate(&stream), cudaSuccess);
  for (const auto& [method, samples] : {std::pair{DenoiseMethod::direct, 20},
                                        {DenoiseMethod::direct, 1100},
                                        {DenoiseMethod::fista, 20},
                                        {DenoiseMethod::fb, 3600},
                                        {DenoiseMethod::automatic, 40}}) {
    Job job({1, 2, samples});
    job.method = method;
    job.max_iterations = 3;
    DenoiseModel<double> model;
    if (method != DenoiseMethod::automatic) {
      job.lambda = {2};
      model.lambda = 2;
    }
    const DeviceBuffer<double> b(job.b);
    DeviceBuffer<double> x(b.size());
    DeviceBuffer<std::byte> workspace(denoise_workspace_size(model, job.shape, method));

    cudaGraph_t graph = nullptr;
    cudaGraphExec_t executable = nullptr;
    ASSERT_EQ(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal), cudaSuccess);
    denoise(Cuda{stream, workspace}, model, job.shape, b, x,
            {.method = method, .max_iterations = 3});
    const Doubles time = uneven_time(samples, 1);
    EXPECT_THROW(denoise<double>(Cuda{stream}, {.time = time}, job.shape, b, x), InvalidArgument);
    ASSERT_EQ(cudaStreamEndCapture(stream, &graph), cudaSuccess);
    ASSERT_EQ(cudaGraphInstantiate(&executable, graph, 0), cudaSuccess);
    ASSERT_EQ(cudaGraphLaunch(executable, stream), cudaSuccess);
    EXPECT_EQ(x.to_host(stream), job.run(Cuda{}).x);
    cudaGraphExecDestroy(executable);
    cudaGraphDestroy(graph);
  }
  cudaStreamDestroy(stream);
}

}  // namespace
}  // namespace batchprox::test
