if(TARGET batchprox_io)
  batchprox_benchmark(io_bench table_bench.cpp)
  target_link_libraries(io_bench PRIVATE batchprox_io)
endif()
