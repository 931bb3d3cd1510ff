// A tile of problems in shared memory: copying it in and out, and its norms and scaling.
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
    if (first >= count) return;
    decltype(fetch(0)) fetched[4];
#pragma unroll
    for (int k = 0; k < 4; ++k) {
      if (first < count - k * stride) fetched[k] = fetch(first + k * stride);
    }
#pragma unroll
    for (int k = 0; k < 4; ++k) {
      if (first < count - k * stride) use(first + k * stride, fetched[k]);
    }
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

template <class T>
__device__ __forceinline__ void copy_in(const Team& group, const T* from, int count, Rows rows,
                                        T* to) {
  with_width(is_aligned<T>(from, 0) && (count | rows.pad) % 4 == 0, [&](auto width) {
    stream_packs<width>(
        group, count, [&](int i) { return pack_at<width>(from + i); },
        [&](int i, auto pack) { pack_at<width>(to + rows.place_of(i)) = pack; });
  });
}

template <class T>
__device__ __forceinline__ void copy_out(const Team& group, const T* from, int count, Rows rows,
                                         T* to) {
  with_width(is_aligned<T>(to, 0) && (count | rows.pad) % 4 == 0, [&](auto width) {
    stream_packs<width>(
        group, count, [&](int i) { return pack_at<width>(from + rows.place_of(i)); },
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

// Σ v² over a team, for `count` packs from fetch(i).
template <class T, class Size, class Fetch>
__device__ __forceinline__ T sum_of_squares(Team& lanes, Size count, Fetch fetch) {
  // Short runs, summed with compensation, keep the error from growing with the length.
  Size i = lanes.rank();
  const auto next_run = [&] {
    T run = 0;
#pragma unroll
    for (int k = 0; k < 4 && i < count; ++k, i += lanes.size()) {
      const auto pack = fetch(i);
      for (const T value : pack.at) run = std::fma(value, value, run);
    }
    return run;
  };
  CompensatedSum<T> sum{next_run()};
#pragma unroll 1
  while (i < count) sum.add(next_run());
  return lanes.sum(sum.total);
}

// A stored norm from its plain sum of squares. `value(i)` is read again only if that is out of
// range.
template <class T, class Size, class Value>
__device__ __forceinline__ T finish_norm(Team& lanes, T squares, Size dim, Value value) {
  if (is_accurate_square(squares)) return square_root(squares);
  const T scale = entry_scale(squares);
  CompensatedSum<T> sum;
#pragma unroll 1
  for (Size i = lanes.rank(); i < dim; i += lanes.size())
    sum.add((value(i) * scale) * (value(i) * scale));
  return rescued_norm(squares, lanes.sum(sum.total));
}

// Calls body(lanes, block, first value, pack width, packs) for each block of a tile. Where the
// width and the count are constants, so that the loops inside unroll, one thread takes a block.
template <class T, class Body>
__device__ __forceinline__ void for_each_block(const Team& group, int block_lanes, int blocks,
                                               int dim, T* values, Body body) {
  const auto each = [&](Team lanes, int team, int teams, auto width, auto packs) {
#pragma unroll 1
    for (int block = team; block < blocks; block += teams)
      body(lanes, block, values + block * (width * packs), width, packs);
  };
  const auto alone = [&](auto width, auto packs) {
    each(Team(1), group.rank(), group.size(), width, packs);
  };
  using std::integral_constant;
  if (dim == 2) return alone(integral_constant<int, 2>{}, integral_constant<int, 1>{});
  if (dim == 3) return alone(integral_constant<int, 1>{}, integral_constant<int, 3>{});
  if (dim == 4) return alone(integral_constant<int, 4>{}, integral_constant<int, 1>{});
  const int shift = __ffs(block_lanes) - 1;
  __builtin_assume(block_lanes <= 32);
  with_width(dim % 4 == 0, [&](auto width) {
    each(Team(block_lanes), group.rank() >> shift, group.size() >> shift, width, dim / width);
  });
}

template <class T>
__device__ __forceinline__ void measure_tile(const Team& group, const FusedLayout& layout,
                                             int blocks, int dim, T* values, T* norms) {
  for_each_block(group, layout.block_lanes, blocks, dim, values,
                 [&](Team& lanes, int block, const T* x, auto width, int packs) {
                   const T squares = sum_of_squares<T>(
                       lanes, packs, [&](int i) { return pack_at<width>(x + i * width); });
                   const T norm = finish_norm(lanes, squares, dim, [&](int i) { return x[i]; });
                   if (lanes.rank() == 0) norms[layout.by_blocks.place_of(block)] = norm;
                 });
}

template <class T>
__device__ __forceinline__ void scale_tile(const Team& group, const FusedLayout& layout, Form form,
                                           int blocks, int dim, T* values, const T* factors) {
  for_each_block(group, layout.block_lanes, blocks, dim, values,
                 [&](Team& lanes, int block, T* x, auto width, int packs) {
                   const T factor = factors[layout.by_blocks.place_of(block)];
                   const Multiplier<T> times(factor);
                   for (int i = lanes.rank(); i < packs; i += lanes.size()) {
                     auto pack = pack_at<width>(x + i * width);
                     for (T& value : pack.at)
                       value = form.effect == Effect::cap ? value * factor : times(value);
                     pack_at<width>(x + i * width) = pack;
                   }
                 });
}

}  // namespace batchprox::cuda
