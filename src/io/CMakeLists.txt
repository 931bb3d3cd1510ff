batchprox_layer(io ABOVE core)

add_library(batchprox_io STATIC
  cells.cpp
  column_choice.cpp
  column_kind.cpp
  dates.cpp
  file_format.cpp
  geojson.cpp
  gzip.cpp
  matrix_market.cpp
  npy.cpp
  npy_header.cpp
  output_file.cpp
  raw_file.cpp
  rounding.cpp
  shapes.cpp
  svg.cpp
  table.cpp
  table_header.cpp
  table_layout.cpp
  table_read.cpp
  table_records.cpp
  table_survey.cpp
  table_write.cpp
  temporary.cpp
  text_file.cpp
  vertex_table.cpp
  wkt.cpp)
target_link_libraries(batchprox_io PUBLIC batchprox_core_part batchprox_io_headers fmt::fmt
  PRIVATE FastFloat::fast_float ZLIB::ZLIB nlohmann_json::nlohmann_json)
# glibc has iconv, but where GNU's own is installed, as by conda, its header comes first.
find_library(BATCHPROX_ICONV iconv)
if(BATCHPROX_ICONV)
  target_link_libraries(batchprox_io PRIVATE ${BATCHPROX_ICONV})
endif()
batchprox_unity(batchprox_io)
