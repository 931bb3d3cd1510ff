// One problem's blocks in a tile, and the loops that turn its solution into results.
//
// Each job has a quick loop, which takes packs and is compiled for each rule, and a general one,
// which takes single blocks and whatever is rare. Both call the same functions of the rule.
#pragma once

#include "cuda/prox/launches.hpp"
#include "cuda/prox/tile.cuh"

namespace batchprox::cuda {

// Which jobs get a quick loop. Where memory is the limit anyway, one would only add code.
enum class Loops { general, quick_results, quick };

// Thread r of the team holds the packs r, r + size, and so on. It is a BlockSet.
template <class T, class Family, bool is_weighted, Loops loops>
class Row {
 public:
  static constexpr bool weighted = is_weighted;
  static constexpr int width = pack_width<T>;
  using Rule = AnyRule<Family>;

  // A row past the window's last has no blocks, and only keeps step.
  __device__ Row(const Tile<T>& tile, int row, LockStepTeam& team)
      : batch_(tile.batch),
        layout_(tile.layout),
        window_(tile.window),
        team_(team),
        memory_(tile.memory),
        magnitudes_(memory_ + (tile.layout.magnitudes + row * tile.layout.pitch)),
        row_(row),
        blocks_(row < tile.window.rows ? tile.window.blocks : 0) {}

  [[nodiscard]] __device__ Rule rule() const { return Rule(batch_.kind); }
  [[nodiscard]] __device__ const TileLayout& layout() const { return layout_; }
  [[nodiscard]] __device__ const Window& window() const { return window_; }
  [[nodiscard]] __device__ LockStepTeam& team() const { return team_; }
  [[nodiscard]] __device__ SharedArray<T> memory() const { return memory_; }
  [[nodiscard]] __device__ int blocks() const { return blocks_; }
  [[nodiscard]] __device__ Index problem() const {
    return window_.problem + (blocks_ > 0 ? row_ : 0);
  }
  [[nodiscard]] __device__ bool leads() const { return blocks_ > 0 && team_.rank() == 0; }

  // The blocks from `i` on, of an ordinary problem. The last pack may reach into the padding.
  template <int count = width>
  [[nodiscard]] __device__ __forceinline__ Pack<Block<T>, count> pack(int i) const {
    BATCHPROX_ASSERT(i >= 0 && i < blocks_ && i + count <= layout_.pitch);
    return gather<count>([&](SharedArray<T> array) { return array.template pack<count>(i); });
  }
  // The same, for a thread that may have none of them: it reads only if `valid` is positive.
  [[nodiscard]] __device__ __forceinline__ Pack<Block<T>, width> last_pack(int i, int valid) const {
    return gather<width>(
        [&](SharedArray<T> array) { return (array + i).template pack_before<width>(valid, 0); });
  }

  // Block `i`, of any problem.
  [[nodiscard]] __device__ __forceinline__ Block<T> block(int i) const {
    Block<T> one = pack<1>(i).at[0];
    one.may_be_folded = has_norms();
    return one;
  }

  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
    for_each_index(0, [&](int i) { visit(block(i)); });
  }

  // Calls body(its first block) for each of this thread's packs that starts before `end`.
  template <class Body>
  __device__ __forceinline__ void for_each_pack(int end, Body body) const {
#pragma unroll 1
    for (int i = team_.rank() * width; i < end; i += team_.size() * width) body(i);
  }

  // Writes the dual, if it is wanted, and returns the number of inactive blocks.
  __device__ __forceinline__ int write_dual(const Outcome<T>& outcome) const {
    int inactive = 0;
    for_each_index(0, [&](int i) {
      const auto term = rule().term(block(i), outcome.solution.scale);
      inactive += !outcome.solution.is_active(term.key);
      if (batch_.dual == nullptr) return;
      batch_.dual[first_block() + window_.skipped_blocks + i] =
          outcome.or_nan(outcome.solution.dual(term.key, term.slope));
    });
    team_.sync();
    return team_.sum(inactive);
  }

  // Replaces the magnitudes by the results at dim 1, and else by the factors.
  __device__ __forceinline__ void write_results(const Outcome<T>& outcome) const {
    if constexpr (loops != Loops::general) {
      if (is_plain(outcome)) return write_plain_results(outcome.solution.unscaled());
    }
    for_each_index(0, [&](int i) {
      const Solution<T>& solution = outcome.solution;
      const Block<T> own = block(i);
      magnitudes_.set(i, outcome.or_nan(has_norms() ? rule().factor(own, solution)
                                                    : whole_result(rule(), own, solution)));
    });
  }

  // The whole team's.
  [[nodiscard]] __device__ __forceinline__ Pulls<T> pulls(const Derivative<T>& derivative, T step,
                                                          const Outcome<T>& outcome) const {
    const SharedArray<T> along = memory_ + (layout_.along + start());
    const bool tangents = derivative.has_block_tangents();
    const int quick = quick_blocks(outcome, step > 0 && !tangents);
    ActiveSums<T> sums;
    T term_change = 0;
    if constexpr (loops == Loops::quick)
      rule().visit([&](auto own) {
        for_each_pack(quick, [&](int i) {
          const Pack<Block<T>, width> blocks = pack(i);
          const Pack<T, width> v = along.template pack<width>(i);
          for (int k = 0; k < width; ++k)
            sums = sums + pull(own.derivative(blocks.at[k], outcome.solution.unscaled()), v.at[k]);
        });
      });
    for_each_index(quick, [&](int i) {
      const BlockDerivative<T> slopes = slopes_of(block(i), step, outcome);
      sums = sums + pull(slopes, along[i]);
      if (tangents)
        term_change +=
            derivative.tangents(first_block(), window_.skipped_blocks + i).change_of(slopes.term);
    });
    team_.sync();
    return {team_.sum(sums), tangents ? team_.sum(term_change) : T{0}};
  }

  // At dim 1, replaces the direction by its response. Above it, writes each block's Response over
  // its magnitude and its part along.
  __device__ __forceinline__ void write_responses(const Derivative<T>& derivative, T step,
                                                  const Outcome<T>& outcome, const Drift<T>& drift,
                                                  bool with_gradients) const {
    const SharedArray<T> along = memory_ + (layout_.along + start());
    const bool gradients = with_gradients && derivative.has_block_gradients();
    const bool tangents = derivative.has_block_tangents() || derivative.step_tangent;
    const int quick = quick_blocks(outcome, step > 0 && !gradients && !tangents);
    if constexpr (loops == Loops::quick)
      write_plain_responses(quick, outcome.solution.unscaled(), drift);
    for_each_index(quick, [&](int i) {
      const Block<T> own = block(i);
      const BlockDerivative<T> slopes = slopes_of(own, step, outcome);
      const T v = along[i];
      if (gradients) {
        derivative.write_gradients(first_block() + window_.skipped_blocks + i, slopes, drift, v,
                                   outcome.status == Status::ok);
      }
      T out = response(slopes, drift, v);
      if (has_norms()) {
        const Response<T> parts =
            block_response(slopes, drift, own.value, rule().factor(own, outcome.solution), v);
        magnitudes_.set(i, outcome.or_nan(parts.own));
        out = parts.radial;
      }
      if (tangents)
        out += added_response(slopes, drift,
                              derivative.tangents(first_block(), window_.skipped_blocks + i));
      along.set(i, outcome.or_nan(out));
    });
  }

 private:
  // Where the row starts in an array of the tile, and its problem in the batch.
  [[nodiscard]] __device__ int start() const { return row_ * layout_.pitch; }
  [[nodiscard]] __device__ Index first_block() const {
    return window_.first_block + row_ * blocks_;
  }
  [[nodiscard]] __device__ bool has_norms() const {
    return Rule::signature().blocks && batch_.dim > 1;
  }

  __device__ __forceinline__ void write_plain_results(const Solution<T>& solution) const {
    const auto write = [&](auto function) {
      for_each_pack(blocks_, [&](int i) {
        const Pack<Block<T>, width> blocks = pack(i);
        Pack<T, width> results;
        for (int k = 0; k < width; ++k) results.at[k] = function(blocks.at[k]);
        magnitudes_.set(i, results);
      });
    };
    rule().visit([&](auto own) {
      if constexpr (decltype(own)::signature().blocks) {
        if (has_norms()) return write([&](const Block<T>& b) { return own.factor(b, solution); });
      }
      write([&](const Block<T>& b) { return whole_result(own, b, solution); });
    });
  }

  __device__ __forceinline__ void write_plain_responses(int end, const Solution<T>& solution,
                                                        const Drift<T>& drift) const {
    const SharedArray<T> along = memory_ + (layout_.along + start());
    rule().visit([&](auto own) {
      for_each_pack(end, [&](int i) {
        const Pack<Block<T>, width> blocks = pack(i);
        Pack<T, width> v = along.template pack<width>(i);
        BlockDerivative<T> slopes[width];
        for (int k = 0; k < width; ++k) slopes[k] = own.derivative(blocks.at[k], solution);
        if constexpr (decltype(own)::signature().blocks) {
          if (has_norms()) {
            Pack<T, width> factors;
            for (int k = 0; k < width; ++k) {
              const Response<T> parts = block_response(slopes[k], drift, blocks.at[k].value,
                                                       own.factor(blocks.at[k], solution), v.at[k]);
              factors.at[k] = parts.own;
              v.at[k] = parts.radial;
            }
            magnitudes_.set(i, factors);
            return along.set(i, v);
          }
        }
        for (int k = 0; k < width; ++k) v.at[k] = response(slopes[k], drift, v.at[k]);
        along.set(i, v);
      });
    });
  }

  template <int count, class Read>
  [[nodiscard]] __device__ __forceinline__ Pack<Block<T>, count> gather(Read read) const {
    const auto read_own = [&](int array, bool shared) {
      return read(memory_ + (array + (shared ? 0 : start())));
    };
    const auto read_or = [&](int array, bool shared, T common) {
      Pack<T, count> same;
      for (T& value : same.at) value = common;
      return array != absent ? read_own(array, shared) : same;
    };
    const Pack<T, count> values = read(magnitudes_);
    Pack<Block<T>, count> blocks;
    for (int k = 0; k < count; ++k) blocks.at[k].value = values.at[k];
    if constexpr (weighted) {
      const Pack<T, count> weights = read_own(layout_.weights, batch_.weights.shared);
      for (int k = 0; k < count; ++k) blocks.at[k] = {values.at[k], weights.at[k], true};
    }
    if constexpr (is_bounded<Rule>) {
      const auto center = read_or(layout_.center, batch_.center.shared, 0);
      const auto lower = read_or(layout_.lower, batch_.lower.per_block.shared, common_lower_);
      const auto upper = read_or(layout_.upper, batch_.upper.per_block.shared, common_upper_);
      for (int k = 0; k < count; ++k) {
        blocks.at[k].center = center.at[k];
        blocks.at[k].lower = lower.at[k];
        blocks.at[k].upper = upper.at[k];
      }
    }
    return blocks;
  }

  template <class Body>
  __device__ __forceinline__ void for_each_index(int first, Body body) const {
#pragma unroll 1
    for (int i = first + team_.rank(); i < blocks_; i += team_.size()) body(i);
  }

  // How many blocks a derivative's quick loop takes. It leaves a short last pack to the other.
  [[nodiscard]] __device__ int quick_blocks(const Outcome<T>& outcome, bool applies) const {
    return loops == Loops::quick && applies && is_plain(outcome) ? blocks_ & -width : 0;
  }
  [[nodiscard]] __device__ static bool is_plain(const Outcome<T>& outcome) {
    return outcome.status == Status::ok && outcome.solution.scale == 1;
  }

  [[nodiscard]] __device__ __forceinline__ BlockDerivative<T> slopes_of(
      const Block<T>& own, T step, const Outcome<T>& outcome) const {
    const BlockDerivative<T> slopes = rule().derivative(own, outcome.solution);
    return step == 0 ? at_zero_step(slopes, rule().is_projection()) : slopes;
  }

  const Batch<T>& batch_;
  const TileLayout& layout_;
  const Window& window_;
  LockStepTeam& team_;
  SharedArray<T> memory_;
  SharedArray<T> magnitudes_;
  int row_;
  int blocks_;
  T common_lower_ = is_bounded<Rule> ? batch_.lower.common() : T{0};
  T common_upper_ = is_bounded<Rule> ? batch_.upper.common() : T{0};
};

}  // namespace batchprox::cuda
