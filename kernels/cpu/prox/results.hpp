// What the prox writes for a solved tile.
#pragma once

#include "cpu/prox/tile.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// Writes the dual, unless `dual` is null, and counts each lane's active blocks.
template <class T>
BATCHPROX_LOOP Vec<T> write_dual(TermArrays<T> terms, Index length, Solution<Vec<T>> solution,
                                 T* dual) {
  using V = Vec<T>;
  V active = 0;
  for (Index next = 0; next < length; next += lanes<T>) {
    const Index i = smaller(next, last_vector<T>(length));
    const V key = V::load(terms.keys + i);
    const VecMask<T> fresh = VecMask<T>::first(length - i) && !VecMask<T>::first(next - i);
    active = active + select(fresh && solution.is_active(key), V(1), 0);
    if (dual != nullptr)
      solution.dual(key, terms.slopes != nullptr ? V::load(terms.slopes + i) : 1).store(dual + i);
  }
  return active;
}

template <class T>
void write_duals_and_indices(Tile<T>& tile) {
  const Batch<T>& batch = tile.batch;
  auto* active = tile.scratch.template take<Vec<T>>(tile.chunks * tile.groups);
  tile.for_each_chunk(Pass::reading, [&](const Chunk<T>& chunk) {
    const TermArrays<T> terms = tile.terms_of(chunk);
    const Index length = chunk.blocks.length;
    const auto write = [&](T* out) {
      for (Index group = 0; group < tile.groups; ++group) {
        active[chunk.number + group] =
            write_dual(terms.from(group * length), length, tile.attempts[group].solution,
                       out != nullptr ? out + group * length : nullptr);
      }
    };
    if (batch.dual == nullptr) return write(nullptr);
    tile.write_arranged(chunk, batch.dual + tile.extent.first + chunk.start, write);
  });
  for (Index problem = 0; batch.index != nullptr && problem < tile.problems; ++problem) {
    Index& index = batch.index[tile.first_problem + problem] = tile.extent.blocks;
    for (Index chunk = 0; chunk < tile.chunks; ++chunk) {
      const Vec<T> counts = active[chunk + problem / lanes<T>];
      index -= static_cast<Index>(
          (tile.call.in_lanes ? counts : counts.sum_of_lanes()).lane(problem % lanes<T>));
    }
  }
}

// The factors of a tile's blocks, above dim 1.
template <class T>
const T* factors_of(Tile<T>& tile) {
  T* factors = tile.scratch.template take<T>(tile.total_blocks);
  tile.for_each_chunk(Pass::writing, [&](const Chunk<T>& chunk) {
    tile.write_arranged(chunk, factors + chunk.start, [&](T* out) {
      tile.call.loops.factors(chunk.blocks, tile.attempts, out, chunk.cursor);
    });
  });
  return factors;
}

// Hardly any factor is folded, and the others need only a product.
template <class T>
void scale_blocks(const Span& span, const T* x, const T* factors, T* y) {
  Bits<T> any_folded = 0;
#pragma omp simd reduction(| : any_folded)
  for (Index i = 0; i < span.blocks; ++i) any_folded |= factors[i] < 0 ? 1 : 0;
  const auto scale = [&](auto multiplier) {
    map_values(span.blocks, span.dim, y, span.cursor, [=](auto read) {
      using Number = decltype(read(factors));
      return [=, times = multiplier(read(factors))](Index i) { return times(load<Number>(x + i)); };
    });
  };
  if (any_folded != 0) return scale([](auto factor) { return Multiplier(factor); });
  scale([](auto factor) { return [=](auto value) { return value * factor; }; });
}

// Returns false if a result may have overflowed, and someone is watching.
template <class T>
bool write_y(Tile<T>& tile) {
  const Batch<T>& batch = tile.batch;
  const Loops<T>& loops = tile.call.loops;
  bool fits = true;
  const auto watch = [&](const Part& part) {
    if (batch.watch_overflow && !tile.is_y_finite(part.start, part.count))
      __atomic_store_n(&fits, false, __ATOMIC_RELAXED);
  };
  if (batch.dim == 1) {
    tile.for_each_chunk(Pass::writing, [&](const Chunk<T>& chunk) {
      // A rule with bounds adds the centre back itself.
      const void* center = loops.is_bounded ? nullptr : tile.center_of(chunk);
      tile.write_values(chunk, batch.y, center, [&](T* y) {
        tile.write_arranged(chunk, y, [&](T* out) {
          loops.results(chunk.blocks, tile.attempts, out, chunk.cursor);
          if (!loops.is_bounded || batch.rounding == Rounding::nearest) return;
          const Blocks<T>& blocks = chunk.blocks;
          round_inwards(batch.storage, batch.rounding, out, blocks.center, blocks.lower,
                        blocks.upper, tile.arranged_count(chunk), chunk.cursor);
        });
      });
      watch(chunk);
    });
    return fits;
  }
  const T* factors = factors_of(tile);
  tile.for_each_span(Pass::writing, [&](const Span& span) {
    const T* x = tile.read_x(span);
    const T* own = factors + span.first_block;
    tile.write_values(span, batch.y, tile.center_of(span),
                      [&](T* y) { scale_blocks(span, x, own, y); });
    watch(span);
  });
  return fits;
}

template <class T>
BATCHPROX_LOOP void report(const Tile<T>& tile) {
  const Batch<T>& batch = tile.batch;
  if (batch.threshold == nullptr && batch.value == nullptr && batch.saved == nullptr) {
    if (batch.status != nullptr) fill(batch.status + tile.first_problem, tile.problems, Status::ok);
    return;
  }
  with_family(batch.kind, [&](auto rule) {
    for (Index problem = 0; problem < tile.problems; ++problem)
      batch.report(rule, tile.first_problem + problem, tile.outcome(problem));
  });
}

// Apart from y, what this writes for a problem that was not found is written again afterwards.
template <class T>
void write_results(Tile<T>& tile) {
  const Batch<T>& batch = tile.batch;
  if (batch.dual != nullptr || batch.index != nullptr) write_duals_and_indices(tile);
  const bool fits = write_y(tile);
  if (batch.wants_more) report(tile);
  const Index values = tile.extent.blocks * batch.dim;
  for (Index problem = 0; !fits && problem < tile.problems; ++problem) {
    if (!tile.is_y_finite(problem * values, values))
      batch.status[tile.first_problem + problem] = Status::overflow;
  }
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
