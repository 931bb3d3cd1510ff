#include "cpu/prox/derivative.hpp"

namespace batchprox::cpu {

template <class T>
Differentiator<T>::Differentiator(const Plan<T>& plan, Span span, const T* x, Ahead& ahead)
    : plan_(plan),
      derivative_(*plan.derivative),
      span_(span),
      ahead_(ahead),
      first_block_(span.first / plan.batch.dim),
      x_(x) {
  Scratch& scratch = Scratch::of_this_thread();
  const Storage storage = plan.batch.storage;
  const Index blocks = span.count / plan.batch.dim;
  along_ = scratch.get<T>(Slot::along, blocks);
  if (derivative_.weight_tangent) relative_ = scratch.get<T>(Slot::relative, blocks);

  if (storage == Storage::native && derivative_.direction != nullptr) {
    direction_ = static_cast<const T*>(derivative_.direction) + span.first;
  } else {
    T* direction = scratch.get<T>(Slot::whole_direction, span.count);
    if (derivative_.direction == nullptr) {
      std::fill_n(direction, span.count, T{0});
    } else {
      plan.value_loops.load(storage, plan.at(derivative_.direction, span.first), nullptr,
                            span.count, direction);
    }
    direction_ = direction;
  }
  if (derivative_.response != nullptr) {
    response_ = storage == Storage::native ? static_cast<T*>(derivative_.response) + span.first
                                           : scratch.get<T>(Slot::whole_response, span.count);
  }
}

template <class T>
Operand<T> Differentiator<T>::relative(Index at) const {
  return relative_ != nullptr ? Operand<T>{relative_ + at, true} : zeros<T>.operand();
}

template <class T>
template <class Body>
void Differentiator<T>::for_each_weight(Index at, Index count, Body&& body) const {
  const auto& weights = plan_.batch.weights;
  const Index row = span_.row / plan_.batch.dim;
  for (Index i = 0, within = at % row; i < count; ++i) {
    body(i, weights ? weights.data[weights.shared ? within : first_block_ + at + i] : T{1}, within);
    if (++within == row) within = 0;
  }
}

template <class T>
Solutions<T> Differentiator<T>::repeated(const Solution<T>& solution, Drift<T> drift) const {
  constexpr Index period = Operand<T>::period;
  const Index count = std::min(period, span_.count / plan_.batch.dim);
  T* room = Scratch::of_this_thread().get<T>(Slot::solutions, 6 * period);
  const auto repeat = [&](int place, T value) {
    plan_.value_loops.fill(value, count, room + place * period);
    return Operand<T>{room + place * period, false};
  };
  return {repeat(0, solution.t.pivot),
          repeat(1, solution.t.offset),
          repeat(2, solution.mass()),
          repeat(3, solution.active_slope),
          repeat(4, drift.threshold),
          repeat(5, drift.inverse_slope),
          solution.scale,
          solution.unscale};
}

template <class T>
void Differentiator<T>::pulls(const Blocks<T>& blocks, const Solutions<T>& solutions, Index at,
                              Index length, T* moments, T* slopes) const {
  const Form form = plan_.rule.form();
  const Index dim = plan_.batch.dim;
  if (dim == 1) {
#pragma omp simd
    for (Index i = at; i < at + blocks.count; ++i)
      along_[i] = scalar_direction(form, x_[i]) * direction_[i];
  } else {
    plan_.value_loops.along(blocks, solutions, x_ + at * dim, direction_ + at * dim, dim,
                            along_ + at);
  }
  if (const auto& tangent = derivative_.weight_tangent) {
    for_each_weight(at, blocks.count, [&](Index i, T weight, Index within) {
      const T change = tangent.data[tangent.shared ? within : first_block_ + at + i];
      relative_[at + i] = weight_power<T>(form) * change / weight;
    });
  }

  const Index runs = divide_up(blocks.count, length);
  const Index pitch = padded(runs * length);
  T* each = Scratch::of_this_thread().get<T>(Slot::responses, 2 * pitch);
  plan_.rule_loops.pulls(blocks, solutions, along_ + at, relative(at), each, each + pitch, ahead_);
  for (const auto& [parts, sums] : {std::pair{each, moments}, {each + pitch, slopes}}) {
    std::fill(parts + blocks.count, parts + runs * length, T{0});
    plan_.value_loops.row_sums(parts, runs, length, sums);
  }
}

template <class T>
void Differentiator<T>::respond(const Blocks<T>& blocks, const Solutions<T>& solutions,
                                Index at) const {
  const Form form = plan_.rule.form();
  const Index dim = plan_.batch.dim;
  if (derivative_.weight_gradient != nullptr) {
    for_each_weight(at, blocks.count, [&](Index i, T weight, Index /*within*/) {
      const Solutions<T> own = solutions.after(i);
      const Motion<T> block{blocks.term(i), *blocks.units.length.from(i), along_[at + i], 0};
      derivative_.weight_gradient[first_block_ + at + i] =
          weight_gradient(form, own.solution(0), own.drift_at(0), block, weight);
    });
  }
  if (response_ == nullptr) return;

  T* own = Scratch::of_this_thread().get<T>(Slot::responses, 2 * padded(blocks.count));
  T* radial = own + padded(blocks.count);
  const auto responses = dim == 1 ? plan_.rule_loops.scalar_responses : plan_.rule_loops.responses;
  responses(blocks, solutions, along_ + at, relative(at), own, radial, ahead_);
  const T* x = x_ + at * dim;
  const T* direction = direction_ + at * dim;
  T* out = response_ + at * dim;
  if (dim == 1) {
#pragma omp simd
    for (Index i = 0; i < blocks.count; ++i)
      out[i] = own[i] * direction[i] + radial[i] * scalar_direction(form, x[i]);
    return;
  }
  plan_.value_loops.combine(blocks, solutions, own, radial, x, direction, dim, out);
}

template <class T>
void Differentiator<T>::finish() const {
  const Storage storage = plan_.batch.storage;
  if (response_ == nullptr || storage == Storage::native) return;
  plan_.value_loops.store(storage, response_, nullptr, span_.count,
                          plan_.at(derivative_.response, span_.first));
}

template class Differentiator<float>;
template class Differentiator<double>;

}  // namespace batchprox::cpu
