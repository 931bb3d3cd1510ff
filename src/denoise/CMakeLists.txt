batchprox_sources(
  src/denoise/check.cpp src/denoise/denoise.cpp src/denoise/operators.cpp
  kernels/cpu/denoise/schedule.cpp kernels/cpu/denoise/splitting.cpp
  CUDA kernels/cuda/denoise/direct.cu kernels/cuda/denoise/grid.cu kernels/cuda/denoise/resident.cu)

# With no fused multiply-add, `direct` gives the same bits in any lane of any CPU or GPU.
batchprox_unfused_sources(kernels/cpu/denoise/direct.cpp kernels/cpu/denoise/sweeps.cpp)
set_source_files_properties(${PROJECT_SOURCE_DIR}/kernels/cuda/denoise/direct.cu
  TARGET_DIRECTORY batchprox PROPERTIES COMPILE_OPTIONS -fmad=false)
