batchprox_tests(denoise_tests solver_test.cpp contract_test.cpp CUDA graph_test.cpp
  USES batchprox_denoise_part)
