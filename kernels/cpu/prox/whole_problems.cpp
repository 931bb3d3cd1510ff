#include "cpu/prox/whole_problems.hpp"

#include "common/prox/cone.hpp"
#include "common/prox/ranked.hpp"
#include "common/prox/unequal_blocks.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/policy.hpp"
#include "cpu/prox/prox.hpp"
#include "cpu/prox/scratch.hpp"
#include "cpu/prox/sort.hpp"

namespace batchprox::cpu {

using namespace detail;

namespace {

template <class Stored>
void solve_ranked(const WholeProblem<Stored>& problem) {
  using T = Real<Stored>;
  const Index blocks = problem.extent.blocks;
  Scratch scratch;
  Border<T> border{};
  OneMember team;
  const RankedRoom<T> room{scratch.take<Ranked<T>>(blocks), scratch.take<Ranked<T>>(blocks),
                           scratch.take<Pool<T>>(blocks), scratch.take<T>(blocks), &border};
  RankedProblem(problem, team, room, sort_ranked<T>).run();
}

}  // namespace

template <class T>
void solve_whole_problems(Cpu backend, const Batch<T>& batch, const Derivative<T>* derivative) {
  const Index values = batch.total_blocks() * batch.dim;
  const Index grain = policy::cpu::task_values / (values / batch.problems + 1) + 1;
  with_stored_type<T>(batch.storage, [&]<class Stored>(Stored) {
    parallel_for(backend, batch.problems, grain, [&](Index first, Index last) {
      OneMember team;
      for (; first < last; ++first) {
        const WholeProblem<Stored> problem(batch, derivative, first);
        if (problem.extent.blocks == 0) {
          problem.report(team, 0);
        } else if (batch.kind == OperatorKind::soc) {
          project_onto_cone(problem, team);
        } else {
          solve_ranked(problem);
        }
      }
    });
  });
}

template <class T>
void solve_unequal_blocks(Cpu backend, const Batch<T>& batch, Method method,
                          const Derivative<T>* derivative) {
  Scratch scratch;
  const UnequalBlocks<T> all(batch, derivative,
                             [&](Index count) { return scratch.take<T>(count); });
  const Index grain = policy::cpu::task_values * batch.blocks / (batch.problem_values + 1) + 1;
  const auto for_each_block = [&](auto visit) {
    with_stored_type<T>(batch.storage, [&]<class Stored>(Stored) {
      parallel_for(backend, batch.total_blocks(), grain, [&](Index first, Index last) {
        for (Index problem = first / batch.blocks, block = first % batch.blocks; first < last;
             ++problem, block = 0) {
          for (; block < batch.blocks && first < last; ++block, ++first)
            visit(UnequalBlock<Stored>(all, problem, block));
        }
      });
    });
  };
  OneMember team;
  for_each_block([&](const auto& block) { block.measure(team); });
  all.solve_on_norms([&](const Batch<T>& inner, const Derivative<T>* slopes) {
    prox(backend, inner, method, slopes);
  });
  for_each_block([&](const auto& block) { block.write(team); });
}

template void solve_whole_problems(Cpu, const Batch<float>&, const Derivative<float>*);
template void solve_whole_problems(Cpu, const Batch<double>&, const Derivative<double>*);
template void solve_unequal_blocks(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template void solve_unequal_blocks(Cpu, const Batch<double>&, Method, const Derivative<double>*);

}  // namespace batchprox::cpu
