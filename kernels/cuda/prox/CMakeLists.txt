batchprox_objects(batchprox_cuda_prox cuda offsets.cu plan.cpp prox.cpp sort.cu unequal_blocks.cu
  whole_problems.cu)

# The kernels of the two arithmetic types compile side by side.
foreach(real float double)
  batchprox_objects(batchprox_cuda_prox_${real} cuda kernels.cu)
  target_compile_definitions(batchprox_cuda_prox_${real} PRIVATE BATCHPROX_REAL=${real})
endforeach()
