// The whole prox of unweighted problems of a few scalars, from load to store in registers. At these
// sizes the lanes' separate passes would cost more than the memory does. The bits are theirs.
#include <tuple>

#include "common/prox/any_rule.hpp"
#include "cpu/prox/batcher.hpp"
#include "cpu/prox/simd.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/tiny_loops.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

#include "cpu/prox/spreader.inl"
#include "cpu/prox/term_vectors.inl"
// The network is built on those.
#include "cpu/prox/network.inl"

template <class Rule, class T>
struct Loops {
  using V = typename Network<T>::V;
  static constexpr auto d = Network<T>::d;
  static constexpr int lanes = hn::MaxLanes(d);
  static constexpr Form form = Rule::form();

  // The operator's scalar code on each lane, which the compiler turns back into vector code.
  template <class Scalar>
  static HWY_INLINE V each_lane(V x, V pivot, V offset, Scalar scalar) {
    alignas(64) T at[4][lanes];
    hn::Store(x, d, at[0]);
    hn::Store(pivot, d, at[1]);
    hn::Store(offset, d, at[2]);
#pragma GCC unroll 1
    for (int i = 0; i < lanes; ++i) at[3][i] = scalar(at[0][i], Threshold<T>{at[1][i], at[2][i]});
    return hn::Load(d, at[3]);
  }

  template <int blocks>
  static Index prox(const T* x, Index problems, T step, T* y, Ahead& ahead) {
    constexpr int half_the_lines = (blocks * lanes * sizeof(T) + 127) / 128;
    const auto key = [](T value, Threshold<T> /*t*/) HWY_ATTR { return plain_key(form, value); };
    const auto result = [](T value, Threshold<T> t) HWY_ATTR {
      return resized_plain_scalar(form, t, T{1}, value, plain_key(form, value));
    };
    const V a = hn::Set(d, Rule::equation(step).a);
    const V b = hn::Set(d, Rule::equation(step).b);
    Spreader<T> spreader(blocks);
    decltype(spreader.next()) owners[blocks];
    for (auto& owner : owners) owner = spreader.next();

    LocalAhead next(ahead);
    Index done = 0;
    for (; done + lanes <= problems; done += lanes) {
      V values[blocks];
      V keys[blocks];
      V slopes[blocks];
      HWY_UNROLL(4)
      for (int k = 0; k < blocks; ++k) {
        values[k] = hn::LoadU(d, x + done * blocks + k * lanes);
        keys[k] = each_lane(values[k], a, a, key);
        slopes[k] = hn::Set(d, T{1});
      }
      next.fetch<half_the_lines>();
      Network<T>::deal(keys);
      const auto scan = Network<T>::template sort_and_scan<false>(keys, slopes, blocks, a, b);
      const auto roots = Network<T>::roots_of(scan, a, b);
      if (!hn::AllTrue(d, roots.solved)) break;
      next.fetch<half_the_lines>();
      HWY_UNROLL(4)
      for (int k = 0; k < blocks; ++k) {
        const V pivot = hn::TableLookupLanes(roots.pivot, owners[k]);
        const V offset = hn::TableLookupLanes(roots.offset, owners[k]);
        hn::StoreU(each_lane(values[k], pivot, offset, result), d, y + done * blocks + k * lanes);
      }
    }
    return done;
  }

  static TinyProx<T> prox_for(Index blocks) {
    // Without vectors there is nothing to gain.
    if constexpr (lanes > 1) {
      if (blocks == 2) return prox<2>;
      if (blocks == 3) return prox<3>;
      if (blocks == 4) return prox<4>;
    }
    return nullptr;
  }
};

}  // namespace

std::tuple<TinyProx<float>, TinyProx<double>> tiny_proxes(OperatorKind kind, Index blocks) {
  return with_rule(kind, [=]<class Rule>(Rule) {
    return std::tuple{Loops<Rule, float>::prox_for(blocks), Loops<Rule, double>::prox_for(blocks)};
  });
}

}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

HWY_EXPORT(tiny_proxes);

template <class T>
TinyProx<T> tiny_prox(OperatorKind kind, Index blocks) {
  return std::get<TinyProx<T>>(HWY_DYNAMIC_DISPATCH(tiny_proxes)(kind, blocks));
}

template TinyProx<float> tiny_prox<float>(OperatorKind, Index);
template TinyProx<double> tiny_prox<double>(OperatorKind, Index);

}  // namespace batchprox::cpu
#endif
