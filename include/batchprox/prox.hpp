// Batched proximity operators and projections, and their derivatives.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "batchprox/backend.hpp"
#include "batchprox/detail/operator_list.hpp"

namespace batchprox {

/// Distances in elements. With all of them 0, the batch is contiguous.
struct Strides {
  Index problem = 0;
  Index block = 0;
  Index value = 0;
  /// The problems may come in runs of `run_problems`, whose starts lie `run` apart, as the pixels
  /// of a batch of images do.
  Index run = 0;
  Index run_problems = 0;
};

/// A batch is `problems` problems, each of `blocks` blocks of `dim` values, by default in that
/// order.
struct Shape {
  Index problems = 1;
  /// Blocks in each problem; with `offsets`, the blocks of all problems together.
  Index blocks = 0;
  Index dim = 1;
  /// For a ragged batch: problems + 1 rising block positions, from 0 to `blocks`, in the back
  /// end's memory. Problem i is blocks [offsets[i], offsets[i + 1]), and may be empty.
  View<const Index> offsets = {};
  /// The layout of x, y, a batch's centre and the derivatives' arrays like x. No two values may
  /// share a place. A shared centre, and whatever is per block or per problem, stays contiguous.
  Strides strides = {};
  /// For blocks of unequal size, at dim 1: blocks + 1 rising positions along a problem's values,
  /// from 0 to their number, in the back end's memory. The size of x then gives that number.
  View<const Index> block_offsets = {};

  [[nodiscard]] constexpr bool strided() const {
    return (strides.problem | strides.block | strides.value | strides.run | strides.run_problems) !=
           0;
  }
  [[nodiscard]] constexpr bool ragged() const { return !offsets.empty(); }
  [[nodiscard]] constexpr Index total_blocks() const {
    return ragged() ? blocks : problems * blocks;
  }
  [[nodiscard]] constexpr Index total_values() const { return total_blocks() * dim; }
  /// The elements from the first value to the last, which x must have at least.
  [[nodiscard]] constexpr Index span() const {
    if (!strided() || total_values() == 0) return total_values();
    const Index run = strides.run_problems > 0 ? strides.run_problems : problems;
    return (problems / run - 1) * strides.run + (run - 1) * strides.problem +
           (blocks - 1) * strides.block + (dim - 1) * strides.value + 1;
  }
};

/// How the threshold is found. Both methods are exact to rounding.
enum class Method {
  automatic,
  sort,    ///< The paper's: sort the blocks, and scan for the index k. See `OperatorInfo::sorts`.
  newton,  ///< The operator's own search, with no sort.
};

/// An operator's name with underscores, as `sq_l2inf` or `capped_simplex`.
enum class OperatorKind {
#define BATCHPROX_ENUMERATOR(kind, Rule) kind,
  BATCHPROX_OPERATORS(BATCHPROX_ENUMERATOR)
#undef BATCHPROX_ENUMERATOR
  // These have no rule, since no one threshold gives their results.
  soc,
  slope,
  permutahedron,
};

/// An operator's name, and which arguments apply to it. Any other argument is refused.
struct OperatorInfo {
  OperatorKind kind;
  std::string_view name;       ///< As on the command line: "sq-l2inf".
  std::string_view parameter;  ///< "step" or "radius".
  bool scalar_blocks;          ///< Whether it needs dim 1.
  bool weights = false;
  bool center = false;
  bool lower = false;
  bool upper = false;
  bool at_most = false;
  bool masks = false;  ///< Whether an entry of −∞ is masked out.
  bool sorts = false;  ///< Whether it has `Method::sort`.
  bool dual = false;   ///< Whether it has `ProxOptions::dual`.
  bool ball = false;   ///< Whether half results are rounded towards the centre.
  double default_lower = 0;
  double default_upper = 0;
};

/// Every operator, in the order of `OperatorKind`.
[[nodiscard]] View<const OperatorInfo> operators();
[[nodiscard]] const OperatorInfo& operator_info(OperatorKind kind);
[[nodiscard]] std::optional<OperatorKind> find_operator(std::string_view name);

/// An operator chosen at run time, on data of type float, double, Float16 or BFloat16. The
/// operators with names of their own, below, also take `__half` and `__nv_bfloat16` for T.
template <class T>
struct Operator {
  using Value = T;
  OperatorKind kind = OperatorKind::sq_l2inf;
  /// The step, or the radius of a projection. It may be 0, and a ball's radius may be ∞.
  PerProblem<Real<T>> step = 1;
  /// None, one per block of a problem (shared), or one per block of the batch. A weight of 0
  /// leaves its block out of the penalty or the sum.
  View<const Real<T>> weights = {};
  /// None, one problem's values (shared), or the batch's. The result is center + prox(x − center).
  View<const T> center = {};
  /// Bounds on y, which may be infinite.
  PerBlock<Real<T>> lower = {};
  PerBlock<Real<T>> upper = {};
  /// Whether the sum may fall short of the radius.
  bool at_most = false;
  /// Whether a problem with every entry masked gives zeros, rather than `Status::infeasible`.
  bool masked_as_zeros = false;
};

/// The prox of a function times `step`. The fields are those of `Operator`.
template <class T, OperatorKind kind>
struct Prox {
  using Value = typename detail::StandIn<T>::type;
  PerProblem<Real<T>> step = 1;
  View<const Real<T>> weights = {};
  View<const Value> center = {};

  operator Operator<Value>() const { return {kind, step, weights, center}; }
};

/// The projection onto a set of size `radius`. The fields are those of `Operator`.
template <class T, OperatorKind kind>
struct Projection {
  using Value = typename detail::StandIn<T>::type;
  PerProblem<Real<T>> radius = 1;
  View<const Real<T>> weights = {};
  View<const Value> center = {};

  operator Operator<Value>() const { return {kind, radius, weights, center}; }
};

/// A sparse counterpart of softmax: the entries of a result sum to 1. An entry of −∞ is masked
/// out, and a problem with no other entries gives zeros.
template <class T, OperatorKind kind>
struct SparseSoftmax {
  using Value = typename detail::StandIn<T>::type;

  operator Operator<Value>() const { return {.kind = kind, .masked_as_zeros = true}; }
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
/// max ωᵢ‖yᵢ‖ ≤ radius
template <class T>
using L2InfBall = Projection<T, OperatorKind::l2inf_ball>;
/// y ≥ 0 and Σ ωᵢyᵢ = radius, for dim 1. An entry of −∞ is masked out.
template <class T>
using Simplex = Projection<T, OperatorKind::simplex>;
/// Σ ωᵢ‖xᵢ‖: the group soft threshold
template <class T>
using L21 = Prox<T, OperatorKind::l21>;
/// Σ ωₖ‖x₍ₖ₎‖, with the blocks in falling order of their norms, and weights that do not rise
template <class T>
using Slope = Prox<T, OperatorKind::slope>;
/// The convex hull of the permutations of radius·ω, for dim 1. Without weights, ω is 1, …, n.
template <class T>
using Permutahedron = Projection<T, OperatorKind::permutahedron>;
/// The second-order cone ‖(y₁, …)‖ ≤ radius·y₀, for dim 1
template <class T>
using Soc = Projection<T, OperatorKind::soc>;
/// yᵢ = (xᵢ − t)₊
template <class T>
using Sparsemax = SparseSoftmax<T, OperatorKind::simplex>;
/// yᵢ = (xᵢ/2 − t)₊²
template <class T>
using Entmax15 = SparseSoftmax<T, OperatorKind::entmax15>;

/// yᵢ = ((α − 1)xᵢ − t)₊^(1/(α − 1)), for any α ≥ 1. Its α is the `step` of `Operator`, `Tangents`
/// and `Gradients`.
template <class T>
struct Entmax {
  using Value = typename detail::StandIn<T>::type;
  PerProblem<Real<T>> alpha = 1.5;

  operator Operator<Value>() const {
    return {.kind = OperatorKind::entmax, .step = alpha, .masked_as_zeros = true};
  }
};

/// lower ≤ y ≤ upper and Σ ωᵢyᵢ = radius, for dim 1. The fields are those of `Operator`.
template <class T>
struct CappedSimplex {
  using Value = typename detail::StandIn<T>::type;
  PerProblem<Real<T>> radius = 1;
  PerBlock<Real<T>> upper = 1;
  View<const Real<T>> weights = {};
  bool at_most = false;
  PerBlock<Real<T>> lower = {};
  bool masked_as_zeros = false;

  operator Operator<Value>() const {
    return {
        OperatorKind::capped_simplex, radius, weights, {}, lower, upper, at_most, masked_as_zeros};
  }
};

/// Σ ωᵢ|yᵢ − centerᵢ| ≤ radius and lower ≤ y ≤ upper, for dim 1 and a centre within the bounds.
/// The fields are those of `Operator`.
template <class T>
struct L1Box {
  using Value = typename detail::StandIn<T>::type;
  PerProblem<Real<T>> radius = 1;
  PerBlock<Real<T>> lower = {};
  PerBlock<Real<T>> upper = {};
  View<const Real<T>> weights = {};
  View<const Value> center = {};

  operator Operator<Value>() const {
    return {OperatorKind::l1_box, radius, weights, center, lower, upper};
  }
};

/// The length of one problem's part of `ProxOptions::saved`.
inline constexpr Index saved_per_problem = 4;

/// The method, and the optional outputs: each is written unless its view is empty.
template <class T>
struct ProxOptions {
  Method method = Method::automatic;
  /// Per block: the dual p, on the probability simplex.
  View<Real<T>> dual = {};
  /// Per problem: the threshold t.
  View<Real<T>> threshold = {};
  /// Per problem: the paper's k, the number of blocks that do not pass the threshold.
  View<Index> index = {};
  /// Per problem: the function at y, without the step; 0 for a projection.
  View<Real<T>> value = {};
  /// Per problem: whether its data were at fault.
  View<Status> status = {};
  /// `saved_per_problem` numbers per problem, which spare `prox_jvp` and `prox_vjp` the search.
  /// They are for the same arguments, back end and version, and not for storing.
  View<Real<T>> saved = {};
};

/// The directions of a Jacobian-vector product. An empty view is a zero direction.
template <class T>
struct Tangents {
  View<const T> x = {};
  /// One, or one per problem.
  View<const Real<T>> step = {};
  /// These three are shared, or one per block of the batch.
  View<const Real<T>> weights = {};
  View<const Real<T>> lower = {};
  View<const Real<T>> upper = {};
};

/// The results of a vector-Jacobian product: each is written unless its view is empty.
/// For an argument that problems share, sum these over the problems.
template <class T>
struct Gradients {
  View<T> x = {};
  /// Per problem.
  View<Real<T>> step = {};
  /// These three are per block of the batch.
  View<Real<T>> weights = {};
  View<Real<T>> lower = {};
  View<Real<T>> upper = {};
};

namespace detail {
// The library holds these for the four element types.
template <class T>
struct ProxEntry {
  static void prox(const Backend& backend, const Operator<T>& op, const Shape& shape,
                   View<const T> x, View<T> y, const ProxOptions<T>& options);
  static void jvp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                  View<const T> x, const Tangents<T>& tangents, View<T> dy,
                  View<const Real<T>> saved = {});
  static void vjp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                  View<const T> x, View<const T> cotangent, const Gradients<T>& gradients,
                  View<const Real<T>> saved = {});
  static std::size_t prox_workspace(const Operator<T>& op, const Shape& shape, Method method);
  static std::size_t derivative_workspace(const Operator<T>& op, const Shape& shape);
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
/// `saved` is what `prox` left in `ProxOptions::saved`; without it the problems are solved again.
template <class Op, class T = typename Op::Value>
void prox_jvp(const Backend& backend, const Op& op, const Shape& shape, In<T> x,
              const std::type_identity_t<Tangents<T>>& tangents, Out<T> dy,
              In<Real<T>> saved = {}) {
  detail::ProxEntry<T>::jvp(backend, op, shape, x, tangents, dy, saved);
}

/// Reverse mode: the gradients of ⟨cotangent, result⟩ at `x`. The gradient in the centre is
/// the cotangent less those in x and in the bounds. The rest is as for `prox_jvp`.
template <class Op, class T = typename Op::Value>
void prox_vjp(const Backend& backend, const Op& op, const Shape& shape, In<T> x, In<T> cotangent,
              const std::type_identity_t<Gradients<T>>& gradients, In<Real<T>> saved = {}) {
  detail::ProxEntry<T>::vjp(backend, op, shape, x, cotangent, gradients, saved);
}

/// The bytes of `Cuda::workspace` that `prox_jvp` and `prox_vjp` need.
template <class Op, class T = typename Op::Value>
[[nodiscard]] std::size_t derivative_workspace_size(const Op& op, const Shape& shape) {
  return detail::ProxEntry<T>::derivative_workspace(op, shape);
}

}  // namespace batchprox
