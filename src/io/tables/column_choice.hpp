// Which columns a command uses, for tables in files and for frames in Python.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "io/tables/table.hpp"

namespace batchprox::io {

// What a message calls the argument, the table, and one of its columns.
struct Wording {
  std::string_view flag;
  std::string_view source;
  std::string_view noun = "column";
};

// As Table::select.
std::vector<Index> select_columns(const std::vector<Column>& columns, std::string_view list,
                                  Wording wording);

// Whether a word of the name, such as "x" in "X_km", "pos.x" or "x1", is among `words`.
bool has_word(const Column& column, std::initializer_list<std::string_view> words);
bool is_latitude(const Column& column);
bool is_longitude(const Column& column);

// Those named as coordinates, or else all numbers but identifiers and weights.
std::vector<Index> guess_coordinates(const std::vector<Column>& columns,
                                     std::optional<Index> weight_column);
// Whether the chosen columns include a latitude and a longitude.
bool are_angles(const std::vector<Column>& columns, const std::vector<Index>& chosen);

// Where each row is a signal: the columns of samples. The rest hold facts about the rows.
std::vector<Index> guess_samples(const std::vector<Column>& columns,
                                 const std::vector<bool>& has_numeric_name);

}  // namespace batchprox::io
