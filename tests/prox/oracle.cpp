#include "prox/oracle.hpp"

#include <algorithm>
#include <numeric>

#include "prox/quad.hpp"

namespace batchprox::test {
namespace {

std::vector<Index> rising_order(const Quads& values) {
  std::vector<Index> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, [&](Index i, Index j) { return values[i] < values[j]; });
  return order;
}

// Propositions 2.2 (sign = 1) and 2.4 (sign = −1). Returns each block's factor.
Quads paper_factors(const Quads& norms, const Quads& weights, Quad step, int sign, Exact& exact) {
  const auto n = std::ssize(norms);
  Quads root_alpha(n);
  Quads signed_alpha(n);
  for (Index i = 0; i < n; ++i) {
    root_alpha[i] = root(weights[i]) * norms[i];
    signed_alpha[i] = sign * root_alpha[i];
  }
  const std::vector<Index> order = rising_order(signed_alpha);
  Quads factors(n, 1);
  exact.dual.assign(n, 0);
  if (root_alpha[order.back()] == 0) {
    exact.dual[order.back()] = 1;
    exact.k = n - 1;
    return factors;
  }

  // The sums over j outside I_i, for every i.
  Quads inverses(n + 1, 2 * sign);
  Quads ratios(n + 1, 0);
  for (Index i = n - 1; i >= 0; --i) {
    inverses[i] = inverses[i + 1] + 1 / (step * weights[order[i]]);
    ratios[i] = ratios[i + 1] + root_alpha[order[i]] / (step * weights[order[i]]);
  }
  Index k = 0;
  while (k < n - 1 && !(sign * inverses[k] * root_alpha[order[k]] > sign * ratios[k])) ++k;
  exact.k = k;
  for (Index position = k; position < n; ++position) {
    const Index i = order[position];
    const Quad own_step = step * weights[i];
    const Quad p = sign * (inverses[k] * root_alpha[i] / ratios[k] - 1) / (2 * own_step);
    exact.dual[i] = static_cast<long double>(p);
    factors[i] = 1 / (1 + sign * 2 * own_step * p);
  }
  return factors;
}

// The v ≥ 0 nearest to `sizes` with Σ ω v = radius + penalty·θ, where v = (size − θω)₊.
// Without `equality`, sizes that meet the radius already are kept.
Quads soft_threshold(const Quads& sizes, const Quads& weights, Quad radius, Quad penalty,
                     bool equality) {
  const auto n = std::ssize(sizes);
  Quads ratios(n);
  for (Index i = 0; i < n; ++i) ratios[i] = sizes[i] / weights[i];
  const std::vector<Index> order = rising_order(ratios);
  // θ is measured down from the largest ratio, which may dwarf the radius.
  const Quad top = ratios[order.back()];
  Quad above = radius + penalty * top;
  Quad below = penalty;
  for (Index position = n - 1; position >= 0; --position) {
    const Index i = order[position];
    if (position < n - 1 && top - ratios[i] >= above / below) break;
    above += weights[i] * weights[i] * (top - ratios[i]);
    below += weights[i] * weights[i];
  }
  const Quad drop = equality ? above / below : std::min(above / below, top);
  Quads result(n);
  for (Index i = 0; i < n; ++i)
    result[i] = weights[i] * std::max(drop - (top - ratios[i]), Quad{0});
  return result;
}

}  // namespace

Exact exact_prox(OperatorKind kind, const std::vector<double>& x, Index dim,
                 const std::vector<double>& weights, double step) {
  Exact exact;
  if (x.empty()) return exact;
  Quads omega(weights.begin(), weights.end());
  if (kind == OperatorKind::simplex) {
    const Quads y = soft_threshold({x.begin(), x.end()}, omega, step, 0, true);
    exact.y.assign(y.begin(), y.end());
    return exact;
  }

  Quads norms(weights.size());
  for (Index i = 0; i < std::ssize(x); ++i) norms[i / dim] += Quad{x[i]} * x[i];
  std::ranges::transform(norms, norms.begin(), root);
  Quads factors;
  if (kind == OperatorKind::sq_l2inf || kind == OperatorKind::neg_sq_l2inf) {
    factors = paper_factors(norms, omega, step, kind == OperatorKind::sq_l2inf ? 1 : -1, exact);
  } else {
    // By Moreau's identity, l2inf is what the projection onto its dual ball leaves over.
    const bool remainder = kind == OperatorKind::l2inf;
    if (remainder) std::ranges::transform(omega, omega.begin(), [](Quad w) { return 1 / w; });
    factors = kind == OperatorKind::sq_l21
                  ? soft_threshold(norms, omega, 0, 1 / (2 * Quad{step}), false)
                  : soft_threshold(norms, omega, step, 0, false);
    for (Index i = 0; i < std::ssize(norms); ++i) {
      if (norms[i] > 0) factors[i] = (remainder ? norms[i] - factors[i] : factors[i]) / norms[i];
    }
  }
  for (Index i = 0; i < std::ssize(x); ++i)
    exact.y.push_back(static_cast<long double>(x[i] * factors[i / dim]));
  return exact;
}

}  // namespace batchprox::test
