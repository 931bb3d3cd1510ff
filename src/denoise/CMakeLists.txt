batchprox_layer(denoise ABOVE staged)

batchprox_objects(batchprox_denoise denoise
  check.cpp
  denoise.cpp
  operators.cpp)
