batchprox_layer(workload ABOVE core)

add_library(batchprox_workload STATIC case.cpp paths.cpp reference.cpp workload.cpp)
target_link_libraries(batchprox_workload PUBLIC batchprox_prox_part batchprox_workload_headers)
if(BATCHPROX_WITH_CUDA)
  target_sources(batchprox_workload PRIVATE device.cu)
  target_compile_options(batchprox_workload PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:--extended-lambda>)
endif()
