// A batch in Thrust vectors, on a stream of our own.
#include <thrust/device_vector.h>

#include <batchprox/batchprox.hpp>
#include <cmath>
#include <cstdio>
#include <vector>

namespace bp = batchprox;

int main() try {
  const bp::Shape shape{.problems = 256, .blocks = 64, .dim = 8};
  const thrust::device_vector<float> x(shape.total_values(), 1.0F);
  const thrust::device_vector<float> weights(shape.blocks, 2.0F);
  thrust::device_vector<float> y(x.size());

  cudaStream_t stream;
  cudaStreamCreate(&stream);
  bp::prox(bp::Cuda{stream}, bp::SqL2Inf<float>{.step = 16.0F, .weights = weights}, shape, x, y);
  cudaStreamSynchronize(stream);
  cudaStreamDestroy(stream);

  // Equal blocks share p evenly, so each is divided by 1 + 2 · 16 · 2 / 64.
  const float last = y.back();
  std::printf("1 became %g\n", last);
  return std::abs(last - 0.5F) < 1e-6F ? 0 : 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
