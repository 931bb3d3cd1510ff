file(GLOB sources CONFIGURE_DEPENDS *_test.cpp)
if(TARGET batchprox_io)
  batchprox_tests(io_tests ${sources} USES batchprox_io)
endif()
