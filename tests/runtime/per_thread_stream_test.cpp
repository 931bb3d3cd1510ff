// Compiled with the macro that nvcc's --default-stream per-thread defines.
#include <driver_types.h>

#include "batchprox/prox.hpp"
#include "support/support.hpp"

namespace batchprox::test {
namespace {

TEST(PerThreadStream, IsTheDefault) { EXPECT_EQ(Cuda{}.stream, cudaStreamPerThread); }

TEST(PerThreadStream, CudaCallsRunOnIt) {
  SKIP_WITHOUT_GPU();
  DeviceBuffer<float> x(View<const float>(std::vector{4.0F, 1.0F}));
  prox(Cuda{}, SqL2Inf<float>{.step = 0.5F}, {.problems = 1, .blocks = 2, .dim = 1}, x, x);
  EXPECT_FLOAT_EQ(x.to_host(cudaStreamPerThread)[0], 2);
}

}  // namespace
}  // namespace batchprox::test
