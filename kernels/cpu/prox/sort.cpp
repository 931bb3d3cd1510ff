#include "cpu/prox/sort.hpp"

#include <algorithm>

#include "batchprox/search/sort_and_scan.hpp"

namespace batchprox::cpu {
namespace {

using namespace detail;

// Runs this short are summed in order. Longer ones are halved, so the error grows with the
// logarithm of the length.
constexpr std::size_t short_run = 8;

template <class T>
Prefix<T> prefix_of(std::span<Term<T>> terms) {
  if (terms.size() > short_run) {
    const std::size_t half = terms.size() / 2;
    return prefix_of(terms.first(half)).then(prefix_of(terms.subspan(half)));
  }
  Prefix<T> prefix{terms.front().key};
  for (const Term<T> term : terms) prefix = prefix.then({term.key, term.slope});
  return prefix;
}

template <class T>
bool is_all_active(Equation<T> equation, Prefix<T> prefix) {
  Scan<T> scan(equation, prefix);
  scan.add({prefix.key, 0});
  return scan.is_open();
}

}  // namespace

template <class T>
Attempt<T> sort_and_scan(Equation<T> equation, std::span<Term<T>> terms) {
  std::ranges::sort(terms, std::ranges::greater{}, &Term<T>::key);

  // Bisection narrows the run in which the active terms end.
  Prefix<T> active{terms.front().key};
  for (std::size_t run = terms.size(); run > short_run;) {
    const std::size_t half = run / 2;
    const Prefix<T> longer = active.then(prefix_of(terms.first(half)));
    const bool joins = is_all_active(equation, longer);
    if (joins) {
      active = longer;
      terms = terms.subspan(half);
    }
    run = joins ? run - half : half;
  }

  Scan<T> scan(equation, active);
  for (auto term = terms.begin(); term != terms.end() && scan.is_open(); ++term) scan.add(*term);
  const Solution<T> solution = scan.solution();
  return {solution, is_finite(solution.t.offset + solution.active_slope)};
}

template Attempt<float> sort_and_scan(Equation<float>, std::span<Term<float>>);
template Attempt<double> sort_and_scan(Equation<double>, std::span<Term<double>>);

}  // namespace batchprox::cpu
