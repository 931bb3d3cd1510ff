// The loops that are compiled for each operator. Each applies one function of its rule to vectors
// of blocks, and does not mind whether a vector's lanes belong to one problem or to several.
#pragma once

#include "common/prox/any_rule.hpp"
#include "cpu/prox/terms.hpp"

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
  // For results alone: each group is one problem, whose solution lies in one lane.
  bool are_rows = false;

  template <class Rule, bool weighted>
  [[nodiscard]] BATCHPROX_HD Block<Vec<T>> at(Index i) const {
    using V = Vec<T>;
    BATCHPROX_ASSERT(0 <= i && i <= last_vector<T>(groups * length));
    Block<V> block = weights.template block<weighted>(V::load(value + i), i);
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
    LocalCursor cursor(shared_cursor);
    const auto make = [&](Index i) {
      out.template store<weighted>(i, Rule::term(blocks.template at<Rule, weighted>(i), V(1)));
    };
    const Index last = last_vector<T>(blocks.groups * blocks.length);
    for_each_start<T>(last, cursor, make);
    make(last);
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
    for (Index group = 0; group < blocks.groups; ++group) {
      const Index first = group * blocks.length;
      const Solution<V> solution =
          blocks.are_rows ? in_all_lanes(attempts[group / lanes<T>].solution, group % lanes<T>)
                          : unscaled(attempts[group].solution);
      map_vectors(blocks.length, out + first, cursor, [&](Index i) {
        return function(blocks.template at<Rule, weighted>(first + i), solution);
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
            Rule::derivative(blocks.template at<Rule, weighted>(first + i), solution);
        out.result.store(first + i, slopes.result);
        out.term.store(first + i, slopes.term);
      });
    }
  }

 private:
  // An ordinary problem has a scale of 1, which as a constant costs nothing.
  BATCHPROX_HD static Solution<V> unscaled(const Solution<V>& solution) {
    return {solution.t, solution.mass, solution.active_slope};
  }
  BATCHPROX_HD static Solution<V> in_all_lanes(const Solution<V>& solution, Index lane) {
    return {broadcast(lane_of(solution.t, lane)), solution.mass.lane(lane),
            solution.active_slope.lane(lane)};
  }
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
