// The loops that are compiled for each operator. Each applies one function of its rule to vectors
// of blocks, and does not mind whether a vector's lanes belong to one problem or to several.
#pragma once

#include "batchprox/detail/derivative.hpp"
#include "common/prox/any_rule.hpp"
#include "cpu/prox/scratch.hpp"
#include "cpu/prox/terms.hpp"
#include "cpu/prox/transpose.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// Weights, perhaps with the powers of them that are slow to compute.
template <class T>
struct Weights {
  const T* plain = nullptr;
  const T* next = nullptr;  // as many weights to fetch while the divider works
  // Without `has_powers` these are null, or room in which to keep the powers as they are computed.
  T* inverse = nullptr;
  T* root = nullptr;
  bool has_powers = false;
  bool are_ordinary = false;  // They have powers, and none is 0 or far from 1.

  template <bool weighted>
  [[nodiscard]] BATCHPROX_HD Block<Vec<T>> block(Vec<T> value, Index i) const {
    if constexpr (!weighted) return {value};
    Block<Vec<T>> block{.value = value,
                        .weight = Vec<T>::load(plain + i),
                        .weighted = true,
                        .has_powers = true,
                        .may_be_exempt = !are_ordinary};
    if (has_powers) {
      block.inverse_weight = Vec<T>::load(inverse + i);
      block.root_weight = Vec<T>::load(root + i);
    } else {
      prefetch(reinterpret_cast<std::uintptr_t>(next) + i * sizeof(T));
      block.inverse_weight = reciprocal(block.divisor());
      block.root_weight = square_root(block.divisor());
      if (inverse == nullptr) return block;
      block.inverse_weight.store(inverse + i);
      block.root_weight.store(root + i);
    }
    return block;
  }
};

// For weights that several problems will use. There is at least a vector of them.
template <class T>
BATCHPROX_LOOP Weights<T> with_powers(const T* weights, Index count, Scratch& scratch) {
  Weights<T> all{weights, weights, scratch.take<T>(count), scratch.take<T>(count)};
  VecMask<T> ordinary(true);
  for (Index i = 0; i < count; i += lanes<T>) {
    // Making a block keeps its powers.
    const Vec<T> weight = all.template block<true>(0, smaller(i, last_vector<T>(count))).weight;
    ordinary = ordinary && are_ordinary_weights(weight, weight);
  }
  all.are_ordinary = ordinary.all();
  all.has_powers = true;
  return all;
}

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

// An array for each partial derivative of some blocks. All but the first two may be null.
template <class T>
struct PartialArrays {
  T* value;
  T* threshold;
  T* weight = nullptr;
  T* lower = nullptr;
  T* upper = nullptr;
  T* step = nullptr;

  BATCHPROX_HD void store(Index i, const Partials<Vec<T>>& partials) const {
    partials.value.store(value + i);
    partials.threshold.store(threshold + i);
    if (weight == nullptr) return;
    partials.weight.store(weight + i);
    partials.lower.store(lower + i);
    partials.upper.store(upper + i);
    partials.step.store(step + i);
  }
  [[nodiscard]] BATCHPROX_HD Partials<Vec<T>> at(Index i) const {
    using V = Vec<T>;
    if (weight == nullptr) return {V::load(value + i), V::load(threshold + i)};
    return {V::load(value + i), V::load(threshold + i), V::load(weight + i),
            V::load(lower + i), V::load(upper + i),     V::load(step + i)};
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

// The solutions of ordinary problems, with each number passed through `pick`. Their scale is 1,
// which as a constant costs nothing.
template <class V, class Pick = std::identity>
BATCHPROX_HD Solution<V> picked(const Solution<V>& all, Pick pick = {}) {
  return {{pick(all.t.pivot), pick(all.t.offset)}, pick(all.mass), pick(all.active_slope)};
}

// A block's term, whose key is +∞ if its weight is not an ordinary one.
template <class Rule, class V>
BATCHPROX_HD auto checked_term(const Block<V>& block) {
  auto term = Rule::term(block, V(1));
  if (!block.weighted || !block.may_be_exempt) return term;
  const V weight = Rule::checked_weight(block);
  term.key = select(are_ordinary_weights(weight, weight), term.key, infinity<V>);
  return term;
}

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
    for_each_group(
        blocks, [&](const Blocks<T>& known, Index /*group*/, Index first) BATCHPROX_BODY {
          const auto make = [&](Index i) BATCHPROX_BODY {
            out.template store<weighted>(
                first + i, checked_term<Rule>(known.template at<Rule, weighted>(first, i)));
          };
          for_each_start<T>(last, cursor, make);
          make(last);
        });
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
    for_each_group(blocks, [&](const Blocks<T>& known, Index group, Index first) BATCHPROX_BODY {
      const Solution<V> solution = picked(attempts[group].solution);
      map_vectors(blocks.length, out + first, cursor, [&](Index i) BATCHPROX_BODY {
        return function(known.template at<Rule, weighted>(first, i), solution);
      });
    });
  }

  BATCHPROX_LOOP static void partials(const Blocks<T>& given, const Attempt<V>* attempts,
                                      const T* steps, bool has_lower,
                                      const DerivativeArrays<T>& arrays,
                                      PrefetchCursor& shared_cursor) {
    const Blocks<T> blocks = given;
    const DerivativeArrays<T> out = arrays;
    LocalCursor cursor(shared_cursor);
    for (Index group = 0; group < blocks.groups; ++group) {
      const Index first = group * blocks.length;
      const Solution<V> solution = picked(attempts[group].solution);
      const Parameters<V> parameters{.step = V::load(steps + group * lanes<T>),
                                     .has_lower = has_lower};
      for (Index next = 0; next < blocks.length; next += lanes<T>) {
        cursor.advance();
        const Index i = smaller(next, last_vector<T>(blocks.length));
        const auto slopes =
            slopes_of(Rule{}, blocks.template at<Rule, weighted>(first, i), solution, parameters);
        out.result.store(first + i, slopes.result);
        out.term.store(first + i, slopes.term);
      }
    }
  }

 private:
  static constexpr bool may_be_rows = !weighted && !is_bounded<Rule>;

  // Calls body(blocks, group, where it begins). Each copy of the loop has constants for what is
  // known of the weights, which saves branches and checks for every vector.
  template <class Body>
  BATCHPROX_HD static void for_each_group(Blocks<T> blocks, Body&& body) {
    const auto loop = [&](bool has_powers, bool are_ordinary) BATCHPROX_BODY {
      Blocks<T> known = blocks;
      known.weights.has_powers = has_powers;
      known.weights.are_ordinary = are_ordinary;
      for (Index group = 0; group < known.groups; ++group) body(known, group, group * known.length);
    };
    if (!weighted || blocks.weights.are_ordinary) return loop(true, true);
    blocks.weights.has_powers ? loop(true, false) : loop(false, false);
  }

  // Each vector of a group's rows gets the solutions of the lanes that its values belong to.
  template <V (*function)(const Block<V>&, const Solution<V>&)>
  BATCHPROX_HD static void map_rows(const Blocks<T>& blocks, const Attempt<V>* attempts, T* out,
                                    PrefetchCursor& cursor) {
    const RowMapper<T> rows(blocks.length / lanes<T>);
    for (Index group = 0; group < blocks.groups; ++group) {
      const T* values = blocks.value + group * blocks.length;
      rows.template map<4>(lanes<T>, out + group * blocks.length, cursor, [&](auto read) {
        const auto pick = [&](const V& all) { return read(all.data()); };
        return [=, solution = picked(attempts[group].solution, pick)](Index i)
                   BATCHPROX_BODY { return function({V::load(values + i)}, solution); };
      });
    }
  }
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
