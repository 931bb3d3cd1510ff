batchprox_tests(prox_tests accuracy_test.cpp behaviour_test.cpp harness.cpp oracle.cpp
  CUDA device_test.cpp user_kernels.cu)
# These two run for every value of every test.
set_source_files_properties(harness.cpp oracle.cpp PROPERTIES
  COMPILE_OPTIONS -O1 SKIP_PRECOMPILE_HEADERS ON)
