#include "cpu/prox/reference.hpp"

#include <algorithm>
#include <vector>

#include "common/prox/any_rule.hpp"
#include "cpu/prox/sort.hpp"

namespace batchprox::cpu {
namespace {

using namespace detail;

// One problem, as a BlockSet.
template <class Rule, class T>
class Problem {
 public:
  Problem(Rule rule, const Batch<T>& batch, Index problem)
      : rule_(rule),
        batch_(batch),
        problem_(problem),
        extent_(batch.extent(problem)),
        first_value_(extent_.first * batch.dim),
        parameters_(batch.parameters(problem)) {
    if (batch.dim == 1) return;
    norms_.resize(extent_.blocks);
    for (Index i = 0; i < extent_.blocks; ++i) norms_[i] = stored_norm(i);
  }

  Alone& team() { return team_; }

  template <class Visit>
  void for_each(Visit&& visit) const {
    for (Index i = 0; i < extent_.blocks; ++i) visit(block(i));
  }

  Outcome<T> solve(Method method) {
    if constexpr (std::is_same_v<typename Rule::Family, Hinge>) {
      if (method == Method::sort) return solve_by_sorting();
    }
    return solve_carefully(rule_, parameters_, *this);
  }

  void write(const Outcome<T>& outcome) const {
    const Solution<T>& solution = outcome.solution;
    Index inactive = 0;
    bool fits = true;
    for (Index i = 0; i < extent_.blocks; ++i) {
      const Block<T> one = block(i);
      const auto term = rule_.term(one, solution.scale);
      inactive += !solution.is_active(term.key);
      if (batch_.dual != nullptr)
        batch_.dual[extent_.first + i] = solution.dual(term.key, term.slope);
      fits &= write_result(i, one, solution);
    }
    if (batch_.index != nullptr) batch_.index[problem_] = inactive;
    batch_.report(rule_, problem_, outcome);
    if (!fits && batch_.watch_overflow) batch_.status[problem_] = Status::overflow;
  }

  void differentiate(const Derivative<T>& derivative, const Outcome<T>& outcome) const {
    LongSums<T> pulls;
    LongSums<T> step_pulls;
    CompensatedSum<T> term_change;
    for (Index i = 0; i < extent_.blocks; ++i) {
      const BlockDerivative<T> slopes = slopes_of(i, outcome.solution);
      const T v = along(derivative, i);
      pulls.add(pull(slopes, v));
      step_pulls.add(step_pull(slopes, v));
      term_change.add(derivative.tangents(extent_.first, i).change_of(slopes.term));
    }
    const Drift<T> drift = derivative.drift(rule_, problem_, parameters_, outcome, pulls.total(),
                                            term_change.total, true, step_pulls.total());

    const auto respond = [&](Index k, T value) {
      store_as(batch_.storage, derivative.response, first_value_ + k, value);
    };
    for (Index i = 0; i < extent_.blocks; ++i) {
      const BlockDerivative<T> slopes = slopes_of(i, outcome.solution);
      const T v = along(derivative, i);
      derivative.write_gradients(extent_.first + i, slopes, drift, v, true);
      if (derivative.response == nullptr) continue;
      const T added = added_response(slopes, drift, derivative.tangents(extent_.first, i));
      if (batch_.dim == 1) {
        respond(i, response(slopes, drift, v) + added);
        continue;
      }
      Response<T> linear =
          block_response(slopes, drift, norms_[i], rule_.factor(block(i), outcome.solution), v);
      linear.radial += added;
      const Normaliser<T> unit(norms_[i]);
      for (Index k = i * batch_.dim; k < (i + 1) * batch_.dim; ++k)
        respond(k, linear(direction(derivative, k), unit(value(k))));
    }
  }

 private:
  [[nodiscard]] T value(Index k) const { return batch_.load(first_value_, k); }

  [[nodiscard]] Block<T> block(Index i) const {
    return batch_.template block<is_bounded<Rule>>(extent_.first, i,
                                                   batch_.dim > 1 ? norms_[i] : T{0});
  }

  [[nodiscard]] T stored_norm(Index i) const {
    const auto squares = [&](T scale) {
      CompensatedSum<T> sum;
      for (Index k = i * batch_.dim; k < (i + 1) * batch_.dim; ++k) {
        const T entry = value(k) * scale;
        sum.add(entry * entry);
      }
      return sum.total;
    };
    const T plain = squares(1);
    return is_accurate_square(plain) ? square_root(plain)
                                     : rescued_norm(plain, squares(entry_scale(plain)));
  }

  Outcome<T> solve_by_sorting() {
    const auto find = [&](const auto& streamed, const Goal<T>& goal) {
      std::vector<Term<T>> terms;
      terms.reserve(extent_.blocks);
      for_each([&](const Block<T>& one) { terms.push_back(rule_.term(one, streamed.scale)); });
      return sort_and_scan<T>(goal.equation, terms);
    };
    return solve_examined(rule_, parameters_, *this, examine<T>(rule_, *this), true,
                          Status::overflow, find);
  }

  // Returns whether the block's results fit the stored type.
  [[nodiscard]] bool write_result(Index i, const Block<T>& one, const Solution<T>& solution) const {
    const auto store = [&](Index k, T y) {
      const T center = batch_.center_at(first_value_, k);
      // A rule with bounds adds the centre back itself.
      if (batch_.center && !is_bounded<Rule>) y += center;
      with_stored_type<T>(batch_.storage, [&]<class Stored>(Stored) {
        static_cast<Stored*>(batch_.y)[first_value_ + k] = narrow<Stored>(
            rounded_inwards<Stored>(batch_.rounding, y, center, one.lower, one.upper));
      });
      return absolute(y) < overflow_limit<T>(batch_.storage);
    };
    if (batch_.dim == 1) return store(i, whole_result(rule_, one, solution));
    const Multiplier<T> scaled(rule_.factor(one, solution));
    bool fits = true;
    for (Index k = i * batch_.dim; k < (i + 1) * batch_.dim; ++k)
      fits &= store(k, scaled(value(k)));
    return fits;
  }

  [[nodiscard]] BlockDerivative<T> slopes_of(Index i, const Solution<T>& solution) const {
    return detail::slopes_of(rule_, block(i), solution, parameters_);
  }

  [[nodiscard]] T direction(const Derivative<T>& derivative, Index k) const {
    if (derivative.direction == nullptr) return 0;
    return load_as<T>(batch_.storage, derivative.direction, first_value_ + k);
  }

  // The direction's part along block i.
  [[nodiscard]] T along(const Derivative<T>& derivative, Index i) const {
    if (batch_.dim == 1) return direction(derivative, i);
    const Normaliser<T> unit(norms_[i]);
    CompensatedSum<T> sum;
    for (Index k = i * batch_.dim; k < (i + 1) * batch_.dim; ++k)
      sum.add(times(unit(value(k)), direction(derivative, k)));
    return sum.total;
  }

  Rule rule_;
  Alone team_;
  const Batch<T>& batch_;
  Index problem_;
  Extent extent_;
  Index first_value_;
  Parameters<T> parameters_;
  std::vector<T> norms_;  // above dim 1
};

}  // namespace

template <class T>
void write_faults(const Batch<T>& batch, const Derivative<T>* derivative, Index first, Index count,
                  Status status) {
  const Extent last = batch.extent(first + count - 1);
  const Index begin = batch.extent(first).first;
  const Index end = last.first + last.blocks;
  const auto spoil = [&]<class Stored>(Stored* array, Index each) {
    if (array != nullptr)
      std::fill(array + begin * each, array + end * each, narrow<Stored>(not_a_number<T>));
  };
  with_stored_type<T>(batch.storage, [&]<class Stored>(Stored) {
    spoil(static_cast<Stored*>(derivative != nullptr ? derivative->response : batch.y), batch.dim);
  });
  spoil(batch.dual, 1);
  if (derivative != nullptr) {
    for (T* array :
         {derivative->weight_gradient, derivative->lower_gradient, derivative->upper_gradient})
      spoil(array, 1);
  } else if (!batch.wants_more) {
    return;
  }
  for (Index problem = first; problem < first + count; ++problem)
    report_blockless(batch, derivative, problem, status);
}

template <class T>
void run_reference(const Batch<T>& batch, Method method, const Derivative<T>* derivative,
                   Index problem) {
  if (batch.extent(problem).blocks == 0)
    return report_blockless(batch, derivative, problem, Status::ok);
  with_family(batch.kind, [&](auto rule) {
    Problem one(rule, batch, problem);
    const bool is_saved = derivative != nullptr && derivative->saved != nullptr;
    const Outcome<T> outcome =
        is_saved ? restore(derivative->saved + problem * saved_per_problem) : one.solve(method);
    if (outcome.status != Status::ok)
      return write_faults(batch, derivative, problem, 1, outcome.status);
    derivative != nullptr ? one.differentiate(*derivative, outcome) : one.write(outcome);
  });
}

template void write_faults(const Batch<float>&, const Derivative<float>*, Index, Index, Status);
template void write_faults(const Batch<double>&, const Derivative<double>*, Index, Index, Status);
template void run_reference(const Batch<float>&, Method, const Derivative<float>*, Index);
template void run_reference(const Batch<double>&, Method, const Derivative<double>*, Index);

}  // namespace batchprox::cpu
