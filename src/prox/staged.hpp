// The prox and its derivatives on the Staged back end. The arguments have been checked.
#pragma once

#include "batchprox/prox.hpp"

namespace batchprox::detail {

template <class T>
struct StagedProx {
  static void prox(const Staged& backend, const Operator<T>& op, const Shape& shape,
                   View<const T> x, View<T> y, const ProxOptions<T>& options);
  static void jvp(const Staged& backend, const Operator<T>& op, const Shape& shape, View<const T> x,
                  const Tangents<T>& tangents, View<T> dy, View<const Real<T>> saved);
  static void vjp(const Staged& backend, const Operator<T>& op, const Shape& shape, View<const T> x,
                  View<const T> cotangent, const Gradients<T>& gradients,
                  View<const Real<T>> saved);
};

}  // namespace batchprox::detail
