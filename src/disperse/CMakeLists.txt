batchprox_layer(disperse ABOVE staged)

batchprox_objects(batchprox_disperse disperse
  search/axis_scan.cpp
  region/box_tree.cpp
  proof/cell_tree.cpp
  check.cpp
  proof/clearings.cpp
  disperse.cpp
  region/domain.cpp
  region/geometry.cpp
  region/globe.cpp
  region/hull.cpp
  instance.cpp
  region/linear_program.cpp
  proof/maxima.cpp
  proof/model.cpp
  region/outline.cpp
  placer.cpp
  region/planar.cpp
  search/polish.cpp
  region/polygon.cpp
  region/polytope.cpp
  proof/proof.cpp
  scene.cpp
  search/search.cpp)
batchprox_unity(batchprox_disperse)
# The loops that matter ask for SIMD themselves, so -O3 would only cost compile time.
target_compile_options(batchprox_disperse PRIVATE $<$<CONFIG:Release>:-O2>)
