batchprox_objects(batchprox_cpu_prox cpu prox.cpp reference.cpp sort.cpp)

# A key must round alike wherever it is computed, so no product is fused unless the code says so.
target_compile_options(batchprox_cpu_prox PRIVATE -ffp-contract=off)
