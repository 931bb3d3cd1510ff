// A tile is what is solved at one time: small problems side by side, one in each lane, or else a
// row, which is one problem across the lanes. It moves data between the batch and the loops, so the
// steps of the algorithm are written once for both.
#pragma once

#include "batchprox/detail/derivative.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/loops.hpp"
#include "cpu/prox/storage.hpp"
#include "cpu/prox/values.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// What the tiles of a call share. For tiles in lanes, each shared array has been repeated for as
// many problems as a tile holds.
template <class T>
struct Call {
  Batch<T> batch;
  const Derivative<T>* derivative;  // null for the prox itself
  const Loops<T>& loops;
  SearchOptions options;
  Cpu within_problem;
  bool in_lanes;
  bool keeps_rows;  // In lanes, where only terms and results need the blocks: see Blocks::are_rows.
  Weights<T> shared_weights;  // if they were worth preparing once
};

// A part of a tile that one thread works on while it is in cache.
struct Part {
  Index number;  // among its like
  Index start;   // in the tile
  Index count;
  Scratch& scratch;
  PrefetchCursor& cursor;
};

// A part that counts blocks.
template <class T>
struct Chunk : Part {
  Blocks<T>& blocks;
};

// A part that counts values, above dim 1: whole blocks, or one piece of a long block.
struct Span : Part {
  Index first_block;
  Index blocks;
  Index dim;
};

enum class Pass { reading, writing };

template <class T>
class Tile {
  const T* whole_x_ = nullptr;  // If there is one span, its values are converted only once.

 public:
  using V = Vec<T>;

  const Call<T>& call;
  const Batch<T>& batch = call.batch;
  const Index first_problem;
  const Index problems;
  const Extent extent = batch.extent(first_problem);  // of the first problem
  const Index total_blocks = problems * extent.blocks;
  const Index groups = call.in_lanes ? (problems + lanes<T> - 1) / lanes<T> : 1;
  const Index chunks = total_blocks <= policy::cpu::whole_blocks
                           ? 1
                           : divide_up(total_blocks, policy::cpu::chunk_blocks);

  Scratch scratch;
  PrefetchCursor cursor = cursor_for_next_tile();
  Attempt<V>* attempts = scratch.take<Attempt<V>>(groups);
  const T* const steps = steps_of_lanes();
  bool all_found = false;
  const T* const norms = batch.dim > 1 ? measure() : nullptr;

  Tile(const Call<T>& whole_call, Index first, Index count)
      : call(whole_call), first_problem(first), problems(count) {
    BATCHPROX_ASSERT(extent.blocks > 0 && (call.in_lanes ? chunks == 1 : problems == 1));
  }

  [[nodiscard]] Chunk<T> only_chunk() { return {whole(), whole_}; }

  [[nodiscard]] bool is_found(Index problem) const {
    return all_found || (attempts[problem / lanes<T>].found.bits() >> problem % lanes<T> & 1) != 0;
  }

  [[nodiscard]] Outcome<T> outcome(Index problem) const {
    const Solution<V>& solution = attempts[problem / lanes<T>].solution;
    const Index lane = problem % lanes<T>;
    return {
        {lane_of(solution.t, lane), solution.mass.lane(lane), solution.active_slope.lane(lane)}};
  }

  template <class Body>
  void for_each_chunk(Pass pass, Body&& body) {
    if (chunks == 1) return body(only_chunk());
    constexpr Index size = policy::cpu::chunk_blocks;
    parallel_for(
        call.within_problem, chunks, policy::cpu::task_chunks, [&](Index first, Index last) {
          for (Index i = first; i < last; ++i) {
            Scratch own_scratch;
            PrefetchCursor own_cursor = batch.dim == 1 ? cursor_for(pass, i * size, size) : cursor;
            const Part part{i, i * size, smaller(size, total_blocks - i * size), own_scratch,
                            own_cursor};
            Blocks<T> blocks = blocks_of(part);
            body(Chunk<T>{part, blocks});
          }
        });
  }

  template <class Body>
  void for_each_span(Pass pass, Body&& body) {
    constexpr Index size = policy::cpu::span_values;
    const Index dim = batch.dim;
    if (total_blocks * dim <= size)
      return body(Span{{0, 0, total_blocks * dim, scratch, cursor}, 0, total_blocks, dim});
    const Index fitting = larger(size / dim, 1);
    const Index each = fitting > lanes<T> ? fitting / lanes<T> * lanes<T> : fitting;
    const auto run = [&](Index first, Index last) {
      for (Index i = first; i < last; ++i) {
        const Index block = i / pieces() * each;
        const Index skipped = i % pieces() * size;
        const Index blocks = smaller(each, total_blocks - block);
        const Index length = smaller(size, dim - skipped);
        const Index start = block * dim + skipped;
        Scratch own_scratch;
        PrefetchCursor own_cursor = cursor_for(pass, start, blocks * length);
        body(Span{{i, start, blocks * length, own_scratch, is_small() ? cursor : own_cursor},
                  block,
                  blocks,
                  length});
      }
    };
    parallel_for(is_small() ? Cpu{.threads = 1} : call.within_problem,
                 divide_up(total_blocks, each) * pieces(), policy::cpu::task_values / size, run);
  }

  // A number for each block. `of_span(span, out)` gives those of a span's blocks or piece, and
  // `join(numbers, count)` that of a block from its pieces.
  template <class OfSpan, class Join>
  T* reduce_blocks(OfSpan&& of_span, Join&& join) {
    T* numbers = scratch.take<T>(total_blocks);
    T* parts = pieces() > 1 ? scratch.take<T>(total_blocks * pieces()) : nullptr;
    for_each_span(Pass::reading, [&](const Span& span) {
      of_span(span, parts != nullptr ? parts + span.number : numbers + span.first_block);
    });
    for (Index i = 0; parts != nullptr && i < total_blocks; ++i)
      numbers[i] = join(parts + i * pieces(), pieces());
    return numbers;
  }

  // Where a part of an array with a number for each block begins.
  [[nodiscard]] const T* locate(Shareable<const T*> array, const Part& part) const {
    return array.from(extent.first) + part.start;
  }

  // A chunk's numbers as the loops take them: perhaps in columns, and at least a vector long.
  [[nodiscard]] const T* arranged(const Part& chunk, const T* rows) const {
    const Index room = arranged_count(chunk);
    if (room > chunk.count) {
      T* padded = chunk.scratch.take<T>(room);
      fill(padded + chunk.count, room - chunk.count, T{1});
      rows = static_cast<const T*>(memcpy(padded, rows, chunk.count * sizeof(T)));
    }
    if (!has_columns()) return rows;
    T* columns = chunk.scratch.take<T>(room);
    transpose<Into::columns>(rows, groups, extent.blocks, columns, chunk.cursor);
    return columns;
  }

  // The reverse: `write(out)` writes a chunk's numbers as arranged, and they end up in `rows`.
  template <class Write>
  void write_arranged(const Part& chunk, T* rows, Write&& write) const {
    const Index room = arranged_count(chunk);
    T* padded = room > chunk.count ? chunk.scratch.take<T>(room) : rows;
    T* out = has_columns() ? chunk.scratch.take<T>(room) : padded;
    write(out);
    if (has_columns()) transpose<Into::rows>(out, groups, extent.blocks, padded, chunk.cursor);
    if (padded != rows) memcpy(rows, padded, chunk.count * sizeof(T));
  }

  // A part of a stored array like x, less `center` if there is one.
  [[nodiscard]] const T* read_values(const Part& part, Shareable<const void*> array,
                                     const void* center = nullptr) const {
    const void* from = advanced(array.data, array.start(first_value()) + part.start);
    if (batch.storage == Storage::native && center == nullptr) return static_cast<const T*>(from);
    T* values = part.scratch.take<T>(part.count);
    load_values(batch.storage, from, center, part.count, values, part.cursor);
    return values;
  }

  [[nodiscard]] const void* center_of(const Part& part) const {
    if (!batch.center) return nullptr;
    return advanced(batch.center.data, batch.center.start(first_value()) + part.start);
  }

  [[nodiscard]] const T* read_x(const Part& part) const {
    return whole_x_ != nullptr ? whole_x_ : read_values(part, {batch.x}, center_of(part));
  }

  // `write(out)` writes a part's values, and they end up in a stored array, plus `center` if there
  // is one. A problem that was not found is left alone, since the array may be its input.
  template <class Write>
  void write_values(const Part& part, void* array, const void* center, Write&& write) const {
    void* to = advanced(array, first_value() + part.start);
    if (batch.storage == Storage::native && center == nullptr && all_found)
      return write(static_cast<T*>(to));
    T* values = part.scratch.take<T>(part.count);
    write(values);
    // The caller has rounded the results of a rule with bounds, and a derivative has no set to
    // keep.
    const bool inwards =
        batch.rounding == Rounding::to_center && array == batch.y && !call.loops.is_bounded;
    const auto store = [&](Index first, Index last) {
      store_values(batch.storage, values + first,
                   center != nullptr ? advanced(center, first) : nullptr, inwards, last - first,
                   advanced(to, first), part.cursor);
    };
    if (all_found) return store(0, part.count);
    const Index each = extent.blocks * batch.dim;
    for (Index problem = part.start / each, i = 0; i < part.count; ++problem) {
      const bool found = is_found(problem);
      while (problem + 1 < problems && is_found(problem + 1) == found) ++problem;
      const Index end = smaller(part.count, (problem + 1) * each - part.start);
      if (found) store(i, end);
      i = end;
    }
  }

  [[nodiscard]] bool is_y_finite(Index start, Index count) const {
    return are_finite<T>(batch.storage, advanced(batch.y, first_value() + start), count);
  }

  [[nodiscard]] Index arranged_count(const Part& chunk) const {
    return call.in_lanes ? groups * lanes<T> * extent.blocks : larger(chunk.count, lanes<T>);
  }

  [[nodiscard]] TermArrays<T> room_for_terms(Scratch& from, Index count) const {
    const auto array = [&](bool wanted) { return wanted ? from.take<T>(count) : nullptr; };
    return {array(true), array(static_cast<bool>(batch.weights)), array(call.loops.is_bounded),
            array(batch.has_lower)};
  }

  // Making them fills the room for the powers of the weights, if the chunk has any.
  void make_terms(const Chunk<T>& chunk, const TermArrays<T>& terms) const {
    call.loops.terms(chunk.blocks, terms, chunk.cursor);
    chunk.blocks.weights.has_powers = chunk.blocks.weights.inverse != nullptr;
  }

  [[nodiscard]] TermArrays<T> terms_of(const Chunk<T>& chunk) const {
    const TermArrays<T> terms = room_for_terms(chunk.scratch, arranged_count(chunk));
    make_terms(chunk, terms);
    return terms;
  }

  [[nodiscard]] Blocks<T> blocks_of(const Part& chunk) const {
    const Index room = arranged_count(chunk);
    Blocks<T> blocks{groups, call.in_lanes ? lanes<T> * extent.blocks : chunk.count,
                     arranged(chunk, norms != nullptr ? norms + chunk.start : read_x(chunk))};
    blocks.are_rows = call.keeps_rows;
    if (const Weights<T>& all = call.shared_weights;
        all.has_powers && (call.in_lanes || room == chunk.count)) {
      blocks.weights = {all.plain + chunk.start, nullptr, all.inverse + chunk.start,
                        all.root + chunk.start,  true,    all.are_ordinary};
      blocks.share_weights = true;
    } else if (batch.weights) {
      const T* weights = locate(batch.weights, chunk);
      blocks.weights = {arranged(chunk, weights), weights + chunk.count};
      if (chunks == 1 && policy::cpu::keeps_powers<T>) {
        blocks.weights.inverse = chunk.scratch.take<T>(room);
        blocks.weights.root = chunk.scratch.take<T>(room);
      }
    }
    if (!call.loops.is_bounded) return blocks;

    const auto constant = [&](T number) -> const T* {
      T* numbers = chunk.scratch.take<T>(room);
      fill(numbers, room, number);
      return numbers;
    };
    const auto bound = [&](const Bound<T>& given) {
      return given.per_block ? arranged(chunk, locate(given.per_block, chunk))
                             : constant(given.common());
    };
    blocks.lower = bound(batch.lower);
    blocks.upper = bound(batch.upper);
    blocks.center = batch.center ? arranged(chunk, read_values(chunk, batch.center)) : constant(0);
    return blocks;
  }

 private:
  [[nodiscard]] Part whole() { return {0, 0, total_blocks, scratch, cursor}; }
  [[nodiscard]] bool has_columns() const { return call.in_lanes && !call.keeps_rows; }
  [[nodiscard]] Index first_value() const { return extent.first * batch.dim; }
  [[nodiscard]] Index pieces() const { return divide_up(batch.dim, policy::cpu::span_values); }
  [[nodiscard]] Index element_bytes() const { return detail::element_bytes<T>(batch.storage); }
  [[nodiscard]] bool is_small() const {
    return chunks == 1 && total_blocks * batch.dim <= policy::cpu::task_values;
  }

  [[nodiscard]] const void* advanced(const void* stored, Index values) const {
    return static_cast<const std::byte*>(stored) + values * element_bytes();
  }
  [[nodiscard]] void* advanced(void* stored, Index values) const {
    return static_cast<std::byte*>(stored) + values * element_bytes();
  }

  // Of a value of the tile, or past it.
  [[nodiscard]] std::uintptr_t address(const void* stored, Index value) const {
    return reinterpret_cast<std::uintptr_t>(stored) + (first_value() + value) * element_bytes();
  }

  // About how many times the loops step over each value, when they advance the cursor.
  [[nodiscard]] float passes() const {
    using namespace policy::cpu;
    const float over_blocks = has_columns()   ? column_passes
                              : call.in_lanes ? lane_passes
                                              : row_passes;
    const float over_values = batch.dim == 1 ? 0 : call.derivative != nullptr ? 3 : 2;
    const float conversions = batch.is_plain() ? 0 : 2;
    return over_values + conversions + over_blocks / static_cast<float>(batch.dim);
  }

  // The stride that fetches as much as the loops work on, in so many passes over it.
  [[nodiscard]] std::uintptr_t stride(float passes) const {
    return static_cast<int>(static_cast<float>(lanes<T> * element_bytes()) / passes) + 1;
  }

  // A small tile fetches the next one while it works. Any other asks for what it has already.
  [[nodiscard]] PrefetchCursor cursor_for_next_tile() const {
    const Index values = total_blocks * batch.dim;
    const void* other = call.derivative != nullptr ? call.derivative->direction : batch.y;
    const bool fetches = is_small() && first_problem + problems < batch.problems;
    const Index ahead = fetches ? values : 0;
    return {address(batch.x, ahead), address(other != nullptr ? other : batch.x, ahead),
            fetches ? stride(passes()) : 0};
  }

  // A part of a large row fetches the next part of x as it reads, and of y as it writes. It does so
  // in two halves, which keep more of the memory busy, unless it has a use for the second stream.
  [[nodiscard]] PrefetchCursor cursor_for(Pass pass, Index start, Index count) const {
    const Index values = total_blocks * batch.dim;
    const Index next = start + count;
    const bool writes_y = pass == Pass::writing && batch.y != nullptr;
    if (writes_y && values * element_bytes() <= policy::cpu::cached_row_bytes)
      return {address(batch.x, values + start), address(batch.y, next), stride(1) - 1};
    if (writes_y && batch.dim == 1 && batch.weights)  // The divider leaves time to fetch x again.
      return {address(batch.x, next), address(batch.y, next), stride(1) - 1};
    const void* array = writes_y ? batch.y : batch.x;
    const float passes = batch.dim == 1 && pass == Pass::reading ? 2 : 1;
    return {address(array, next), address(array, next + count / 2), stride(2 * passes) - 1};
  }

  const T* steps_of_lanes() {
    T* all = scratch.take<T>(groups * lanes<T>);
    const V first = batch.parameters(first_problem).step;
    for (Index group = 0; group < groups; ++group) first.store(all + group * lanes<T>);
    if (batch.steps && !batch.steps.shared)
      memcpy(all, batch.steps.from(first_problem), problems * sizeof(T));
    return all;
  }

  const T* measure() {
    return reduce_blocks(
        [&](const Span& span, T* out) {
          const T* x = read_x(span);
          if (span.count == total_blocks * batch.dim) whole_x_ = x;
          block_norms(x, span.blocks, span.dim, out, span.cursor);
        },
        [](const T* parts, Index count) __attribute__((flatten)) {
          const T norm = joined_norm(parts, count);
          return norm >= 0 ? norm : infinity<T>;
        });
  }

  Blocks<T> whole_ = chunks == 1 ? blocks_of(whole()) : Blocks<T>{};
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
