batchprox_sources(src/core/about.cpp src/core/check.cpp kernels/cpu/parallel.cpp
  CUDA kernels/cuda/runtime.cpp kernels/cuda/lane.cpp src/core/staged.cpp src/core/staged_team.cpp)
if(NOT BATCHPROX_WITH_CUDA)
  batchprox_sources(kernels/cuda/runtime_absent.cpp src/core/staged_absent.cpp)
endif()
set_source_files_properties(about.cpp TARGET_DIRECTORY batchprox
  PROPERTIES COMPILE_DEFINITIONS BATCHPROX_VERSION="${PROJECT_VERSION}")
