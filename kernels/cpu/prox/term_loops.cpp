// The loops of the search for the threshold, along one problem.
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

#include "cpu/prox/term_vectors.inl"

template <class T>
struct Loops : TermVectors<T> {
  using Base = TermVectors<T>;
  using Base::d, Base::lanes, Base::ways, Base::stride, Base::pad, Base::lane_sums;
  using typename Base::D, typename Base::V, typename Base::Sums, typename Base::Peak;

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

  static constexpr TermLoops<T> table{peaks, sums, squares, find, filter};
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
