// Derivatives in one launch: a team solves its problem again, sums the pulls, and responds.
#include "cuda/prox/streamed.cuh"

namespace batchprox::cuda {
namespace {

template <class T>
__global__ void __launch_bounds__(policy::cuda::stream_threads, 2)
    differentiate_problems(const Spans spans, const __grid_constant__ Pipeline<T> pipeline,
                           const __grid_constant__ Derivative<T> derivative) {
  const Batch<T>& batch = pipeline.batch;
  const Form form = pipeline.rule.form();
  const Index dim = batch.dim;
  for_each_problem(spans, [&](Team& team, Index number) {
    const Streamed<T> problem(pipeline, number);
    Team lanes = block_lanes(team, dim);
    if (dim > 1) {
      deal(team, lanes, problem.blocks(), [&](Index block) {
        const T norm = problem.norm(lanes, block * dim, dim);
        if (lanes.rank() == 0) pipeline.norms[problem.first_block() + block] = norm;
      });
      team.sync();
    }
    const T step = batch.step(number);
    const Solution<T> solution = solve_by_passes(team, pipeline, problem, step);

    const auto direction = [&](Index i) {
      return derivative.direction != nullptr
                 ? load_as<T>(batch.storage, derivative.direction, problem.first_value() + i)
                 : T{0};
    };
    // Calls body(block, its motion, its weight, its unit vector as a function of the value's
    // index).
    const auto for_each_motion = [&](auto body) {
      deal(team, lanes, problem.blocks(), [&](Index i) {
        const auto block = problem.block(i);
        const Term<T> term = problem.term(block, solution.scale);
        const Direction<T> unit(solution, term.key, block.magnitude);
        const auto u = [&](Index k) {
          return dim == 1 ? scalar_direction(form, block.magnitude) : unit(problem.value(k));
        };
        T along = 0;
#pragma unroll 1
        for (Index k = i * dim + lanes.rank(); k < (i + 1) * dim; k += lanes.size())
          along += u(k) * direction(k);
        const T* change = derivative.weight_tangent.from(problem.first_block());
        const T relative =
            change != nullptr ? weight_power<T>(form) * quotient(change[i], block.weight) : T{0};
        body(i, Motion<T>{term, length_of(term, problem.weighted()), lanes.sum(along), relative},
             block.weight, u);
      });
    };

    LongSums<T> pulls;
    for_each_motion([&](Index /*block*/, const Motion<T>& motion, T /*weight*/, auto /*u*/) {
      if (lanes.rank() == 0) pulls.add(pull(form, solution, motion));
    });
    const Drift<T> drift = derivative.drift(pipeline.rule, number, step, solution,
                                            team.sum(pulls.total()), team.rank() == 0);

    for_each_motion([&](Index i, const Motion<T>& motion, T weight, auto u) {
      if (derivative.weight_gradient != nullptr && lanes.rank() == 0) {
        derivative.weight_gradient[problem.first_block() + i] =
            weight_gradient(form, solution, drift, motion, weight);
      }
      if (derivative.response == nullptr) return;
      const Response<T> response = respond(form, solution, drift, motion, dim == 1);
#pragma unroll 1
      for (Index k = i * dim + lanes.rank(); k < (i + 1) * dim; k += lanes.size()) {
        store_as(batch.storage, derivative.response, problem.first_value() + k,
                 response.own * direction(k) + response.radial * u(k));
      }
    });
  });
}

}  // namespace

template <class T>
void differentiate(StreamHandle stream, const Pipeline<T>& pipeline,
                   const Derivative<T>& derivative, const Spans& spans) {
  launch(differentiate_problems<T>, "the derivative", stream, spans, 1, pipeline, derivative);
}

template void differentiate(StreamHandle, const Pipeline<float>&, const Derivative<float>&,
                            const Spans&);
template void differentiate(StreamHandle, const Pipeline<double>&, const Derivative<double>&,
                            const Spans&);

}  // namespace batchprox::cuda
