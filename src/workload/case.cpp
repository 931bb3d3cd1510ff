#include "workload/case.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <span>

namespace batchprox::workload {
namespace {

// Each is in the order of its enumeration.
using Names = std::span<const std::string_view>;
constexpr std::string_view input_names[] = {"normal", "uniform", "equal",  "geometric", "outlier",
                                            "zipf",   "causal",  "masked", "least",     "nan"};
constexpr std::string_view sharing_names[] = {"none", "shared", "own"};
constexpr std::string_view call_names[] = {"prox", "jvp", "vjp"};
constexpr std::string_view type_names[] = {"float32", "float64", "float16", "bfloat16"};
constexpr std::string_view method_names[] = {"automatic", "sort", "newton"};

constexpr Index most_values_in_problem = Index{1} << 28;
constexpr Index most_values_in_batch = Index{1} << 31;

constexpr std::string_view vocabulary =
    "A case is a shape, as 64x8 or the ragged 1-400x1, and any of: an operator; float32, float64, "
    "float16 or bfloat16; jvp or vjp, and saved; sort or newton; normal, uniform, equal, "
    "geometric, outlier, zipf, causal, masked, least or nan, or file= and a path to raw float32; "
    "planar; statuses; at-most; step=, scale=, lower=, upper= or problems= and a number; "
    "weights=, center= or bounds= and shared or own";

// Each `read` returns whether the whole of `word` was a value of its kind.
template <class Enum>
bool read(std::string_view word, Names names, Enum& value) {
  const auto found = std::ranges::find(names, word);
  if (found != names.end()) value = static_cast<Enum>(found - names.begin());
  return found != names.end();
}

template <class Number>
bool read(std::string_view word, Number& value) {
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), value);
  return error == std::errc{} && end == word.data() + word.size() && !std::isnan(value);
}

bool read_size(std::string_view word, Size& size) {
  const std::size_t times = word.find('x');
  if (times == std::string_view::npos) return false;
  std::string_view blocks = word.substr(0, times);
  const std::size_t dash = blocks.find('-');
  size = {.blocks = 0, .dim = 0, .ragged = dash != std::string_view::npos};
  if (size.ragged) {
    if (!read(blocks.substr(0, dash), size.fewest_blocks)) return false;
    blocks.remove_prefix(dash + 1);
  }
  return read(blocks, size.blocks) && read(word.substr(times + 1), size.dim) &&
         size.fewest_blocks >= 1 && size.fewest_blocks <= size.blocks && size.dim >= 1 &&
         size.dim <= most_values_in_problem / size.blocks;
}

bool read_setting(std::string_view key, std::string_view value, Case& spec) {
  if (key == "step") return read(value, spec.step);
  if (key == "file") {
    spec.input = Input::file;
    spec.file = value;
    return !value.empty();
  }
  if (key == "scale") return read(value, spec.scale) && std::isfinite(spec.scale);
  if (key == "lower") return read(value, spec.lower.emplace());
  if (key == "upper") return read(value, spec.upper.emplace());
  if (key == "problems") return read(value, spec.problems) && spec.problems >= 1;
  if (key == "weights") return read(value, sharing_names, spec.weights);
  if (key == "center") return read(value, sharing_names, spec.center);
  return key == "bounds" && read(value, sharing_names, spec.bounds);
}

bool read_word(std::string_view word, Case& spec) {
  if (const std::size_t equals = word.find('='); equals != std::string_view::npos)
    return read_setting(word.substr(0, equals), word.substr(equals + 1), spec);
  if (const std::optional<OperatorKind> kind = find_operator(word)) {
    spec.kind = *kind;
  } else if (word == "statuses") {
    spec.statuses = true;
  } else if (word == "planar") {
    spec.planar = true;
  } else if (word == "saved") {
    spec.saved = true;
  } else if (word == "at-most") {
    spec.at_most = true;
  } else {
    return read(word, type_names, spec.type) || read(word, call_names, spec.call) ||
           read(word, method_names, spec.method) || read(word, input_names, spec.input) ||
           read_size(word, spec.size);
  }
  return true;
}

// The first reason why the words of a case do not go together, or nothing.
std::string_view conflict_in(const Case& spec) {
  if (spec.size.blocks == 0) return "it has no shape";
  if (spec.problems > most_values_in_batch / (spec.size.blocks * spec.size.dim))
    return "it has more than 2^31 values";
  if (spec.call == Call::prox && spec.saved) return "saved goes with jvp or vjp";
  if (spec.call != Call::prox && (spec.statuses || spec.method != Method::automatic))
    return "a derivative has no statuses and no method";
  if (spec.bounds != Sharing::none && !spec.lower && !spec.upper)
    return "bounds= needs lower= or upper=";
  if (spec.kind >= OperatorKind::soc && spec.call != Call::prox)
    return "the operator has no reference for its derivatives";
  if (spec.planar && spec.size.ragged) return "ragged problems cannot be planar";
  if (spec.input == Input::masked && !operator_info(spec.kind).masks)
    return "the operator has no masks";
  const bool shares = spec.weights == Sharing::shared || spec.center == Sharing::shared ||
                      spec.bounds == Sharing::shared;
  return spec.size.ragged && shares ? "ragged problems cannot share an array" : "";
}

std::string shortest_text(double number) {
  char digits[32];
  return {digits, std::to_chars(digits, std::end(digits), number).ptr};
}

}  // namespace

std::string Size::name() const {
  return ragged ? "ragged" : std::to_string(blocks).append("x").append(std::to_string(dim));
}

std::string Case::text() const {
  std::string words(operator_info(kind).name);
  const auto add = [&](std::string_view key, std::string_view value = "") {
    words.append(" ").append(key).append(value);
  };
  const auto add_choice = [&](std::string_view key, Names names, auto choice) {
    if (static_cast<int>(choice) != 0) add(key, names[static_cast<int>(choice)]);
  };
  add(size.ragged ? std::to_string(size.fewest_blocks).append("-") : "",
      Size{size.blocks, size.dim}.name());
  add_choice("", type_names, type);
  add_choice("", call_names, call);
  if (saved) add("saved");
  add_choice("", method_names, method);
  if (kind != OperatorKind::entmax15) add("step=", shortest_text(step));
  input == Input::file ? add("file=", file) : add_choice("", input_names, input);
  if (planar) add("planar");
  if (scale != 1) add("scale=", shortest_text(scale));
  add_choice("weights=", sharing_names, weights);
  add_choice("center=", sharing_names, center);
  if (lower) add("lower=", shortest_text(*lower));
  if (upper) add("upper=", shortest_text(*upper));
  add_choice("bounds=", sharing_names, bounds);
  if (at_most) add("at-most");
  if (statuses) add("statuses");
  if (problems != 0) add("problems=", std::to_string(problems));
  return words;
}

Case parse_case(std::string_view text) {
  const auto refuse = [&](const std::string& reason) {
    throw InvalidArgument(
        std::string("cannot measure '").append(text).append("': ").append(reason));
  };
  Case spec{.size = {0, 0}};
  for (std::string_view rest = text; !rest.empty();) {
    const std::string_view word = rest.substr(0, rest.find(' '));
    rest.remove_prefix(std::min(word.size() + 1, rest.size()));
    if (!word.empty() && !read_word(word, spec))
      refuse(std::string("'").append(word).append("' is not understood. ").append(vocabulary));
  }
  if (const std::string_view conflict = conflict_in(spec); !conflict.empty())
    refuse(std::string(conflict));
  if (spec.kind == OperatorKind::entmax15) spec.step = 1;
  if (spec.kind == OperatorKind::entmax && text.find("step=") == std::string_view::npos)
    spec.step = 1.5;
  return spec;
}

}  // namespace batchprox::workload
