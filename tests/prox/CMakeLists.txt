# These run for every value of every test, so they are worth optimising.
add_library(prox_harness STATIC accuracy.cpp formulas.cpp harness.cpp oracle.cpp)
target_link_libraries(prox_harness PUBLIC batchprox_prox_part test_support)
target_compile_options(prox_harness PRIVATE -O1)

batchprox_tests(prox_tests
  accuracy_test.cpp
  arguments_test.cpp
  batch_test.cpp
  capped_test.cpp
  cone_test.cpp
  derivative_test.cpp
  entmax_test.cpp
  estimate_test.cpp
  inward_test.cpp
  known_test.cpp
  lanes_test.cpp
  limits_test.cpp
  property_test.cpp
  range_test.cpp
  ranked_test.cpp
  search_test.cpp
  sort_test.cpp
  sortless_test.cpp
  strides_test.cpp
  unequal_test.cpp
  weights_test.cpp
  CUDA collectives_test.cu device_test.cpp device_prox_test.cu
    long_rows_test.cpp on_chip_test.cpp user_kernels.cu
  USES prox_harness)
