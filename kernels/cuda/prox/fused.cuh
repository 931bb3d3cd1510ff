// The fused kernel: one read of x and one write of y, for problems that fit on chip. It covers
// every tier from a thread per problem to a thread block per problem; prox.cpp chooses the layout.
#pragma once

#include "cuda/prox/blocks.cuh"

namespace batchprox::cuda {

// How many of a problem's blocks this thread holds, when packs are dealt out in turn.
__device__ __forceinline__ int items_of(const Team& team, int blocks) {
  const int round = 4 * team.size();
  // A float quotient is exact at these sizes, and far shorter than an integer one.
  const int rounds = static_cast<int>(quotient(blocks + 0.5F, static_cast<float>(round)));
  return 4 * rounds + min(max(blocks - rounds * round - 4 * team.rank(), 0), 4);
}

// One team solves one staged problem, and leaves its results, or its factors, in place of its
// magnitudes. Thread r holds the packs r, r + size, … of blocks.
template <class Rule, class T>
__device__ __forceinline__ void solve_row(
    TeamProx<Rule, T, policy::cuda::items_for(sizeof(T))>& prox, Rule rule, const Batch<T>& batch,
    Index problem, Index first_block, int valid, T* magnitudes, const T* weights) {
  Team& team = prox.team();
  const bool weighted = static_cast<bool>(batch.weights);
  const auto place = [&](int j) { return 4 * (j * team.size() + team.rank()); };
  const Solution<T> solution = prox.solve(
      batch.step(problem), valid, batch.dim > 1,
      [&](int j) { return pack_at<4>(magnitudes + place(j)); }, weighted,
      [&](int j) { return pack_at<4>(weights + place(j)); });

  if (batch.dim > 1) {
    prox.for_each_pack(
        [&](int j) { pack_at<4>(magnitudes + place(j)) = prox.block_factors(solution, j); });
  } else {
    const auto resize = [&](bool plain) {
      prox.for_each_pack([&](int j) {
        Pack<T>& pack = pack_at<4>(magnitudes + place(j));
        pack = prox.resized(solution, j, pack, plain);
      });
    };
    !weighted&& solution.status == Status::ok ? resize(true) : resize(false);
  }

  if (!batch.wants_more) return;
  if (team.rank() == 0) batch.report(rule, problem, solution);
  if (batch.dual == nullptr && batch.index == nullptr) return;
  int inactive = 0;
  prox.for_each_pack([&](int j) {
    prox.for_each_item(j, [&](int i) {
      if (i >= valid) return;
      inactive += !solution.is_active(prox.term(i).key);
      if (batch.dual != nullptr)
        batch.dual[first_block + place(j) + i % 4] = solution.dual(prox.term(i));
    });
  });
  inactive = team.sum(inactive);
  if (batch.index != nullptr && team.rank() == 0) batch.index[problem] = inactive;
}

template <class Rule, class T>
__global__ void __launch_bounds__(policy::cuda::most_threads)
    fused_prox(const Rule rule, const __grid_constant__ Batch<T> batch, const Selection selection,
               const __grid_constant__ FusedLayout layout) {
  extern __shared__ __align__(16) unsigned char shared[];
  __shared__ Team::TempStorage storage;
  const Team group(layout.group, &storage);
  TeamProx<Rule, T, policy::cuda::items_for(sizeof(T))> prox(Team(layout.team, &storage), rule);
  const int group_number = layout.groups == 1 ? 0 : threadIdx.x >> (__ffs(layout.group) - 1);
  const int team_shift = 32 - __clz(layout.team - 1);
  const int teams = layout.team > 32 ? 1 : group.size() >> team_shift;
  T* const values = reinterpret_cast<T*>(shared) + group_number * layout.size;
  T* const magnitudes = values + layout.magnitudes_at;
  T* const weights = values + layout.weights_at;
  const int dim = static_cast<int>(batch.dim);

  const Index selected = selection.size();
  for (Index at = (Index{blockIdx.x} * layout.groups + group_number) * layout.rows; at < selected;
       at += Index{gridDim.x} * (layout.groups * layout.rows)) {
    const Index first_problem = selection[at];
    const Extent extent = batch.extent(first_problem);
    const int rows = static_cast<int>(smaller<Index>(layout.rows, selected - at));
    const int blocks = static_cast<int>(extent.blocks);
    const Converter<T> tile{batch,        first_problem,   extent.first * dim, rows * blocks * dim,
                            blocks * dim, layout.by_values};

    // Stage the tile.
    if (batch.is_plain()) {
      copy_in(group, static_cast<const T*>(batch.x) + tile.first, tile.count, tile.rows, values);
    } else {
      tile.copy_in(group, values);
    }
    if (batch.weights) {
      copy_in(group, batch.weights.from(extent.first),
              batch.weights.shared ? blocks : rows * blocks, layout.by_blocks, weights);
    }
    group.sync();

    // Take its norms.
    if (dim > 1) {
      measure_tile(group, layout, rows * blocks, dim, values, magnitudes);
      group.sync();
    }

    // Solve its problems.
    const int valid = items_of(prox.team(), blocks);
#pragma unroll 1
    for (int row = group.rank() >> team_shift; row < rows; row += teams) {
      solve_row(prox, rule, batch, first_problem + row, extent.first + row * blocks, valid,
                magnitudes + row * layout.pitch,
                weights + (batch.weights.shared ? 0 : row * layout.pitch));
    }
    group.sync();

    // Scale its blocks.
    if (dim > 1) {
      scale_tile(group, layout, rule.form(), rows * blocks, dim, values, magnitudes);
      group.sync();
    }

    // Write it out.
    if (batch.is_plain() && !batch.watch_overflow) {
      copy_out(group, values, tile.count, tile.rows, static_cast<T*>(batch.y) + tile.first);
    } else {
      tile.copy_out(group, values);
    }
    group.sync();
  }
}

template <class Rule, class T>
void launch_fused(StreamHandle stream, Rule rule, const Batch<T>& batch, Selection selection,
                  const FusedLayout& layout, Index grid) {
  const std::size_t shared = sizeof(T) * layout.size * layout.groups;
  allow_shared_memory(reinterpret_cast<const void*>(fused_prox<Rule, T>), shared);
  fused_prox<<<grid_for(grid), layout.group * layout.groups, shared, stream>>>(rule, batch,
                                                                               selection, layout);
  check_launch("the fused prox");
}

}  // namespace batchprox::cuda
