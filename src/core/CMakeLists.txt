if(BATCHPROX_WITH_CUDA)
  set(on_gpu cuda/runtime.cpp cuda/lane.cpp core/staged.cpp core/staged_team.cpp)
else()
  set(on_gpu cuda/runtime_absent.cpp core/staged_absent.cpp)
endif()
batchprox_unit(core_unit.cpp core/check.cpp cpu/parallel.cpp ${on_gpu})

batchprox_sources(src/core/about.cpp)
set_source_files_properties(about.cpp TARGET_DIRECTORY batchprox
  PROPERTIES COMPILE_DEFINITIONS BATCHPROX_VERSION="${PROJECT_VERSION}")
