// A prox inside your own kernel: sparse attention weights, from scores that never leave registers.
#include <batchprox/collectives.cuh>
#include <cstdio>

namespace bp = batchprox;

constexpr int queries = 8;
constexpr int items = 4;
constexpr int keys = 32 * items;

// A warp takes a query. Its score for a key falls with their distance.
__global__ void attend(float* attention) {
  const int query = threadIdx.x / 32;
  const int lane = threadIdx.x % 32;
  float scores[items];
  for (int i = 0; i < items; ++i) scores[i] = -0.25F * abs(32 * i + lane - 10 * (query + 1));

  bp::WarpProx<bp::rules::Simplex, float, items>().apply(scores, 1.0F);  // The entries sum to 1.

  for (int i = 0; i < items; ++i) attention[query * keys + 32 * i + lane] = scores[i];
}

int main() {
  float* attention = nullptr;
  if (cudaMallocManaged(&attention, queries * keys * sizeof(float)) != cudaSuccess) return 1;
  attend<<<1, 32 * queries>>>(attention);
  if (cudaDeviceSynchronize() != cudaSuccess) return 1;

  std::printf("query 0 attends to keys 9, 10, 11 with %g, %g, %g\n", attention[9], attention[10],
              attention[11]);
  const bool right = fabsf(attention[10] - 0.5F) < 1e-6F && fabsf(attention[11] - 0.25F) < 1e-6F;
  cudaFree(attention);
  return right ? 0 : 1;
}
