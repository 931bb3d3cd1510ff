// Kernels whose bandwidth has been measured on real GPUs: `streams` prints a line for each launch,
// and test_gpusim.py compares.
#include <cstdio>

__global__ void scale(double* a, const double* __restrict__ b) {
  const int i = blockIdx.x * blockDim.x + threadIdx.x;
  a[i] = 1.2 * b[i];
}
__global__ void triad(double* a, const double* __restrict__ b, const double* __restrict__ c,
                      const double* __restrict__ d) {
  const int i = blockIdx.x * blockDim.x + threadIdx.x;
  a[i] = b[i] * c[i] + d[i];
}
// Four loads, then two chains of `steps` products.
template <int steps>
__global__ void chains(float* out, const float* __restrict__ p, const float* __restrict__ q,
                       int rounds) {
  float sum = 0;
  for (int i = blockIdx.x * rounds * 512 + threadIdx.x, end = i + rounds * 512; i < end; i += 512) {
    const float p0 = p[i], q0 = q[i], p1 = p[i + 256], q1 = q[i + 256];
    float u = p0 - q0, v = p1 - q1;
#pragma unroll
    for (int k = 0; k < steps; ++k) {
      u = u * p0 - q0;
      v = v * p1 - q1;
    }
    sum += u + v;
  }
  if (threadIdx.x == 0) out[blockIdx.x] = sum;
}

int main() {
  cudaDeviceProp gpu;
  cudaGetDeviceProperties(&gpu, 0);
  const int n = 1 << 18;
  double *x, first = 0;
  cudaMalloc(&x, 4 * n * sizeof(double));
  auto cool = [&] { cudaMemcpy(x, &first, sizeof first, cudaMemcpyHostToDevice); };
  // Shared memory holds each multiprocessor to two blocks.
  const int shared = gpu.sharedMemPerMultiprocessor * 2 / 5;
  cudaFuncSetAttribute(scale, cudaFuncAttributeMaxDynamicSharedMemorySize, shared);
  cudaFuncSetAttribute(triad, cudaFuncAttributeMaxDynamicSharedMemorySize, shared);
  for (int threads : {64, 128, 224, 320, 512, 704, 992}) {
    if (2 * threads > gpu.maxThreadsPerMultiProcessor) break;
    cool();
    scale<<<n / threads, threads, shared>>>(x, x + n);
    cool();
    triad<<<n / threads, threads, shared>>>(x, x + n, x + 2 * n, x + 3 * n);
    std::printf("scale %d\ntriad %d\n", 2 * threads, 2 * threads);
  }
  float* f = reinterpret_cast<float*>(x);
  const int blocks = gpu.multiProcessorCount * gpu.maxThreadsPerMultiProcessor / 256,
            rounds = 3 * n / 512 / blocks;
  cool();
  chains<24><<<blocks, 256>>>(f, f + n, f + 4 * n, rounds);
  cool();
  chains<56><<<blocks, 256>>>(f, f + n, f + 4 * n, rounds);
  cool();
  chains<160><<<blocks, 256>>>(f, f + n, f + 4 * n, rounds);
  std::printf("chains 24\nchains 56\nchains 160\n");
  return cudaDeviceSynchronize();
}
