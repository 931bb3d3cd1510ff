// The search for the thresholds of small problems, one in each lane. A sorting network solves the
// shortest outright. Of a longer one it solves the peaks, and Newton goes on from there.
#include <algorithm>
#include <tuple>

#include "cpu/prox/batcher.hpp"
#include "cpu/prox/simd.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/lane_loops.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

#include "cpu/prox/term_vectors.inl"
// The network is built on those.
#include "cpu/prox/network.inl"

template <class T>
struct Loops : TermVectors<T> {
  using Base = TermVectors<T>;
  using Base::d, Base::lanes, Base::ways, Base::pad, Base::lane_sums;
  using typename Base::V, typename Base::Sums, typename Base::Peak;
  static constexpr int most = LaneStates<T>::most;
  static constexpr int widest = policy::cpu::network_blocks;

  // The terms of a tile, in groups of `lanes` problems: vector i of a group has block i of each.
  // Null slopes are all 1.
  struct Columns {
    T* keys;
    T* slopes;
    Index pitch;  // for each problem
    int blocks;

    [[nodiscard]] HWY_INLINE Columns from(Index problem) const {
      return {keys + problem * pitch, slopes != nullptr ? slopes + problem * pitch : nullptr, pitch,
              blocks};
    }
  };

  template <int count, class Load>
  static HWY_INLINE void deal(const Load& load, Index from, Index pitch, T* to) {
    V v[count];
    HWY_UNROLL(16)
    for (int k = 0; k < count; ++k) v[k] = load(from + k * pitch);
    Network<T>::deal(v);
    HWY_UNROLL(16)
    for (int k = 0; k < count; ++k) hn::Store(v[k], d, to + k * lanes);
  }

  // Turns rows into columns, perhaps without their signs.
  static HWY_NOINLINE void transpose(const T* rows, bool unsign, int problems, int blocks,
                                     T* columns, Index pitch, Ahead& ahead) {
    const V cleared = unsign ? hn::SignBit(d) : hn::Zero(d);
    const auto load = [&](Index i) HWY_ATTR { return hn::AndNot(cleared, hn::LoadU(d, rows + i)); };
    LocalAhead next(ahead);
    const auto packed = [&]<int count>(std::integral_constant<int, count>) HWY_ATTR {
      for (Index first = 0; first < problems; first += lanes) {
        next.fetch<(count * lanes * sizeof(T) + 255) / 256>();
        deal<count>(load, first * count, lanes, columns + first * pitch);
      }
    };
    if (blocks == 1) return packed(std::integral_constant<int, 1>{});
    if constexpr (lanes > 2) {
      if (blocks == 2) return packed(std::integral_constant<int, 2>{});
    }
    if constexpr (lanes > 3) {
      if (blocks == 3) return packed(std::integral_constant<int, 3>{});
    }
    if constexpr (lanes > 4) {
      if (blocks == 4) return packed(std::integral_constant<int, 4>{});
    }
    if constexpr (lanes > 8) {
      if (blocks == 8) return packed(std::integral_constant<int, 8>{});
    }
    for (Index first = 0; first < problems; first += lanes) {
      T* to = columns + first * pitch;
      for (int i = 0; i < blocks; i += lanes) {
        next.fetch<(lanes * lanes * sizeof(T) + 255) / 256>();
        // The last square overlaps the one before it.
        const int block = std::clamp(blocks - lanes, 0, i);
        deal<lanes>(load, first * blocks + block, blocks, to + block * lanes);
      }
    }
  }

  // The largest terms of `widest` interleaved parts of each problem of a group.
  static HWY_INLINE void find_peaks(Columns all, Columns peaks) {
    pad(all.keys + all.blocks * lanes);
    for (int part = 0; part < widest; part += ways) {
      Peak peak[ways] = {Peak::none(), Peak::none(), Peak::none(), Peak::none()};
      for (int i = part; i < all.blocks; i += widest) {
        for (int k = 0; k < ways; ++k) peak[k].add(all.keys, all.slopes, (i + k) * lanes);
      }
      for (int k = 0; k < ways; ++k) {
        hn::Store(peak[k].top(), d, peaks.keys + (part + k) * lanes);
        if (all.slopes != nullptr) hn::Store(peak[k].slope, d, peaks.slopes + (part + k) * lanes);
      }
    }
  }

  template <int size, bool weighted>
  static HWY_NOINLINE void scan_groups(const Columns& given, int problems, LaneStates<T>& states,
                                       Ahead& ahead) {
    const Columns terms = given;
    // A smaller network would have taken fewer terms.
    const int count = std::max(terms.blocks, size > 4 ? size / 2 + 1 : 1);
    LocalAhead next(ahead);
    for (Index first = 0; first < problems; first += lanes) {
      next.fetch<(size * lanes * sizeof(T) + 127) / 128>();
      const Columns group = terms.from(first);
      V keys[size];
      V slopes[size];
      HWY_UNROLL(16)
      for (int i = 0; i < size; ++i) {
        keys[i] = i < count ? hn::Load(d, group.keys + i * lanes) : hn::Set(d, -infinity<T>);
        slopes[i] =
            weighted && i < count ? hn::Load(d, group.slopes + i * lanes) : hn::Set(d, T{1});
      }
      const V a = hn::Load(d, states.a + first);
      const V b = hn::Load(d, states.b + first);
      const auto scan = Network<T>::template sort_and_scan<weighted>(keys, slopes, count, a, b);
      const auto roots = Network<T>::roots_of(scan, a, b);
      hn::Store(roots.pivot, d, states.pivot + first);
      hn::Store(roots.offset, d, states.offset + first);
      hn::Store(scan.sums.slope, d, states.active_slope + first);
      hn::Store(hn::IfThenElseZero(roots.solved, hn::Set(d, T{1})), d, states.solved + first);
    }
  }

  template <bool weighted>
  static auto scan_for(int blocks) {
    static_assert(widest == 16);
    return blocks <= 4   ? scan_groups<4, weighted>
           : blocks <= 8 ? scan_groups<8, weighted>
                         : scan_groups<16, weighted>;
  }

  // Newton from the peaks' roots. A problem that has finished keeps its state, whatever its
  // neighbours do.
  static HWY_INLINE void refine(Columns all, int problems, LaneStates<T>& states, Ahead& ahead) {
    LocalAhead next(ahead);
    alignas(64) T moment[lanes];
    alignas(64) T slope[lanes];
    alignas(64) T pending[most];
    for (int first = 0; first < problems; first += lanes) {
      const auto present = hn::FirstN(d, std::min(lanes, problems - first));
      hn::Store(hn::IfThenElseZero(present, hn::Load(d, states.solved + first)), d,
                pending + first);
      hn::Store(hn::Zero(d), d, states.solved + first);
    }
    bool any = true;
    for (int pass = 0; pass < newton_pass_limit && any; ++pass) {
      any = false;
      for (int first = 0; first < problems; first += lanes) {
        if (hn::AllTrue(d, hn::Eq(hn::Load(d, pending + first), hn::Zero(d)))) continue;
        any = true;
        const Columns terms = all.from(first);
        const Sums total =
            lane_sums(terms.keys, terms.slopes, all.blocks * lanes,
                      hn::Load(d, states.pivot + first), hn::Load(d, states.offset + first), next);
        hn::Store(total.moment, d, moment);
        hn::Store(total.slope, d, slope);
#pragma GCC ivdep
#pragma GCC unroll 1
        for (int i = 0; i < lanes; ++i) {
          const int lane = first + i;
          const Threshold<T> before{states.pivot[lane], states.offset[lane]};
          const ActiveSums<T> sums{moment[i], slope[i]};
          Threshold<T> t = before;
          const bool done = newton_step({states.a[lane], states.b[lane]}, sums, t);
          const T running = slope[i] > 0 ? pending[lane] : T{0};
          const T finished = done ? running : T{0};
          states.pivot[lane] = running > 0 ? t.pivot : before.pivot;
          states.offset[lane] = running > 0 ? t.offset : before.offset;
          const T kept_slope = states.active_slope[lane];
          states.active_slope[lane] = running > 0 ? slope[i] : kept_slope;
          states.solved[lane] += is_finite(t.offset) ? finished : T{0};
          pending[lane] = running - finished;
        }
      }
    }
  }

  static HWY_INLINE bool all_solved(int problems, const LaneStates<T>& states) {
    V least = hn::Set(d, T{1});
    int first = 0;
    for (; first + lanes < problems; first += lanes)
      least = hn::Min(least, hn::Load(d, states.solved + first));
    const V last =
        hn::IfThenElse(hn::FirstN(d, problems - first), hn::Load(d, states.solved + first), least);
    return hn::AllTrue(d, hn::Gt(hn::Min(least, last), hn::Zero(d)));
  }

  static bool solve(const Rows<T>& rows, const T* keys, bool unsign, LaneStates<T>& states,
                    T* scratch, Ahead& ahead) {
    const int problems = rows.problems;
    const int blocks = rows.blocks;
    const bool weighted = rows.units.slope.varies;
    const bool whole = blocks <= widest;
    // A transposition writes at least a square, and Newton pads its terms.
    const Index pitch = whole ? blocks : blocks + ways;
    const Index room = lane_room(problems, pitch) + lanes * lanes;
    const Columns all{scratch, weighted ? scratch + room : nullptr, pitch, blocks};
    transpose(keys, unsign, problems, blocks, all.keys, pitch, ahead);
    if (weighted)
      transpose(rows.units.slope.data, false, problems, blocks, all.slopes, pitch, ahead);

    Columns peaks = all;
    if (!whole) {
      T* after = scratch + (weighted ? 2 : 1) * room;
      peaks = {after, after + lane_room(problems, widest), widest, widest};
      for (Index first = 0; first < problems; first += lanes)
        find_peaks(all.from(first), peaks.from(first));
    }

    (weighted ? scan_for<true>(blocks) : scan_for<false>(blocks))(peaks, problems, states, ahead);
    if (!whole) refine(all, problems, states, ahead);
    return all_solved(problems, states);
  }
};

}  // namespace

std::tuple<LaneSolver<float>, LaneSolver<double>> lane_solvers() {
  return {Loops<float>::solve, Loops<double>::solve};
}

}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

HWY_EXPORT(lane_solvers);

template <class T>
LaneSolver<T> lane_solver() {
  return std::get<LaneSolver<T>>(HWY_DYNAMIC_DISPATCH(lane_solvers)());
}

template LaneSolver<float> lane_solver();
template LaneSolver<double> lane_solver();

}  // namespace batchprox::cpu
#endif
