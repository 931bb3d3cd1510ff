batchprox_tests(large_tests prox_test.cpp CUDA staged_test.cpp USES batchprox)
if(BATCHPROX_WITH_CUDA)
  # The simulator then has several small GPUs. Real ones ignore this.
  set_tests_properties(large_tests.device PROPERTIES
    ENVIRONMENT "GPUSIM_DEVICES=3;GPUSIM_MEMORY_MB=16")
endif()

if(TARGET batchprox_workload)
  batchprox_tests(full_size_tests full_size_test.cpp USES batchprox_workload)
  # At full size its own loops visit billions of values.
  target_compile_options(full_size_tests PRIVATE -O2)
endif()
