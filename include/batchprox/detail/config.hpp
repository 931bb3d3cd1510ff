// What differs between host and device code, and between checked and fast builds.
#pragma once

// Marks arithmetic that is written once for host and device. Forcing it inline in unoptimised code
// would make functions so large that they take minutes to compile.
#ifdef __CUDACC__
#define BATCHPROX_HD __host__ __device__ __forceinline__
#elif defined(__OPTIMIZE__)
#define BATCHPROX_HD [[gnu::always_inline]] inline
#else
#define BATCHPROX_HD inline
#endif

#ifdef __CUDA_ARCH__
#define BATCHPROX_UNROLL _Pragma("unroll")
#define BATCHPROX_NO_UNROLL _Pragma("unroll 1")
#else
#define BATCHPROX_UNROLL
#define BATCHPROX_NO_UNROLL
#endif

// States a bound that a kernel relies on. It is checked where BATCHPROX_ASSERTIONS is defined, as
// in the sanitized build, and otherwise only compiled.
#if !defined(BATCHPROX_ASSERTIONS)
#define BATCHPROX_ASSERT(condition) static_cast<void>(false && (condition))
#elif defined(__CUDA_ARCH__)
#define BATCHPROX_ASSERT(condition) ((condition) ? void() : __trap())
#else
#include <cstdio>
#include <cstdlib>
#define BATCHPROX_ASSERT(condition)                                                              \
  ((condition)                                                                                   \
       ? void()                                                                                  \
       : (std::fprintf(stderr, "%s:%d: assertion failed: %s\n", __FILE__, __LINE__, #condition), \
          std::abort()))
#endif
