# These run for every value of every test, so they are worth optimising.
add_library(prox_harness STATIC harness.cpp oracle.cpp)
target_link_libraries(prox_harness PUBLIC batchprox_prox_part test_support)
target_compile_options(prox_harness PRIVATE -O1)

batchprox_tests(prox_tests accuracy_test.cpp batch_test.cpp derivative_test.cpp known_test.cpp
  lanes_test.cpp property_test.cpp
  CUDA device_test.cpp user_kernels.cu
  USES prox_harness)
