// The loops that touch every value: conversion, norms and scaling.
#include <algorithm>
#include <array>
#include <tuple>

#include "cpu/prox/simd.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/value_loops.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

#include "cpu/prox/spreader.inl"

template <class T>
struct Loops {
  using D = hn::CappedTag<T, 16>;
  using V = hn::Vec<D>;
  static constexpr D d{};
  static constexpr int lanes = hn::MaxLanes(D{});

  // Shorter blocks go `lanes` at a time, as a loop over one of them would be mostly overhead.
  static constexpr int long_dim = 4 * lanes;

  // Norms and scaling each fetch for half of what they pass over: one line for this many vectors.
  static constexpr int per_fetch = 128 / (lanes * sizeof(T));

  static HWY_INLINE void fetch_for(Ahead& ahead, Index vectors) {
    for (Index i = 0; i < vectors; i += per_fetch) ahead.fetch();
  }

  template <class Stored>
  static void load_stored(const Stored* x, const Stored* center, Index count, T* values) {
    if (center == nullptr) {
#pragma GCC ivdep
      for (Index i = 0; i < count; ++i) values[i] = widen(x[i]);
    } else {
#pragma GCC ivdep
      for (Index i = 0; i < count; ++i) values[i] = widen(x[i]) - widen(center[i]);
    }
  }

  static void load(Storage storage, const void* x, const void* center, Index count, T* values) {
    with_stored_type<T>(storage, [&]<class Stored>(Stored) {
      load_stored(static_cast<const Stored*>(x), static_cast<const Stored*>(center), count, values);
    });
  }

  template <bool centered, class Stored>
  static bool store_stored(const T* values, const Stored* center, Index count, Stored* y) {
    const T limit = overflow_limit<T>(storage_of<Stored>);
    Bits<T> overflowed = 0;
#pragma GCC ivdep
    for (Index i = 0; i < count; ++i) {
      const T value = centered ? values[i] + widen(center[i]) : values[i];
      overflowed |= std::abs(value) < limit ? 0 : 1;
      if constexpr (std::is_same_v<Stored, T>) {
        y[i] = value;
      } else {
        y[i].bits = narrow<Stored>(value).bits;
      }
    }
    return overflowed == 0;
  }

  static bool store(Storage storage, const T* values, const void* center, Index count, void* y) {
    return with_stored_type<T>(storage, [&]<class Stored>(Stored) {
      const auto* shift = static_cast<const Stored*>(center);
      return shift != nullptr ? store_stored<true>(values, shift, count, static_cast<Stored*>(y))
                              : store_stored<false>(values, shift, count, static_cast<Stored*>(y));
    });
  }

  static HWY_INLINE V square(const T* x) {
    const V v = hn::LoadU(d, x);
    return hn::Mul(v, v);
  }

  // Lanes that sum to the squares of a block at least a vector long. Short runs, summed in turn,
  // keep the error from growing with the length.
  static HWY_INLINE V long_squares(const T* x, Index dim, Ahead& ahead) {
    constexpr Index run = 32 * lanes;
    V total = hn::Zero(d);
    Index i = 0;
    while (i + 4 * lanes <= dim) {
      V sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
      for (const Index end = std::min(dim, i + run); i + 4 * lanes <= end; i += 4 * lanes) {
        fetch_for(ahead, 4);
        for (int k = 0; k < 4; ++k) {
          const V v = hn::LoadU(d, x + i + k * lanes);
          sums[k] = hn::MulAdd(v, v, sums[k]);
        }
      }
      total = hn::Add(total, hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
    }

    for (; i + lanes <= dim; i += lanes) total = hn::Add(total, square(x + i));
    if (i == dim) return total;
    // The last vector overlaps the one before it.
    return hn::Add(total,
                   hn::IfThenZeroElse(hn::FirstN(d, lanes - (dim - i)), square(x + dim - lanes)));
  }

  // Sums neighbouring lanes of vector(first) … vector(first + count − 1) until one vector is left.
  template <int count, class Vector>
  static HWY_INLINE V fold(const Vector& vector, int first = 0) {
    if constexpr (count == 1) {
      return vector(first);
    } else {
#if HWY_TARGET != HWY_SCALAR
      const V low = fold<count / 2>(vector, first);
      const V high = fold<count / 2>(vector, first + count / 2);
      return hn::Add(hn::ConcatEven(d, high, low), hn::ConcatOdd(d, high, low));
#endif
    }
  }

  // The squared norms of up to `lanes` blocks of a few vectors each.
  static HWY_INLINE V medium_squares(const T* x, Index count, Index dim, Ahead& ahead) {
    // The first vector overlaps the second, unless the block is whole vectors.
    const Index head = (dim - 1) % lanes + 1;
    const auto fresh = hn::FirstN(d, head);
    V parts[lanes];
    HWY_UNROLL(16)
    for (int k = 0; k < lanes; ++k) {
      if (k % per_fetch == 0) ahead.fetch();
      parts[k] = hn::IfThenElseZero(fresh, square(x + std::min<Index>(k, count - 1) * dim));
    }
    for (Index i = head; i < dim; i += lanes) {
      HWY_UNROLL(16)
      for (int k = 0; k < lanes; ++k) {
        if (k % per_fetch == 0 && i >= lanes / 2) ahead.fetch();
        const V v = hn::LoadU(d, x + std::min<Index>(k, count - 1) * dim + i);
        parts[k] = hn::MulAdd(v, v, parts[k]);
      }
    }
    return fold<lanes>([&](int k) HWY_ATTR { return parts[k]; });
  }

  // The squared norms of `lanes` blocks shorter than a vector. It may read a vector past them.
  static HWY_INLINE V short_squares(const T* x, Index dim) {
    const auto packed = [&](int i) HWY_ATTR { return square(x + i * lanes); };
    if constexpr (lanes > 2) {
      if (dim == 2) return fold<2>(packed);
      if (dim == 3) {
        V a, b, c;
        hn::LoadInterleaved3(d, x, a, b, c);
        return hn::MulAdd(a, a, hn::MulAdd(b, b, hn::Mul(c, c)));
      }
    }
    if constexpr (lanes > 4) {
      if (dim == 4) return fold<4>(packed);
    }
    if constexpr (lanes > 8) {
      if (dim == 8) return fold<8>(packed);
    }
    const auto within = hn::FirstN(d, dim);
    return fold<lanes>([&](int i)
                           HWY_ATTR { return hn::IfThenElseZero(within, square(x + i * dim)); });
  }

  static HWY_NOINLINE T careful_norm(const T* x, Index dim, T plain_sum) {
    const T scale = entry_scale(plain_sum);
    Bits<T> nonzero = 0;
    for (Index i = 0; i < dim; ++i) nonzero |= x[i] != 0 ? 1 : 0;
    CompensatedSum<T> sum;
    for (Index i = 0; i < dim && nonzero != 0; ++i) sum.add((x[i] * scale) * (x[i] * scale));
    return rescued_norm(plain_sum, sum.total);
  }

  static HWY_INLINE void store_norms(V squares, const T* x, Index count, Index dim, T* norms) {
    if (count == lanes) {
      hn::StoreU(hn::Sqrt(squares), d, norms);
    } else {
      T roots[lanes];
      hn::StoreU(hn::Sqrt(squares), d, roots);
      std::copy_n(roots, count, norms);
    }
    const auto accurate = hn::And(hn::Ge(squares, hn::Set(d, Range<T>::least_square)),
                                  hn::Le(squares, hn::Set(d, Range<T>::greatest_square)));
    if (HWY_LIKELY(hn::AllFalse(d, hn::AndNot(accurate, hn::FirstN(d, count))))) return;
    T sums[lanes];
    hn::StoreU(squares, d, sums);
    for (Index i = 0; i < count; ++i) {
      if (!is_accurate_square(sums[i])) norms[i] = careful_norm(x + i * dim, dim, sums[i]);
    }
  }

  // Whole vectors of the commonest blocks, in a loop with little else to do. Returns how many.
  template <int dim>
  static HWY_NOINLINE Index packed_norms(const T* x, Index blocks, T* norms, Ahead& ahead) {
    LocalAhead next(ahead);
    Index first = 0;
    for (; dim < lanes && first + lanes <= blocks; first += lanes) {
      fetch_for(next, dim);
      store_norms(short_squares(x + first * dim, dim), x + first * dim, lanes, dim, norms + first);
    }
    return first;
  }

  static void norms(const T* x, Index blocks, Index dim, T* norms, Ahead& ahead) {
    Index first = dim == 2   ? packed_norms<2>(x, blocks, norms, ahead)
                  : dim == 3 ? packed_norms<3>(x, blocks, norms, ahead)
                             : 0;
    LocalAhead next(ahead);
    for (; first < blocks; first += lanes) {
      const Index count = std::min<Index>(lanes, blocks - first);
      const T* group = x + first * dim;
      V squares;
      if (dim >= long_dim) {
        V parts[lanes];
        for (int i = 0; i < lanes; ++i) {
          parts[i] = i < count ? long_squares(group + i * dim, dim, next) : hn::Zero(d);
        }
        fetch_for(next, dim % (4 * lanes) * count / lanes);
        squares = fold<lanes>([&](int i) HWY_ATTR { return parts[i]; });
      } else if (dim >= lanes) {
        squares = medium_squares(group, count, dim, next);
      } else {
        fetch_for(next, dim);
        // The last blocks go through a copy, so that nothing past the span is read.
        const bool reads_past = dim > 4 && dim != 8;
        T copy[lanes * lanes + lanes];
        const T* source = group;
        if ((blocks - first) * dim < lanes * dim + (reads_past ? lanes : 0)) {
          std::fill(std::copy_n(group, count * dim, copy), copy + lanes * dim + lanes, T{0});
          source = copy;
        }
        squares = short_squares(source, dim);
      }
      store_norms(squares, group, count, dim, norms + first);
    }
  }

  static void fill(T value, Index count, T* out) {
    for (Index i = 0; i < count; i += lanes) hn::StoreU(hn::Set(d, value), d, out + i);
  }

  static void scale_long(const T* x, const T* factors, Index blocks, Index dim, T* y,
                         Ahead& ahead) {
    LocalAhead next(ahead);
    unsigned vectors = 0;
    for (Index block = 0; block < blocks; ++block, x += dim, y += dim) {
      const V factor = hn::Set(d, factors[block]);
      // The last vector overlaps the one before it, so it is read before y, which may be x.
      const V last = hn::Mul(hn::LoadU(d, x + dim - lanes), factor);
      for (Index i = 0; i + lanes < dim; i += lanes) {
        if (++vectors % per_fetch == 0) next.fetch();
        hn::StoreU(hn::Mul(hn::LoadU(d, x + i), factor), d, y + i);
      }
      if (++vectors % per_fetch == 0) next.fetch();
      hn::StoreU(last, d, y + dim - lanes);
    }
  }

  // `lanes` blocks fill `dim` vectors, and a permutation of their factors matches each.
  static Index scale_short(const T* x, const T* factors, Index blocks, Index dim, T* y,
                           Ahead& ahead) {
    LocalAhead next(ahead);
    const Spreader<T> start(static_cast<int>(dim));
    Index block = 0;
    for (Index i = 0; block + lanes <= blocks; block += lanes) {
      const V group = hn::LoadU(d, factors + block);
      Spreader<T> spreader = start;
      for (const Index end = i + lanes * dim; i < end; i += lanes) {
        if (i * sizeof(T) % 128 == 0) next.fetch();
        const V factor = hn::TableLookupLanes(group, spreader.next());
        hn::StoreU(hn::Mul(hn::LoadU(d, x + i), factor), d, y + i);
      }
    }
    return block;
  }

  static void scale(const T* x, const T* factors, Index blocks, Index dim, T* y, Ahead& ahead) {
    Bits<T> folded = 0;
    for (Index i = 0; i < blocks; ++i) folded |= factors[i] < 0 ? 1 : 0;
    Index block =
        folded == 0 && dim < long_dim ? scale_short(x, factors, blocks, dim, y, ahead) : 0;
    if (folded == 0 && dim >= lanes) {
      return scale_long(x + block * dim, factors + block, blocks - block, dim, y + block * dim,
                        ahead);
    }
    for (; block < blocks; ++block) {
      const Multiplier<T> times(factors[block]);
#pragma GCC ivdep
      for (Index i = block * dim; i < (block + 1) * dim; ++i) y[i] = times(x[i]);
    }
  }

  static void spread(const T* values, Index count, int times, T* out) {
    const Spreader<T> start(times);
    for (Index first = 0, i = 0; first < count; first += lanes) {
      const V group = hn::LoadU(d, values + first);
      Spreader<T> spreader = start;
      for (const Index end = std::min(count, first + lanes) * times; i < end; i += lanes) {
        hn::StoreU(hn::TableLookupLanes(group, spreader.next()), d, out + i);
      }
    }
  }

  static void row_sums(const T* rows, Index count, Index length, T* sums) {
    const Index whole = (length - 1) / lanes * lanes;
    const auto tail = hn::FirstN(d, length - whole);
    for (Index first = 0; first < count; first += lanes) {
      V parts[lanes];
      for (int k = 0; k < lanes; ++k) {
        parts[k] = hn::Zero(d);
        if (first + k >= count) continue;
        const T* row = rows + (first + k) * length;
        V sum = hn::IfThenElseZero(tail, hn::LoadU(d, row + whole));
        for (Index i = 0; i < whole; i += lanes) sum = hn::Add(sum, hn::LoadU(d, row + i));
        parts[k] = sum;
      }
      hn::StoreU(fold<lanes>([&](int k) HWY_ATTR { return parts[k]; }), d, sums + first);
    }
  }

  static T heaviest(const T* weights, Index count) {
    Surveyor<T> surveyor;
    for (Index i = 0; i < count; ++i) surveyor.add_weight(weights[i]);
    return surveyor.result().heaviest;
  }

  // Calls body(its number, its direction) for each block.
  template <class Body>
  static HWY_INLINE void for_each_direction(const Blocks<T>& blocks, const Solutions<T>& all,
                                            Body body) {
    constexpr Index period = Operand<T>::period;
    for (Index first = 0; first < blocks.count; first += period) {
      const Solutions<T> solutions = all.after(first);
      const Index count = std::min(period, blocks.count - first);
      const T* keys = blocks.keys + first;
      const T* norms = blocks.magnitudes + first;
      T gains[period];
      T inverse_norms[period];
      for (Index i = 0; i < count; ++i) {
        const Direction<T> u(solutions.solution(i), keys[i], norms[i]);
        gains[i] = u.gain;
        inverse_norms[i] = u.inverse_norm;
      }
      for (Index i = 0; i < count; ++i) body(first + i, Direction<T>(gains[i], inverse_norms[i]));
    }
  }

  static HWY_INLINE T dot(Direction<T> u, const T* x, const T* v, Index dim) {
    V sum = hn::Zero(d);
    Index i = 0;
    for (; i + lanes <= dim; i += lanes) {
      const V scaled = hn::Mul(hn::LoadU(d, x + i), hn::Set(d, u.gain));
      sum = hn::MulAdd(hn::Mul(scaled, hn::Set(d, u.inverse_norm)), hn::LoadU(d, v + i), sum);
    }
    T total = i > 0 ? hn::GetLane(hn::SumOfLanes(d, sum)) : T{0};
    for (; i < dim; ++i) total += u(x[i]) * v[i];
    return total;
  }

  static void along(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* x, const T* v,
                    Index dim, T* along) {
    for_each_direction(blocks, solutions, [=](Index block, Direction<T> u) HWY_ATTR {
      // A short block is sooner summed than a branch on it is mispredicted.
      const bool skipped = dim >= lanes && u.gain == 0;
      along[block] = skipped ? T{0} : dot(u, x + block * dim, v + block * dim, dim);
    });
  }

  static void combine(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* own,
                      const T* radial, const T* x, const T* v, Index dim, T* out) {
    for_each_direction(blocks, solutions, [=](Index block, Direction<T> u) HWY_ATTR {
      const Response<T> response{own[block], radial[block]};
      const Index end = (block + 1) * dim;
#pragma GCC ivdep
      for (Index i = block * dim; i < end; ++i)
        out[i] = response.own * v[i] + response.radial * u(x[i]);
    });
  }

  static constexpr ValueLoops<T> table{load,   store,    norms,    scale, fill,
                                       spread, row_sums, heaviest, along, combine};
};

}  // namespace

std::tuple<const ValueLoops<float>*, const ValueLoops<double>*> value_tables() {
  return {&Loops<float>::table, &Loops<double>::table};
}

}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

HWY_EXPORT(value_tables);

template <class T>
const ValueLoops<T>& value_loops() {
  return *std::get<const ValueLoops<T>*>(HWY_DYNAMIC_DISPATCH(value_tables)());
}

template const ValueLoops<float>& value_loops();
template const ValueLoops<double>& value_loops();

}  // namespace batchprox::cpu
#endif
