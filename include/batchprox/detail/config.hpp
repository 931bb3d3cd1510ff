#pragma once

// Marks arithmetic that is written once for host and device.
#ifdef __CUDACC__
#define BATCHPROX_HD __host__ __device__ __forceinline__
#else
#define BATCHPROX_HD [[gnu::always_inline]] inline
#endif

#ifdef __CUDA_ARCH__
#define BATCHPROX_UNROLL _Pragma("unroll")
#else
#define BATCHPROX_UNROLL
#endif
