batchprox_objects(batchprox_cuda_prox cuda
  newton_float.cu
  newton_double.cu
  direct.cu
  long_float.cu
  long_double.cu
  sort.cu
  device_sort.cu
  long_problems.cu
  ragged.cu
  layout.cpp
  prox.cpp)

# Several kernels must give a problem the same bits, so none may fuse a product and a sum as it likes.
target_compile_options(batchprox_cuda_prox PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-fmad=false>)

# A kernel picks its rule by a switch, which by default becomes a chain of tests.
include(CheckCompilerFlag)
check_compiler_flag(CUDA --jump-table-density=50 BATCHPROX_HAS_JUMP_TABLES)
if(BATCHPROX_HAS_JUMP_TABLES)
  target_compile_options(batchprox_cuda_prox
    PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:--jump-table-density=50>)
endif()
