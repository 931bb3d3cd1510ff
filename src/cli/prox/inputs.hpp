// The files and flags of `batchprox prox`, opened and checked against each other.
#pragma once

#include <optional>
#include <string>

#include "batchprox/prox.hpp"
#include "cli/arguments.hpp"
#include "cli/prox/operand.hpp"

namespace batchprox::cli {

struct ProxInputs {
  explicit ProxInputs(const Arguments& arguments);

  // The blocks before a problem.
  [[nodiscard]] Index offset(Index problem) const;
  [[nodiscard]] Index groups() const {
    return block_offsets.empty() ? blocks : std::ssize(block_offsets) - 1;
  }
  // How IN was read, as "150 problems of 15 blocks of dim 256".
  [[nodiscard]] std::string description() const;

  OperatorInfo op;
  Method method;
  io::NpyReader x;
  std::optional<io::NpyReader> offsets;

  Index problems = 1;
  Index blocks = 0;  // As in Shape.
  Index dim = 1;
  // With these, `blocks` counts the values of a problem, and `groups()` its blocks.
  std::vector<Index> block_offsets;
  Index longest = 0;  // The blocks of the longest problem.

  Operand step;
  Operand weights;
  Operand lower;
  Operand upper;
  Operand center;
  bool at_most;

 private:
  void read_shape();
  void read_offsets();
  void read_block_offsets(const Arguments& arguments);
  void read_step(const Arguments& arguments);
  void read_per_block(const Arguments& arguments, Operand& operand, bool takes_one_number);
  void read_center(const Arguments& arguments);
  // Matches an operand with the blocks of IN, or with all its values. False if it does not fit.
  bool match(Operand& operand, bool per_value) const;
};

// Of --method, in the order of Method.
inline const std::vector<std::string_view> prox_method_names = {"auto", "sort", "newton"};

}  // namespace batchprox::cli
