batchprox_tests(prox_tests accuracy_test.cpp batch_test.cpp derivative_test.cpp known_test.cpp
  lanes_test.cpp property_test.cpp harness.cpp oracle.cpp
  CUDA device_test.cpp user_kernels.cu)
# These two run for every value of every test.
set_source_files_properties(harness.cpp oracle.cpp PROPERTIES
  COMPILE_OPTIONS -O1 SKIP_PRECOMPILE_HEADERS ON)
