// The direct kernel for short rows: a thread takes each, and keeps its inputs beside its terms.
#pragma once

#include "cuda/prox/direct_row.cuh"

namespace batchprox::cuda {

template <class Family, bool weighted, int packs>
__global__ void __launch_bounds__(policy::cuda::direct_threads, 8)
    solve_in_threads(const __grid_constant__ OnChip<float> work, Alignment alignment) {
  using Own = OwnPacks<float, 1, packs>;
  const Batch<float>& batch = work.batch;
  const int length = work.layout.blocks;
  LockStepTeam alone(1);
  const Index problem = Index{blockIdx.x} * policy::cuda::direct_threads + threadIdx.x;
  // A thread with no row has no blocks, and only keeps step.
  const bool present = problem < batch.problems;
  const int blocks = present ? length : 0;
  Index first = problem * length;
  // Hidden from the compiler, which would else multiply again for each array.
  asm volatile("" : "+l"(first));
  const DirectRow<Family, weighted> row{batch, alone, problem, first, blocks};
  const Own own(alone, work.layout.round_of, blocks);
  const DirectInputs<Family, weighted, Own> inputs(row, own, alignment.rows);
  const Parameters<float> parameters = batch.parameters(present ? problem : 0);

  FloatPack results[packs];
  const auto solve = [&](auto rule) {
    RegisterTerms<Family, weighted, Own> terms(rule, alone, own, inputs, 0);
    const Attempt<float> attempt = terms.solve(rule, parameters, present, length);
    visit(rule, [&](auto one) {
#pragma unroll
      for (int j = 0; j < packs; ++j)
        results[j] = results_of(one, inputs.pack(j), attempt.solution);
    });
    return attempt;
  };
  Attempt<float> attempt;
  // A single pack is so little work that choosing the rule more than once would show.
  if constexpr (packs == 1) {
    attempt = row.rule().visit(solve);
  } else {
    attempt = solve(row.rule());
  }

  with_stored_type<float>(batch.storage, [&]<class Stored>(Stored /*type*/) {
    const auto store = [&](auto is_aligned) {
      own.for_each([&](int j) {
        StoredPack<Stored, is_aligned>(results[j])
            .store(row.template y<Stored>() + own.start(j), j > 0 ? Own::width : own.valid());
      });
    };
    if (attempt.found) alignment.rows ? store(std::true_type{}) : store(std::false_type{});
  });
  if (batch.wants_more) {
    float largest = 0;
    if (batch.watch_overflow) {
      own.for_each([&](int j) {
        for (int k = 0; k < Own::width; ++k) {
          if (own.has_block(j, k)) largest = larger(largest, std::abs(results[j].at[k]));
        }
      });
    }
    row.report({attempt.solution}, largest, attempt.found);
  }
  if (alone.any(present && !attempt.found))
    finish_carefully<Family, weighted>(batch, present ? problem : 0, first,
                                       attempt.found ? 0 : blocks, 1, nullptr);
}

}  // namespace batchprox::cuda
