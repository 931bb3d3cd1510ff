batchprox_layer(disperse ABOVE core)

batchprox_objects(batchprox_disperse disperse
  check.cpp
  disperse.cpp
  domain.cpp
  finish.cpp
  hop.cpp
  hull.cpp
  instance.cpp
  model.cpp
  polish.cpp
  polytope.cpp
  proof.cpp
  search.cpp
  simplex.cpp)
