batchprox_tests(denoise_tests solver_test.cpp contract_test.cpp choice_test.cpp harm_test.cpp
  CUDA graph_test.cpp large_test.cpp
  USES batchprox_denoise_part)
target_compile_definitions(denoise_tests PRIVATE SIGNAL_FILES="${PROJECT_SOURCE_DIR}/tests/signals")
