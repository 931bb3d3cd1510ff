# The front end of denoising, which the command line and Python share. It uses the solver through
# the public header alone.
batchprox_layer(signals ABOVE io)

add_library(batchprox_signals STATIC
  axis_columns.cpp
  column_roles.cpp
  direction.cpp
  remarks.cpp
  review.cpp
  robust.cpp
  roughness.cpp
  row_groups.cpp
  sentinels.cpp
  sheet.cpp
  sheet_solve.cpp
  signal_batch.cpp
  time_axis.cpp)
target_link_libraries(batchprox_signals PUBLIC batchprox_signals_headers batchprox_io batchprox)
batchprox_unity(batchprox_signals)
target_compile_options(batchprox_signals PRIVATE $<$<CONFIG:Release>:-O2>)
