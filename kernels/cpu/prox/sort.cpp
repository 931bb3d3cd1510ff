#include "cpu/prox/sort.hpp"

#include <hwy/contrib/sort/vqsort.h>

#include <algorithm>

#include "cpu/prox/scratch.hpp"

namespace batchprox::cpu {
namespace {

const hwy::Sorter& sorter() {
  thread_local const hwy::Sorter mine;
  return mine;
}

// A float term fits an unsigned integer with the order of its key, which the vector sort takes.
void sort_pairs(Terms<float> terms) {
  constexpr std::uint32_t sign = 0x80000000;
  auto* packed = Scratch::of_this_thread().get<std::uint64_t>(Slot::sorted, terms.count);
  for (Index i = 0; i < terms.count; ++i) {
    const std::uint64_t key = ordered(bit_cast<std::int32_t>(terms.keys[i])) ^ sign;
    packed[i] = key << 32 | bit_cast<std::uint32_t>(terms.slopes[i]);
  }
  sorter()(packed, terms.count, hwy::SortDescending());
  for (Index i = 0; i < terms.count; ++i) {
    terms.keys[i] = bit_cast<float>(ordered(static_cast<std::int32_t>(packed[i] >> 32 ^ sign)));
    terms.slopes[i] = bit_cast<float>(static_cast<std::uint32_t>(packed[i]));
  }
}

// Highway's sort of 128-bit keys aborts on a processor without vectors.
void sort_pairs(Terms<double> terms) {
  auto* pairs = Scratch::of_this_thread().get<Term<double>>(Slot::sorted, terms.count);
  for (Index i = 0; i < terms.count; ++i) pairs[i] = {terms.keys[i], terms.slopes[i]};
  std::sort(pairs, pairs + terms.count,
            [](Term<double> a, Term<double> b) { return a.key > b.key; });
  for (Index i = 0; i < terms.count; ++i) {
    terms.keys[i] = pairs[i].key;
    terms.slopes[i] = pairs[i].slope;
  }
}

}  // namespace

template <class T>
T sort_and_scan(Equation<T> equation, Terms<T> terms) {
  if (terms.slopes != nullptr) {
    sort_pairs(terms);
  } else {
    sorter()(terms.keys, terms.count, hwy::SortDescending());
  }
  // A prefix's root is above/below. It rises until the next key is no higher.
  double above = -equation.a;
  double below = equation.b;
  for (Index i = 0; i < terms.count && (i == 0 || terms.keys[i] * below > above); ++i) {
    const double slope = terms.slopes != nullptr ? terms.slopes[i] : 1;
    above += slope * terms.keys[i];
    below += slope;
  }
  return static_cast<T>(above / below);
}

template float sort_and_scan(Equation<float>, Terms<float>);
template double sort_and_scan(Equation<double>, Terms<double>);

}  // namespace batchprox::cpu
