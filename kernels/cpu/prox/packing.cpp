#include "cpu/prox/packing.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <numeric>
#include <span>

#include "batchprox/detail/rounding.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/prox.hpp"
#include "cpu/prox/scratch.hpp"
#include "cpu/prox/strided_copy.hpp"

namespace batchprox::cpu {
namespace {

using namespace detail;

// What an array has one element for, and that element's size.
struct Element {
  enum Unit { value, block, problem } unit;
  Index bytes;
};

// A call's arguments. Those of the prox itself have a derivative with no arrays.
template <class T>
struct Arguments {
  Batch<T> batch;
  Derivative<T> derivative;
};

// Calls visit(array of `whole`, that of `part`, element) for each array that the problems do not
// share. The inputs, whose elements are const, come first.
template <class T, class Visit>
void for_each_array(const Arguments<T>& whole, Arguments<T>& part, Visit visit) {
  const Element value{Element::value, element_bytes<T>(whole.batch.storage)};
  const Element block{Element::block, sizeof(T)};
  const Element problem{Element::problem, sizeof(T)};
  const Element saved{Element::problem, saved_per_problem * sizeof(T)};
  const auto one = [&](auto given, auto& own, Element element) {
    if constexpr (std::is_pointer_v<decltype(given)>) {
      if (given != nullptr) visit(given, own, element);
    } else if (given && !given.shared) {
      visit(given.data, own.data, element);
    }
  };
#define BATCHPROX_ARRAY(member, element) one(whole.member, part.member, element)
  BATCHPROX_ARRAY(batch.x, value);
  BATCHPROX_ARRAY(batch.center, value);
  BATCHPROX_ARRAY(batch.weights, block);
  BATCHPROX_ARRAY(batch.lower.per_block, block);
  BATCHPROX_ARRAY(batch.upper.per_block, block);
  BATCHPROX_ARRAY(batch.steps, problem);
  BATCHPROX_ARRAY(derivative.direction, value);
  BATCHPROX_ARRAY(derivative.saved, saved);
  BATCHPROX_ARRAY(derivative.step_tangent, problem);
  BATCHPROX_ARRAY(derivative.weight_tangent, block);
  BATCHPROX_ARRAY(derivative.lower_tangent, block);
  BATCHPROX_ARRAY(derivative.upper_tangent, block);
  BATCHPROX_ARRAY(batch.y, value);
  BATCHPROX_ARRAY(batch.dual, block);
  BATCHPROX_ARRAY(batch.threshold, problem);
  BATCHPROX_ARRAY(batch.value, problem);
  BATCHPROX_ARRAY(batch.index, (Element{Element::problem, sizeof(Index)}));
  BATCHPROX_ARRAY(batch.status, (Element{Element::problem, sizeof(Status)}));
  BATCHPROX_ARRAY(batch.saved, saved);
  BATCHPROX_ARRAY(derivative.response, value);
  BATCHPROX_ARRAY(derivative.step_gradient, problem);
  BATCHPROX_ARRAY(derivative.weight_gradient, block);
  BATCHPROX_ARRAY(derivative.lower_gradient, block);
  BATCHPROX_ARRAY(derivative.upper_gradient, block);
#undef BATCHPROX_ARRAY
}

// Solves the problems of a `group`, which has their number and length. Their part of an array lies
// side by side already, from the problem `first_in_place`, or else the group can `copy` it.
template <class T, class Group>
void solve_group(Cpu backend, const Batch<T>& batch, Method method, const Derivative<T>* derivative,
                 const Group& group) {
  const Arguments<T> whole{batch, derivative != nullptr ? *derivative : Derivative<T>{}};
  Arguments<T> part = whole;
  part.batch.problems = group.problems;
  part.batch.blocks = group.blocks;
  part.batch.offsets = nullptr;
  part.batch.strided = false;
  const auto bytes_of = [&](Element element) {
    const Index counts[] = {group.blocks * batch.dim, group.blocks, 1};
    return counts[element.unit] * element.bytes;
  };
  const auto raw = [](const void* array) {
    return static_cast<std::byte*>(const_cast<void*>(array));
  };

  Scratch scratch;
  for_each_array(whole, part, [&]<class U>(U* given, U*& own, Element element) {
    // A result takes the place of the copy that it comes from.
    const void* source = derivative != nullptr ? part.derivative.direction : part.batch.x;
    void* place = nullptr;
    if (const Index first = group.first_in_place(element); first >= 0) {
      place = raw(given) + first * bytes_of(element);
    } else if (!std::is_const_v<U> && element.unit == Element::value && source != nullptr) {
      place = raw(source);
    } else {
      place = scratch.take<std::byte>(group.problems * bytes_of(element));
      if (std::is_const_v<U>)
        group.copy(Towards::packed, raw(given), raw(place), element, bytes_of(element));
    }
    own = static_cast<U*>(place);
  });
  prox(backend, part.batch, method, derivative != nullptr ? &part.derivative : nullptr);
  for_each_array(whole, part, [&]<class U>(U* given, U*& own, Element element) {
    if (!std::is_const_v<U> && group.first_in_place(element) < 0)
      group.copy(Towards::strided, raw(given), raw(own), element, bytes_of(element));
  });
}

// Neighbouring problems of a batch with strides.
template <class T>
struct StridedGroup {
  const Batch<T>& batch;
  Cpu backend;
  Index first;
  Index problems;
  Index blocks = batch.blocks;

  [[nodiscard]] Index first_in_place(Element element) const {
    return element.unit == Element::value ? -1 : first;
  }

  void copy(Towards towards, std::byte* array, std::byte* packed, Element element,
            Index bytes) const {
    const Strides& strides = batch.strides;
    const Index run = strides.run_problems;
    for (Index done = 0, count = 0; done < problems; done += count) {
      count = std::min(problems - done, run - (first + done) % run);
      copy_strided(
          backend, towards, array + batch.origin(first + done) * element.bytes,
          packed + done * bytes, element.bytes,
          {{{count, strides.problem}, {blocks, strides.block}, {batch.dim, strides.value}}});
    }
  }
};

// Problems of one length in a ragged batch.
template <class T>
struct ListedGroup {
  const Batch<T>& batch;
  const Index* list;
  Index problems;
  Index blocks;

  static Index first_in_place(Element /*element*/) { return -1; }

  void copy(Towards towards, std::byte* array, std::byte* packed, Element element,
            Index bytes) const {
    const Index pitch = element.bytes * (element.unit == Element::value ? batch.dim : 1);
    const Index* offsets = element.unit == Element::problem ? nullptr : batch.offsets;
    for (const Index problem : std::span(list, problems)) {
      std::byte* own = array + (offsets != nullptr ? offsets[problem] : problem) * pitch;
      towards == Towards::packed ? copy_short(packed, own, bytes) : copy_short(own, packed, bytes);
      packed += bytes;
    }
  }
};

}  // namespace

template <class T>
void solve_strided(Cpu backend, const Batch<T>& batch, Method method,
                   const Derivative<T>* derivative) {
  const Index element = element_bytes<T>(batch.storage);
  const Index bytes = batch.blocks * batch.dim * element;
  const Index in_line = std::max<Index>(64 / (batch.strides.problem * element), 1);
  const Index each = divide_up(divide_up(policy::cpu::packed_bytes, bytes), in_line) * in_line;
  const Cpu within = batch.problems < each * thread_count(backend) ? backend : Cpu{.threads = 1};
  const Index grain = divide_up(policy::cpu::task_values * element, each * bytes) * each;
  parallel_for(backend, batch.problems, grain, [&](Index first, Index last) {
    for (; first < last; first += each) {
      solve_group(within, batch, method, derivative,
                  StridedGroup<T>{batch, within, first, std::min(each, last - first)});
    }
  });
}

template <class T>
bool solve_short_problems(Cpu backend, const Batch<T>& batch, Method method,
                          const Derivative<T>* derivative) {
  using namespace policy::cpu;
  const Index block_bytes = batch.dim * element_bytes<T>(batch.storage);
  const auto* x = static_cast<const std::byte*>(batch.x);
  const auto* y = static_cast<const std::byte*>(batch.y != nullptr ? batch.y : batch.x);
  std::atomic<bool> has_others = false;

  const auto solve_window = [&](Index first, Index last) {
    // A counting sort by length. The long problems come last.
    constexpr Index lengths = packed_blocks + 1;
    const auto length_of = [&](Index problem) {
      return is_packed(batch, problem) ? batch.extent(problem).blocks : lengths;
    };
    std::array<Index, lengths + 2> starts{};
    for (Index problem = first; problem < last; ++problem) ++starts[length_of(problem) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    if (starts[lengths] < last - first) has_others = true;
    Scratch scratch;
    auto* order = scratch.take<Index>(last - first);
    auto next = starts;
    for (Index problem = first; problem < last; ++problem) {
      order[next[length_of(problem)]++] = problem;
      // Memory streams in well only in this order.
      __builtin_prefetch(x + batch.offsets[problem] * block_bytes);
      __builtin_prefetch(y + batch.offsets[problem] * block_bytes);
    }
    for (Index blocks = 0; blocks < lengths; ++blocks) {
      const ListedGroup<T> group{batch, order + starts[blocks], starts[blocks + 1] - starts[blocks],
                                 blocks};
      if (group.problems > 0) solve_group(Cpu{.threads = 1}, batch, method, derivative, group);
    }
  };
  const Index window = std::clamp<Index>(batch.problems / thread_count(backend) + 1,
                                         fewest_in_window, most_in_window);
  parallel_for(backend, batch.problems, window, [&](Index first, Index last) {
    for (; first < last; first += window) solve_window(first, std::min(first + window, last));
  });
  return has_others;
}

template void solve_strided(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template void solve_strided(Cpu, const Batch<double>&, Method, const Derivative<double>*);
template bool solve_short_problems(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template bool solve_short_problems(Cpu, const Batch<double>&, Method, const Derivative<double>*);

}  // namespace batchprox::cpu
