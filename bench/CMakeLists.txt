find_package(benchmark REQUIRED)

# batchprox_benchmark(NAME file... USES library...)
function(batchprox_benchmark name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" USES)
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS})
  target_link_libraries(${name} PRIVATE ${arg_USES} batchprox_internal benchmark::benchmark)
endfunction()

foreach(part prox denoise disperse io)
  add_subdirectory(${part})
endforeach()
