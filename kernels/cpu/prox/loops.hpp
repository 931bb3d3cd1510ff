// The loops of one call's operator. All that uses them is compiled once, for every operator; it
// calls them on thousands of blocks, so the pointers cost nothing that shows.
#pragma once

#include "cpu/prox/rule_loops.hpp"
#include "cpu/prox/searches.hpp"
#include "cpu/prox/tiny.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

template <class T>
struct Loops {
  // Any rule's functions have the types of these.
  using Own = RuleLoops<rules::SqL2Inf, T, false>;
  using Shared = Searches<Hinge, T, false>;
  using Map = void (*)(const Blocks<T>&, const Attempt<Vec<T>>*, T*, PrefetchCursor&);

  bool is_bounded;  // Its blocks have bounds, and its terms caps.
  bool sorts;
  bool step_in_terms;

  decltype(&Own::terms) terms;
  Map results;
  Map factors;
  decltype(&Own::partials) partials;
  decltype(&Shared::in_lanes) in_lanes;
  decltype(&Shared::in_row) in_row;
  decltype(&Shared::bracket_from) bracket_from;
  decltype(&Shared::keep) keep;
  decltype(&Shared::among_kept) among_kept;

  // By the number of blocks; null where there is none.
  std::array<Index (*)(const T*, Weights<T>, const T*, Index, T, T*), tiny_blocks + 1> tiny = {};
};

template <class Rule, class T, bool weighted>
inline constexpr Loops<T> loops_of = [] {
  using Family = typename Rule::Family;
  using Own = RuleLoops<Rule, T, weighted>;
  using Shared = Searches<Family, T, weighted>;
  Loops<T> loops{is_bounded<Rule>,
                 sorts<Rule>,
                 Rule::signature().step_in_terms,
                 Own::terms,
                 Own::template map<Own::result>,
                 Own::template map<Own::factor>,
                 Own::partials,
                 Shared::in_lanes,
                 Shared::in_row,
                 Shared::bracket_from,
                 Shared::keep,
                 Shared::among_kept};
  if constexpr (sorts<Rule>) {
    loops.tiny = {nullptr, nullptr, tiny_prox<Rule, T, weighted, 2>,
                  tiny_prox<Rule, T, weighted, 3>, tiny_prox<Rule, T, weighted, 4>};
  }
  return loops;
}();

template <class T>
const Loops<T>& loops_for(OperatorKind kind, bool weighted) {
  return *with_rule(kind, [=]<class Rule>(Rule) {
    return weighted ? &loops_of<Rule, T, Rule::signature().weights> : &loops_of<Rule, T, false>;
  });
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
