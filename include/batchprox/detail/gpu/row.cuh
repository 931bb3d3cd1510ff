// One problem's blocks in a tile, or one segment's, and the loops that turn a solution into their
// results or derivatives.
#pragma once

#include "batchprox/collectives.cuh"
#include "batchprox/detail/gpu/tile.cuh"

namespace batchprox::detail::gpu {

// Where a row lies in its tile and in the batch.
struct RowPlace {
  Index problem;
  int start;   // in the tile's arrays of blocks
  int blocks;  // 0 for a team that only keeps step
  Index first_block;
  int team;
  int share;  // the most blocks of a member
};

// What a derivative sums over a problem's blocks.
template <class T>
struct Pulls {
  ActiveSums<T> sums;
  T term_change = 0;
  ActiveSums<T> of_step = {};  // for a rule with `step_in_terms`
};

// Each member of the team owns a run of neighbouring blocks. It is the collective's `Blocks`.
template <class Call, bool is_weighted>
class Row {
  using T = typename Call::T;
  using Rule = typename Call::Rule;

 public:
  static constexpr bool weighted = is_weighted;
  static constexpr bool has_floors = is_weighted;
  static constexpr int few = weighted || is_bounded<Rule> ? 8 : 16;

  __device__ __forceinline__ Row(const Tile<Call>& tile, LockStepTeam& team, RowPlace place)
      : tile_(tile),
        call_(tile.call),
        team_(team),
        place_(place),
        share_(place.share),
        first_(min(team.rank() * share_, place.blocks)),
        size_(min(share_, place.blocks - first_)),
        magnitudes_(own(Part::magnitudes)) {}

  [[nodiscard]] __device__ LockStepTeam& team() const { return team_; }
  [[nodiscard]] __device__ Index problem() const { return place_.problem; }
  [[nodiscard]] __device__ int blocks() const { return place_.blocks; }
  [[nodiscard]] __device__ bool leads() const { return place_.blocks > 0 && team_.rank() == 0; }
  [[nodiscard]] __device__ T* spare_memory() const {
    return shared_memory<T>() + tile_.layout.arrays[Part::spare].place;
  }

  // This member's blocks: where they start in the row, their number, and the most that any has.
  [[nodiscard]] __device__ int first() const { return first_; }
  [[nodiscard]] __device__ int size() const { return size_; }
  [[nodiscard]] __device__ int most() const { return share_; }
  // All rows of the tile agree on this, so a ragged batch's are never few.
  [[nodiscard]] __device__ bool are_few() const {
    return place_.team == 1 && call_.batch.offsets == nullptr && call_.batch.blocks <= few;
  }

  // This member's block `k`, of an ordinary problem.
  [[nodiscard]] __device__ __forceinline__ Block<T> operator[](int k) const {
    return own_block(k, false);
  }

  // A folded norm would pass for a smaller one among those, so it counts as a fault here.
  __device__ __forceinline__ void note_folded_norms(Survey<T>& survey) const {
    if (!has_norms()) return;
    T least = 0;
#pragma unroll 4
    for (int k = 0; k < size_; ++k) least = smaller(least, magnitudes_[k]);
    if (least < 0) survey.add_term(Term<T>{infinity<T>, 1}, false);
  }

  // Block `i` of the row, of any problem.
  [[nodiscard]] __device__ __forceinline__ Block<T> block(int i) const {
    return own_block(i - first_, has_norms());
  }

  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
#pragma unroll 1
    for (int i = first_; i < first_ + size_; ++i) visit(block(i));
  }

  // Writes the dual, if it is wanted, and returns the number of inactive blocks.
  __device__ __forceinline__ int write_dual(const Outcome<T>& outcome) const {
    int inactive = 0;
    for_each_dealt([&](int i) {
      const auto term = call_.rule.term(block(i), outcome.solution.scale);
      inactive += !outcome.solution.is_active(term.key);
      if (call_.batch.dual == nullptr) return;
      call_.batch.dual[place_.first_block + in_problem(i)] =
          outcome.or_nan(outcome.solution.dual(term.key, term.slope));
    });
    team_.sync();
    return team_.sum(inactive);
  }

  // Writes each block's result at dim 1, and else its factor.
  __device__ __forceinline__ void write_results(const Outcome<T>& outcome) const {
    T* const results = own(Part::results);
    if (outcome.status != Status::ok) return fill_with_nan(results);
    const auto write = [&](auto result_of) {
      in_groups<4>(result_of, [&](int k, T result) { results[k] = result; });
    };
    visit(call_.rule, [&](auto rule) {
      if constexpr (decltype(rule)::signature().blocks) {
        if (has_norms())
          return write([&](int k) { return rule.factor(own_block(k, true), outcome.solution); });
      }
      write([&](int k) { return whole_result(rule, own_block(k, false), outcome.solution); });
    });
  }

  // The whole team's.
  [[nodiscard]] __device__ __forceinline__ Pulls<T> pulls(Parameters<T> parameters,
                                                          const Outcome<T>& outcome) const {
    const T* const along = own(Part::along);
    Pulls<T> sums;
    const bool was_plain =
        if_plain(parameters, outcome, [&](auto rule, auto block_at, const Solution<T>& solution) {
          in_groups<2>(
              [&](int k) { return pull(rule.derivative(block_at(k), solution), along[k]); },
              [&](int /*k*/, ActiveSums<T> one) { sums.sums = sums.sums + one; });
        });
    if (!was_plain) {
      for_each_dealt([&](int i) {
        const BlockDerivative<T> slopes =
            slopes_of(call_.rule, block(i), outcome.solution, parameters);
        sums.sums = sums.sums + pull(slopes, along[i - first_]);
        sums.of_step = sums.of_step + step_pull(slopes, along[i - first_]);
        sums.term_change += tangents(i).change_of(slopes.term);
      });
    }
    team_.sync();
    return {team_.sum(sums.sums),
            call_.derivative.has_block_tangents() ? team_.sum(sums.term_change) : T{0},
            Rule::signature().step_in_terms ? team_.sum(sums.of_step) : ActiveSums<T>{}};
  }

  // At dim 1, replaces the direction by its response. Above it, writes each block's Response as its
  // result and its part along.
  __device__ __forceinline__ void write_responses(Parameters<T> parameters,
                                                  const Outcome<T>& outcome,
                                                  const Drift<T>& drift) const {
    T* const along = own(Part::along);
    T* const results = own(Part::results);
    const auto respond = [&](const auto& rule, const Block<T>& block, const Solution<T>& solution,
                             const BlockDerivative<T>& slopes, T v) {
      if constexpr (std::remove_cvref_t<decltype(rule)>::signature().blocks) {
        if (block.may_be_folded)
          return block_response(slopes, drift, block.value, rule.factor(block, solution), v);
      }
      return Response<T>{0, response(slopes, drift, v)};
    };
    const bool was_plain =
        if_plain(parameters, outcome, [&](auto rule, auto block_at, const Solution<T>& solution) {
          in_groups<2>(
              [&](int k) {
                const Block<T> block = block_at(k);
                return respond(rule, block, solution, rule.derivative(block, solution), along[k]);
              },
              [&](int k, Response<T> parts) {
                if (block_at(k).may_be_folded) results[k] = parts.own;
                along[k] = parts.radial;
              });
        });
    if (was_plain) return;
    for_each_dealt([&](int i) {
      const int k = i - first_;
      const BlockDerivative<T> slopes =
          slopes_of(call_.rule, block(i), outcome.solution, parameters);
      call_.derivative.write_gradients(place_.first_block + in_problem(i), slopes, drift, along[k],
                                       outcome.status == Status::ok);
      const Response<T> parts = respond(call_.rule, block(i), outcome.solution, slopes, along[k]);
      if (has_norms()) results[k] = outcome.or_nan(parts.own);
      along[k] = outcome.or_nan(parts.radial + added_response(slopes, drift, tangents(i)));
    });
  }

 private:
  [[nodiscard]] __device__ bool has_norms() const {
    return Rule::signature().blocks && call_.has_norms();
  }
  [[nodiscard]] __device__ Index in_problem(int i) const { return tile_.window.skipped_blocks + i; }

  // Where this member's blocks start in one of the tile's arrays.
  [[nodiscard]] __device__ __forceinline__ T* own(int part) const {
    const bool may_be_shared =
        part != Part::magnitudes && part != Part::along && part != Part::results;
    return tile_.at(
        part, may_be_shared && tile_.layout.arrays[part].shared ? first_ : place_.start + first_);
  }

  [[nodiscard]] __device__ __forceinline__ Block<T> own_block(int k, bool may_be_folded) const {
    Block<T> one{magnitudes_[k], 1, weighted, may_be_folded};
    if constexpr (is_bounded<Rule>) {
      // An absent array is read all the same, somewhere harmless, so that no branch parts the
      // loads.
      const auto read = [&](int part, T common) {
        const bool exists = tile_.layout.arrays[part].exists();
        const T value = (exists ? own(part) : magnitudes_)[k];
        return exists ? value : common;
      };
      if (weighted) one.weight = read(Part::weights, 1);
      one.center = read(Part::center, 0);
      one.lower = read(Part::lower, common_lower_);
      one.upper = read(Part::upper, common_upper_);
    } else if (weighted) {
      one.weight = own(Part::weights)[k];
    }
    return one;
  }

  // Calls finish(k, start(k)) for this member's blocks. A group's starts come first, so that their
  // loads overlap.
  template <int group, class Start, class Finish>
  __device__ __forceinline__ void in_groups(Start start, Finish finish) const {
    int first = 0;
#pragma unroll 1
    for (; first + group <= size_; first += group) {
      decltype(start(0)) started[group];
#pragma unroll
      for (int k = 0; k < group; ++k) started[k] = start(first + k);
#pragma unroll
      for (int k = 0; k < group; ++k) finish(first + k, started[k]);
    }
#pragma unroll 1
    for (; first < size_; ++first) finish(first, start(first));
  }

  // Deals the blocks out in turn, for a loop that also reads or writes global memory.
  template <class Body>
  __device__ __forceinline__ void for_each_dealt(Body body) const {
#pragma unroll 1
    for (int i = team_.rank(); i < place_.blocks; i += team_.size()) body(i);
  }

  __device__ __forceinline__ void fill_with_nan(T* results) const {
#pragma unroll 1
    for (int k = 0; k < size_; ++k) results[k] = not_a_number<T>;
  }

  // Most derivatives are of an ordinary problem, and only in x, or in reverse mode in the step. For
  // those this calls body(the rule, this member's blocks, the solution), with all that is known of
  // them as constants, and returns true.
  template <class Body>
  __device__ __forceinline__ bool if_plain(Parameters<T> parameters, const Outcome<T>& outcome,
                                           Body body) const {
    const Derivative<T>& derivative = call_.derivative;
    const Scale<T> scale = outcome.solution.scale;
    if (Rule::signature().step_in_terms && derivative.step_gradient != nullptr) return false;
    if (derivative.step_tangent || derivative.has_block_tangents() ||
        derivative.has_block_gradients() || outcome.status != Status::ok || scale.values != 1 ||
        scale.gain != 1)
      return false;
    return visit(call_.rule, [&](auto rule) {
      if (rule.is_degenerate(parameters)) return false;
      if (decltype(rule)::signature().blocks && has_norms()) {
        body(rule, [&](int k) { return own_block(k, true); }, outcome.solution.unscaled());
      } else {
        body(rule, [&](int k) { return own_block(k, false); }, outcome.solution.unscaled());
      }
      return true;
    });
  }
  [[nodiscard]] __device__ __forceinline__ BlockTangents<T> tangents(int i) const {
    return call_.derivative.tangents(place_.first_block, in_problem(i));
  }

  const Tile<Call>& tile_;
  const Call& call_;
  LockStepTeam& team_;
  RowPlace place_;
  int share_;
  int first_;
  int size_;
  const T* magnitudes_;
  T common_lower_ = is_bounded<Rule> ? call_.batch.lower.common() : T{0};
  T common_upper_ = is_bounded<Rule> ? call_.batch.upper.common() : T{0};
};

// Calls body with the row. Its loops are compiled with weights and without.
template <class Call, class Body>
__device__ __forceinline__ void with_row(const Tile<Call>& tile, LockStepTeam& team, RowPlace place,
                                         Body body) {
  if constexpr (Call::Rule::signature().weights) {
    if (tile.call.is_weighted()) return body(Row<Call, true>(tile, team, place));
  }
  body(Row<Call, false>(tile, team, place));
}

}  // namespace batchprox::detail::gpu
