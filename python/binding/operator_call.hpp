// A call of an operator, or of one of its derivatives, whose arrays are known by name. Python's
// keywords and XLA's call frames both become one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "batchprox/prox.hpp"

namespace batchprox::python {

enum class Product : std::uint8_t { prox, jvp, vjp };
enum class Element : std::uint8_t { float16, bfloat16, float32, float64 };

// The library's strides for a dense array whose axes are those of the batch, from `batch_rank` on
// those of the blocks, and from `block_rank` on those of a block. Nothing if the array has gaps or
// overlaps, or needs more strides than there are.
std::optional<Strides> strides_for(const std::vector<Index>& extents,
                                   const std::vector<Index>& steps, int batch_rank, int block_rank);

// The arrays are
//   for all three: x, step, weights, center, lower, upper, offsets, block_offsets and saved;
//   for prox:      y, dual, threshold, index, value and status, which it writes, as it does saved;
//   for jvp:       the tangents dx, dstep, dweights, dlower and dupper; it writes dy;
//   for vjp:       the cotangent dy; it writes the gradients dx, dstep and so on.
struct OperatorCall {
  Product product = Product::prox;
  Element element = Element::float32;
  OperatorKind kind = OperatorKind::sq_l2inf;
  Method method = Method::automatic;
  bool at_most = false;
  bool masked_as_zeros = false;
  // For want of arrays of these names.
  double step = 1;
  std::optional<double> lower = {};
  std::optional<double> upper = {};
  Index problems = 0;
  Index blocks = 0;
  Index dim = 1;
  Strides strides = {};
  // An array's bytes; none if it is absent.
  std::function<View<std::byte>(const char* name, bool written)> array;
  // Device memory from the caller's allocator. Without this, the library uses its own pool.
  std::function<View<std::byte>(std::size_t bytes)> allocate;

  // Looks up the arrays, and returns the work, which no longer needs `array`.
  [[nodiscard]] std::function<void(const Backend&)> bind() const;
};

}  // namespace batchprox::python
