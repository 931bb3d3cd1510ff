#include "cli/prox_inputs.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "cli/console.hpp"

namespace batchprox::cli {
namespace {

using io::InputError;
using Extents = std::vector<Index>;
using Form = Operand::Form;

// Empty problems take no room in IN, so its length does not bound their number.
constexpr Index most_empty_problems = 1 << 24;

OperatorInfo chosen_operator(const Arguments& arguments) {
  std::vector<std::string_view> names;
  for (const OperatorInfo& info : operators()) names.push_back(info.name);
  return operators()[arguments.choice("--op", names)];
}

bool is_one_of(const Extents& shape, const std::vector<Extents>& allowed) {
  return std::ranges::find(allowed, shape) != allowed.end();
}

[[noreturn]] void refuse_shape(const Operand& operand, const Extents& shape,
                               std::string_view rule) {
  throw InputError(fmt::format(
      "{} has {}; it must have {}", operand.flag,
      shape.size() == 1 ? counted(shape[0], "value") : "the shape " + io::shape_text(shape), rule));
}

}  // namespace

ProxInputs::ProxInputs(const Arguments& arguments)
    : op(chosen_operator(arguments)),
      method(static_cast<Method>(arguments.choice("--method", prox_method_names))),
      x(arguments.text("IN")),
      step{"--" + std::string(op.parameter)},
      weights{"--weights"},
      center{"--center"} {
  if (arguments.has("--offsets")) offsets.emplace(arguments.text("--offsets"));
  read_shape();
  read_step(arguments);
  read_weights(arguments);
  read_center(arguments);
  if (offsets) read_offsets();
}

void ProxInputs::read_shape() {
  Extents shape = x.shape();
  const std::string read_as = fmt::format("{} has the shape {}", x.name(), io::shape_text(shape));
  if (shape.empty() || shape.size() > (offsets ? 2 : 3)) {
    throw InputError(
        read_as + (offsets
                       ? "; with --offsets it must be (all blocks, dim) or (all blocks,)"
                       : "; it must be (problems, blocks, dim), (problems, blocks) or (blocks,)"));
  }
  if (offsets || shape.size() == 1) shape.insert(shape.begin(), 1);
  shape.resize(3, 1);
  problems = shape[0];
  blocks = longest = shape[1];
  dim = shape[2] * x.type().parts();
  if (dim == 0) throw InputError(read_as + "; dim must be at least 1");
  if (blocks == 0 && problems > most_empty_problems) {
    throw InputError(fmt::format("{}; the limit for problems with no blocks is {}", read_as,
                                 most_empty_problems));
  }
  if (op.scalar_blocks && dim != 1) {
    throw InputError(fmt::format("{} and holds {}, so dim is {}; {} needs dim 1", read_as,
                                 x.type().name(), dim, op.name));
  }
  if (!offsets) return;
  if (offsets->shape().size() != 1 || offsets->size() == 0) {
    refuse_shape({"--offsets"}, offsets->shape(), "problems + 1 integers, in one dimension");
  }
  problems = offsets->size() - 1;
}

// In pieces, since the offsets of a large batch need not fit in memory.
void ProxInputs::read_offsets() {
  constexpr Index piece_size = 1 << 16;
  if (offset(0) != 0) throw InputError(fmt::format("--offsets[0] is {}; it must be 0", offset(0)));
  longest = 0;
  Index previous = 0;
  Extents piece;
  for (Index first = 1; offsets && first <= problems; first += piece_size) {
    piece.resize(std::min(piece_size, problems + 1 - first));
    offsets->read(first, piece);
    for (Index i = 0; i < std::ssize(piece); previous = piece[i++]) {
      if (piece[i] < previous) {
        throw InputError(
            fmt::format("--offsets[{}] is {}, below the {} before it; offsets must not fall",
                        first + i, piece[i], previous));
      }
      longest = std::max(longest, piece[i] - previous);
    }
  }
  if (previous != blocks) {
    throw InputError(fmt::format("--offsets[{}] is {}; the last offset must be the {} of {}",
                                 problems, previous, counted(blocks, "block"), x.name()));
  }
}

void ProxInputs::read_step(const Arguments& arguments) {
  const std::string other = step.flag == "--step" ? "--radius" : "--step";
  if (arguments.has(other)) {
    throw InputError(fmt::format("{} was given; {} takes {}", other, op.name, step.flag));
  }
  step.values = arguments.array(step.flag);
  if (!step.values) {
    if (op.kind == OperatorKind::simplex) return;  // The probability simplex.
    throw InputError(fmt::format("{} is missing; {} needs it", step.flag, op.name));
  }
  const Extents& shape = step.values->shape();
  step.form = step.values->size() == 1 ? Form::shared : Form::own;
  if (step.form == Form::own && !is_one_of(shape, {{problems}, {problems, 1}, {problems, 1, 1}})) {
    refuse_shape(step, shape, fmt::format("1 value, or {} (one per problem)", problems));
  }
}

void ProxInputs::read_weights(const Arguments& arguments) {
  weights.values = arguments.array(weights.flag);
  if (!weights.values) return;
  const Extents& shape = weights.values->shape();
  if (shape.empty()) {
    weights.form = Form::constant;
  } else if (offsets) {
    weights.form = Form::own;
    if (!is_one_of(shape, {{blocks}, {blocks, 1}})) {
      refuse_shape(weights, shape, counted(blocks, "value") + " (one per block of the batch)");
    }
  } else if (is_one_of(shape, {{blocks}, {1, blocks}})) {
    weights.form = Form::shared;
  } else if (is_one_of(shape, {{problems, blocks}, {problems, blocks, 1}, {problems * blocks}})) {
    weights.form = Form::own;
  } else {
    refuse_shape(weights, shape,
                 fmt::format("{} (one per block, shared), or the shape ({}, {})",
                             counted(blocks, "value"), problems, blocks));
  }
}

void ProxInputs::read_center(const Arguments& arguments) {
  if (!arguments.has(center.flag)) return;
  const io::NpyReader& file = center.values.emplace(arguments.text(center.flag));
  if (file.type().is_complex() != x.type().is_complex()) {
    throw InputError(
        fmt::format("--center holds {}, and {} holds {}; both must be real, or both complex",
                    file.type().name(), x.name(), x.type().name()));
  }
  center.form = Form::own;
  if (file.shape() == x.shape()) return;
  std::string rule = fmt::format("the shape of {}, {}", x.name(), io::shape_text(x.shape()));
  if (!offsets && x.shape().size() > 1) {
    const Extents one_problem(x.shape().begin() + 1, x.shape().end());
    Extents batch_of_one = x.shape();
    batch_of_one[0] = 1;
    center.form = Form::shared;
    if (is_one_of(file.shape(), {one_problem, batch_of_one})) return;
    rule += ", or one problem's, " + io::shape_text(one_problem);
  }
  refuse_shape(center, file.shape(), rule);
}

Index ProxInputs::offset(Index problem) const {
  Index position = problem * (offsets ? 0 : blocks);
  if (offsets) offsets->read(problem, View<Index>(&position, 1));
  return position;
}

std::string ProxInputs::description() const {
  return fmt::format("{} {} {} of dim {}{}", counted(problems, "problem"),
                     offsets ? "with, in all," : "of", counted(blocks, "block"), dim,
                     x.type().is_complex() ? " (a complex number is two values)" : "");
}

}  // namespace batchprox::cli
