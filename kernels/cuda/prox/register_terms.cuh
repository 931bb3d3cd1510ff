// A row's terms, in the registers of its team.
#pragma once

#include "cuda/prox/own_packs.cuh"

namespace batchprox::cuda {

// ActiveSums::add, which also lowers `least_key` to the key of an active term.
__device__ __forceinline__ void add_and_note(ActiveSums<float>& sums, float& least_key,
                                             Threshold<float> t, Term<float> term) {
  asm("{.reg .pred p; setp.ge.f32 p, %3, %4; @p fma.rn.f32 %0, %5, %3, %0;"
      " @p add.rn.f32 %1, %1, %5; @p min.f32 %2, %2, %6;}"
      : "+f"(sums.moment), "+f"(sums.slope), "+f"(least_key)
      : "f"(term.key - t.pivot), "f"(t.offset), "f"(term.slope), "f"(term.key));
}

// A TermSet. `Inputs` has `own`, an OwnPacks. Its `pack(j)` gives the blocks of pack j, `spare(j,
// k)` any term, and `pack_at(i)` an extra pack, whose terms are made anew in every pass.
template <class Rule, bool weighted, class Inputs>
class RegisterTerms {
 public:
  using Own = decltype(Inputs::own);
  using T = typename Own::T;
  using Family = typename Rule::Family;
  using AnyTerm = typename Family::template Term<T>;
  static constexpr int width = Own::width;
  static constexpr int packs = Own::capacity;
  static constexpr bool notes_least_key = std::is_same_v<Family, Hinge>;

  __device__ __forceinline__ RegisterTerms(const Rule& rule, Parameters<T> parameters,
                                           LockStepTeam& team, const Inputs& inputs)
      : rule_(rule), team_(team), inputs_(inputs), own_(inputs.own) {
#pragma unroll
    for (int i = 0; i < packs * width; ++i) terms_[i] = inputs.spare(i / width, i % width);
    visit(rule, [&](auto one) {
      equation = one.equation(parameters.step);
      for_each_extra_block([&](int /*k*/, const Block<T>& block) {
        survey.add_block(one, block);
        survey.add_term(one.term(block, T{1}), weighted);
      });
      own_.for_each([&](int j) {
        const Pack<Block<T>, width> blocks = inputs.pack(j);
        for (int k = 0; k < width; ++k) {
          terms_[j * width + k] = one.term(blocks.at[k], T{1});
          // A block past the row's end gets a weight that passes every test.
          Block<T> block = blocks.at[k];
          if (!own_.has_block(j, k)) block.weight = smallest_normal<T>;
          if (!is_bounded<Rule> || own_.has_block(j, k)) survey.add_block(one, block);
        }
      });
      survey.add_step(one, parameters, weighted);
    });
    own_.for_each([&](int j) {
      for (int k = 0; j > 0 && k < width; ++k) survey.add_term(terms_[j * width + k], weighted);
    });
    key_sum = survey.key_sum();
    for (int k = 0; k < width; ++k) {
      if (own_.has_block(0, k)) key_sum += terms_[k].key;
      if (!own_.has_block(0, k)) terms_[k] = {-infinity<T>, 1};
      survey.add_term(terms_[k], weighted);
    }
  }

  // Two sums halve both the chain of dependent additions and its rounding.
  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums[2];
    least_active_key_ = infinity<T>;
    for_each_term([&](int k, AnyTerm term) {
      if constexpr (notes_least_key) {
        add_and_note(sums[k % 2], least_active_key_, t, term);
      } else {
        Family::add(sums[k % 2], t, term);
      }
    });
    return team_.sum(sums[0] + sums[1]);
  }
  __device__ __forceinline__ bool stay_active_at(Threshold<T> t)
    requires notes_least_key
  {
    return team_.all(t.reached_by(least_active_key_));
  }
  __device__ __forceinline__ bool any(bool condition) { return team_.any(condition); }

  [[nodiscard]] __device__ const Own& own() const { return own_; }
  // The k-th term in the registers, from pack 0 on. An absent one of that pack has the key −∞.
  [[nodiscard]] __device__ AnyTerm operator[](int k) const { return terms_[k]; }
  // Calls body(its place in its pack, the term).
  template <class Body>
  __device__ __forceinline__ void for_each_term(Body body) const {
    own_.for_each([&](int j) {
      for (int k = 0; k < width; ++k) body(k, terms_[j * width + k]);
      if (!Own::has_extras || j > 0 || !own_.has_pack(packs)) return;
      visit(rule_, [&](auto one) {
        for_each_extra_block([&](int k, const Block<T>& block) { body(k, one.term(block, T{1})); });
      });
    });
  }

  // Of this thread's terms.
  Survey<T> survey;
  T key_sum;
  // The rule's, found while it was at hand.
  Equation<T> equation;

 protected:
  Rule rule_;
  LockStepTeam& team_;

 private:
  template <class Body>
  __device__ __forceinline__ void for_each_extra_block(Body body) const {
    if constexpr (Own::has_extras) {
      own_.for_each_extra([&](int i) {
        const Pack<Block<T>, width> blocks = inputs_.pack_at(i);
        for (int k = 0; k < width; ++k) body(k, blocks.at[k]);
      });
    }
  }

  const Inputs& inputs_;
  Own own_;
  T least_active_key_;
  AnyTerm terms_[packs * width];
};

}  // namespace batchprox::cuda
