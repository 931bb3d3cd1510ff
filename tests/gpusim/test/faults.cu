// Wrong programs, one per number: each must be stopped.
#include <cassert>
#include <cstdlib>

__global__ void wrong(int which, int* p) {
  __shared__ int s[64];
  const int t = threadIdx.x;
  if (which == 0) p[t + 1] = t;
  if (which == 1) reinterpret_cast<double*>(p + 1)[t % 4] = t;
  if (which == 2) {
    s[t] = t;
    p[t] = s[63 - t];
  }
  if (which == 3) {
    s[t] = t;
    p[t] = s[t ^ 1];
  }
  if (which == 4) {
    s[t] = t;
    __syncthreads();
    p[t] = s[63 - t];
    s[t] = 99;
  }
  if (which == 5) p[t] = blockIdx.x;
  if (which == 6) {
    s[t + p[0] + 2] = t;
    __syncthreads();
    p[t] = s[t];
  }
  if (which == 7) {
    if (t % 32 < 16) p[t] = __shfl_sync(~0u, t, 0);
    __syncthreads();
  }
  if (which == 8) p[t] = __shfl_sync(1, t, 0);
  if (which == 9) assert(t < 5);
  if (which >= 10) p[t] = t;
}

int main(int, char** argv) {
  const int which = std::strtol(argv[1], nullptr, 10);
  int *p, host[64];
  cudaMalloc(&p, sizeof host);
  if (which == 11) cudaFree(p);
  wrong<<<which == 5 ? 2 : 1, 64>>>(which, which == 10 ? host : p);
  cudaDeviceSynchronize();
  return which == 12 ? *p : 0;
}
