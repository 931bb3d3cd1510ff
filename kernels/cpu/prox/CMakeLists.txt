# A key must round alike wherever it is computed, so no product is fused unless the code says so.
set(rounding -ffp-contract=off)

batchprox_objects(batchprox_cpu_prox cpu packing.cpp prox.cpp reference.cpp scratch.cpp sort.cpp
  strided_copy.cpp whole_problems.cpp)
target_compile_options(batchprox_cpu_prox PRIVATE ${rounding})

# The operators are plain templates, which Highway's per-function targets could not inline into. So
# the vector code is compiled with each instruction set's own flags. Unless it is sanitized, which would
# then take minutes, it is always optimised: a standard function left uninlined with those flags
# might be the linker's choice for every caller. GCC must unroll for small arrays to stay in registers.
if(NOT BATCHPROX_SANITIZE)
  set(optimisation -O2 $<$<CXX_COMPILER_ID:GNU>:-fpeel-loops>)
endif()
function(batchprox_vectorized_prox isa highway_target)
  if(BATCHPROX_SKIPPED_TARGETS MATCHES "${highway_target}([|]|$)")
    return()
  endif()
  foreach(real float double)
    set(target batchprox_cpu_prox_${isa}_${real})
    batchprox_objects(${target} cpu vectorized.cpp)
    target_compile_options(${target} PRIVATE ${rounding} ${optimisation} ${ARGN})
    target_compile_definitions(${target} PRIVATE BATCHPROX_ISA=${isa} BATCHPROX_REAL=${real}
      HWY_COMPILE_ONLY_STATIC HWY_DISABLE_ATTR)
  endforeach()
  string(TOUPPER ${isa} name)
  target_compile_definitions(batchprox_cpu_prox PRIVATE BATCHPROX_WITH_${name})
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mbmi -mbmi2 -mfma -mf16c -mpclmul -maes)
  batchprox_vectorized_prox(avx2 HWY_AVX2 ${avx2})
  batchprox_vectorized_prox(avx512 HWY_AVX3 ${avx2} -mavx512f -mavx512vl -mavx512dq -mavx512bw
    -mavx512cd)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Highway 1.0 declares its NEON functions with this extension, though none of ours uses it.
  batchprox_vectorized_prox(neon HWY_NEON -march=armv8-a+crypto)
endif()
