batchprox_unit(denoise_unit.cpp denoise/check.cpp denoise/denoise.cpp denoise/operators.cpp
  cpu/denoise/schedule.cpp)
batchprox_unit(iterations.cu cuda/denoise/grid.cu cuda/denoise/resident.cu)
batchprox_sources(kernels/cpu/denoise/splitting.cpp CUDA kernels/cuda/denoise/direct.cu)

# With no fused multiply-add, `direct` gives the same bits in any lane of any CPU or GPU.
batchprox_unfused_sources(kernels/cpu/denoise/direct.cpp kernels/cpu/denoise/sweeps.cpp)
set_source_files_properties(${PROJECT_SOURCE_DIR}/kernels/cuda/denoise/direct.cu
  TARGET_DIRECTORY batchprox PROPERTIES COMPILE_OPTIONS -fmad=false)
