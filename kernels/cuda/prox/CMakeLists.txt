batchprox_objects(batchprox_cuda_prox cuda
  bracket.cu
  derivative.cu
  fused_double.cu
  fused_float.cu
  ragged.cu
  sort.cu
  streamed.cu
  layout.cpp
  prox.cpp)
