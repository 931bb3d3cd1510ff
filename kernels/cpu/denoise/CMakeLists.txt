batchprox_objects(batchprox_cpu_denoise cpu schedule.cpp splitting.cpp)

# With no fused multiply-add, `direct` gives the same bits in any lane of any CPU or GPU.
batchprox_objects(batchprox_cpu_denoise_direct cpu direct.cpp sweeps.cpp)
target_compile_options(batchprox_cpu_denoise_direct PRIVATE -ffp-contract=off)
