// What to measure: an operator, a shape and the kind of data, with a form in words.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "batchprox/prox.hpp"

namespace batchprox::workload {

struct Size {
  Index blocks;  // the most, if ragged
  Index dim;
  bool ragged = false;
  Index fewest_blocks = 1;  // if ragged

  // As "64x8" or "ragged".
  [[nodiscard]] std::string name() const;
};

// The shapes that `batchprox bench` measures by default.
inline constexpr Size grid[] = {{4, 1},       {16, 1},   {100, 1},  {1024, 1},       {50257, 1},
                                {1 << 20, 1}, {8, 2},    {37, 3},   {64, 8},         {1000, 3},
                                {15, 256},    {128, 64}, {4, 4096}, {10000, 1, true}};

enum class Input {
  normal,
  uniform,
  equal,
  geometric,
  outlier,  // normal values of size 0.01, and one of 100
  zipf,     // counts that fall as 1/rank, in any order
  causal,   // problem i has its first 1 + i mod blocks normal, and the others at −1e9
  masked,   // all −∞, for which the result is zeros
  least,    // all the least finite number of the type
  nan,
  file,  // the raw float32 values of Case::file, repeated
};
// Whether an argument is an array, and if so, one for all problems or one for each.
enum class Sharing { none, shared, own };
enum class Call { prox, jvp, vjp };
enum class ElementType { float32, float64, float16, bfloat16 };

struct Case {
  Size size;
  Input input = Input::normal;
  Sharing weights = Sharing::none;
  double step = 0.5;
  OperatorKind kind = OperatorKind::sq_l2inf;
  ElementType type = ElementType::float32;
  Call call = Call::prox;
  Method method = Method::automatic;
  double scale = 1;  // of x less the centre
  Sharing center = Sharing::none;
  std::optional<double> lower = {};
  std::optional<double> upper = {};
  Sharing bounds = Sharing::none;  // As arrays, they are widened by up to a half, block by block.
  bool at_most = false;
  bool statuses = false;
  bool saved = false;   // whether a derivative is given what the prox saved
  bool planar = false;  // The problems are the neighbours in memory, as along axis 0.
  std::string file = {};
  Index problems = 0;  // 0 for as many as fill the workload's bytes

  // The words that `parse_case` reads, without those that only repeat a default.
  [[nodiscard]] std::string text() const;
};

// Reads words in any order, as "simplex 100x1 bfloat16 step=1 weights=own vjp saved". Only the
// shape is required; "1-400x1" is a ragged one. Throws InvalidArgument, which lists the words.
[[nodiscard]] Case parse_case(std::string_view text);

// Calls `visit` with a value of the C++ type that `type` stands for.
template <class Visit>
auto visit_type(ElementType type, const Visit& visit) {
  if (type == ElementType::float64) return visit(double{});
  if (type == ElementType::float16) return visit(Float16{});
  if (type == ElementType::bfloat16) return visit(BFloat16{});
  return visit(float{});
}

}  // namespace batchprox::workload
