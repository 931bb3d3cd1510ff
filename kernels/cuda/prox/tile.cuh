// A tile of problems in shared memory: copying it in and out.
#pragma once

#include "batchprox/collectives.cuh"
#include "cuda/prox/launches.hpp"

namespace batchprox::cuda {

template <int width, class T>
__device__ __forceinline__ Pack<T, width>& pack_at(T* pointer) {
  return *reinterpret_cast<Pack<T, width>*>(pointer);
}
template <int width, class T>
__device__ __forceinline__ Pack<T, width> pack_at(const T* pointer) {
  return *reinterpret_cast<const Pack<T, width>*>(pointer);
}

// Calls use(i, fetch(i)) for i = 0, width, 2·width, … below `count`. A warp's lanes take
// neighbouring packs, and each thread has four fetches in flight.
template <int width, class Fetch, class Use>
__device__ __forceinline__ void stream_packs(const Team& team, int count, Fetch fetch, Use use) {
  constexpr int stride = 32 * width;
  for (int place = team.rank();; place += team.size()) {
    const int first = (place + 3 * (place & ~31)) * width;
    if (first >= count - 3 * stride) {
#pragma unroll 1
      for (int i = first; i < count; i += stride) use(i, fetch(i));
      // The next place of a team narrower than a warp may still be in this stretch.
      if (first >= count || team.size() >= 32) return;
      continue;
    }
    decltype(fetch(0)) fetched[4];
#pragma unroll
    for (int k = 0; k < 4; ++k) fetched[k] = fetch(first + k * stride);
#pragma unroll
    for (int k = 0; k < 4; ++k) use(first + k * stride, fetched[k]);
  }
}

template <class T>
__device__ __forceinline__ bool is_aligned(const void* array, Index first,
                                           Storage storage = Storage::native) {
  const unsigned size = storage == Storage::native ? sizeof(T) : 2;
  const auto address = static_cast<unsigned>(reinterpret_cast<std::uintptr_t>(array)) +
                       static_cast<unsigned>(first) * size;
  return (address & (storage == Storage::native ? 15 : 7)) == 0;
}

// Calls body with the widest pack, as a constant, that a copy can use.
template <class Body>
__device__ __forceinline__ void with_width(bool packs_fit, Body body) {
  if (packs_fit) {
    body(std::integral_constant<int, 4>{});
  } else {
    body(std::integral_constant<int, 1>{});
  }
}

// Calls body(pack width, a value's place in the tile), for a tile that is copied to or from
// `array`.
template <class T, class Body>
__device__ __forceinline__ void with_copy_layout(const T* array, int count, Rows rows, Body body) {
  with_width(is_aligned<T>(array, 0) && (count | rows.pad) % 4 == 0, [&](auto width) {
    if (rows.pad == 0) {
      body(width, [](int i) { return i; });
    } else {
      body(width, [&](int i) { return rows.place_of(i); });
    }
  });
}

template <class T>
__device__ __forceinline__ void copy_in(const Team& group, const T* from, int count, Rows rows,
                                        T* to) {
  with_copy_layout(from, count, rows, [&](auto width, auto place) {
    stream_packs<width>(
        group, count, [&](int i) { return pack_at<width>(from + i); },
        [&](int i, auto pack) { pack_at<width>(to + place(i)) = pack; });
  });
}

template <class T>
__device__ __forceinline__ void copy_out(const Team& group, const T* from, int count, Rows rows,
                                         T* to) {
  with_copy_layout(to, count, rows, [&](auto width, auto place) {
    stream_packs<width>(
        group, count, [&](int i) { return pack_at<width>(from + place(i)); },
        [&](int i, auto pack) { pack_at<width>(to + i) = pack; });
  });
}

// The status of a faulty problem, whose results are not finite either, stands.
template <class T>
__device__ __forceinline__ void flag_overflow(const Batch<T>& batch, Index problem) {
  atomicCAS(reinterpret_cast<int*>(batch.status + problem), static_cast<int>(Status::ok),
            static_cast<int>(Status::overflow));
}

// The same two copies for any stored type, with a centre, and watching for overflow.
template <class T>
struct Converter {
  const Batch<T>& batch;
  Index first_problem;
  Index first;  // value of the batch
  int count;
  int length;  // of a problem
  Rows rows;

  __device__ __forceinline__ bool packs_fit(const void* array) const {
    const bool center_fits =
        is_aligned<T>(batch.center.data, batch.center.start(first), batch.storage) &&
        (!batch.center.shared || length % 4 == 0);
    return is_aligned<T>(array, first, batch.storage) && (count | rows.pad) % 4 == 0 &&
           (!batch.center || center_fits);
  }

  template <int width>
  __device__ __forceinline__ Pack<T, width> read(const void* array, Index i) const {
    return with_stored_type<T>(batch.storage, [&](auto stored) {
      const auto pack = pack_at<width>(static_cast<const decltype(stored)*>(array) + i);
      Pack<T, width> wide;
      for (int k = 0; k < width; ++k) wide.at[k] = widen(pack.at[k]);
      return wide;
    });
  }

  template <int width>
  __device__ __forceinline__ Pack<T, width> shifted(Pack<T, width> pack, int i, T sign) const {
    if (!batch.center) return pack;
    const Pack<T, width> center = read<width>(
        batch.center.data, batch.center.shared ? i - rows.row_of(i) * length : first + i);
    for (int k = 0; k < width; ++k) pack.at[k] += sign * center.at[k];
    return pack;
  }

  __device__ __forceinline__ void copy_in(const Team& group, T* to) const {
    with_width(packs_fit(batch.x), [&](auto width) {
#pragma unroll 1
      for (int i = group.rank() * width; i < count; i += group.size() * width) {
        pack_at<width>(to + rows.place_of(i)) =
            shifted<width>(read<width>(batch.x, first + i), i, -1);
      }
    });
  }

  __device__ __forceinline__ void copy_out(const Team& group, const T* from) const {
    const T limit = overflow_limit<T>(batch.storage);
    with_width(packs_fit(batch.y), [&](auto width) {
#pragma unroll 1
      for (int i = group.rank() * width; i < count; i += group.size() * width) {
        const auto pack = shifted<width>(pack_at<width>(from + rows.place_of(i)), i, 1);
        with_stored_type<T>(batch.storage, [&](auto stored) {
          Pack<decltype(stored), width> narrowed;
          for (int k = 0; k < width; ++k) narrowed.at[k] = narrow<decltype(stored)>(pack.at[k]);
          pack_at<width>(static_cast<decltype(stored)*>(batch.y) + first + i) = narrowed;
        });
        T largest = 0;
        for (int k = 0; k < width; ++k) largest = larger(largest, std::abs(pack.at[k]));
        if (largest < limit || !batch.watch_overflow) continue;
        for (int k = 0; k < width; ++k) {
          if (std::abs(pack.at[k]) >= limit)
            flag_overflow(batch, first_problem + rows.row_of(i + k));
        }
      }
    });
  }
};

}  // namespace batchprox::cuda
