batchprox_tests(denoise_tests solver_test.cpp contract_test.cpp harm_test.cpp
  CUDA graph_test.cpp large_test.cpp
  USES batchprox_denoise_part)
target_compile_definitions(denoise_tests PRIVATE DENOISE_CASES="${CMAKE_CURRENT_SOURCE_DIR}/cases")
