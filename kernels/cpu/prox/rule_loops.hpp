// The loops that are compiled for each operator. Each applies one function of its rule to vectors
// of blocks, and does not mind whether a vector's lanes belong to one problem or to several.
#pragma once

#include "common/prox/any_rule.hpp"
#include "cpu/prox/terms.hpp"
#include "cpu/prox/transpose.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// Weights, with the powers of them that are slow to compute.
template <class T>
struct Weights {
  const T* plain = nullptr;
  const T* inverse = nullptr;
  const T* root = nullptr;

  template <bool weighted>
  [[nodiscard]] BATCHPROX_HD Block<Vec<T>> block(Vec<T> value, Index i) const {
    if constexpr (!weighted) return {value};
    return {.value = value,
            .weight = Vec<T>::load(plain + i),
            .weighted = true,
            .has_powers = true,
            .inverse_weight = Vec<T>::load(inverse + i),
            .root_weight = Vec<T>::load(root + i)};
  }
};

// Groups of blocks. Lane by lane, the blocks of a group share a solution.
template <class T>
struct Blocks {
  Index groups;
  Index length;  // the numbers of each group, in each array
  const T* value;
  Weights<T> weights = {};
  const T* center = nullptr;  // These three are only for a rule with bounds.
  const T* lower = nullptr;
  const T* upper = nullptr;
  bool share_weights = false;  // Every group has the weights of the first.
  // A group's values are still in rows, one for each lane. Its terms go into columns, and its
  // results stay in rows. Such blocks have no other array.
  bool are_rows = false;

  // The blocks from `start` on, of the group that begins at `first`.
  template <class Rule, bool weighted>
  [[nodiscard]] BATCHPROX_HD Block<Vec<T>> at(Index first, Index start) const {
    using V = Vec<T>;
    const Index i = first + start;
    BATCHPROX_ASSERT(0 <= i && i <= last_vector<T>(groups * length) && !are_rows);
    Block<V> block =
        weights.template block<weighted>(V::load(value + i), (share_weights ? 0 : first) + start);
    if constexpr (is_bounded<Rule>) {
      block.center = V::load(center + i);
      block.lower = V::load(lower + i);
      block.upper = V::load(upper + i);
    }
    return block;
  }
};

// An array for each partial derivative of some blocks. Those in the weights and bounds may be null.
template <class T>
struct PartialArrays {
  T* value;
  T* threshold;
  T* weight = nullptr;
  T* lower = nullptr;
  T* upper = nullptr;

  BATCHPROX_HD void store(Index i, const Partials<Vec<T>>& partials) const {
    partials.value.store(value + i);
    partials.threshold.store(threshold + i);
    if (weight == nullptr) return;
    partials.weight.store(weight + i);
    partials.lower.store(lower + i);
    partials.upper.store(upper + i);
  }
  [[nodiscard]] BATCHPROX_HD Partials<Vec<T>> at(Index i) const {
    using V = Vec<T>;
    if (weight == nullptr) return {V::load(value + i), V::load(threshold + i)};
    return {V::load(value + i), V::load(threshold + i), V::load(weight + i), V::load(lower + i),
            V::load(upper + i)};
  }
};

template <class T>
struct DerivativeArrays {
  PartialArrays<T> result;
  PartialArrays<T> term;

  [[nodiscard]] BATCHPROX_HD BlockDerivative<Vec<T>> at(Index i) const {
    return {result.at(i), term.at(i)};
  }
};

template <class Rule, class T, bool weighted>
struct RuleLoops {
  using V = Vec<T>;

  BATCHPROX_LOOP static void terms(const Blocks<T>& given, const TermArrays<T>& arrays,
                                   PrefetchCursor& shared_cursor) {
    const Blocks<T> blocks = given;
    const TermArrays<T> out = arrays;
    if constexpr (may_be_rows) {
      if (blocks.are_rows) {
        return transpose<Into::columns>(
            blocks.value, blocks.groups, blocks.length / lanes<T>, out.keys, shared_cursor,
            [](V value) { return Rule::term(Block<V>{value}, V(1)).key; });
      }
    }
    LocalCursor cursor(shared_cursor);
    const Index last = last_vector<T>(blocks.length);
    for (Index group = 0; group < blocks.groups; ++group) {
      const Index first = group * blocks.length;
      const auto make = [&](Index i) {
        out.template store<weighted>(
            first + i, Rule::term(blocks.template at<Rule, weighted>(first, i), V(1)));
      };
      for_each_start<T>(last, cursor, make);
      make(last);
    }
  }

  BATCHPROX_HD static V result(const Block<V>& block, const Solution<V>& solution) {
    return whole_result(Rule{}, block, solution);
  }

  BATCHPROX_HD static V factor(const Block<V>& block, const Solution<V>& solution) {
    if constexpr (Rule::signature().blocks) return Rule::factor(block, solution);
    __builtin_unreachable();
  }

  // `out` may be the blocks' values.
  template <V (*function)(const Block<V>&, const Solution<V>&)>
  BATCHPROX_LOOP static void map(const Blocks<T>& given, const Attempt<V>* attempts, T* out,
                                 PrefetchCursor& shared_cursor) {
    const Blocks<T> blocks = given;
    LocalCursor cursor(shared_cursor);
    if constexpr (may_be_rows) {
      if (blocks.are_rows) return map_rows<function>(blocks, attempts, out, cursor);
    }
    for (Index group = 0; group < blocks.groups; ++group) {
      const Index first = group * blocks.length;
      const Solution<V> solution = unscaled(attempts[group].solution);
      map_vectors(blocks.length, out + first, cursor, [&](Index i) {
        return function(blocks.template at<Rule, weighted>(first, i), solution);
      });
    }
  }

  BATCHPROX_LOOP static void partials(const Blocks<T>& given, const Attempt<V>* attempts,
                                      const DerivativeArrays<T>& arrays,
                                      PrefetchCursor& shared_cursor) {
    const Blocks<T> blocks = given;
    const DerivativeArrays<T> out = arrays;
    LocalCursor cursor(shared_cursor);
    for (Index group = 0; group < blocks.groups; ++group) {
      const Index first = group * blocks.length;
      const Solution<V> solution = unscaled(attempts[group].solution);
      for_each_vector<T>(blocks.length, cursor, [&](Index i) {
        const auto slopes =
            Rule::derivative(blocks.template at<Rule, weighted>(first, i), solution);
        out.result.store(first + i, slopes.result);
        out.term.store(first + i, slopes.term);
      });
    }
  }

 private:
  static constexpr bool may_be_rows = !weighted && !is_bounded<Rule>;

  // An ordinary problem has a scale of 1, which as a constant costs nothing.
  BATCHPROX_HD static Solution<V> unscaled(const Solution<V>& solution) {
    return {solution.t, solution.mass, solution.active_slope};
  }

  // Each vector of a group's rows gets the solutions of the lanes that its values belong to.
  template <V (*function)(const Block<V>&, const Solution<V>&)>
  BATCHPROX_HD static void map_rows(const Blocks<T>& blocks, const Attempt<V>* attempts, T* out,
                                    PrefetchCursor& cursor) {
    const Index row = blocks.length / lanes<T>;
    const auto solution_of = [](const Solution<V>& all, auto pick) -> Solution<V> {
      return {{pick(all.t.pivot), pick(all.t.offset)}, pick(all.mass), pick(all.active_slope)};
    };
    if (row > lanes<T>) {
      for (Index group = 0, first = 0; group < blocks.groups; ++group) {
        for (Index lane = 0; lane < lanes<T>; ++lane, first += row) {
          const Solution<V> solution = solution_of(attempts[group].solution,
                                                   [=](const V& all) { return V(all.lane(lane)); });
          map_vectors(row, out + first, cursor, [&](Index i) {
            return function({V::load(blocks.value + first + i)}, solution);
          });
        }
      }
      return;
    }
    const RowOwners<T> owners(row);
    for (Index group = 0, i = 0; group < blocks.groups; ++group) {
      const Solution<V> all = attempts[group].solution;
      for (Index k = 0; k < row; k += 4)
        cursor.advance(static_cast<int>(smaller<Index>(row - k, 4)));
      for (Index k = 0; k < row; ++k, i += lanes<T>) {
        const auto spread = [&](const V& numbers) { return owners.spread(numbers, k); };
        function({V::load(blocks.value + i)}, solution_of(all, spread)).store(out + i);
      }
    }
  }
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
