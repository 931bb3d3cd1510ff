# A key must round alike wherever it is computed, so no product is fused unless the code says so.
set(rounding -ffp-contract=off)

batchprox_objects(batchprox_cpu_prox cpu prox.cpp reference.cpp scratch.cpp sort.cpp)
target_compile_options(batchprox_cpu_prox PRIVATE ${rounding})

# The operators are plain templates, which Highway's per-function targets could not inline into. So
# the vector code is compiled with each instruction set's own flags. It is optimised in every build,
# so that no standard function is left uninlined with those flags, for the linker to choose for all.
function(batchprox_vectorized_prox isa)
  foreach(real float double)
    set(target batchprox_cpu_prox_${isa}_${real})
    batchprox_objects(${target} cpu vectorized.cpp)
    target_compile_options(${target} PRIVATE ${rounding} -O2 ${ARGN})
    target_compile_definitions(${target} PRIVATE BATCHPROX_ISA=${isa} BATCHPROX_REAL=${real}
      HWY_COMPILE_ONLY_STATIC HWY_DISABLE_ATTR)
  endforeach()
  string(TOUPPER ${isa} name)
  target_compile_definitions(batchprox_cpu_prox PRIVATE BATCHPROX_WITH_${name})
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mbmi -mbmi2 -mfma -mf16c -mpclmul -maes)
  batchprox_vectorized_prox(avx2 ${avx2})
  batchprox_vectorized_prox(avx512 ${avx2} -mavx512f -mavx512vl -mavx512dq -mavx512bw
    -mavx512cd)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Highway 1.0 declares its NEON functions with this extension, though none of ours uses it.
  batchprox_vectorized_prox(neon -march=armv8-a+crypto)
endif()
