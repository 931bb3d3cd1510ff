// The baseline that most programs use.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "batchprox/prox.hpp"

namespace batchprox::bench {

// One problem of sq-l2inf, l21-ball or simplex the plain way: norms, std::sort and a scan, in
// `Wide` arithmetic. `weights` may be null.
template <class Wide, class T>
void plain_prox(OperatorKind kind, const T* x, const T* weights, Index blocks, Index dim,
                double step, T* y) {
  const bool caps = kind == OperatorKind::sq_l2inf;
  thread_local std::vector<std::pair<Wide, Wide>> terms;  // key and slope
  thread_local std::vector<Wide> keys;
  terms.resize(blocks);
  keys.resize(blocks);
  const auto weight = [&](Index i) { return weights != nullptr ? Wide{weights[i]} : Wide{1}; };
  for (Index i = 0; i < blocks; ++i) {
    Wide norm = kind == OperatorKind::simplex ? x[i] : std::abs(x[i * dim]);
    if (dim > 1)
      norm = std::sqrt(std::inner_product(x + i * dim, x + (i + 1) * dim, x + i * dim, Wide{0}));
    terms[i] = caps ? std::pair{norm * std::sqrt(weight(i)), 1 / weight(i)}
                    : std::pair{norm / weight(i), weight(i) * weight(i)};
    keys[i] = terms[i].first;
  }
  std::sort(terms.begin(), terms.end(),
            [](const auto& a, const auto& b) { return a.first > b.first; });
  Wide above = caps ? 0 : -step;
  Wide below = caps ? 2 * step : 0;
  Wide t = kind == OperatorKind::simplex ? -std::numeric_limits<Wide>::infinity() : 0;
  for (const auto& [key, slope] : terms) t = std::max(t, (above += slope * key) / (below += slope));
  for (Index i = 0; i < blocks; ++i) {
    const Wide kept = keys[i] > t ? t / keys[i] : 1;
    for (Index k = i * dim; k < (i + 1) * dim; ++k) {
      y[k] =
          static_cast<T>(kind == OperatorKind::simplex ? weight(i) * std::max<Wide>(keys[i] - t, 0)
                                                       : x[k] * (caps ? kept : 1 - kept));
    }
  }
}

}  // namespace batchprox::bench
