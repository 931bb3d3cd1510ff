set(parts check disperse domain finish hop hull instance model polish polytope proof search simplex)
list(TRANSFORM parts REPLACE ".+" "disperse/\\0.cpp")
batchprox_unit(disperse_unit.cpp ${parts})
batchprox_sources(kernels/cpu/disperse/search.cpp CUDA kernels/cuda/disperse/search.cu)
