batchprox_layer(denoise ABOVE core)

batchprox_objects(batchprox_denoise denoise
  check.cpp
  denoise.cpp
  operators.cpp)
