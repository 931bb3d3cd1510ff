// The direct kernel for short rows: a thread takes each, and keeps its inputs beside its terms.
#pragma once

#include "cuda/prox/stage.cuh"

namespace batchprox::cuda {

// A thread that is not `present` only keeps step.
template <int packs, class Row>
__device__ __forceinline__ void solve_short_row(const Row& row, bool present) {
  using Own = OwnPacks<float, 1, packs>;
  using Inputs = DirectInputs<Row, Own>;
  const DirectWork& work = row.work;
  const Batch<float>& batch = work.batch;
  LockStepTeam& alone = row.team();
  const Inputs inputs(row);
  const Own& own = inputs.own;
  const Parameters<float> parameters = batch.parameters(row.problem);
  alone.sync();

  FloatPack results[packs];
  for (int i = 0; i < packs * Own::width; ++i)
    results[i / Own::width].at[i % Own::width] = any_number<float>();
  const auto solve = [&]<class Rule>(Rule rule, int blocks) __attribute__((always_inline)) {
    RowSearch<Rule, Row::weighted, Inputs> search(rule, parameters, alone, inputs, 0);
    const Attempt<float> attempt = search.solve(search.goal(present), blocks);
    visit(rule, [&](auto one) {
      own.for_each([&](int j) {
        const FloatPack pack = Row::results(one, inputs.pack(j), attempt.solution);
        for (int k = 0; k < Own::width && (packs > 1 || k < blocks); ++k)
          results[j].at[k] = pack.at[k];
      });
    });
    return attempt;
  };
  Attempt<float> attempt;
  // A single pack of hinges is so little work that tests of the rule and the length would show.
  if constexpr (packs == 1 && std::is_same_v<typename Row::Family, Hinge>) {
    attempt =
        with_constant<Own::width>(row.blocks, [&](auto blocks) __attribute__((always_inline)) {
          __builtin_assume(own.valid() == blocks);
          return row.rule().visit(
              [&](auto rule) __attribute__((always_inline)) { return solve(rule, blocks); });
        });
  } else {
    attempt = solve(row.rule(), row.blocks);
  }

  with_stored_type<float>(batch.storage, [&]<class Stored>(Stored /*type*/) {
    const auto store = [&](auto is_aligned) {
      own.for_each([&](int j) {
        const StoredPack<Stored, is_aligned> pack(results[j]);
        Stored* const y = row.template y<Stored>();
        Stored* const to = packs > 1 ? advanced(y, own.start(j)) : y;
        j > 0 ? pack.store(to) : pack.store(to, own.valid());
      });
    };
    if (attempt.found) work.alignment.rows ? store(std::true_type{}) : store(std::false_type{});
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
  if (alone.any(!attempt.found)) finish_carefully(row, present && !attempt.found);
}

template <class Row, int packs>
__global__ void __launch_bounds__(policy::cuda::direct_threads, 8)
    solve_in_threads(const __grid_constant__ DirectWork work) {
  const auto blocks = static_cast<int>(work.batch.blocks);
  const Stage stage(work, threadIdx.x / 32 * work.warp_rows);
  const int last = stage.end() - 1;
  if (stage.first() > last) return;
  stage.load();
  LockStepTeam alone(1);
  int place = stage.first() + threadIdx.x % 32;
#pragma unroll 1
  do {
    // A thread with no row reads the last. The threads of a warp all read before any writes.
    const int problem = min(place, last);
    const Row row{work, alone, problem, stage.start_of(problem), blocks};
    solve_short_row<packs>(row, place <= last);
    place += 32;
  } while ((place & -32) <= last);
  stage.store();
}

}  // namespace batchprox::cuda
