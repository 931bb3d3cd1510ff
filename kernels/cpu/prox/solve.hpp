// The thresholds of a tile's problems: which search runs for which shape.
#pragma once

#include "cpu/prox/tile.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

template <class T>
void solve_in_lanes(Tile<T>& tile) {
  auto* goals = tile.scratch.template take<Goal<Vec<T>>>(tile.groups);
  tile.call.loops.in_lanes({tile.call.options, tile.terms_of(tile.only_chunk()), tile.groups,
                            tile.extent.blocks, tile.steps, goals, tile.attempts},
                           tile.cursor);
}

// A row, from all of its terms.
template <class T>
Attempt<Vec<T>> solve_whole(Tile<T>& tile, T step) {
  const Call<T>& call = tile.call;
  const TermArrays<T> terms = tile.room_for_terms(tile.scratch, tile.total_blocks);
  tile.for_each_chunk(Pass::reading, [&](const Chunk<T>& chunk) {
    tile.make_terms(chunk, terms.from(chunk.start));
  });
  return call.loops.in_row(call.options, terms, tile.total_blocks, step, tile.cursor);
}

// The samples of an array whose elements have so many bytes, from the problem at element `first`.
template <class Pointer>
Shareable<Pointer> sample_of(Shareable<Pointer> array, Index bytes, Index first, Index blocks,
                             Scratch& scratch) {
  if (!array) return array;
  const Index samples = policy::cpu::samples_for(blocks);
  const auto* from = reinterpret_cast<const std::byte*>(array.data) + array.start(first) * bytes;
  auto* to = scratch.take<std::byte>(samples * bytes);
  for (int i = 0; i < samples; i += sample_run) {
    const Index position = sample_position(i, blocks / samples);
    BATCHPROX_ASSERT(position + sample_run <= blocks);
    constexpr Index piece = sample_run * sizeof(Float16);  // A copy of constant size needs no call.
    for (Index k = 0; k < sample_run * bytes; k += piece)
      memcpy(to + i * bytes + k, from + position * bytes + k, piece);
  }
  return {reinterpret_cast<Pointer>(to)};
}

// The sample is a problem of its own at dim 1.
template <class T>
Bracket<T> bracket_by_sample(Tile<T>& tile, T step) {
  const Index samples = policy::cpu::samples_for(tile.total_blocks);
  Scratch scratch;
  Call<T> call = tile.call;
  Batch<T>& batch = call.batch;
  const auto take = [&](auto array, Index bytes) {
    return sample_of(array, bytes, tile.extent.first, tile.total_blocks, scratch);
  };
  Shareable<const void*> x{batch.x};
  if (batch.dim > 1) {
    x = {tile.norms, true};
    batch.storage = Storage::native;
    batch.center = {};
  }
  const Index bytes = element_bytes<T>(batch.storage);
  batch.x = take(x, bytes).data;
  batch.center = take(batch.center, bytes);
  for (auto* array : {&batch.weights, &batch.lower.per_block, &batch.upper.per_block})
    *array = take(*array, sizeof(T));
  batch.problems = batch.dim = 1;
  batch.blocks = samples;
  batch.offsets = nullptr;
  call.shared_weights = {};

  Tile<T> sample(call, 0, 1);
  const T share = static_cast<T>(samples) / static_cast<T>(tile.total_blocks);
  return call.loops.bracket_from(call.options, sample.terms_of(sample.only_chunk()), samples, step,
                                 share, sample.cursor);
}

// A long row in one pass, as batchprox/detail/sample.hpp describes.
template <class T>
Attempt<Vec<T>> solve_bracketed(Tile<T>& tile, T step) {
  const Call<T>& call = tile.call;
  const Bracket<T> bracket = bracket_by_sample(tile, step);
  Scratch scratch;
  // The chunks of a task keep their terms end to end, so that few pages of this room are touched.
  constexpr Index each = policy::cpu::task_chunks;
  constexpr Index pitch = each * policy::cpu::chunk_blocks + lanes<T>;
  const TermArrays<T> terms =
      tile.room_for_terms(scratch, tile.total_blocks + divide_up(tile.chunks, each) * lanes<T>);
  auto* parts = scratch.take<Kept<T>>(tile.chunks);
  const auto kept_by = [&](Index chunk) {
    Index start = chunk / each * pitch;
    for (Index i = chunk / each * each; i < chunk; ++i) start += parts[i].count;
    return terms.from(start);
  };
  tile.for_each_chunk(Pass::reading, [&](const Chunk<T>& chunk) {
    parts[chunk.number] = call.loops.keep(tile.terms_of(chunk), chunk.count, bracket,
                                          kept_by(chunk.number), chunk.cursor);
  });

  // They are joined in their order, whichever threads made them.
  Kept<T> all;
  LongSums<T> others;
  for (Index i = 0; i < tile.chunks; ++i) {
    kept_by(i).move_to(terms.from(all.count), parts[i].count);
    all.count += parts[i].count;
    others.add(parts[i].others);
    raise<true>(all.top, parts[i].top);
  }
  all.others = others.total();
  return call.loops.among_kept(call.options, terms, all, bracket, step, tile.cursor);
}

// Takes the solutions that the prox saved. Only those of ordinary problems count as found.
template <class T>
void restore_saved(Tile<T>& tile, const T* saved) {
  using V = Vec<T>;
  for (Index group = 0; group < tile.groups; ++group) {
    T numbers[4][lanes<T>];
    for (Index lane = 0; lane < lanes<T>; ++lane) {
      const Index problem =
          tile.first_problem + smaller(group * lanes<T> + lane, tile.problems - 1);
      const auto [solution, status] = restore(saved + problem * saved_per_problem);
      const bool is_unscaled = solution.scale.values == 1 && solution.scale.gain == 1;
      numbers[0][lane] = solution.t.pivot;
      numbers[1][lane] = solution.t.offset;
      numbers[2][lane] = solution.mass;
      numbers[3][lane] = status == Status::ok && is_unscaled ? 1 : 0;
    }
    tile.attempts[group] = {{{V::load(numbers[0]), V::load(numbers[1])}, V::load(numbers[2])},
                            V::load(numbers[3]) > 0};
  }
}

// Returns whether any problem was found.
template <class T>
bool solve(Tile<T>& tile) {
  const Call<T>& call = tile.call;
  if (call.derivative != nullptr && call.derivative->saved != nullptr) {
    restore_saved(tile, call.derivative->saved);
  } else if (call.in_lanes) {
    solve_in_lanes(tile);
  } else {
    const T step = tile.batch.parameters(tile.first_problem).step;
    const bool bracketed = tile.chunks > 1 && !call.options.by_sorting && !call.options.has_lower &&
                           !call.loops.step_in_terms;
    if (bracketed) tile.attempts[0] = solve_bracketed(tile, step);
    if (!bracketed || !tile.attempts[0].found.any()) tile.attempts[0] = solve_whole(tile, step);
  }

  VecMask<T> found(false);
  VecMask<T> missed(false);
  for (Index group = 0; group < tile.groups; ++group) {
    const auto present = VecMask<T>::first(tile.problems - group * lanes<T>);
    found = found || (present && tile.attempts[group].found);
    missed = missed || (present && !tile.attempts[group].found);
  }
  tile.all_found = !missed.any();
  return found.any();
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
