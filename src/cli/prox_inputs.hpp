// The files and flags of `batchprox prox`, opened and checked against each other.
#pragma once

#include <optional>
#include <string>

#include "batchprox/prox.hpp"
#include "cli/arguments.hpp"

namespace batchprox::cli {

// The step, the weights or the centre.
struct Operand {
  enum class Form {
    absent,
    constant,  // One number for every entry.
    shared,    // One problem's entries.
    own,       // Every problem's.
  };
  std::string flag;
  std::optional<io::NpyReader> values = {};
  Form form = Form::absent;
};

struct ProxInputs {
  explicit ProxInputs(const Arguments& arguments);

  // The blocks before a problem.
  [[nodiscard]] Index offset(Index problem) const;
  // How IN was read, as "150 problems of 15 blocks of dim 256".
  [[nodiscard]] std::string description() const;

  OperatorInfo op;
  Method method;
  io::NpyReader x;
  std::optional<io::NpyReader> offsets;

  Index problems = 1;
  Index blocks = 0;  // As in Shape.
  Index dim = 1;
  Index longest = 0;  // The blocks of the longest problem.

  Operand step;
  Operand weights;
  Operand center;

 private:
  void read_shape();
  void read_offsets();
  void read_step(const Arguments& arguments);
  void read_weights(const Arguments& arguments);
  void read_center(const Arguments& arguments);
};

// Of --method, in the order of Method.
inline const std::vector<std::string_view> prox_method_names = {"auto", "sort", "newton"};

}  // namespace batchprox::cli
