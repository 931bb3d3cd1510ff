// A part of a batch in shared memory, and the steps on it that know nothing of the operator.
#pragma once

#include "batchprox/detail/gpu/movers.cuh"

namespace batchprox::detail::gpu {

using LockStepTeam = BasicTeam<true>;

template <int number>
using Constant = std::integral_constant<int, number>;

// What a kernel is given: the task, its rule, and the policy that moves x and y.
template <class Real, class AnyRule, class AnyMover>
struct Call : Task<Real> {
  using T = Real;
  using Rule = AnyRule;
  using Mover = AnyMover;
  static constexpr bool may_differentiate = !Mover::are_iterators;
  // An output iterator is written once at each index.
  static constexpr bool may_write_early = !Mover::are_iterators;

  Rule rule;
  Mover mover;

  [[nodiscard]] BATCHPROX_HD bool has_direction() const {
    return may_differentiate && this->differentiates;
  }
  [[nodiscard]] BATCHPROX_HD bool has_blocks() const {
    return Rule::signature().blocks && this->batch.dim > 1;
  }
};

// Which part of the batch a tile holds: whole problems, a segment of one, or a piece of one block.
// The problems of a ragged batch lie end to end, and move as one row.
struct Window {
  Index problem;
  Index first_block;  // of that problem, in the batch
  int rows;
  int blocks;  // in a row
  int dim;
  Index skipped_blocks = 0;
  Index skipped_values = 0;  // of a block in pieces
};

// The norm of one block, as range.hpp stores it. `squares(scale)` sums the squares of its values
// times the scale. `any` asks all threads that must call it together.
template <class T, class Squares, class Any>
__device__ __forceinline__ T norm_from(Squares squares, Any any) {
  const T plain = squares(T{1});
  const bool is_accurate = is_accurate_square(plain);
  if (!any(!is_accurate)) return square_root(plain);
  const T rescued = rescued_norm(plain, squares(entry_scale(plain)));
  return is_accurate ? square_root(plain) : rescued;
}

// The half next to `value` on the side of 0, as a float. It is `rounded_towards` in an instruction
// or two.
template <class Stored>
__device__ __forceinline__ float truncated(float value) {
  if constexpr (std::is_same_v<Stored, BFloat16>)
    return __uint_as_float(__float_as_uint(value) & 0xFFFF0000);
  Float16 half;
  asm("cvt.rz.f16.f32 %0, %1;" : "=h"(half.bits) : "f"(value));
  return widen(half);
}

// Marks a problem whose result does not fit its type. The status of a faulty one stands.
__device__ inline void flag_overflow(Status* status) {
  atomicCAS(reinterpret_cast<int*>(status), static_cast<int>(Status::ok),
            static_cast<int>(Status::overflow));
}

template <class Call>
class Tile {
  using T = typename Call::T;

 public:
  __device__ Tile(const Call& call, const TileLayout& layout, const Window& window)
      : call(call),
        layout(layout),
        window(window),
        shifts_(shift_of(false, false) | shift_of(false, true) | shift_of(true, false) |
                shift_of(true, true)) {}

  const Call& call;
  const TileLayout& layout;
  const Window window;

  [[nodiscard]] __device__ __forceinline__ T* operator[](int part) const { return at(part, 0); }
  [[nodiscard]] __device__ __forceinline__ T* at(int part, int i) const {
    return shared_memory<T>() + static_cast<unsigned>(place_of(layout.arrays[part]) + i);
  }

  // Leaves x less its centre.
  __device__ __forceinline__ void load() const {
#pragma unroll 1
    for (unsigned left = layout.loaded; left != 0; left &= left - 1) {
      const TileArray& array = layout.arrays[__ffs(static_cast<int>(left)) - 1];
      with_transfer(array, [&](auto transfer) {
        call.mover.template load<T>(array.from, array.storage, transfer);
      });
    }
    // Forward mode may leave out the tangent of x.
    if (call.has_direction() && call.derivative.direction == nullptr) {
      T* const direction = (*this)[Part::direction];
#pragma unroll 1
      for (int i = threadIdx.x; i < padded_values(); i += blockDim.x) direction[i] = 0;
    }
    await_loads();
    __syncthreads();
    if (call.batch.center) shift_by_center(-1);
  }

  // Above dim 1, takes each block's norm, and a direction's part along the block.
  __device__ __forceinline__ void measure() const {
    T* const norms = (*this)[Part::magnitudes];
    for_each_block([&](const auto& block, int place, bool leads) {
      const auto squares = [&](T scale) {
        return block.sum(
            [&](T sum, T x, T /*v*/) { return multiply_add(x * scale, x * scale, sum); });
      };
      const T norm = norm_from<T>(squares, block.any);
      if (leads) norms[place] = norm;
      if (!call.has_direction()) return;
      const Normaliser<T> unit(norm);
      const T along =
          block.template sum<true>([&](T sum, T x, T v) { return sum + times(unit(x), v); });
      if (leads) (*this)[Part::along][place] = along;
    });
    __syncthreads();
  }

  // Above dim 1, multiplies each block by its factor, or replaces the direction by its response.
  __device__ __forceinline__ void scale() const {
    const T* const factors = (*this)[Part::results];
    for_each_block([&](const auto& block, int place, bool /*leads*/) {
      if (call.has_direction()) {
        const Normaliser<T> unit((*this)[Part::magnitudes][place]);
        const Response<T> response{factors[place], (*this)[Part::along][place]};
        block.template replace<true>([&](T x, T v) { return response(v, unit(x)); });
      } else {
        const Multiplier<T> multiplier(factors[place]);
        block.replace([&](T x, T /*v*/) { return multiplier(x); });
      }
    });
    __syncthreads();
  }

  __device__ __forceinline__ void store(bool watches = true) const {
    const bool has_results = (layout.stored >> Part::x & 1) != 0;
    // A rule with bounds has added the centre back itself.
    if (has_results && call.batch.center && !call.bounded) shift_by_center(1);
    if constexpr (!Call::Mover::are_iterators && std::is_same_v<T, float>) {
      if (has_results && call.batch.rounding != Rounding::nearest)
        call.batch.storage == Storage::float16 ? round_inwards<Float16>()
                                               : round_inwards<BFloat16>();
    }
#pragma unroll 1
    for (unsigned left = layout.stored; left != 0; left &= left - 1) {
      const TileArray& array = layout.arrays[__ffs(static_cast<int>(left)) - 1];
      with_transfer(array, [&](auto transfer) {
        call.mover.template store<T>(array.to, array.storage, transfer);
      });
    }
    if (has_results && watches && call.batch.watch_overflow) flag_overflows();
    __syncthreads();
  }

 private:
  // The values of one block that this thread takes, `width` at a time. A narrow block has one lane,
  // and the smallest have a count that the compiler knows.
  template <int width, bool is_narrow, int known_count = 0>
  struct BlockValues {
    using Values = Pack<T, width>;
    Values* x;
    Values* direction;
    int count;
    LockStepTeam& lanes;

    template <bool with_direction = false, class Add>
    __device__ __forceinline__ T sum(Add add) const {
      if constexpr (is_narrow) return run_sum<with_direction>(0, count, add);
      // The error of a sum in short runs does not grow with its length.
      const int run = lanes.size() * most_narrow_dim / width;
      CompensatedSum<T> total;
#pragma unroll 1
      for (int first = lanes.rank(); first < count; first += run)
        total.add(run_sum<with_direction>(first, min(first + run, count), add));
      return lanes.sum(total.total);
    }

    template <bool of_direction = false, class Function>
    __device__ __forceinline__ void replace(Function function) const {
#pragma unroll(known_count > 0 ? known_count : 1)
      for (int i = lanes.rank(); i < count; i += lanes.size()) {
        const Values own = x[i];
        Values v = of_direction ? direction[i] : own;
        for (int k = 0; k < width; ++k) v.at[k] = function(own.at[k], v.at[k]);
        (of_direction ? direction : x)[i] = v;
      }
    }

    template <bool with_direction, class Add>
    __device__ __forceinline__ T run_sum(int first, int end, Add add) const {
      T sum = 0;
#pragma unroll(known_count > 0 ? known_count : 1)
      for (int i = first; i < end; i += lanes.size()) {
        const Values own = x[i];
        const Values v = with_direction ? direction[i] : own;
        for (int k = 0; k < width; ++k) sum = add(sum, own.at[k], v.at[k]);
      }
      return sum;
    }

    // Whether any lane that must sum together with this one has the condition.
    __device__ static bool any(bool condition) {
      return is_narrow ? condition : __any_sync(~0U, condition) != 0;
    }
  };

  // Calls body(its values, its place among the blocks, whether this thread leads it) for each
  // block. A warp keeps step, so its lanes past the last block get one with no values.
  template <class Body>
  __device__ __forceinline__ void for_each_block(Body body) const {
    T* const x = (*this)[Part::x];
    T* const direction = (*this)[Part::direction];
    const int blocks = window.rows * window.blocks;
    const auto place = [&](int i) {
      return i + layout.of_blocks.length.quotient(i) * layout.of_blocks.padding;
    };
    const auto narrow = [&]<int width, int count>(Constant<width>, Constant<count>) {
      using Values = Pack<T, width>;
      LockStepTeam alone(1);
      const int packs = count > 0 ? count : window.dim / width;
#pragma unroll(count > 0 ? 2 : 1)
      for (int i = threadIdx.x; i < blocks; i += blockDim.x) {
        body(BlockValues<width, true, count>{reinterpret_cast<Values*>(x) + i * packs,
                                             reinterpret_cast<Values*>(direction) + i * packs,
                                             packs, alone},
             place(i), true);
      }
    };
    const auto wide = [&]<int width>(Constant<width>) {
      using Values = Pack<T, width>;
      LockStepTeam lanes(1 << layout.norm_shift);
#pragma unroll 1
      for (int first = 0; first < blocks; first += blockDim.x >> layout.norm_shift) {
        const int own = first + static_cast<int>(threadIdx.x >> layout.norm_shift);
        const int i = min(own, blocks - 1);
        body(BlockValues<width, false>{reinterpret_cast<Values*>(x + i * window.dim),
                                       reinterpret_cast<Values*>(direction + i * window.dim),
                                       own < blocks ? window.dim / width : 0, lanes},
             place(i), own < blocks && lanes.rank() == 0);
      }
    };
    const Index dim = call.batch.dim;
    const Constant<pack_width<T>> in_packs{};
    const Constant<1> singly{};
    if (dim == 2) return narrow(Constant<2>{}, Constant<1>{});
    if (dim == 3) return narrow(singly, Constant<3>{});
    if (dim == 4) return narrow(in_packs, Constant<4 / pack_width<T>>{});
    const bool has_packs = dim % pack_width<T> == 0;
    if (dim <= most_narrow_dim)
      return has_packs ? narrow(in_packs, Constant<0>{}) : narrow(singly, Constant<0>{});
    has_packs ? wide(in_packs) : wide(singly);
  }

  [[nodiscard]] __device__ int padded_values() const {
    const int padding = layout.of_values.padding;
    return window.rows * (window.blocks * window.dim + padding) - padding;
  }

  // Calls body(x, beside) for each pack of x, with some of the padding around the rows.
  // beside(part, otherwise) gives what another array holds for those values.
  template <bool writes, class Body>
  __device__ __forceinline__ void for_each_pack(bool has_shared, Body body) const {
    const int shift = place_of(layout.arrays[Part::x]) - layout.arrays[Part::x].place;
    const int end = padded_values();
    const auto loop = [&]<int width>(Constant<width>, int start) {
      using Values = Pack<T, width>;
#pragma unroll 2
      for (int i = start + static_cast<int>(threadIdx.x) * width; i < end;
           i += blockDim.x * width) {
        Values x = *reinterpret_cast<Values*>(at(Part::x, i));
        body(x, [&](int part, T otherwise) {
          const TileArray& array = layout.arrays[part];
          // A shared array starts again in each row.
          const int distance = array.shared ? layout.by_distance.value : 0;
          Values other;
          for (T& value : other.at) value = otherwise;
          if (array.exists())
            other =
                *reinterpret_cast<Values*>(at(part, i - layout.by_distance.quotient(i) * distance));
          return other;
        });
        if (writes) *reinterpret_cast<Values*>(at(Part::x, i)) = x;
      }
    };
    if (!has_shared || (shift == 0 && layout.by_distance.value % pack_width<T> == 0)) {
      loop(Constant<pack_width<T>>{}, -shift);
    } else {
      loop(Constant<1>{}, 0);
    }
    if (writes) __syncthreads();
  }

  __device__ __forceinline__ void shift_by_center(T sign) const {
    __builtin_assume(layout.arrays[Part::center].exists());
    for_each_pack<true>(call.batch.center.shared, [&](auto& x, auto beside) {
      const auto center = beside(Part::center, 0);
      for (int k = 0; k < x.size; ++k) x.at[k] = multiply_add(sign, center.at[k], x.at[k]);
    });
  }

  // The nearest half may lie outside the set.
  template <class Stored>
  __device__ __forceinline__ void round_inwards() const {
    const Batch<T>& batch = call.batch;
    if (batch.rounding == Rounding::to_center && !batch.center) {
      return for_each_pack<true>(false, [](auto& y, auto /*beside*/) {
        for (T& value : y.at) value = truncated<Stored>(value);
      });
    }
    if (!is_bounded<typename Call::Rule> || batch.rounding == Rounding::to_center) {
      return for_each_pack<true>(batch.center.shared, [&](auto& y, auto beside) {
        const auto center = beside(Part::center, 0);
        for (int k = 0; k < y.size; ++k) y.at[k] = rounded_towards<Stored>(y.at[k], center.at[k]);
      });
    }
    const T common_lower = batch.lower.common();
    const T common_upper = batch.upper.common();
    const bool has_shared = batch.lower.per_block.shared || batch.upper.per_block.shared;
    for_each_pack<true>(has_shared, [&](auto& y, auto beside) {
      const auto lower = beside(Part::lower, common_lower);
      const auto upper = beside(Part::upper, common_upper);
      for (int k = 0; k < y.size; ++k)
        y.at[k] = rounded_inwards<Stored>(batch.rounding, y.at[k], 0, lower.at[k], upper.at[k]);
    });
  }

  __device__ __forceinline__ void flag_overflows() const {
    const Batch<T>& batch = call.batch;
    const T limit = overflow_limit<T>(batch.storage);
    T largest = 0;
    for_each_pack<false>(false, [&](const auto& values, auto /*beside*/) {
      for (const T y : values.at) largest = larger(largest, absolute(y));
    });
    // The padding may hold anything, so this only says that the values are worth a closer look.
    if (__syncthreads_and(largest < limit) != 0) return;
    const Transfer<T> y = transfer_of(layout.arrays[Part::x]);
#pragma unroll 1
    for (int i = threadIdx.x; i < y.count; i += blockDim.x) {
      if (absolute(*y.at(i)) >= limit)
        flag_overflow(batch.status + owner_of((y.first + i) / batch.dim));
    }
  }

  // The problem that has this block of the batch.
  [[nodiscard]] __device__ Index owner_of(Index block) const {
    const Batch<T>& batch = call.batch;
    if (batch.offsets == nullptr) return block / batch.blocks;
    Index problem = window.problem;
    for (Index past = batch.problems; past - problem > 1;) {
      const Index middle = (problem + past) / 2;
      (batch.offsets[middle] <= block ? problem : past) = middle;
    }
    return problem;
  }

  [[nodiscard]] __device__ __forceinline__ Index first_of(bool per_value, bool shared) const {
    const Index block = (shared ? 0 : window.first_block) + window.skipped_blocks;
    return per_value ? block * call.batch.dim + window.skipped_values : block;
  }

  // An array is aligned in the tile as it is in a contiguous batch, so it starts a little after its
  // place. `shifts_` has those distances, in a byte for each kind of array.
  [[nodiscard]] __device__ __forceinline__ int shift_of(bool per_value, bool shared) const {
    return (static_cast<int>(first_of(per_value, shared)) & (pack_width<T> - 1))
           << TileArray::kind_of(per_value, shared);
  }
  [[nodiscard]] __device__ __forceinline__ int place_of(const TileArray& array) const {
    return array.place + (shifts_ >> array.kind & 0xFF);
  }

  [[nodiscard]] __device__ __forceinline__ Transfer<T> transfer_of(const TileArray& array) const {
    const int length = array.per_value ? window.blocks * window.dim : window.blocks;
    return {place_of(array), first_of(array.per_value, array.shared),
            array.shared ? length : window.rows * length,
            array.per_value ? layout.of_values : layout.of_blocks};
  }

  // Calls body with an array's Transfer, or with its Strided if it cannot move in packs.
  template <class Body>
  __device__ __forceinline__ void with_transfer(const TileArray& array, Body body) const {
    const Transfer<T> transfer = transfer_of(array);
    if constexpr (!Call::Mover::are_iterators) {
      if (array.strided || !array.aligned) {
        const int dim = array.per_value ? window.dim : 1;
        Strides strides{Index{window.blocks} * dim, dim, 1};
        Index origin = transfer.first;
        if (array.strided) {
          strides = call.batch.strides;
          origin = call.batch.origin(window.problem) + window.skipped_blocks * strides.block +
                   window.skipped_values * strides.value;
        }
        const Axis rows{array.shared ? 1 : window.rows, transfer.pitch.distance(), strides.problem};
        return body(Strided{transfer.place,
                            origin,
                            {{dim, 1, strides.value}, {window.blocks, dim, strides.block}, rows}});
      }
    }
    body(transfer);
  }

  int shifts_;
};

}  // namespace batchprox::detail::gpu
