find_package(benchmark REQUIRED)

function(batchprox_benchmark name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE batchprox batchprox_internal benchmark::benchmark)
endfunction()

foreach(part prox denoise disperse io)
  add_subdirectory(${part})
endforeach()
