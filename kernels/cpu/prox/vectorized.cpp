// Cuts a batch into tiles and shares them among the threads. This file is compiled for each
// instruction set and for each arithmetic type, BATCHPROX_REAL.
#include <new>

#include "cpu/prox/derivatives.hpp"
#include "cpu/prox/packing.hpp"
#include "cpu/prox/prox.hpp"
#include "cpu/prox/reference.hpp"
#include "cpu/prox/solve.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {
namespace {

using T = BATCHPROX_REAL;

// The problems of a tile in lanes, or 0 for rows. The shape of one problem decides which.
Index problems_in_lanes(const Batch<T>& batch, bool by_sorting) {
  using namespace policy::cpu;
  const Index values = batch.blocks * batch.dim;
  if (batch.offsets != nullptr || batch.blocks == 0 || values > lane_values ||
      batch.blocks > (by_sorting ? network_blocks : lane_blocks))
    return 0;
  return larger(tile_bytes / Index{sizeof(Vec<T>)} / values, 1) * lanes<T>;
}

// Repeats a shared array for each of a tile's problems.
template <class Pointer>
void repeat(Shareable<Pointer>& array, Index bytes, Index problems, Scratch& scratch) {
  if (!array || !array.shared) return;
  auto* copies = scratch.take<std::byte>(problems * bytes);
  for (Index i = 0; i < problems; ++i) memcpy(copies + i * bytes, array.data, bytes);
  array.data = reinterpret_cast<Pointer>(copies);
}

void share_with_lanes(Batch<T>& batch, Derivative<T>* derivative, Index problems,
                      Scratch& scratch) {
  const Index bytes = batch.blocks * Index{sizeof(T)};
  repeat(batch.lower.per_block, bytes, problems, scratch);
  repeat(batch.upper.per_block, bytes, problems, scratch);
  if (derivative != nullptr) {
    for (auto* array :
         {&derivative->weight_tangent, &derivative->lower_tangent, &derivative->upper_tangent})
      repeat(*array, bytes, problems, scratch);
  }
  repeat(batch.center, batch.blocks * batch.dim * element_bytes<T>(batch.storage), problems,
         scratch);
}

// Shared weights as arranged for a group of lanes, or for a row.
Weights<T> prepare_shared_weights(const Batch<T>& batch, bool in_lanes, Scratch& scratch) {
  if (!batch.weights || !batch.weights.shared) return {};
  const T* weights = batch.weights.data;
  if (!in_lanes) {
    const bool repays = batch.problems > 1 && batch.blocks >= lanes<T> &&
                        batch.blocks <= policy::cpu::prepared_weights;
    return repays ? with_powers(weights, batch.blocks, scratch) : Weights<T>{};
  }
  T* columns = scratch.take<T>(batch.blocks * lanes<T>);
  for (Index i = 0; i < batch.blocks; ++i) Vec<T>(weights[i]).store(columns + i * lanes<T>);
  return with_powers<T>(columns, batch.blocks * lanes<T>, scratch);
}

// Whether the call is one for tiny.hpp, with nothing to do but plain results at one step.
bool is_tiny(const Call<T>& call) {
  const Batch<T>& batch = call.batch;
  return call.in_lanes && batch.dim == 1 && batch.blocks <= tiny_blocks &&
         call.loops.tiny[batch.blocks] != nullptr && batch.is_plain() && !batch.at_most &&
         (!batch.steps || batch.steps.shared) && call.derivative == nullptr &&
         batch.dual == nullptr && batch.index == nullptr && batch.threshold == nullptr &&
         batch.value == nullptr && batch.saved == nullptr && !batch.watch_overflow;
}

Index run_tiny(const Call<T>& call, Index first, Index problems) {
  const Batch<T>& batch = call.batch;
  const Index done = call.loops.tiny[batch.blocks](
      static_cast<const T*>(batch.x) + first * batch.blocks, call.shared_weights,
      batch.weights.shared ? nullptr : batch.weights.from(first * batch.blocks), problems,
      batch.parameters(first).step, static_cast<T*>(batch.y) + first * batch.blocks);
  if (batch.status != nullptr) fill(batch.status + first, done, Status::ok);
  return done;
}

// Finishes the problems that the vector code has left. Most of those hold a NaN, and need no
// search.
BATCHPROX_LOOP void finish_others(const Tile<T>& tile, const Batch<T>& batch, Method method,
                                  const Derivative<T>* derivative) {
  const Index values = tile.extent.blocks * batch.dim;
  const Index bytes = values * element_bytes<T>(batch.storage);
  const auto* x = static_cast<const std::byte*>(batch.x) +
                  tile.extent.first * batch.dim * element_bytes<T>(batch.storage);
  const auto is_faulty = [&](Index own) {
    return !tile.is_found(own) && !holds_for_all<T>(batch.storage, x + own * bytes, values,
                                                    [](auto value) { return value < infinity<T>; });
  };
  for (Index own = 0; own < tile.problems; ++own) {
    Index end = own;
    while (end < tile.problems && is_faulty(end)) ++end;
    if (end > own)
      write_faults(batch, derivative, tile.first_problem + own, end - own, Status::not_finite);
    own = end;
    if (own < tile.problems && !tile.is_found(own))
      run_reference(batch, method, derivative, tile.first_problem + own);
  }
}

}  // namespace

void prox(Cpu backend, const Batch<T>& batch, Method method, const Derivative<T>* derivative) {
  using namespace policy::cpu;
  const Index values = batch.total_blocks() * batch.dim;
  const bool threaded = values > task_values;
  const bool may_be_huge =
      threaded &&
      (batch.offsets != nullptr || batch.problems < problems_per_thread * thread_count(backend));
  const Loops<T>& loops = loops_for<T>(batch.kind, static_cast<bool>(batch.weights));
  const bool by_sorting = method == Method::sort && loops.sorts;
  const Index side_by_side = smaller(problems_in_lanes(batch, by_sorting), batch.problems);
  const bool has_only_keys = !batch.weights && !loops.is_bounded;
  const bool wants_no_columns =
      derivative == nullptr && batch.dual == nullptr && batch.index == nullptr;

  Scratch scratch;
  auto* own_derivative = derivative != nullptr ? new (scratch.take<Derivative<T>>(1))
                                                     Derivative<T>(*derivative)
                                               : nullptr;
  Call<T> call{batch,
               own_derivative,
               loops,
               {batch.kind, batch.at_most, batch.masked_as_zeros, batch.has_lower, by_sorting},
               may_be_huge ? backend : Cpu{.threads = 1},
               side_by_side > 0,
               side_by_side > 0 && has_only_keys && wants_no_columns,
               prepare_shared_weights(batch, side_by_side > 0, scratch)};
  if (call.in_lanes) share_with_lanes(call.batch, own_derivative, side_by_side, scratch);

  const auto run_tile = [&](Index first, Index problems) {
    if (is_packed(batch, first)) return;
    if (batch.extent(first).blocks == 0) return run_reference(batch, method, derivative, first);
    Tile<T> tile(call, first, problems);
    if (solve(tile)) derivative != nullptr ? Differentiation<T>(tile).run() : write_results(tile);
    if (!tile.all_found) finish_others(tile, batch, method, derivative);
  };
  const Index each = larger(side_by_side, 1);
  const bool tiny = is_tiny(call);
  const auto run = [&](Index first, Index last) {
    for (Index i = first; i < last; i += each) {
      if (tiny) i += run_tiny(call, i, last - i);
      if (i < last) run_tile(i, smaller(each, last - i));
    }
  };
  if (!threaded) return run(0, batch.problems);
  const Index tiles_per_task = task_values / (values / batch.problems * each + 1) + 1;
  parallel_for(backend, batch.problems, tiles_per_task * each, run);
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
