// For the -inl.h headers, which Highway compiles once for each instruction set of the CPU, and nvcc
// once for the GPU. Their include guards toggle as Highway's own do.
#pragma once

#ifdef __CUDACC__
#define BATCHPROX_TARGET gpu
#define BATCHPROX_BEFORE_TARGET static_assert(true)
#define BATCHPROX_AFTER_TARGET static_assert(true)
#else
#define BATCHPROX_TARGET HWY_NAMESPACE
#define BATCHPROX_BEFORE_TARGET HWY_BEFORE_NAMESPACE()
#define BATCHPROX_AFTER_TARGET HWY_AFTER_NAMESPACE()
#endif
