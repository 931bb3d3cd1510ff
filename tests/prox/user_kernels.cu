#include "batchprox/collectives.cuh"
#include "prox/user_kernels.hpp"

namespace batchprox::test {
namespace {

// Each row of threads takes `blocks` of x, dealt out in turn. With `norms`, x is scaled by the
// factors.
template <bool norms, class Prox>
__device__ void solve_own(Prox prox, int lanes, float* x, const float* weights, int blocks,
                          float step, Status* status) {
  const int problem = threadIdx.y;
  const int rank = threadIdx.x;
  float items[3] = {};
  float own_weights[3] = {};
  int valid = 0;
  for (int i = rank; i < blocks; i += lanes, ++valid) {
    items[valid] = norms ? fabsf(x[problem * blocks + i]) : x[problem * blocks + i];
    own_weights[valid] = weights[problem * blocks + i];
  }
  const auto outcome = norms ? prox.factors(items, own_weights, step, valid)
                             : prox.apply(items, own_weights, step, valid);
  for (int k = 0; k < valid; ++k) {
    float& entry = x[problem * blocks + rank + k * lanes];
    entry = norms ? entry * items[k] : items[k];
  }
  if (rank == 0) status[problem] = outcome.status;
}

__global__ void by_warps(float* x, const float* weights, int blocks, float step, Status* status) {
  solve_own<false>(WarpProx<rules::Simplex, float, 3, 8>(), 8, x, weights, blocks, step, status);
}

__global__ void by_block(float* x, const float* weights, int blocks, float step, Status* status) {
  using Prox = BlockProx<rules::SqL2Inf, float, 3, 96>;
  __shared__ Prox::TempStorage storage;
  solve_own<true>(Prox(storage), 96, x, weights, blocks, step, status);
}

}  // namespace

void launch_user_kernel(bool whole_block, float* x, const float* weights, int blocks, float step,
                        Status* status) {
  if (whole_block) {
    by_block<<<1, 96>>>(x, weights, blocks, step, status);
  } else {
    by_warps<<<1, dim3(8, 12)>>>(x, weights, blocks, step, status);
  }
}

}  // namespace batchprox::test
