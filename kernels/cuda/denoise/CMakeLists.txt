batchprox_objects(batchprox_cuda_denoise cuda grid.cu resident.cu)

# With no fused multiply-add, `direct` gives short signals the same bits as on any CPU.
batchprox_objects(batchprox_cuda_denoise_direct cuda direct_fused.cu direct_grid.cu)
target_compile_options(batchprox_cuda_denoise_direct PRIVATE -fmad=false)
