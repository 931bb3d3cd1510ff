#include "cli/prox/inputs.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>
#include <utility>

#include "cli/console.hpp"
#include "core/broadcast.hpp"
#include "prox/defaults.hpp"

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

// Refuses a flag that the operator has no use for.
void check_flags_apply(const Arguments& arguments, const OperatorInfo& op) {
  const std::pair<std::string_view, bool> flags[] = {{"--weights", op.weights},
                                                     {"--center", op.center},
                                                     {"--lower", op.lower},
                                                     {"--upper", op.upper},
                                                     {"--at-most", op.at_most},
                                                     {"--dual", op.dual},
                                                     {"--block-offsets", !op.scalar_blocks}};
  for (const auto& [flag, applies] : flags) {
    if (applies || !arguments.has(flag)) continue;
    throw InputError(fmt::format("{} was given; it does not apply to {}", flag, op.name));
  }
  if (!op.sorts && arguments.text("--method") == "sort") {
    throw InputError(fmt::format("--method is sort; it does not apply to {}", op.name));
  }
}

// The extents of `given` along the first `rank` axes of `whole`, if it fits them.
std::optional<Extents> broadcast_extents(const Extents& given, const Extents& whole, Index rank) {
  std::vector<int> axes(rank);
  std::iota(axes.begin(), axes.end(), 0);
  const auto reading = detail::broadcast_reading(given, whole, axes);
  return reading ? std::optional(reading->shape) : std::nullopt;
}

// Any run would refuse it, and this one has not yet touched the files of an earlier one.
void check_single_number(const Operand& operand) {
  if (!operand.values || operand.values->size() != 1) return;
  const double value = operand.values->read_all<double>()[0];
  if (!(value >= 0))
    throw InputError(fmt::format("{} is {}; it must be 0 or more", operand.flag(), value));
}

[[noreturn]] void refuse_shape(const Operand& operand, const Extents& shape,
                               std::string_view rule) {
  throw InputError(fmt::format(
      "{} has {}; it must have {}", operand.flag(),
      shape.size() == 1 ? counted(shape[0], "value") : "the shape " + io::shape_text(shape), rule));
}

}  // namespace

ProxInputs::ProxInputs(const Arguments& arguments)
    : op(chosen_operator(arguments)),
      method(static_cast<Method>(arguments.choice("--method", prox_method_names))),
      x(arguments.text("IN")),
      step{std::string(op.parameter)},
      weights{"weights"},
      lower{"lower"},
      upper{"upper"},
      center{"center"},
      at_most(arguments.has("--at-most")) {
  check_flags_apply(arguments, op);
  if (arguments.has("--offsets")) offsets.emplace(arguments.text("--offsets"));
  read_shape();
  read_block_offsets(arguments);
  read_step(arguments);
  read_per_block(arguments, weights, /*takes_one_number=*/false);
  if (op.kind != OperatorKind::permutahedron) check_single_number(weights);
  read_per_block(arguments, lower, /*takes_one_number=*/true);
  read_per_block(arguments, upper, /*takes_one_number=*/true);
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
    refuse_shape({"offsets"}, offsets->shape(), "problems + 1 integers, in one dimension");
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

// The library checks their order.
void ProxInputs::read_block_offsets(const Arguments& arguments) {
  const auto given = arguments.array("--block-offsets");
  if (!given) return;
  if (offsets) throw InputError("--block-offsets cannot be given with --offsets");
  if (dim != 1) {
    throw InputError(
        fmt::format("{} has blocks of dim {}; with --block-offsets it must hold real numbers, as "
                    "(problems, values) or (values,)",
                    x.name(), dim));
  }
  if (given->shape().size() != 1 || given->size() < 2)
    refuse_shape({"block-offsets"}, given->shape(), "blocks + 1 integers, in one dimension");
  for (const double position : given->read_all<double>()) {
    if (!(position >= 0 && position <= static_cast<double>(blocks)) ||
        position != std::floor(position)) {
      throw InputError(fmt::format(
          "--block-offsets holds {}; each must be a whole number from 0 to the {} of a problem",
          position, counted(blocks, "value")));
    }
    block_offsets.push_back(static_cast<Index>(position));
  }
}

void ProxInputs::read_step(const Arguments& arguments) {
  for (const std::string other : {"--step", "--radius", "--alpha"}) {
    if (other != step.flag() && arguments.has(other))
      throw InputError(fmt::format("{} was given; {} takes {}", other, op.name, step.flag()));
  }
  step.values = arguments.array(step.flag());
  if (!step.values) {
    if (detail::default_step(op)) return;
    throw InputError(fmt::format("{} is missing; {} needs it", step.flag(), op.name));
  }
  const Extents& shape = step.values->shape();
  const bool has_batch_axis = !offsets && x.shape().size() > 1;
  if (!broadcast_extents(shape, has_batch_axis ? x.shape() : Extents{problems}, 1)) {
    refuse_shape(step, shape, fmt::format("1 value, or {} (one per problem)", problems));
  }
  step.form = step.values->size() == 1 ? Form::single : Form::own;
  step.given.rows = step.values->size();
  step.full.rows = problems;
  check_single_number(step);
}

bool ProxInputs::match(Operand& operand, bool per_value) const {
  Extents whole = x.shape();
  const bool has_batch_axis = !offsets && whole.size() > 1;
  const Index rank = per_value ? std::ssize(whole) : has_batch_axis ? 2 : 1;
  if (!per_value && !block_offsets.empty()) whole[rank - 1] = groups();
  auto given = broadcast_extents(operand.values ? operand.values->shape() : Extents{}, whole, rank);
  if (!given) return false;
  whole.resize(rank);
  const auto as_rows = [&](Extents extents) {
    if (!has_batch_axis) extents.insert(extents.begin() + (offsets ? 1 : 0), 1);
    extents.resize(3, 1);
    return OperandExtents{extents[0], extents[1], extents[2]};
  };
  operand.given = as_rows(*given);
  operand.full = as_rows(whole);
  operand.form = !offsets && operand.given.rows == 1 ? Form::shared : Form::own;
  return true;
}

void ProxInputs::read_per_block(const Arguments& arguments, Operand& operand,
                                bool takes_one_number) {
  operand.values = arguments.array(operand.flag());
  if (!operand.values) return;
  if (!match(operand, /*per_value=*/false)) {
    const std::string rule =
        offsets
            ? " (one per block of the batch)"
            : fmt::format(" (one per block, shared), or the shape ({}, {})", problems, groups());
    refuse_shape(operand, operand.values->shape(), counted(groups(), "value") + rule);
  }
  if (takes_one_number && operand.values->size() == 1) operand.form = Form::single;
}

void ProxInputs::read_center(const Arguments& arguments) {
  if (!arguments.has(center.flag())) return;
  const std::string text = arguments.text(center.flag());
  center.values = parse_numbers(text) ? arguments.array(center.flag()) : io::NpyReader(text);
  if (!center.values) return;
  const io::NpyReader& file = *center.values;
  if (file.type().is_complex() != x.type().is_complex()) {
    throw InputError(
        fmt::format("--center holds {}, and {} holds {}; both must be real, or both complex",
                    file.type().name(), x.name(), x.type().name()));
  }
  if (match(center, /*per_value=*/true)) return;
  std::string rule = fmt::format("the shape of {}, {}", x.name(), io::shape_text(x.shape()));
  if (!offsets && x.shape().size() > 1) {
    rule += ", or one problem's, " + io::shape_text({x.shape().begin() + 1, x.shape().end()});
  }
  refuse_shape(center, file.shape(), rule);
}

Index ProxInputs::offset(Index problem) const {
  Index position = problem * (offsets ? 0 : blocks);
  if (offsets) offsets->read(problem, View<Index>(&position, 1));
  return position;
}

std::string ProxInputs::description() const {
  if (!block_offsets.empty())
    return fmt::format("{} of {} with, in all, {}", counted(problems, "problem"),
                       counted(groups(), "block"), counted(blocks, "value"));
  return fmt::format("{} {} {} of dim {}{}", counted(problems, "problem"),
                     offsets ? "with, in all," : "of", counted(blocks, "block"), dim,
                     x.type().is_complex() ? " (a complex number is two values)" : "");
}

}  // namespace batchprox::cli
