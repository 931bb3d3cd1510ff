// Between stored values and the arithmetic type, with the centre taken off or put back.
#pragma once

#include "batchprox/detail/storage.hpp"
#include "cpu/prox/vector.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// A number, or a vector of them, from stored ones.
template <class Number, class Stored, class T = Real<Stored>>
BATCHPROX_HD Number load(const Stored* from) {
  if constexpr (!SimdVector<Number>) {
    return widen(*from);
  } else if constexpr (std::is_same_v<Stored, T>) {
    return Vec<T>::load(from);
  } else {
    const auto bits = hn::LoadU(hn::Rebind<std::uint16_t, Tag<T>>{}, &from->bits);
    if constexpr (std::is_same_v<Stored, Float16>) {
      return hn::PromoteTo(tag<T>, hn::BitCast(hn::Rebind<hwy::float16_t, Tag<T>>{}, bits));
    } else {
      return hn::BitCast(tag<T>, hn::ShiftLeft<16>(hn::PromoteTo(tag<std::uint32_t>, bits)));
    }
  }
}

// The reverse. A vector rounds as `narrow` does.
template <class Number, class Stored, class T = Real<Stored>>
BATCHPROX_HD void store(Number value, Stored* to) {
  if constexpr (!SimdVector<Number>) {
    *to = narrow<Stored>(value);
  } else if constexpr (std::is_same_v<Stored, T>) {
    value.store(to);
  } else if constexpr (std::is_same_v<Stored, Float16>) {
    constexpr hn::Rebind<std::uint16_t, Tag<T>> half;
    const auto rounded = hn::DemoteTo(hn::Rebind<hwy::float16_t, Tag<T>>{}, value.raw);
    hn::StoreU(hn::BitCast(half, rounded), half, &to->bits);
  } else {
    // Rounding could carry out of a NaN's bits, so all become the usual one.
    value = select(hn::IsNaN(value.raw), Vec<T>(not_a_number<T>), value);
    constexpr Tag<std::uint32_t> d;
    const auto bits = hn::BitCast(d, value.raw);
    const auto odd = hn::And(hn::ShiftRight<16>(bits), hn::Set(d, 1));
    const auto rounded = hn::ShiftRight<16>(hn::Add(hn::Add(bits, hn::Set(d, 0x7FFF)), odd));
    constexpr hn::Rebind<std::uint16_t, Tag<T>> half;
    hn::StoreU(hn::DemoteTo(half, hn::BitCast(tag<std::int32_t>, rounded)), half, &to->bits);
  }
}

// to = combine(from, center), or combine(from) if `center` is null.
template <class T, class From, class Stored, class To, class Combine>
BATCHPROX_HD void convert(const From* from, const Stored* center, Index count, To* to,
                          PrefetchCursor& shared_cursor, Combine combine) {
  using V = Vec<T>;
  LocalCursor cursor(shared_cursor);
  const Index whole = count / lanes<T> * lanes<T>;
  if (center == nullptr) {
    for_each_start<T>(whole, cursor,
                      [&](Index i) BATCHPROX_BODY { store(combine(load<V>(from + i)), to + i); });
  } else {
    for_each_start<T>(whole, cursor, [&](Index i) BATCHPROX_BODY {
      store(combine(load<V>(from + i), load<V>(center + i)), to + i);
    });
  }
  for (Index i = whole; i < count; ++i)
    store(center != nullptr ? combine(widen(from[i]), widen(center[i])) : combine(widen(from[i])),
          to + i);
}

// values = x − center
template <class T>
BATCHPROX_LOOP void load_values(Storage storage, const void* x, const void* center, Index count,
                                T* values, PrefetchCursor& cursor) {
  with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    convert<T>(static_cast<const Stored*>(x), static_cast<const Stored*>(center), count, values,
               cursor, [](auto value, auto... less) { return (value - ... - less); });
  });
}

// y = values + center. Halves may be rounded `inwards`, towards the centre.
template <class T>
BATCHPROX_LOOP void store_values(Storage storage, const T* values, const void* center, bool inwards,
                                 Index count, void* y, PrefetchCursor& cursor) {
  with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    const auto run = [&](auto combine) {
      convert<T>(values, static_cast<const Stored*>(center), count, static_cast<Stored*>(y), cursor,
                 combine);
    };
    if (sizeof(Stored) > 2 || !inwards) return run([](auto... parts) { return (... + parts); });
    run([]<class Number>(Number value, auto... plus) BATCHPROX_BODY {
      const Number goal = (Number(0) + ... + plus);
      return rounded_inwards<Stored>(Rounding::to_center, (value + ... + plus), goal, 0, 0);
    });
  });
}

// Rounds the results of a rule with bounds, in place. There is at least a vector of them.
template <class T>
BATCHPROX_LOOP void round_inwards(Storage storage, Rounding rounding, T* y, const T* center,
                                  const T* lower, const T* upper, Index count,
                                  PrefetchCursor& cursor) {
  using V = Vec<T>;
  with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    map_vectors(count, y, cursor, [&](Index i) BATCHPROX_BODY {
      return rounded_inwards<Stored>(rounding, V::load(y + i), V::load(center + i),
                                     V::load(lower + i), V::load(upper + i));
    });
  });
}

// Whether test(value) holds throughout a stored array. It stops soon after one fails.
template <class T, class Test>
BATCHPROX_HD bool holds_for_all(Storage storage, const void* array, Index count, Test test) {
  return with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    const auto* stored = static_cast<const Stored*>(array);
    Index i = 0;
    for (; i + lanes<T> <= count; i += lanes<T>) {
      if (!test(load<Vec<T>>(stored + i)).all()) return false;
    }
    for (; i < count; ++i) {
      if (!test(widen(stored[i]))) return false;
    }
    return true;
  });
}

template <class T>
BATCHPROX_LOOP bool are_finite(Storage storage, const void* array, Index count) {
  return holds_for_all<T>(storage, array, count, [](auto value) { return is_finite(value); });
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
