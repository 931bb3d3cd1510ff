batchprox_objects(batchprox_cuda_denoise cuda grid.cu resident.cu)

# With no fused multiply-add, `direct` gives the same bits in any lane of any CPU or GPU.
batchprox_objects(batchprox_cuda_denoise_direct cuda direct.cu)
target_compile_options(batchprox_cuda_denoise_direct PRIVATE -fmad=false)

# The iterations of grid.cu call the batched prox.
target_link_libraries(batchprox_denoise_part PUBLIC batchprox_prox_part)
