batchprox_layer(prox ABOVE staged)

batchprox_objects(batchprox_prox prox
  arguments.cpp
  operators.cpp
  prox.cpp
  staged.cpp
  values.cpp)
