// Terms in arrays, and the passes over them that the searches need.
#pragma once

#include <array>
#include <functional>

#include "batchprox/detail/rounding.hpp"
#include "batchprox/detail/sample.hpp"
#include "cpu/prox/vector.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// Without weights every slope is 1, and `slopes` is null. `caps` and `floors` are for terms that
// have them. Without lower bounds `floors` is null too, and every floor is 0.
template <class T>
struct TermArrays {
  T* keys;
  T* slopes = nullptr;
  T* caps = nullptr;
  T* floors = nullptr;

  [[nodiscard]] BATCHPROX_HD TermArrays from(Index i) const {
    const auto moved = [=](T* array) { return array != nullptr ? array + i : nullptr; };
    return {keys + i, moved(slopes), moved(caps), moved(floors)};
  }

  template <class AnyTerm, bool weighted>
  [[nodiscard]] BATCHPROX_HD AnyTerm at(Index i) const {
    AnyTerm term{Vec<T>::load(keys + i), weighted ? Vec<T>::load(slopes + i) : 1};
    if constexpr (requires { term.cap; }) {
      term.cap = Vec<T>::load(caps + i);
      if (floors != nullptr) term.floor = Vec<T>::load(floors + i);
    }
    return term;
  }

  // Stores each number of a term through `change`.
  template <bool weighted, class AnyTerm, class Change = std::identity>
  BATCHPROX_HD void store(Index i, const AnyTerm& term, Change change = {}) const {
    change(term.key).store(keys + i);
    if constexpr (weighted) change(term.slope).store(slopes + i);
    if constexpr (requires { term.cap; }) {
      change(term.cap).store(caps + i);
      if (floors != nullptr) change(term.floor).store(floors + i);
    }
  }

  // Fills the last vector of `count` terms with some that are never active. Returns the vectors.
  [[nodiscard]] BATCHPROX_HD Index padded(Index count) const {
    if (count % lanes<T> != 0) {
      Vec<T>(-infinity<T>).store(keys + count);
      if (slopes != nullptr) Vec<T>(1).store(slopes + count);
      if (caps != nullptr) Vec<T>(0).store(caps + count);
      if (floors != nullptr) Vec<T>(0).store(floors + count);
    }
    return (count + lanes<T> - 1) / lanes<T>;
  }

  // Terms with floors are never moved, since none of them can be dropped.
  BATCHPROX_HD void move_to(const TermArrays& to, Index count) const {
    memmove(to.keys, keys, count * sizeof(T));
    if (slopes != nullptr) memmove(to.slopes, slopes, count * sizeof(T));
    if (caps != nullptr) memmove(to.caps, caps, count * sizeof(T));
  }
};

template <class T>
BATCHPROX_HD Threshold<Vec<T>> broadcast(Threshold<T> t) {
  return {t.pivot, t.offset};
}

template <class T>
BATCHPROX_HD Threshold<T> lane_of(Threshold<Vec<T>> t, Index lane) {
  return {t.pivot.lane(lane), t.offset.lane(lane)};
}

template <class T>
BATCHPROX_HD ActiveSums<Vec<T>> sum_of_lanes(ActiveSums<Vec<T>> sums) {
  return {sums.moment.sum_of_lanes(), sums.slope.sum_of_lanes()};
}

// Keeps in `peak` the term with the larger key.
template <bool weighted, class Number, class AnyTerm>
BATCHPROX_HD void raise(Term<Number>& peak, const AnyTerm& term) {
  if constexpr (weighted) peak.slope = select(term.key > peak.key, term.slope, peak.slope);
  peak.key = larger(peak.key, term.key);
}

// The largest terms of some interleaved parts of a sequence.
template <class T, int parts, bool weighted>
struct Peaks {
  using V = Vec<T>;
  std::array<Term<V>, parts> terms;
  V key_sum;  // Unlike a maximum, it is sure to show a key that is NaN.

  // A key of +∞ marks data that are not finite.
  [[nodiscard]] BATCHPROX_HD Term<V> checked(Term<V> top) const {
    return {select(key_sum < infinity<T>, top.key, infinity<T>), top.slope};
  }

  [[nodiscard]] BATCHPROX_HD Term<V> top_of_each_lane() const {
    Term<V> top = terms[0];
    BATCHPROX_UNROLLED
    for (int k = 1; k < parts; ++k) raise<weighted>(top, terms[k]);
    return checked(top);
  }

  [[nodiscard]] BATCHPROX_HD Term<V> top_of_all() const {
    const Term<V> top = top_of_each_lane();
    const V key = top.key.max_of_lanes();
    return {key, weighted ? select(top.key == key, top.slope, 0).max_of_lanes() : 1};
  }
};

// A TermSet of one problem in each lane.
template <class Family, class T, bool weighted>
struct LaneTerms {
  using V = Vec<T>;
  using FamilyTerm = typename Family::template Term<V>;

  TermArrays<T> arrays;
  Index vectors;
  PrefetchCursor& cursor;

  [[nodiscard]] BATCHPROX_HD FamilyTerm at(Index vector) const {
    BATCHPROX_ASSERT(0 <= vector && vector < vectors);
    return arrays.template at<FamilyTerm, weighted>(vector * lanes<T>);
  }

  BATCHPROX_HD static bool any(VecMask<T> condition) { return condition.any(); }

  // Short runs, summed with compensation, keep the error from growing with the length.
  BATCHPROX_LOOP ActiveSums<V> sums_at(const Threshold<V>& threshold) const {
    // Each copy of the loop knows whether there are floors, which saves a branch for every vector.
    if constexpr (requires(FamilyTerm term) { term.floor; }) {
      if (arrays.floors == nullptr)
        return sum_terms({{arrays.keys, arrays.slopes, arrays.caps}, vectors, cursor}, threshold);
    }
    return sum_terms(*this, threshold);
  }

  BATCHPROX_HD static ActiveSums<V> sum_terms(const LaneTerms terms, const Threshold<V> t) {
    constexpr Index run = 32;
    LocalCursor own_cursor(terms.cursor);
    LongSums<V> total;
    for (Index i = 0;;) {
      const Index end = smaller(i + run, terms.vectors);
      ActiveSums<V> sums[4] = {{0, 0}, {0, 0}, {0, 0}, {0, 0}};
      for (; i + 4 <= end; i += 4) {
        own_cursor.advance(4);
        BATCHPROX_UNROLLED
        for (int k = 0; k < 4; ++k) Family::add(sums[k], t, terms.at(i + k));
      }
      BATCHPROX_UNROLLED
      for (int k = 0; k < 3; ++k) {
        if (i + k < end) Family::add(sums[k], t, terms.at(i + k));
      }
      ActiveSums<V> part = (sums[0] + sums[1]) + (sums[2] + sums[3]);
      if (terms.vectors <= run) return part;
      total.add(part);
      if (end == terms.vectors) return total.total();
    }
  }

  template <class Function>
  BATCHPROX_LOOP V largest(Function function) const {
    const LaneTerms terms = *this;
    V most = -infinity<T>;
    for (Index i = 0; i < terms.vectors; ++i) most = larger(most, function(terms.at(i)));
    return most;
  }

  // There are at least `fewest` vectors.
  template <int parts, int fewest = 0>
  [[nodiscard]] BATCHPROX_HD Peaks<T, parts, weighted> peaks_of_parts() const {
    BATCHPROX_ASSERT(vectors >= fewest);
    const LaneTerms terms = *this;
    LocalCursor own_cursor(cursor);
    // As arrays of vectors, and not of terms, they stay in registers.
    V keys[parts];
    V slopes[parts];
    V key_sums[4] = {0, 0, 0, 0};
    const auto take = [&](Index first, int k) {
      if (k % 4 == 0) own_cursor.advance(4);
      const FamilyTerm term = terms.at(first + k);
      key_sums[k % 4] = key_sums[k % 4] + term.key;
      slopes[k] =
          first == 0 || !weighted ? term.slope : select(term.key > keys[k], term.slope, slopes[k]);
      keys[k] = first == 0 ? term.key : larger(keys[k], term.key);
    };
    BATCHPROX_UNROLLED
    for (int k = 0; k < parts; ++k) {
      keys[k] = -infinity<T>;
      slopes[k] = 1;
      if (k < fewest || k < vectors) take(0, k);
    }
    Index first = parts;
    for (; first + parts <= terms.vectors; first += parts) {
      BATCHPROX_UNROLLED
      for (int k = 0; k < parts; ++k) take(first, k);
    }
    BATCHPROX_UNROLLED
    for (int k = 0; k < parts - 1; ++k) {
      if (first + k >= vectors) break;
      take(first, k);
    }
    Peaks<T, parts, weighted> peaks;
    BATCHPROX_UNROLLED
    for (int k = 0; k < parts; ++k) peaks.terms[k] = {keys[k], slopes[k]};
    peaks.key_sum = (key_sums[0] + key_sums[1]) + (key_sums[2] + key_sums[3]);
    return peaks;
  }
};

// The terms of a problem that bend inside a bracket, and the sums of the others at its high end.
template <class T>
struct Kept {
  Index count = 0;
  ActiveSums<T> others = {};
  Term<T> top = {-infinity<T>, 1};
};

// A TermSet of one problem across the lanes, which all get its sums.
template <class Family, class T, bool weighted>
struct RowTerms : LaneTerms<Family, T, weighted> {
  using V = Vec<T>;

  ActiveSums<V> others = {};
  Threshold<V> high = {0, 0};
  bool has_others = false;

  BATCHPROX_HD ActiveSums<V> sums_at(Threshold<V> t) const {
    const ActiveSums<V> sums = sum_of_lanes(LaneTerms<Family, T, weighted>::sums_at(t));
    return has_others ? sums + Family::extended(others, high, t) : sums;
  }

  template <class Function>
  BATCHPROX_HD V largest(Function function) const {
    return LaneTerms<Family, T, weighted>::largest(function).max_of_lanes();
  }

  // Inlined among calls, this loop would lose its registers.
  [[nodiscard]] BATCHPROX_LOOP auto four_peaks() const {
    return this->template peaks_of_parts<4>();
  }

  // Copies the terms that bend inside the bracket to `out`, which may be these arrays. The rest of
  // the result is set only with `sums_others`.
  template <bool sums_others>
  [[nodiscard]] BATCHPROX_LOOP Kept<T> keep(const Bracket<T>& bracket,
                                            const TermArrays<T> out) const {
    constexpr Index run = 32;
    constexpr int together = 4;
    const Threshold<V> low = broadcast(bracket.low);
    const Threshold<V> upper = broadcast(bracket.high);
    const LaneTerms<Family, T, weighted> terms = *this;
    LocalCursor own_cursor(this->cursor);
    Index count = 0;
    LongSums<V> total;
    Peaks<T, 1, weighted> peaks{{{{-infinity<T>, 1}}}, 0};
    for (Index first = 0; first < terms.vectors; first += run) {
      // Most vectors lie wholly below the bracket. Marking the others takes no branch.
      const Index length = smaller(run, terms.vectors - first);
      unsigned marks = 0;
      Index i = 0;
      for (; i + together <= length; i += together) {
        own_cursor.advance(together);
        VecMask<T> below = terms.at(first + i).key < low.pivot;
        BATCHPROX_UNROLLED
        for (int k = 1; k < together; ++k) below = below && terms.at(first + i + k).key < low.pivot;
        marks |= static_cast<unsigned>(!below.all()) << i;
      }
      if (i < length) marks |= 1U << i;
      if (marks == 0) continue;
      ActiveSums<V> sums;
      for (; marks != 0; marks &= marks - 1) {
        // The loads come first: where a store goes depends on the data, and a later load may wait.
        const Index start = first + __builtin_ctz(marks);
        typename RowTerms::FamilyTerm some[together];
        BATCHPROX_UNROLLED
        for (int k = 0; k < together; ++k)
          some[k] = terms.at(smaller(start + k, terms.vectors - 1));
        BATCHPROX_UNROLLED
        for (int k = 0; k < together; ++k) {
          if (start + k >= terms.vectors) break;
          auto& term = some[k];
          const VecMask<T> bends = Family::bends_between(term, low, upper);
          out.template store<weighted>(
              count, term, [&](const V& numbers) { return compressed(numbers, bends); });
          count += hn::CountTrue(tag<T>, bends.raw);
          if (!sums_others) continue;
          raise<weighted>(peaks.terms[0], term);
          peaks.key_sum = peaks.key_sum + term.key;
          term.key = select(bends, V(-infinity<T>), term.key);
          Family::add(sums, upper, term);
        }
      }
      if (sums_others) total.add(sums);
    }
    const ActiveSums<V> sums = sum_of_lanes(total.total());
    const Term<V> top = peaks.top_of_all();
    return {count, {sums.moment.lane(0), sums.slope.lane(0)}, {top.key.lane(0), top.slope.lane(0)}};
  }
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
