batchprox_layer(io ABOVE core)

add_library(batchprox_io STATIC
  tables/cells.cpp
  tables/column_choice.cpp
  tables/column_kind.cpp
  tables/dates.cpp
  file_format.cpp
  shapes/geojson.cpp
  gzip.cpp
  arrays/matrix_market.cpp
  arrays/npy.cpp
  arrays/npy_header.cpp
  output_file.cpp
  raw_file.cpp
  tables/rounding.cpp
  shapes/shapes.cpp
  plots/svg.cpp
  tables/table.cpp
  tables/header.cpp
  tables/layout.cpp
  tables/read.cpp
  tables/records.cpp
  tables/survey.cpp
  tables/write.cpp
  temporary.cpp
  text_file.cpp
  shapes/vertex_table.cpp
  shapes/wkt.cpp)
target_link_libraries(batchprox_io PUBLIC batchprox_core_part batchprox_io_headers fmt::fmt
  PRIVATE FastFloat::fast_float ZLIB::ZLIB nlohmann_json::nlohmann_json)
# glibc has iconv, but where GNU's own is installed, as by conda, its header comes first.
find_library(BATCHPROX_ICONV iconv)
if(BATCHPROX_ICONV)
  target_link_libraries(batchprox_io PRIVATE ${BATCHPROX_ICONV})
endif()
batchprox_unity(batchprox_io)
