#include "cpu/prox/sort.hpp"

#include <hwy/contrib/sort/vqsort.h>

#include <algorithm>
#include <bit>

#include "batchprox/search/sort_and_scan.hpp"
#include "cpu/prox/scratch.hpp"

namespace batchprox::cpu {
namespace {

using namespace detail;

// Runs this short are summed in order. Longer ones are halved, so the error grows with the
// logarithm of the length.
constexpr std::size_t short_run = 32;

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

template <class T>
Attempt<T> scan_sorted(Equation<T> equation, std::span<Term<T>> terms) {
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
  return scan.attempt();
}

const hwy::Sorter& sorter() {
  thread_local const hwy::Sorter mine;
  return mine;
}

// A float term fits an unsigned integer with the order of its key, which the vector sort takes.
void sort_packed(const float* keys, const float* slopes, std::span<Term<float>> terms) {
  constexpr std::uint32_t sign = 0x80000000;
  Scratch scratch;
  auto* packed = scratch.take<std::uint64_t>(std::ssize(terms));
  for (std::size_t i = 0; i < terms.size(); ++i) {
    const std::uint64_t key = ordered(bit_cast<std::int32_t>(keys[i])) ^ sign;
    packed[i] = key << 32 | bit_cast<std::uint32_t>(slopes[i]);
  }
  sorter()(packed, terms.size(), hwy::SortDescending());
  for (std::size_t i = 0; i < terms.size(); ++i) {
    terms[i] = {bit_cast<float>(ordered(static_cast<std::int32_t>(packed[i] >> 32 ^ sign))),
                bit_cast<float>(static_cast<std::uint32_t>(packed[i]))};
  }
}

}  // namespace

template <class T>
Attempt<T> sort_and_scan(Equation<T> equation, std::span<Term<T>> terms) {
  std::ranges::sort(terms, std::ranges::greater{}, &Term<T>::key);
  return scan_sorted(equation, terms);
}

template <class T>
Attempt<T> sort_and_scan(Equation<T> equation, T* keys, const T* slopes, Index count) {
  Scratch scratch;
  const std::span terms(scratch.take<Term<T>>(count), count);
  if constexpr (std::is_same_v<T, float>) {
    if (slopes != nullptr) {
      sort_packed(keys, slopes, terms);
      return scan_sorted(equation, terms);
    }
  }
  if (slopes == nullptr) sorter()(keys, count, hwy::SortDescending());
  for (Index i = 0; i < count; ++i) terms[i] = {keys[i], slopes != nullptr ? slopes[i] : 1};
  return slopes == nullptr ? scan_sorted(equation, terms) : sort_and_scan(equation, terms);
}

// The vector sort takes integers, each with the leading bits of a key and then its place.
template <class T>
void sort_ranked(Ranked<T>* entries, int count) {
  Scratch scratch;
  auto* packed = scratch.take<std::int64_t>(count);
  const Ranked<T>* given =
      std::copy_backward(entries, entries + count, scratch.take<Ranked<T>>(count) + count);
  const auto places =
      static_cast<std::int64_t>(std::bit_ceil(static_cast<std::uint64_t>(count))) - 1;
  for (int i = 0; i < count; ++i)
    packed[i] = (ordered(bit_cast<std::int64_t>(double{entries[i].key})) & ~places) | i;
  sorter()(packed, count, hwy::SortDescending());
  for (int i = 0; i < count; ++i) entries[i] = given[packed[i] & places];
  // The keys whose leading bits are alike may still be out of order.
  for (int first = 0, last = 1; first < count; first = last++) {
    while (last < count && (packed[last] | places) == (packed[first] | places)) ++last;
    if (last - first > 1)
      std::ranges::sort(entries + first, entries + last, std::ranges::greater{}, &Ranked<T>::key);
  }
}

template void sort_ranked(Ranked<float>*, int);
template void sort_ranked(Ranked<double>*, int);
template Attempt<float> sort_and_scan(Equation<float>, float*, const float*, Index);
template Attempt<double> sort_and_scan(Equation<double>, double*, const double*, Index);
template Attempt<float> sort_and_scan(Equation<float>, std::span<Term<float>>);
template Attempt<double> sort_and_scan(Equation<double>, std::span<Term<double>>);

}  // namespace batchprox::cpu
