batchprox_layer(disperse ABOVE core)

batchprox_objects(batchprox_disperse disperse
  advice.cpp
  axis_scan.cpp
  box_tree.cpp
  cell_tree.cpp
  check.cpp
  disperse.cpp
  domain.cpp
  geometry.cpp
  hull.cpp
  instance.cpp
  linear_program.cpp
  maxima.cpp
  model.cpp
  outline.cpp
  placer.cpp
  planar.cpp
  polish.cpp
  polygon.cpp
  polytope.cpp
  proof.cpp
  scene.cpp
  search.cpp)
batchprox_unity(batchprox_disperse)
# The loops that matter ask for SIMD themselves, so -O3 would only cost compile time.
target_compile_options(batchprox_disperse PRIVATE $<$<CONFIG:Release>:-O2>)
