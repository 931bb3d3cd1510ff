batchprox_tests(disperse_tests optimum_test.cpp search_test.cpp)
