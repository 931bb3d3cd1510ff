// How a call lies on the GPU. The host plans it from the shape alone, and the kernels follow.
#pragma once

#include <optional>

#include "batchprox/detail/derivative.hpp"
#include "batchprox/detail/gpu/runtime.hpp"
#include "batchprox/detail/rounding.hpp"

namespace batchprox::detail::gpu {

inline constexpr int warp_size = 32;

// The values in a pack, which is 16 bytes of shared memory.
template <class T>
inline constexpr int pack_width = 16 / sizeof(T);

// The terms that a thread holds, in about 64 registers. A term has a key, with bounds a cap, and in
// a weighted kernel a slope and a floor. The count is odd, as `share_of` needs.
template <class T, bool weighted, bool bounded>
inline constexpr int held_terms = 256 / sizeof(T) / (weighted ? 2 : 1) / (bounded ? 2 : 1) + 1;

// A kernel for thread blocks of these sizes has 128 and 168 registers for each thread.
inline constexpr int most_threads = 512;
inline constexpr int most_roomy_threads = 384;

// What a method's kernel for problems on chip can take.
struct Capacity {
  int items;  // the terms that a thread holds
  int widest_team;
  int spare;  // the numbers of shared memory that it needs for each thread of a wide team
};

// Each member of a team takes this many neighbouring blocks of a row. An odd distance between the
// members keeps them in different banks of shared memory.
BATCHPROX_HD int share_of(int blocks, int team) {
  return team == 1 ? blocks : ((blocks - 1) / team + 1) | 1;
}

// One thread takes the norm of a block of up to this dim. A long problem's blocks of a larger dim
// are wide: their norms are taken once, and kept in the workspace.
inline constexpr int most_narrow_dim = 16;

// Divides a position in a tile by a small number, with one multiplication.
struct Divisor {
  int value = 1;
  unsigned magic = 1U << 31;

  Divisor() = default;
  BATCHPROX_HD explicit Divisor(int divisor)
      : value(divisor), magic(0x7FFFFFFFU / static_cast<unsigned>(divisor) + 1) {}
#ifdef __CUDACC__
  [[nodiscard]] __device__ int quotient(int position) const {
    return static_cast<int>(__umulhi(2 * position, magic));
  }
#endif
};

// What the kernels are asked to do.
template <class T>
struct Task {
  Batch<T> batch;
  Derivative<T> derivative{};
  bool differentiates = false;
  bool bounded = false;    // The rule reads a block's centre and bounds.
  bool iterates = false;   // x and y are iterators, and the batch has no arrays for them.
  bool are_norms = false;  // x holds the norms of wide blocks, and y gets their factors.

  // A kernel without weights holds no floors either.
  [[nodiscard]] BATCHPROX_HD bool is_weighted() const { return batch.weights || batch.has_lower; }
  // Whether a block is known by its norm, and not by its one value.
  [[nodiscard]] BATCHPROX_HD bool has_norms() const { return batch.dim > 1 || are_norms; }
};

// Checks a call of `device_prox` as `prox` checks its own. Without a back end it leaves out where
// the arrays lie.
template <class T>
Batch<T> describe_iterated(const Cuda* backend, const OperatorInfo& info, const Operator<T>& op,
                           const Shape& shape, const ProxOptions<T>& options);

// An array in a tile, and the arrays in global memory that it comes from and goes to.
struct TileArray {
  const void* from = nullptr;
  void* to = nullptr;
  int place = -1;  // in the tile; negative if it is absent
  Storage storage = Storage::native;
  bool per_value = false;  // or else per block
  bool shared = false;     // by all problems
  bool strided = false;
  bool aligned = false;  // for packs
  int kind = 0;

  // The bit at which a Tile keeps what it knows of such arrays.
  BATCHPROX_HD static constexpr int kind_of(bool per_value, bool shared) {
    return (per_value ? 16 : 0) + (shared ? 8 : 0);
  }
  [[nodiscard]] BATCHPROX_HD bool exists() const { return place >= 0; }
};

// The arrays of a tile. At dim 1, `magnitudes` and `results` lie on `x`, and `along` on
// `direction`.
struct Part {
  enum : std::uint8_t {
    x,
    center,
    direction,  // a derivative's tangent or cotangent
    weights,
    lower,
    upper,
    magnitudes,  // each block's value or norm
    along,       // the direction's part along each block
    results,     // each block's new value, or its factor
    spare,       // for a method's own use
    count
  };
};

// The rows of an array in a tile. Some padding after each keeps their teams in different banks.
struct Pitch {
  Divisor length;
  int padding = 0;

  [[nodiscard]] BATCHPROX_HD int distance() const { return length.value + padding; }
};

struct TileLayout {
  TileArray arrays[Part::count];
  // A bit for each array that is loaded, or stored. Iterators count too, though they have no
  // address.
  unsigned loaded = 0;
  unsigned stored = 0;
  Pitch of_values;
  Pitch of_blocks;
  Divisor by_distance;  // between the rows of values
  int threads = warp_size;
  int team = 1;        // a power of two up to a warp, or else the whole thread block
  int share = 0;       // of a whole row, for each member
  int team_shift = 0;  // A thread's number, shifted by this, is its team's.
  int norm_shift = 0;  // The same for the lanes that take one block's norm.
  int rows = 1;        // the problems that a thread block takes
  int capacity = 0;    // in blocks, of a tile of a ragged batch or of a segment
  int size = 0;        // in numbers

  template <class T>
  [[nodiscard]] std::size_t bytes() const {
    return sizeof(T) * size;
  }
};

// What the kernels find out about a ragged batch, whose offsets the host never reads.
struct RaggedState {
  struct Counts {
    unsigned long long long_problems;
    unsigned long long segments;
    bool has_faults;
  };
  struct LongProblem {
    Index problem;
    Index first_segment;
  };

  Counts* counts = nullptr;
  bool* sound = nullptr;  // for each problem, and only if the offsets have faults
  LongProblem* long_problems = nullptr;
  Index* owners = nullptr;  // for each segment, its problem's place in that list
  int segment_blocks = 0;
};

// Checks the offsets, and reports the problems that have no blocks to solve. It marks the sound
// ones only if it finds a fault. A batch of equal problems comes here if they are all empty.
template <class T>
void check_offsets(StreamHandle stream, const Task<T>& task, const RaggedState& ragged,
                   Arena& arena);

// For equal problems. Those that do not fit have no layout.
template <class T>
std::optional<TileLayout> plan_on_chip(const Task<T>& task, Capacity capacity,
                                       const Limits& limits);

template <class T>
TileLayout plan_ragged(const Task<T>& task, int items);

// For one segment of a long problem, which a warp takes.
template <class T>
TileLayout plan_segment(const Task<T>& task);

// Wide blocks have a number each in these arrays. Only a derivative has `along`.
template <class T>
struct WideNumbers {
  T* norms;
  T* along;
  T* factors;
};

// The same problems at dim 1, from the norms to the factors.
template <class T>
Task<T> task_on_norms(Task<T> task, const WideNumbers<T>& numbers);

// For a tile of wide blocks, or of a piece of one. It is measured into the numbers, or scaled by
// them.
template <class T>
inline constexpr int piece_values = 8192 / sizeof(T);
template <class T>
TileLayout plan_wide(const Task<T>& task, const WideNumbers<T>& numbers, bool measures);

}  // namespace batchprox::detail::gpu
