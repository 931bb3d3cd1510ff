if(TARGET batchprox_io)
  batchprox_benchmark(io_bench table_bench.cpp USES batchprox_io)
endif()
