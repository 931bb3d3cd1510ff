// The search of a long problem, in three launches and one pass over its data.
//
// 1. `estimate` brackets the threshold from a sample.
// 2. `filter` reads each segment. It sums the terms that are straight across the bracket, and keeps
//    the few that bend inside it.
// 3. `search` solves the equation on those sums and kept terms.
//
// The root of any subset of the terms is a lower bound on the threshold. So where few blocks are
// active, the bracket's low end is certain, and whatever lies below it has its final result at
// once. At dim 1 such a segment is settled: `filter` writes it as if no block were active, and
// `search` writes again those that are. In place its input is gone by then, so a settled segment is
// known by its kept blocks alone. A misleading sample costs further passes, and never accuracy.
#pragma once

#include <bit>

#include "batchprox/detail/gpu/long_problem.cuh"

namespace batchprox::detail::gpu {

inline constexpr int samples_per_thread = 16;

// A sample's terms in shared memory, as the TermSet that `estimate_bracket` takes.
template <class Family, class T>
struct Sample {
  using OwnTerm = typename Family::template Term<T>;
  LockStepTeam& team;
  OwnTerm* terms;
  int count;
  Term<T> peak{};  // of this thread's terms
  Threshold<T> hint{-infinity<T>, 0};

  template <class Body>
  __device__ __forceinline__ void for_each(Body body) const {
#pragma unroll 4
    for (int i = team.rank(); i < count; i += team.size()) body(terms[i]);
  }
  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums;
    for_each([&](OwnTerm term) { Family::add(sums, t, term); });
    return team.sum(sums);
  }
  __device__ __forceinline__ T squared_shares(Threshold<T> t, T unit) {
    T sum = 0;
    for_each([&](OwnTerm term) {
      ActiveSums<T> one;
      Family::add(one, t, term);
      const T share = Family::mass(one, t) * unit;
      sum = multiply_add(share, share, sum);
    });
    return team.sum(sum);
  }
  template <class Function>
  __device__ __forceinline__ T largest(Function function) {
    T most = -infinity<T>;
    for_each([&](OwnTerm term) { most = larger(most, function(term)); });
    return team.max(most);
  }
  __device__ static bool any(bool condition) { return condition; }
};

template <class Family, class T>
concept IsConvex =
    requires(Equation<T> equation, Term<T> term) { Family::lower_bound(equation, term); };

// Where few terms are active, the root of the threads' peaks is a close bound, and costs next to
// nothing. Otherwise the sample must stand for the whole problem.
template <class Rule, class Sample, class T>
__device__ __forceinline__ Bracket<T> bracket_from(const Rule& rule, Sample& sample,
                                                   const Goal<T>& goal, T share) {
  using Family = typename Rule::Family;
  if constexpr (IsConvex<Family, T>) {
    if (goal.wanted && !is_closed_form(rule)) {
      Peaks<Family, T, LockStepTeam> peaks{sample.team, sample.peak, 0};
      const Threshold<T> root = ConvexNewton::find<Family>(peaks, goal).solution.t;
      // The margin covers the root's own rounding.
      const Threshold<T> low = root.moved_by(-root.excess(goal.top.key) * T{0x1p-10});
      const int reaching = sample.team.sum(low.reached_by(sample.peak.key) ? 1 : 0);
      if (reaching > 0 && 2 * reaching <= sample.team.size()) return {low};
    }
  }
  return estimate_bracket(rule, sample, goal, share);
}

template <class Call>
__global__ void __launch_bounds__(most_threads, 1)
    estimate(const __grid_constant__ LongWork<Call> work) {
  using T = typename Call::T;
  using Family = typename Call::Rule::Family;
  const auto& rule = work.call.rule;
  const bool weighted = work.call.is_weighted();

  for_each_problem(work, [&](const LongProblem<Call>& problem, LockStepTeam& team) {
    const Index blocks = problem.extent.blocks;
    const Index runs =
        clamped(blocks / (16 * sample_run), 1, samples_per_thread * team.size() / sample_run);
    Sample<Family, T> sample{team, shared_memory<typename LongWork<Call>::KeptTerm>(),
                             static_cast<int>(runs) * sample_run};
    const Index spacing = blocks / sample.count;
    Survey<T> survey;
    problem.read(
        {team.rank(), team.size()}, sample.count,
        [&](int i) { return sample_position(i, spacing); },
        [&](int i, const Block<T>& block) {
          sample.terms[i] = rule.term(block, T{1});
          survey.add_block(rule, block);
          survey.add_term(sample.terms[i], weighted);
        });

    sample.peak = survey.peak();
    const Parameters<T> parameters = problem.parameters();
    const Goal<T> goal =
        ordinary_goal(rule, parameters, survey.top(rule, parameters, team, weighted), true);
    Estimate<T> found{bracket_from(rule, sample, goal, quotient(T(sample.count), T(blocks)))};
    Threshold<T>& low = found.bracket.low;
    const T surplus =
        Family::mass(sample.sums_at(low), low) - (goal.equation.a + goal.equation.b * low.pivot);
    // A capped sum can be flat, and then its root may lie anywhere below a point where it is met.
    const bool is_bound = is_bounded<typename Call::Rule> ? surplus > 0 : surplus >= 0;
    found.is_exact = goal.at_limit || is_closed_form(rule);
    found.is_certain = low.pivot > -largest_finite<T> && (found.is_exact || is_bound);
    // A weighted result is rounded on its way through the key, so only a block well below the
    // threshold is sure of its bits.
    if (found.is_certain && weighted && !found.is_exact)
      low = low.moved_by(-8 * epsilon<T> * absolute(low.pivot));
    if (team.rank() == 0) work.estimates[problem.place] = found;
  });
}

// The sum of `own` over the earlier lanes of a warp. `total` gets the sum over all of them.
__device__ __forceinline__ int sum_before(int own, int& total) {
  int sum = own;
#pragma unroll
  for (int distance = 1; distance < warp_size; distance *= 2) {
    const int earlier = __shfl_up_sync(~0U, sum, distance);
    if (static_cast<int>(threadIdx.x) >= distance) sum += earlier;
  }
  total = __shfl_sync(~0U, sum, warp_size - 1);
  return sum - own;
}

// What a thread finds among its blocks of a segment.
template <class T>
struct Sifted {
  Survey<T> survey;
  ActiveSums<T> straight;
  bool has_straight = false;
  std::uint64_t bending = 0;  // a bit for each block
};

template <class Rule, class AnyRow, class T>
__device__ __forceinline__ Sifted<T> sift(Rule rule, const AnyRow& row, const Bracket<T>& bracket,
                                          Parameters<T> parameters) {
  using Family = typename Rule::Family;
  const T low = bracket.low.pivot;
  const T least = parameters.has_lower ? -infinity<T> : low - epsilon<T> * absolute(low);
  Sifted<T> found;
  const auto surveyed = [&](int k) {
    const auto term = rule.term(row[k], T{1});
    found.survey.add_block(rule, row[k]);
    found.survey.add_term(term, AnyRow::weighted);
    return term;
  };
  // Most groups of four lie wholly below the bracket. The others, and the last, get a closer look.
  const int whole_groups = row.size() / 4;
  unsigned groups = 1U << whole_groups;
#pragma unroll 1
  for (int group = 0; group < whole_groups; ++group) {
    bool reaches = false;
    for (int k = 0; k < 4; ++k) reaches |= surveyed(4 * group + k).key >= least;
    groups |= (reaches ? 1U : 0U) << group;
  }
#pragma unroll 1
  for (; groups != 0; groups &= groups - 1) {
    const int first = 4 * (__ffs(static_cast<int>(groups)) - 1);
#pragma unroll 1
    for (int k = first; k < min(first + 4, row.size()); ++k) {
      const auto term = surveyed(k);
      if (!(term.key >= least)) continue;
      if (Family::bends_between(term, bracket.low, bracket.high)) {
        found.bending |= std::uint64_t{1} << k;
      } else {
        Family::add(found.straight, bracket.high, term);
        found.has_straight |= parameters.has_lower || bracket.low.reached_by(term.key);
      }
    }
  }
  found.survey.add_step(rule, parameters, AnyRow::weighted);
  return found;
}

// Keeps a segment's terms that bend inside the bracket, and sums the others.
template <class Call, class AnyRow, class T>
__device__ __forceinline__ Summary<T> summarise(const LongWork<Call>& work, Index segment,
                                                const AnyRow& row, const Estimate<T>& estimate,
                                                Parameters<T> parameters) {
  const Call& call = work.call;
  LockStepTeam& warp = row.team();
  auto [survey, straight, has_straight, bending] =
      visit(call.rule, [&](auto rule) { return sift(rule, row, estimate.bracket, parameters); });
  row.note_folded_norms(survey);
  Summary<T> summary{survey.top(warp, AnyRow::weighted), warp.sum(straight)};
  // Weights can make every key −∞ in a problem that has no mask, but not in one segment alone.
  if (AnyRow::weighted && warp.all(survey.checked_key() == -infinity<T>))
    summary.top.key = -infinity<T>;
  int slot = sum_before(__popcll(bending), summary.bending);
  // A closed form's results need no sums, but its value and its derivatives do.
  const bool needs_nothing = estimate.is_exact && !call.has_direction() &&
                             call.batch.value == nullptr && call.batch.saved == nullptr;
  const bool all_are_kept =
      warp.all(!has_straight) && call.batch.dim == 1 && summary.bending <= work.settled_room();
  summary.is_settled = estimate.is_certain &&
                       (all_are_kept || (needs_nothing && summary.bending == 0)) &&
                       summary.top.key <= Range<T>::greatest_size;
  if (summary.bending > work.room()) return summary;
#pragma unroll 1
  for (std::uint64_t left = bending; left != 0; left &= left - 1, ++slot) {
    const int k = __ffsll(static_cast<long long>(left)) - 1;
    work.kept_terms[segment * work.room() + slot] = call.rule.term(row[k], T{1});
    if (summary.is_settled)
      work.kept_blocks[segment * work.settled_room() + slot] =
          KeptBlock<T>{row[k].value, row.first() + k};
  }
  return summary;
}

template <class Call>
__global__ void __launch_bounds__(warp_size, 16)
    filter(const __grid_constant__ LongWork<Call> work) {
  using T = typename Call::T;
  LockStepTeam warp(warp_size);
#pragma unroll 1
  for (Index segment = blockIdx.x; segment < work.segments(); segment += gridDim.x) {
    const auto problem = LongProblem<Call>::with_segment(work, segment);
    const Estimate<T> estimate = work.estimates[problem.place];
    const Tile<Call> tile(work.call, work.layout, problem.window(segment));
    tile.load();
    if (work.call.has_blocks()) tile.measure();
    Outcome<T> early{above_all_keys<T>()};
    if (estimate.is_exact) early.solution.t = estimate.bracket.low;
    bool writes = false;
    with_row(tile, warp, problem.row(tile.window), [&](auto row) {
      const Summary<T> summary = summarise(work, segment, row, estimate, problem.parameters());
      if (warp.rank() == 0) work.summaries[segment] = summary;
      writes = Call::may_write_early && work.writes_early && summary.is_settled;
      if (writes) row.write_results(early);
    });
    __syncwarp();
    if (!writes) continue;
    if (work.call.has_blocks()) tile.scale();
    tile.store(/*watches=*/false);
  }
}

// A filtered problem, as a TermSet and as a BlockSet.
template <class Call>
class FilteredProblem {
  using T = typename Call::T;
  using Family = typename Call::Rule::Family;
  using OwnTerm = typename LongWork<Call>::KeptTerm;

 public:
  __device__ __forceinline__ FilteredProblem(const LongProblem<Call>& problem, LockStepTeam& team)
      : problem_(problem),
        work_(problem.work),
        team_(team),
        segments_(problem.segments()),
        bracket_(work_.estimates[problem.place].bracket) {
    LongSums<T> straight;
    T kept = 0;
    bool all_have_room = true;
    for (Index i = team.rank(); i < segments_; i += team.size()) {
      const Summary<T> summary = work_.summaries[problem.first_segment + i];
      if (summary.top.key > top.key) top = summary.top;
      straight.add(summary.straight);
      kept += static_cast<T>(summary.bending);
      all_have_room &= summary.bending <= work_.room();
    }
    const T key = team.max(top.key);
    top = {checked_top(key, work_.call.is_weighted()), team.max(top.key == key ? top.slope : T{0})};
    straight_ = team.sum(straight.total());
    all_have_room_ = team.all(all_have_room);
    // Each lane should get a few terms of a segment, and each thread some segment.
    const T wanted_lanes =
        larger(team.sum(kept) / 4, T(team.size() / 2)) / static_cast<T>(segments_);  // NOLINT
    while (lane_shift_ < 5 && static_cast<T>(1 << lane_shift_) <= wanted_lanes) ++lane_shift_;
    const T width = bracket_.low.distance_to(bracket_.high);
    hint = bracket_.low.moved_by(is_finite(width) ? width / 2 : T{0});
  }

  Term<T> top{-infinity<T>, 1};
  Threshold<T> hint{};
  // While it trusts the bracket, the sums are right only inside it.
  bool trusts = true;

  [[nodiscard]] __device__ bool holds(Threshold<T> t) const { return bracket_.holds(t); }
  [[nodiscard]] __device__ LockStepTeam& team() const { return team_; }
  __device__ static bool any(bool condition) { return condition; }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    LongSums<T> total;
    for_each_term(t, [&](OwnTerm term) {
      ActiveSums<T> one;
      Family::add(one, t, term);
      total.add(one);
    });
    const ActiveSums<T> sums = team_.sum(total.total());
    return trusts ? sums + Family::extended(straight_, bracket_.high, t) : sums;
  }

  template <class Function>
  __device__ __forceinline__ T largest(Function function) {
    T most = -infinity<T>;
    for_each_term({-infinity<T>, 0}, [&](OwnTerm term) { most = larger(most, function(term)); });
    return team_.max(most);
  }

  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
    for_each_kept_block([&](Index /*i*/, const Block<T>& block) { visit(block); });
    read_segments([](const Summary<T>& summary) { return !summary.is_settled; }, visit);
  }

  // Writes the active blocks of the segments that `filter` has written. After a fault it leaves all
  // segments to be written again.
  __device__ __forceinline__ void write_kept(const Outcome<T>& outcome) const {
    if (outcome.status == Status::ok) {
      return for_each_kept_block(
          [&](Index i, const Block<T>& block) { problem_.write(i, block, outcome.solution); });
    }
    for (Index i = team_.rank(); i < segments_; i += team_.size())
      work_.summaries[problem_.first_segment + i].is_settled = false;
  }

 private:
  // Visits the terms that can count at `t`, less those that `straight_` stands for.
  template <class Visit>
  __device__ __forceinline__ void for_each_term(Threshold<T> t, Visit visit) const {
    const auto is_kept = [&](const Summary<T>& summary) {
      return trusts ? summary.bending <= work_.room() : summary.is_settled;
    };
    for_each_segment([&](Index segment, const Summary<T>& summary, Sharers lanes) {
      const OwnTerm* const terms = work_.kept_terms + segment * work_.room();
      const int count = is_kept(summary) ? summary.bending : 0;
#pragma unroll 4
      for (int i = lanes.rank; i < count; i += lanes.size) visit(terms[i]);
    });
    if (trusts && all_have_room_) return;
    // Terms with a floor count below t too, and so may the powers of entmax.
    const bool all_count = problem_.parameters().has_lower || Call::Rule::signature().step_in_terms;
    read_segments(
        [&](const Summary<T>& summary) {
          return !is_kept(summary) && (all_count || t.reached_by(summary.top.key));
        },
        [&](const Block<T>& block) {
          const OwnTerm term = work_.call.rule.term(block, T{1});
          if (!trusts || Family::bends_between(term, bracket_.low, bracket_.high)) visit(term);
        });
  }

  // Gives each segment to a few lanes.
  template <class Body>
  __device__ __forceinline__ void for_each_segment(Body body) const {
    const Sharers lanes{team_.rank() & ((1 << lane_shift_) - 1), 1 << lane_shift_};
#pragma unroll 1
    for (Index i = team_.rank() >> lane_shift_; i < segments_; i += team_.size() >> lane_shift_)
      body(problem_.first_segment + i, work_.summaries[problem_.first_segment + i], lanes);
  }

  // Calls visit(its position in the problem, the block) for those of the settled segments.
  template <class Visit>
  __device__ __forceinline__ void for_each_kept_block(Visit visit) const {
    for_each_segment([&](Index segment, const Summary<T>& summary, Sharers lanes) {
      const Index skipped = problem_.window(segment).skipped_blocks;
#pragma unroll 1
      for (int k = lanes.rank; k < (summary.is_settled ? summary.bending : 0); k += lanes.size) {
        const auto [magnitude, place] = work_.kept_blocks[segment * work_.settled_room() + k];
        visit(skipped + place, problem_.block(skipped + place, magnitude));
      }
    });
  }

  // Reads the blocks of the chosen segments. A warp takes a quarter of one, so that a few segments
  // still keep the team busy.
  template <class Choose, class Visit>
  __device__ __forceinline__ void read_segments(Choose choose, Visit visit) const {
    const int quarter = work_.layout.capacity / 4;
#pragma unroll 1
    for (Index i = team_.rank() / warp_size; i < 4 * segments_; i += team_.size() / warp_size) {
      if (!choose(work_.summaries[problem_.first_segment + i / 4])) continue;
      const Index first = i * quarter;
      problem_.read(
          {team_.rank() % warp_size, warp_size},
          static_cast<int>(smaller<Index>(problem_.extent.blocks - first, quarter)),
          [&](int k) { return first + k; },
          [&](int /*k*/, const Block<T>& block) { visit(block); });
    }
  }

  const LongProblem<Call>& problem_;
  const LongWork<Call>& work_;
  LockStepTeam& team_;
  Index segments_;
  Bracket<T> bracket_;
  ActiveSums<T> straight_;
  bool all_have_room_;
  int lane_shift_ = 0;
};

template <class Call>
__global__ void __launch_bounds__(most_roomy_threads, 1)
    search(const __grid_constant__ LongWork<Call> work) {
  using T = typename Call::T;
  const auto& rule = work.call.rule;
  for_each_problem(work, [&](const LongProblem<Call>& problem, LockStepTeam& team) {
    FilteredProblem<Call> filtered(problem, team);
    const Parameters<T> parameters = problem.parameters();
    const Goal<T> goal = ordinary_goal(rule, parameters, filtered.top, true);
    Attempt<T> attempt;
#pragma unroll 1
    for (;; filtered.trusts = false) {
      attempt = solve_ordinary(rule, filtered, goal);
      if (!filtered.trusts || (attempt.found && filtered.holds(attempt.solution.t))) break;
      if (attempt.found) filtered.hint = attempt.solution.t;
    }
    const Outcome<T> outcome =
        attempt.found ? Outcome<T>{attempt.solution} : solve_carefully(rule, parameters, filtered);
    publish(problem, outcome);
    if constexpr (Call::may_write_early) {
      // An overflow is flagged on the status that was just published.
      __syncthreads();
      if (work.writes_early) filtered.write_kept(outcome);
    }
  });
}

// Leaves each problem's outcome in the work.
template <class Call>
void search_long(StreamHandle stream, LongWork<Call>& work, Arena& arena, const Limits& limits) {
  using T = typename Call::T;
  using KeptTerm = typename LongWork<Call>::KeptTerm;
  const Batch<T>& batch = work.call.batch;
  work.estimates = arena.take<Estimate<T>>(work.most_problems);
  work.summaries = arena.take<Summary<T>>(work.most_segments);
  work.kept_terms = arena.take<KeptTerm>(work.most_segments * work.room());
  work.kept_blocks = arena.take<KeptBlock<T>>(work.most_segments * work.settled_room());
  if (arena.only_counts() || work.call.derivative.saved != nullptr) return;
  // The dual and the index need every block again.
  work.writes_early = Call::may_write_early && !work.call.differentiates && batch.dual == nullptr &&
                      batch.index == nullptr;

  // The teams decide the bits, so they follow from the shape alone.
  constexpr Index usual_ragged_blocks = 1 << 15;
  constexpr std::size_t sample_bytes = 32 << 10;
  const Index blocks = work.is_ragged() ? usual_ragged_blocks : batch.blocks;
  const auto team_for = [&](Index blocks_per_thread, Index most) {
    const auto threads =
        static_cast<std::uint64_t>(clamped(blocks / blocks_per_thread, warp_size, most));
    return static_cast<Index>(std::bit_floor(threads));
  };
  constexpr std::size_t thread_bytes = samples_per_thread * sizeof(KeptTerm);
  const Index samplers = team_for(512, sample_bytes / thread_bytes);
  launch_kernel("the sample", estimate<Call>,
                over_problems(stream, work, limits, samplers, samplers * thread_bytes), work);
  launch_kernel("the filter", filter<Call>, over_segments(stream, work, limits), work);
  launch_kernel("the search", search<Call>,
                over_problems(stream, work, limits, team_for(256, most_roomy_threads)), work);
}

}  // namespace batchprox::detail::gpu
