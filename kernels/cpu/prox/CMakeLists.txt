batchprox_objects(batchprox_cpu_prox cpu
  derivative.cpp
  lane_loops.cpp
  lanes.cpp
  prox.cpp
  row.cpp
  rule_loops.cpp
  sort.cpp
  term_loops.cpp
  tiny_loops.cpp
  value_loops.cpp)

# A loop's vector body and its scalar tail must round alike, or a result would depend on its place.
target_compile_options(batchprox_cpu_prox PRIVATE -ffp-contract=off)
