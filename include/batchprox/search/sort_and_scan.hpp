// The paper's method, for terms c (r − t)₊. With the keys in falling order, the active terms are
// the longest prefix whose last key still lies above the root, and that prefix gives the root.
// A back end sorts, and may scan parts side by side, since prefixes join associatively.
#pragma once

#include "batchprox/search/equation.hpp"

namespace batchprox::detail {

// A run of sorted terms. Its sum is taken at its last key, from the gaps between neighbours, so
// nothing cancels however large the keys are.
template <class T>
struct Prefix {
  T key;         // the last
  T slope = 0;   // Σ c
  T moment = 0;  // Σ c (r − key)

  [[nodiscard]] BATCHPROX_HD Prefix then(Prefix next) const {
    return {next.key, slope + next.slope,
            multiply_add(slope, key - next.key, moment) + next.moment};
  }
};

template <class T>
class Scan {
 public:
  // `before` holds the terms that precede this part. For the first part it is just the largest key.
  BATCHPROX_HD Scan(Equation<T> equation, Prefix<T> before)
      : equation_(equation), all_(before), active_(before) {}

  // Takes the next term. A key of −∞ is never active.
  BATCHPROX_HD void add(Term<T> term) {
    const Prefix<T> longer{term.key, all_.slope + term.slope,
                           multiply_add(all_.slope, all_.key - term.key, all_.moment)};
    all_ = longer;
    // A difference, unlike a comparison, is false where both sides have overflowed.
    const T surplus = longer.moment - multiply_add(equation_.b, term.key, equation_.a);
    // The surplus only grows, but for rounding among keys that all lie at the root.
    const Mask<T> joins = surplus <= 0;
    next_key_ = select(open_, term.key, next_key_);
    active_ = {select(joins, longer.key, active_.key), select(joins, longer.slope, active_.slope),
               select(joins, longer.moment, active_.moment)};
    open_ = joins;
  }

  // Whether the last term so far is active.
  [[nodiscard]] BATCHPROX_HD Mask<T> is_open() const { return open_; }

  // For the first part that is not open, or else for the last part.
  [[nodiscard]] BATCHPROX_HD Solution<T> solution() const {
    const auto [key, slope, moment] = active_;
    const T steepness = slope + equation_.b;
    const T from_key = (moment - equation_.a) - equation_.b * key;
    // A step that takes most of the key would cancel, and at a huge b it overflows. Such a one
    // starts from 0.
    const Mask<T> far = -2 * from_key >= absolute(key) * steepness;
    const T start = select(far, T(0), key);
    const T step = quotient(select(far, slope * key + (moment - equation_.a), from_key), steepness);
    // Rounding must not let in the next term, which may be steep. Where it could, this is exact.
    const T rise = larger(select(open_, T(-infinity<T>), next_key_) - start, step);
    const T pivot = start + rise;
    // The product keeps a step that is not finite from passing unseen.
    const Threshold<T> t{pivot, multiply_add(step, 0, rise - (pivot - start))};
    return {t, equation_.a + equation_.b * t.pivot, slope};
  }
  [[nodiscard]] BATCHPROX_HD Attempt<T> attempt(Mask<T> wanted = Mask<T>(true)) const {
    return checked(solution(), wanted);
  }

 private:
  Equation<T> equation_;
  Prefix<T> all_;  // The sums run on past the active terms, so that they wait for no comparison.
  Prefix<T> active_;
  T next_key_ = -infinity<T>;  // the one after the last active term, once there is one
  Mask<T> open_{true};
};

}  // namespace batchprox::detail
