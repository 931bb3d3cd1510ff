#include "cpu/prox/derivative.hpp"

namespace batchprox::cpu {

template <class T>
Differentiator<T>::Differentiator(const Plan<T>& plan, Span span, const T* x)
    : plan_(plan),
      derivative_(*plan.derivative),
      span_(span),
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
T Differentiator<T>::weight(Index at, Index within) const {
  const auto& weights = plan_.batch.weights;
  return weights ? weights.data[weights.shared ? within : first_block_ + at] : T{1};
}

template <class T>
ActiveSums<T> Differentiator<T>::pulls(const Blocks<T>& blocks, const Solution<T>& solution,
                                       Index at, Index within) const {
  const Form form = plan_.rule.form();
  const Index dim = plan_.batch.dim;
  if (dim == 1) {
#pragma omp simd
    for (Index i = at; i < at + blocks.count; ++i)
      along_[i] = scalar_direction(form, x_[i]) * direction_[i];
  } else {
    for (Index i = 0; i < blocks.count; ++i) {
      const Direction<T> u(solution, blocks.keys[i], blocks.magnitudes[i]);
      const Index first = (at + i) * dim;
      along_[at + i] =
          u.gain == 0 ? T{0} : plan_.value_loops.along(u, x_ + first, direction_ + first, dim);
    }
  }
  if (const auto& tangent = derivative_.weight_tangent) {
    const T* change = tangent.data + (tangent.shared ? within : first_block_ + at);
    for (Index i = 0; i < blocks.count; ++i) {
      relative_[at + i] = weight_power<T>(form) * change[i] / weight(at + i, within + i);
    }
  }
  return plan_.rule_loops.pulls(blocks, solution, along_ + at, relative(at));
}

template <class T>
Drift<T> Differentiator<T>::drift(Index problem, const Solution<T>& solution,
                                  ActiveSums<T> pulls) const {
  return derivative_.drift(plan_.rule, problem, plan_.batch.step(problem), solution, pulls);
}

template <class T>
void Differentiator<T>::respond(const Blocks<T>& blocks, const Solution<T>& solution,
                                Drift<T> drift, Index at, Index within) const {
  const Form form = plan_.rule.form();
  const Index dim = plan_.batch.dim;
  for (Index i = 0; derivative_.weight_gradient != nullptr && i < blocks.count; ++i) {
    const Motion<T> block{blocks.term(i), *blocks.units.length.from(i), along_[at + i], 0};
    derivative_.weight_gradient[first_block_ + at + i] =
        weight_gradient(form, solution, drift, block, weight(at + i, within + i));
  }
  if (response_ == nullptr) return;

  T* own = Scratch::of_this_thread().get<T>(Slot::responses, 2 * padded(blocks.count));
  T* radial = own + padded(blocks.count);
  plan_.rule_loops.responses(blocks, solution, drift, along_ + at, relative(at), dim == 1, own,
                             radial);
  const T* x = x_ + at * dim;
  const T* direction = direction_ + at * dim;
  T* out = response_ + at * dim;
  if (dim == 1) {
#pragma omp simd
    for (Index i = 0; i < blocks.count; ++i)
      out[i] = own[i] * direction[i] + radial[i] * scalar_direction(form, x[i]);
    return;
  }
  for (Index i = 0; i < blocks.count; ++i) {
    const Direction<T> u(solution, blocks.keys[i], blocks.magnitudes[i]);
    plan_.value_loops.combine(u, {own[i], radial[i]}, x + i * dim, direction + i * dim, dim,
                              out + i * dim);
  }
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
