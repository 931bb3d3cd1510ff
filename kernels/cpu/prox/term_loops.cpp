// The loops of the search for the threshold, along one problem and across small ones.
#include <algorithm>
#include <array>
#include <tuple>

#include "cpu/prox/simd.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/term_loops.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

template <class T>
struct Loops {
  using D = hn::CappedTag<T, 16>;
  using V = hn::Vec<D>;
  static constexpr D d{};
  static constexpr int lanes = hn::MaxLanes(D{});
  // Loops take this many vectors at a time, each with its own accumulators.
  static constexpr int ways = 4;
  static constexpr int stride = ways * lanes;

  struct Sums {
    V moment;
    V slope;
  };

  // Surveyor and the search for the best term, in every lane.
  struct Peak {
    V key;
    V slope;
    V poison;

    static HWY_INLINE Peak none() {
      return {hn::Set(d, -infinity<T>), hn::Set(d, T{1}), hn::Zero(d)};
    }
    HWY_INLINE void add(const T* keys, const T* slopes, Index i) {
      const V next = hn::LoadU(d, keys + i);
      if (slopes != nullptr)
        slope = hn::IfThenElse(hn::Gt(next, key), hn::LoadU(d, slopes + i), slope);
      key = hn::Max(next, key);
      poison = hn::MulAdd(next, hn::Set(d, T{0x1p-60}), poison);
    }
    [[nodiscard]] HWY_INLINE V top() const {
      const V faulty = hn::Set(d, infinity<T>);
      return hn::IfThenElse(hn::Lt(poison, faulty), key, faulty);
    }
  };

  // The share of the fetching for a few dozen cycles of work.
  static HWY_INLINE void fetch_for(Ahead& ahead) { ahead.fetch<lanes * sizeof(T) < 64 ? 1 : 2>(); }

  static HWY_INLINE void pad(T* keys) {
    for (int k = 0; k < ways; ++k) hn::StoreU(hn::Set(d, -infinity<T>), d, keys + k * lanes);
  }

  static HWY_INLINE void add_compensated(V term, V& total, V& error) {
    const V corrected = hn::Sub(term, error);
    const V next = hn::Add(total, corrected);
    const V lost = hn::Sub(hn::Sub(next, total), corrected);
    error = hn::IfThenElseZero(hn::IsFinite(next), lost);
    total = next;
  }

  // ActiveSums in every lane, over one short run of padded terms.
  template <bool weighted>
  static HWY_INLINE Sums run_sums(const T* keys, const T* slopes, Index first, Index last, V pivot,
                                  V offset, Ahead& ahead) {
    V moment[ways];
    V slope[ways];
    for (int k = 0; k < ways; ++k) moment[k] = slope[k] = hn::Zero(d);
    fetch_for(ahead);
    for (Index i = first; i < last; i += stride) {
      for (int k = 0; k < ways; ++k) {
        const V gap = hn::Sub(hn::LoadU(d, keys + i + k * lanes), pivot);
        const V c = weighted ? hn::LoadU(d, slopes + i + k * lanes) : hn::Set(d, T{1});
        const auto active = hn::Ge(gap, offset);
        moment[k] = hn::IfThenElse(
            active, weighted ? hn::MulAdd(c, gap, moment[k]) : hn::Add(moment[k], gap), moment[k]);
        slope[k] = hn::IfThenElse(active, hn::Add(slope[k], c), slope[k]);
      }
    }
    return {hn::Add(hn::Add(moment[0], moment[1]), hn::Add(moment[2], moment[3])),
            hn::Add(hn::Add(slope[0], slope[1]), hn::Add(slope[2], slope[3]))};
  }

  // The same over any length, with an error that does not grow with it.
  template <bool weighted>
  static HWY_INLINE Sums lane_sums(const T* keys, const T* slopes, Index count, V pivot, V offset,
                                   Ahead& ahead) {
    constexpr Index run = 8 * stride;
    Sums total = run_sums<weighted>(keys, slopes, 0, std::min(run, count), pivot, offset, ahead);
    Sums error{hn::Zero(d), hn::Zero(d)};
    for (Index first = run; first < count; first += run) {
      const Sums part = run_sums<weighted>(keys, slopes, first, std::min(first + run, count), pivot,
                                           offset, ahead);
      add_compensated(part.moment, total.moment, error.moment);
      add_compensated(part.slope, total.slope, error.slope);
    }
    return total;
  }

  static HWY_INLINE Sums lane_sums(const T* keys, const T* slopes, Index count, V pivot, V offset,
                                   Ahead& ahead) {
    return slopes != nullptr ? lane_sums<true>(keys, slopes, count, pivot, offset, ahead)
                             : lane_sums<false>(keys, slopes, count, pivot, offset, ahead);
  }

  static HWY_INLINE ActiveSums<T> total_sums(const Terms<T>& terms, Threshold<T> t, Ahead& ahead) {
    const Sums total = lane_sums(terms.keys, terms.slopes, terms.count, hn::Set(d, t.pivot),
                                 hn::Set(d, t.offset), ahead);
    return {hn::GetLane(hn::SumOfLanes(d, total.moment)),
            hn::GetLane(hn::SumOfLanes(d, total.slope))};
  }

  static HWY_NOINLINE ActiveSums<T> sums(const Terms<T>& terms, Threshold<T> t) {
    Ahead nothing;
    return total_sums(terms, t, nothing);
  }

  static HWY_FLATTEN void find(const Candidates<T>& given, Solution<T>& solution, Ahead& ahead) {
    const Candidates<T> candidates = given;
    Solution<T> found = solution;
    LocalAhead next(ahead);
    found.find(candidates.start, candidates.top.key, [&](Threshold<T> t) HWY_ATTR {
      next.fetch<2>();
      return total_sums(candidates.terms, t, next) +
             candidates.bracket.moved_to(t, candidates.above);
    });
    solution = found;
  }

  static void peaks(const Terms<T>& given, Peaks<T>& out, Ahead& ahead) {
    const Terms<T> terms = given;
    LocalAhead next(ahead);
    pad(terms.keys + terms.count);
    Peak peak[ways] = {Peak::none(), Peak::none(), Peak::none(), Peak::none()};
    for (Index i = 0; i < terms.count; i += stride) {
      if (i * sizeof(T) % 512 == 0) next.fetch();
      for (int k = 0; k < ways; ++k) peak[k].add(terms.keys, terms.slopes, i + k * lanes);
    }
    V top = peak[0].top();
    for (int k = 1; k < ways; ++k) top = hn::Max(top, peak[k].top());
    top = hn::MaxOfLanes(d, top);
    V top_slope = hn::Zero(d);
    for (int k = 0; k < ways; ++k) {
      hn::StoreU(peak[k].key, d, out.keys + k * lanes);
      hn::StoreU(peak[k].slope, d, out.slopes + k * lanes);
      top_slope = hn::Add(top_slope, hn::IfThenElseZero(hn::Eq(peak[k].key, top), peak[k].slope));
    }
    out.count = stride;
    out.top = {hn::GetLane(top), hn::GetLane(hn::SumOfLanes(d, top_slope))};
  }

  static T squares(const Terms<T>& terms, Threshold<T> t, T unit) {
    V sum = hn::Zero(d);
    for (Index i = 0; i < terms.count; i += lanes) {
      const V excess =
          hn::Sub(hn::Sub(hn::LoadU(d, terms.keys + i), hn::Set(d, t.pivot)), hn::Set(d, t.offset));
      V p = hn::Mul(hn::Max(excess, hn::Zero(d)), hn::Set(d, unit));
      if (terms.slopes != nullptr) p = hn::Mul(p, hn::LoadU(d, terms.slopes + i));
      sum = hn::MulAdd(p, p, sum);
    }
    return hn::GetLane(hn::SumOfLanes(d, sum));
  }

  // The kept lanes, moved to the front. Below 16 lanes Highway 1.0 looks this up in a local table,
  // which g++ copies to the stack on every call; ours is static.
  static HWY_INLINE V compress(V values, hn::Mask<D> kept) {
    if constexpr (lanes > 8 || lanes == 1) {
      return hn::Compress(values, kept);
    } else {
      alignas(64) static constexpr auto sources = [] {
        std::array<std::array<Bits<T>, lanes>, 1 << lanes> table{};
        for (int mask = 0; mask < 1 << lanes; ++mask) {
          for (int lane = 0, count = 0; lane < lanes; ++lane) {
            if ((mask >> lane & 1) != 0) table[mask][count++] = lane;
          }
        }
        return table;
      }();
      std::uint8_t bits[8];
      hn::StoreMaskBits(d, kept, bits);
      return hn::TableLookupLanes(values, hn::SetTableIndices(d, sources[bits[0]].data()));
    }
  }

  static ActiveSums<T> filter(const Terms<T>& given, const Bracket<T>& bounds, Terms<T>& inside,
                              Ahead& ahead) {
    const auto reaches = [](V keys, Threshold<T> t) HWY_ATTR {
      return hn::Ge(hn::Sub(keys, hn::Set(d, t.pivot)), hn::Set(d, t.offset));
    };
    const Terms<T> terms = given;
    const Bracket<T> bracket = bounds;
    Terms<T> out{inside.keys, inside.slopes, 0};
    LocalAhead next(ahead);
    for (Index i = 0; i < terms.count; i += stride) {
      // The loads come first: where a store goes depends on the data, and a load after it may wait.
      V keys[ways];
      V slopes[ways];
      for (int k = 0; k < ways; ++k) {
        keys[k] = hn::LoadU(d, terms.keys + i + k * lanes);
        slopes[k] = terms.slopes != nullptr ? hn::LoadU(d, terms.slopes + i + k * lanes) : keys[k];
      }
      if (i * sizeof(T) % 256 == 0) next.fetch();
      for (int k = 0; k < ways; ++k) {
        const auto kept = hn::AndNot(reaches(keys[k], bracket.high), reaches(keys[k], bracket.low));
        if (terms.slopes != nullptr)
          hn::StoreU(compress(slopes[k], kept), d, out.slopes + out.count);
        hn::StoreU(compress(keys[k], kept), d, out.keys + out.count);
        out.count += hn::CountTrue(d, kept);
      }
    }
    pad(out.keys + out.count);
    inside = out;
    return is_finite(bracket.high.pivot) ? sums(terms, bracket.high) : ActiveSums<T>{};
  }

  // Deals the elements of `count` vectors out, so that vector k gets every count-th from the k-th.
  template <int count>
  static HWY_INLINE void deal(const T* from, Index pitch, T* to) {
    V v[count];
    HWY_UNROLL(16)
    for (int k = 0; k < count; ++k) v[k] = hn::LoadU(d, from + k * pitch);
#if HWY_TARGET != HWY_SCALAR
    HWY_UNROLL(4)
    for (int round = 1; round < count; round *= 2) {
      V dealt[count];
      HWY_UNROLL(8)
      for (int k = 0; k < count / 2; ++k) {
        dealt[k] = hn::ConcatEven(d, v[2 * k + 1], v[2 * k]);
        dealt[k + count / 2] = hn::ConcatOdd(d, v[2 * k + 1], v[2 * k]);
      }
      HWY_UNROLL(16)
      for (int k = 0; k < count; ++k) v[k] = dealt[k];
    }
#endif
    HWY_UNROLL(16)
    for (int k = 0; k < count; ++k) hn::StoreU(v[k], d, to + k * lanes);
  }

  // `lanes` rows of `blocks` become `blocks` vectors, with a row in each lane.
  static void transpose(const T* rows, int blocks, T* columns) {
    if (blocks == 1) return deal<1>(rows, lanes, columns);
    if (blocks == 3) {
      V first, second, third;
      hn::LoadInterleaved3(d, rows, first, second, third);
      hn::StoreU(first, d, columns);
      hn::StoreU(second, d, columns + lanes);
      hn::StoreU(third, d, columns + 2 * lanes);
      return;
    }
    if (blocks == 2 && lanes > 2) return deal<2>(rows, lanes, columns);
    if (blocks == 4 && lanes > 4) return deal<4>(rows, lanes, columns);
    if (blocks == 8 && lanes > 8) return deal<8>(rows, lanes, columns);
    for (int i = 0; i < blocks; i += lanes) deal<lanes>(rows + i, blocks, columns + i * lanes);
  }

  static bool solve_lanes(const Terms<T>& terms, int problems, int blocks, LaneStates<T>& states,
                          T* scratch, Ahead& ahead) {
    LocalAhead next(ahead);
    const int width = (problems + lanes - 1) / lanes * lanes;
    const bool weighted = terms.slopes != nullptr;
    const int pitch = blocks + std::max(lanes, ways);
    const auto keys_of = [&](int lane) { return scratch + lane * pitch; };
    const auto slopes_of = [&](int lane) {
      return weighted ? scratch + (width + lane) * pitch : nullptr;
    };
    alignas(64) T moment[LaneStates<T>::most];
    alignas(64) T slope[LaneStates<T>::most];
    alignas(64) T pending[LaneStates<T>::most];

    // Turn each group of rows into columns, and find each problem's best term.
    for (int lane = 0; lane < width; lane += lanes) {
      transpose(terms.keys + lane * blocks, blocks, keys_of(lane));
      if (weighted) transpose(terms.slopes + lane * blocks, blocks, slopes_of(lane));
      if (blocks % ways != 0) pad(keys_of(lane) + blocks * lanes);
      fetch_for(next);
      Peak peak = Peak::none();
      for (int i = 0; i < blocks; ++i) peak.add(keys_of(lane), slopes_of(lane), i * lanes);
      hn::Store(peak.top(), d, moment + lane);
      hn::Store(peak.slope, d, slope + lane);
    }
#pragma GCC ivdep
    for (int lane = 0; lane < width; ++lane) {
      const T size = larger(std::abs(moment[lane]), states.a[lane]);
      const Threshold<T> start = one_term_bound(Equation<T>{states.a[lane], states.b[lane]},
                                                Term<T>{moment[lane], slope[lane]});
      states.pivot[lane] = start.pivot;
      states.offset[lane] = start.offset;
      states.solved[lane] = 0;
      pending[lane] = (lane < problems) & (is_workable_size(size) | (size == 0)) ? 1 : 0;
    }

    // Newton in every lane. A problem that has finished keeps its state, whatever its neighbours
    // do.

    for (int pass = 0; pass < newton_pass_limit; ++pass) {
      bool any = false;
      for (int lane = 0; lane < width; lane += lanes) {
        if (hn::AllTrue(d, hn::Eq(hn::Load(d, pending + lane), hn::Zero(d)))) continue;
        any = true;
        const Sums total =
            lane_sums(keys_of(lane), slopes_of(lane), blocks * lanes,
                      hn::Load(d, states.pivot + lane), hn::Load(d, states.offset + lane), next);
        hn::Store(total.moment, d, moment + lane);
        hn::Store(total.slope, d, slope + lane);
      }
      if (!any) break;
#pragma GCC ivdep
      for (int lane = 0; lane < width; ++lane) {
        const Threshold<T> before{states.pivot[lane], states.offset[lane]};
        Threshold<T> t = before;
        const bool done = newton_step(Equation<T>{states.a[lane], states.b[lane]},
                                      ActiveSums<T>{moment[lane], slope[lane]}, t);
        const T running = slope[lane] > 0 ? pending[lane] : T{0};
        const T finished = done ? running : T{0};
        states.pivot[lane] = running > 0 ? t.pivot : before.pivot;
        states.offset[lane] = running > 0 ? t.offset : before.offset;
        const T kept_slope = states.active_slope[lane];
        states.active_slope[lane] = running > 0 ? slope[lane] : kept_slope;
        states.solved[lane] += is_finite(t.offset) ? finished : T{0};
        pending[lane] = running - finished;
      }
    }
    Bits<T> unsolved = 0;
    for (int lane = 0; lane < problems; ++lane) unsolved |= states.solved[lane] == 0 ? 1 : 0;
    return unsolved == 0;
  }

  static constexpr TermLoops<T> table{peaks, sums, squares, find, filter, solve_lanes};
};

}  // namespace

std::tuple<const TermLoops<float>*, const TermLoops<double>*> term_tables() {
  return {&Loops<float>::table, &Loops<double>::table};
}

}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

HWY_EXPORT(term_tables);

template <class T>
const TermLoops<T>& term_loops() {
  return *std::get<const TermLoops<T>*>(HWY_DYNAMIC_DISPATCH(term_tables)());
}

template const TermLoops<float>& term_loops();
template const TermLoops<double>& term_loops();

}  // namespace batchprox::cpu
#endif
