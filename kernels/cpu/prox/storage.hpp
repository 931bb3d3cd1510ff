// Between stored values and the arithmetic type, with the centre taken off or put back.
#pragma once

#include "common/prox/storage.hpp"
#include "cpu/prox/vector.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

template <class Stored, class T = Real<Stored>>
BATCHPROX_HD Vec<T> load_widened(const Stored* from) {
  if constexpr (std::is_same_v<Stored, T>) {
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

// Rounds as `narrow` does.
template <class Stored, class T>
BATCHPROX_HD void store_narrowed(Vec<T> vector, Stored* to) {
  if constexpr (std::is_same_v<Stored, T>) {
    vector.store(to);
  } else if constexpr (std::is_same_v<Stored, Float16>) {
    constexpr hn::Rebind<std::uint16_t, Tag<T>> half;
    const auto rounded = hn::DemoteTo(hn::Rebind<hwy::float16_t, Tag<T>>{}, vector.raw);
    hn::StoreU(hn::BitCast(half, rounded), half, &to->bits);
  } else {
    // Rounding could carry out of a NaN's bits, so all become the usual one.
    vector = select(hn::IsNaN(vector.raw), Vec<T>(not_a_number<T>), vector);
    constexpr Tag<std::uint32_t> d;
    const auto bits = hn::BitCast(d, vector.raw);
    const auto odd = hn::And(hn::ShiftRight<16>(bits), hn::Set(d, 1));
    const auto rounded = hn::ShiftRight<16>(hn::Add(hn::Add(bits, hn::Set(d, 0x7FFF)), odd));
    constexpr hn::Rebind<std::uint16_t, Tag<T>> half;
    hn::StoreU(hn::DemoteTo(half, hn::BitCast(tag<std::int32_t>, rounded)), half, &to->bits);
  }
}

// values = x − center, where `center` may be null.
template <class T>
BATCHPROX_LOOP void load_values(Storage storage, const void* x, const void* center, Index count,
                                T* values, PrefetchCursor& shared_cursor) {
  LocalCursor cursor(shared_cursor);
  with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    const auto* from = static_cast<const Stored*>(x);
    const auto* shift = static_cast<const Stored*>(center);
    const Index whole = count / lanes<T> * lanes<T>;
    if (shift == nullptr) {
      for_each_start<T>(whole, cursor, [&](Index i) { load_widened(from + i).store(values + i); });
    } else {
      for_each_start<T>(whole, cursor, [&](Index i) {
        (load_widened(from + i) - load_widened(shift + i)).store(values + i);
      });
    }
    for (Index i = whole; i < count; ++i)
      values[i] = widen(from[i]) - (shift != nullptr ? widen(shift[i]) : 0);
  });
}

// y = values + center, where `center` may be null.
template <class T>
BATCHPROX_LOOP void store_values(Storage storage, const T* values, const void* center, Index count,
                                 void* y, PrefetchCursor& shared_cursor) {
  LocalCursor cursor(shared_cursor);
  with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    auto* to = static_cast<Stored*>(y);
    const auto* shift = static_cast<const Stored*>(center);
    const Index whole = count / lanes<T> * lanes<T>;
    if (shift == nullptr) {
      for_each_start<T>(whole, cursor,
                        [&](Index i) { store_narrowed(Vec<T>::load(values + i), to + i); });
    } else {
      for_each_start<T>(whole, cursor, [&](Index i) {
        store_narrowed(Vec<T>::load(values + i) + load_widened(shift + i), to + i);
      });
    }
    for (Index i = whole; i < count; ++i)
      to[i] = narrow<Stored>(shift != nullptr ? values[i] + widen(shift[i]) : values[i]);
  });
}

template <class T>
BATCHPROX_LOOP bool are_finite(Storage storage, const void* array, Index count) {
  return with_stored_type<T>(storage, [&]<class Stored>(Stored) {
    const auto* stored = static_cast<const Stored*>(array);
    VecMask<T> finite(true);
    Index i = 0;
    for (; i + lanes<T> <= count; i += lanes<T>)
      finite = finite && is_finite(load_widened(stored + i));
    bool all = finite.all();
    for (; i < count; ++i) all &= is_finite(widen(stored[i]));
    return all;
  });
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
