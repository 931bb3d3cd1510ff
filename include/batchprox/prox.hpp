// Batched proximity operators and projections, and their derivatives.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "batchprox/backend.hpp"
#include "batchprox/detail/operator_list.hpp"

namespace batchprox {

/// A batch is `problems` problems, each of `blocks` blocks of `dim` values, stored in that order.
struct Shape {
  Index problems = 1;
  /// Blocks in each problem; with `offsets`, the blocks of all problems together.
  Index blocks = 0;
  Index dim = 1;
  /// For a ragged batch: problems + 1 rising block positions, from 0 to `blocks`, in the back
  /// end's memory. Problem i is blocks [offsets[i], offsets[i + 1]), and may be empty.
  View<const Index> offsets = {};

  [[nodiscard]] constexpr bool ragged() const { return !offsets.empty(); }
  [[nodiscard]] constexpr Index total_blocks() const {
    return ragged() ? blocks : problems * blocks;
  }
  [[nodiscard]] constexpr Index total_values() const { return total_blocks() * dim; }
};

/// How the threshold is found. Both methods are exact to rounding.
enum class Method {
  automatic,
  sort,    ///< The paper's: sort the blocks, and scan for the index k.
  newton,  ///< Fused, with no sort.
};

/// `sq_l2inf`, `neg_sq_l2inf`, `l2inf`, `sq_l21`, `l21_ball` or `simplex`.
enum class OperatorKind {
#define BATCHPROX_ENUMERATOR(kind, Rule) kind,
  BATCHPROX_OPERATORS(BATCHPROX_ENUMERATOR)
#undef BATCHPROX_ENUMERATOR
};

struct OperatorInfo {
  OperatorKind kind;
  std::string_view name;       ///< As on the command line: "sq-l2inf".
  std::string_view parameter;  ///< "step" or "radius".
  bool scalar_blocks;          ///< Whether it needs dim 1.
};

/// Every operator, in the order of `OperatorKind`.
[[nodiscard]] View<const OperatorInfo> operators();
[[nodiscard]] const OperatorInfo& operator_info(OperatorKind kind);
[[nodiscard]] std::optional<OperatorKind> find_operator(std::string_view name);

/// An operator chosen at run time, on data of type float, double, Float16 or BFloat16.
template <class T>
struct Operator {
  using Value = T;
  OperatorKind kind = OperatorKind::sq_l2inf;
  /// The step, or the radius of a projection.
  PerProblem<Real<T>> step = 1;
  /// None, one per block of a problem (shared), or one per block of the batch.
  View<const Real<T>> weights = {};
  /// None, one problem's values (shared), or the batch's. The result is center + prox(x − center).
  View<const T> center = {};
};

/// The prox of a function times `step`. The fields are those of `Operator`.
template <class T, OperatorKind kind>
struct Prox {
  using Value = T;
  PerProblem<Real<T>> step = 1;
  View<const Real<T>> weights = {};
  View<const T> center = {};

  operator Operator<T>() const { return {kind, step, weights, center}; }
};

/// The projection onto a set of size `radius`. The fields are those of `Operator`.
template <class T, OperatorKind kind>
struct Projection {
  using Value = T;
  PerProblem<Real<T>> radius = 1;
  View<const Real<T>> weights = {};
  View<const T> center = {};

  operator Operator<T>() const { return {kind, radius, weights, center}; }
};

/// max ωᵢ‖xᵢ‖²
template <class T>
using SqL2Inf = Prox<T, OperatorKind::sq_l2inf>;
/// max −ωᵢ‖xᵢ‖², for a step below 1 / (2 max ω)
template <class T>
using NegSqL2Inf = Prox<T, OperatorKind::neg_sq_l2inf>;
/// max ωᵢ‖xᵢ‖
template <class T>
using L2Inf = Prox<T, OperatorKind::l2inf>;
/// (Σ ωᵢ‖xᵢ‖)²
template <class T>
using SqL21 = Prox<T, OperatorKind::sq_l21>;
/// Σ ωᵢ‖yᵢ‖ ≤ radius
template <class T>
using L21Ball = Projection<T, OperatorKind::l21_ball>;
/// y ≥ 0 and Σ ωᵢyᵢ = radius, for dim 1. An entry of −∞ is masked out.
template <class T>
using Simplex = Projection<T, OperatorKind::simplex>;

/// The method, and the optional outputs: each is written unless its view is empty.
template <class T>
struct ProxOptions {
  Method method = Method::automatic;
  /// Per block: the dual p, on the probability simplex.
  View<Real<T>> dual = {};
  /// Per problem: the threshold t.
  View<Real<T>> threshold = {};
  /// Per problem: the paper's k, the number of blocks with p = 0.
  View<Index> index = {};
  /// Per problem: the function at y, without the step; 0 for a projection.
  View<Real<T>> value = {};
  /// Per problem: whether its data were at fault.
  View<Status> status = {};
};

/// The directions of a Jacobian-vector product. An empty view is a zero direction.
template <class T>
struct Tangents {
  View<const T> x = {};
  /// One, or one per problem.
  View<const Real<T>> step = {};
  /// Shared, or one per block of the batch.
  View<const Real<T>> weights = {};
};

/// The results of a vector-Jacobian product: each is written unless its view is empty.
/// For a step or weights that problems share, sum these over the problems.
template <class T>
struct Gradients {
  View<T> x = {};
  /// Per problem.
  View<Real<T>> step = {};
  /// Per block of the batch.
  View<Real<T>> weights = {};
};

namespace detail {
// The library holds these for the four element types.
template <class T>
struct ProxEntry {
  static void prox(const Backend& backend, const Operator<T>& op, const Shape& shape,
                   View<const T> x, View<T> y, const ProxOptions<T>& options);
  static void jvp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                  View<const T> x, const Tangents<T>& tangents, View<T> dy);
  static void vjp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                  View<const T> x, View<const T> cotangent, const Gradients<T>& gradients);
  static std::size_t prox_workspace(const Operator<T>& op, const Shape& shape, Method method);
  static std::size_t derivative_workspace(const Shape& shape);
};
}  // namespace detail

/// Writes the operator's result for every problem of `x` to `y`, which may be `x` itself.
/// Throws `InvalidArgument`, before writing, for a fault in arguments that the host can read.
template <class Op, class T = typename Op::Value>
void prox(const Backend& backend, const Op& op, const Shape& shape, In<T> x, Out<T> y,
          const std::type_identity_t<ProxOptions<T>>& options = {}) {
  detail::ProxEntry<T>::prox(backend, op, shape, x, y, options);
}

/// The bytes of `Cuda::workspace` that `prox` needs on the current GPU, whatever the data.
template <class Op, class T = typename Op::Value>
[[nodiscard]] std::size_t prox_workspace_size(const Op& op, const Shape& shape,
                                              Method method = Method::automatic) {
  return detail::ProxEntry<T>::prox_workspace(op, shape, method);
}

/// Forward mode: the change `dy` of the result at `x` along `tangents`. A faulty problem gets NaN.
template <class Op, class T = typename Op::Value>
void prox_jvp(const Backend& backend, const Op& op, const Shape& shape, In<T> x,
              const std::type_identity_t<Tangents<T>>& tangents, Out<T> dy) {
  detail::ProxEntry<T>::jvp(backend, op, shape, x, tangents, dy);
}

/// Reverse mode: the gradients of ⟨cotangent, result⟩ at `x`. The gradient in the centre is
/// cotangent − gradients.x. A faulty problem gets NaN.
template <class Op, class T = typename Op::Value>
void prox_vjp(const Backend& backend, const Op& op, const Shape& shape, In<T> x, In<T> cotangent,
              const std::type_identity_t<Gradients<T>>& gradients) {
  detail::ProxEntry<T>::vjp(backend, op, shape, x, cotangent, gradients);
}

/// The bytes of `Cuda::workspace` that `prox_jvp` and `prox_vjp` need.
template <class Op, class T = typename Op::Value>
[[nodiscard]] std::size_t derivative_workspace_size(const Op& /*op*/, const Shape& shape) {
  return detail::ProxEntry<T>::derivative_workspace(shape);
}

}  // namespace batchprox
