batchprox_tests(runtime_tests helpers_test.cpp CUDA runtime_test.cpp USES batchprox_prox_part)

if(BATCHPROX_WITH_CUDA)
  # The simulator then has no memory pools. A real GPU ignores this.
  add_test(NAME runtime_tests.without_pools.device
    COMMAND ${device_launcher} $<TARGET_FILE:runtime_tests> --gtest_filter=*Cuda* --gtest_brief=1)
  set_tests_properties(runtime_tests.without_pools.device PROPERTIES
    LABELS device ENVIRONMENT GPUSIM_POOLS=0)

  # Two meanings of Cuda{} must not meet in one program.
  batchprox_tests(per_thread_stream_tests per_thread_stream_test.cpp USES batchprox_prox_part)
  target_compile_definitions(per_thread_stream_tests PRIVATE CUDA_API_PER_THREAD_DEFAULT_STREAM)
endif()
