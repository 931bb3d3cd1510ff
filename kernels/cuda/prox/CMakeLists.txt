batchprox_objects(batchprox_cuda_prox cuda
  newton_float.cu
  newton_double.cu
  direct.cu
  segments_float.cu
  segments_double.cu
  sort.cu
  device_sort.cu
  long_problems.cu
  ragged.cu
  layout.cpp
  prox.cpp)

# Several kernels must give a problem the same bits, so none may fuse a product and a sum as it likes.
target_compile_options(batchprox_cuda_prox PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-fmad=false>)
