#include "cpu/prox/row.hpp"

#include <atomic>

#include "cpu/prox/derivative.hpp"
#include "cpu/prox/sort.hpp"

namespace batchprox::cpu {

using policy::cpu::span_values;

template <class T>
Row<T>::Row(const Plan<T>& plan, Index problem)
    : plan_(plan), batch_(plan.batch), problem_(problem), extent_(batch_.extent(problem)) {
  using namespace policy::cpu;
  const bool whole = extent_.blocks <= whole_blocks;
  chunk_blocks_ = whole ? extent_.blocks : chunk_blocks;
  chunks_ = whole ? 1 : divide_up(extent_.blocks, chunk_blocks);
  const Span all = span(0, extent_.blocks * batch_.dim);
  small_ = all.count <= task_values && whole;
  if (small_) ahead_ = plan.ahead(all.first + all.count, all.count);
  if (batch_.dim > 1) measure();
}

template <class T>
Span Row<T>::span(Index within, Index count) const {
  return {extent_.first * batch_.dim + within, count, within, count};
}

// A problem that stays in cache fetches its y while it is read, and the next x while it is written.
// A larger one, or one that threads share, fetches its own next part.
template <class T>
Ahead Row<T>::ahead_of(Span part, bool writing) const {
  const Index values = extent_.blocks * batch_.dim;
  if (plan_.within_problem.threads == 1 && values * Index{sizeof(T)} <= policy::cpu::cached_bytes) {
    return plan_.ahead_in(writing ? batch_.x : batch_.y, part.first + (writing ? values : 0),
                          part.count);
  }
  const Index next = part.first + part.count;
  return writing ? plan_.ahead(next, part.count) : plan_.ahead_in(batch_.x, next, part.count);
}

template <class T>
template <class Body>
void Row<T>::for_each_part(Index parts, Index grain, Body&& body) const {
  const auto run = [&](Index first, Index last) {
    for (Index i = first; i < last; ++i) body(i);
  };
  small_ ? run(0, parts) : parallel_for(plan_.within_problem, parts, grain, run);
}

// Calls body(span, its number, its first block, its blocks, what to fetch meanwhile).
template <class T>
template <class Body>
void Row<T>::for_each_span(bool writing, Body&& body) {
  const Index dim = batch_.dim;
  const Index pieces = plan_.pieces;
  const Index group = plan_.span_blocks;
  const Index spans = (extent_.blocks <= group ? 1 : divide_up(extent_.blocks, group)) * pieces;
  for_each_part(spans, policy::cpu::task_values / span_values, [&](Index i) {
    const Index block = (pieces == 1 ? i : i / pieces) * group;
    const Index skipped = pieces == 1 ? 0 : i % pieces * span_values;
    const Index blocks = std::min(group, extent_.blocks - block);
    const Span part = span(block * dim + skipped, std::min(span_values, blocks * dim - skipped));
    Ahead own = ahead_of(part, writing);
    body(part, i, block, blocks, small_ ? ahead_ : own);
  });
}

// Calls body(its number, its blocks, what to fetch meanwhile).
template <class T>
template <class Body>
void Row<T>::for_each_chunk(bool writing, T scale, Body&& body) {
  for_each_part(chunks_, policy::cpu::task_values / policy::cpu::chunk_blocks, [&](Index i) {
    Ahead own =
        batch_.dim == 1 ? ahead_of(span(i * chunk_blocks_, chunk_blocks_), writing) : Ahead{};
    Ahead& ahead = small_ ? ahead_ : own;
    body(i, chunk(i, scale, ahead), ahead);
  });
}

template <class T>
void Row<T>::measure() {
  Scratch& scratch = Scratch::of_this_thread();
  const Index pieces = plan_.pieces;
  norms_ = scratch.get<T>(Slot::norms, extent_.blocks);
  T* piece_norms = pieces > 1 ? scratch.get<T>(Slot::pieces, extent_.blocks * pieces) : nullptr;
  for_each_span(false, [&](Span part, Index number, Index block, Index blocks, Ahead& ahead) {
    plan_.value_loops.norms(plan_.load(part, Slot::values), blocks,
                            std::min(batch_.dim, part.count),
                            pieces > 1 ? piece_norms + number : norms_ + block, ahead);
  });
  for (Index block = 0; pieces > 1 && block < extent_.blocks; ++block) {
    norms_[block] = joined_norm(piece_norms + block * pieces, pieces);
  }
}

template <class T>
const T* Row<T>::magnitudes(Index within, Index count) const {
  return norms_ != nullptr ? norms_ + within : plan_.load(span(within, count), Slot::values);
}

template <class T>
Blocks<T> Row<T>::chunk(Index which, T scale, Ahead& ahead) {
  if (whole_ && whole_scale_ == scale) return *whole_;
  const Index within = which * chunk_blocks_;
  const Index count = std::min(chunk_blocks_, extent_.blocks - within);
  const Units<T> units = plan_.units(extent_.first + within, within, count);
  const Blocks<T> blocks = plan_.blocks(magnitudes(within, count), units, count, scale, ahead);
  if (chunks_ == 1) {
    whole_ = blocks;
    whole_scale_ = scale;
  }
  return blocks;
}

// The weights and steps were checked before the call began.
template <class T>
Survey<T> Row<T>::careful_survey() const {
  Surveyor<T> surveyor;
  for (Index within = 0; within < extent_.blocks; within += chunk_blocks_) {
    const Index count = std::min(chunk_blocks_, extent_.blocks - within);
    const T* some = magnitudes(within, count);
    for (Index i = 0; i < count; ++i) surveyor.add_key(plain_key(plan_.rule.form(), some[i]));
  }
  return surveyor.result();
}

template <class T>
Bracket<T> Row<T>::sampled_bracket(const Solution<T>& solution) const {
  constexpr int samples = policy::cpu::samples;
  alignas(64) T picked[samples];
  alignas(64) T weights[samples];
  alignas(64) T units[3 * padded(samples)];
  alignas(64) T keys[samples + slack];
  for (int i = 0; i < samples; i += sample_run) {
    const Index within = sample_position(i, samples, extent_.blocks);
    std::copy_n(magnitudes(within, sample_run), sample_run, picked + i);
    if (batch_.weights)
      std::copy_n(batch_.weights.from(extent_.first) + within, sample_run, weights + i);
  }
  const Blocks<T> sample{
      samples, picked, keys,
      batch_.weights ? plan_.units_of(weights, samples, units) : plan_.shared_units};
  Ahead nothing;
  plan_.make_keys(sample, solution.scale, nothing);

  const Terms<T> terms = sample.terms();
  Peaks<T> peaks;
  plan_.term_loops.peaks(terms, peaks, nothing);
  if (!is_finite(peaks.top.key)) return {};
  const T share = static_cast<T>(samples) / static_cast<T>(extent_.blocks);
  return estimate_bracket(
      solution.equation, share, peaks.top,
      [&](Threshold<T> t) { return plan_.term_loops.sums(terms, t); },
      [&](Threshold<T> t, T unit) { return plan_.term_loops.squares(terms, t, unit); });
}

template <class T>
Candidates<T> Row<T>::gather_whole(const Solution<T>& solution) {
  const TermLoops<T>& loops = plan_.term_loops;
  Candidates<T> found{chunk(0, solution.scale, ahead_).terms(), {}, {}, {}, {}};
  Peaks<T> peaks;
  loops.peaks(found.terms, peaks, ahead_);
  found.top = peaks.top;
  found.start = one_term_bound(solution.equation, found.top);
  const bool sorting = plan_.method == Method::sort;
  if (!is_finite(found.top.key) || (extent_.blocks < policy::cpu::bound_blocks && !sorting))
    return found;

  if (!sorting) {
    // The peaks alone give a close lower bound.
    const Terms<T> best{peaks.keys, batch_.weights ? peaks.slopes : nullptr, peaks.count};
    Solution<T> bound = solution;
    loops.find({best, found.top, found.start, {}, {}}, bound, ahead_);
    if (bound.status == Status::ok) found.start = bound.t;
    if (extent_.blocks < policy::cpu::filter_blocks) return found;
    found.bracket.low = with_margin(found.start, found.top.key);
  }
  const Index room = padded(extent_.blocks + slack);
  T* keys = Scratch::of_this_thread().get<T>(Slot::candidates, 2 * room);
  Terms<T> inside{keys, batch_.weights ? keys + room : nullptr, 0};
  loops.filter(found.terms, found.bracket, inside, ahead_);
  found.terms = inside;
  return found;
}

template <class T>
Candidates<T> Row<T>::gather_chunks(const Solution<T>& solution, Bracket<T> bracket) {
  Scratch& scratch = Scratch::of_this_thread();
  const Index pitch = padded(chunk_blocks_ + slack);
  T* keys = scratch.get<T>(Slot::candidates, (batch_.weights ? 2 : 1) * chunks_ * pitch);
  T* slopes = batch_.weights ? keys + chunks_ * pitch : nullptr;
  Candidates<T>* parts = scratch.get<Candidates<T>>(Slot::chunk_summaries, chunks_);
  for_each_chunk(false, solution.scale, [&](Index i, const Blocks<T>& blocks, Ahead& ahead) {
    const Terms<T> terms = blocks.terms();
    Peaks<T> peaks;
    plan_.term_loops.peaks(terms, peaks, ahead);
    Terms<T> inside{keys + i * pitch, slopes != nullptr ? slopes + i * pitch : nullptr, 0};
    const ActiveSums<T> above = plan_.term_loops.filter(terms, bracket, inside, ahead);
    parts[i] = {inside, peaks.top, bracket.low, bracket, above};
  });

  // Joined in the order of the chunks, whichever threads made them.
  Candidates<T> all = parts[0];
  CompensatedSum<T> moment{all.above.moment};
  CompensatedSum<T> slope{all.above.slope};
  for (const Candidates<T>* part = parts + 1; part != parts + chunks_; ++part) {
    std::copy_n(part->terms.keys, part->terms.count, keys + all.terms.count);
    if (slopes != nullptr)
      std::copy_n(part->terms.slopes, part->terms.count, slopes + all.terms.count);
    all.terms.count += part->terms.count;
    if (part->top.key > all.top.key) all.top = part->top;
    moment.add(part->above.moment);
    slope.add(part->above.slope);
  }
  std::fill_n(keys + all.terms.count, slack, -infinity<T>);
  all.above = {moment.total, slope.total};
  const Threshold<T> alone = one_term_bound(solution.equation, all.top);
  if (!(bracket.low.pivot > alone.pivot)) all.start = alone;
  return all;
}

template <class T>
Candidates<T> Row<T>::gather(const Solution<T>& solution) {
  if (chunks_ == 1) return gather_whole(solution);
  return gather_chunks(solution,
                       plan_.method == Method::sort ? Bracket<T>{} : sampled_bracket(solution));
}

// Returns whether the threshold lies in the candidates' bracket.
template <class T>
bool Row<T>::search(Candidates<T> candidates, Solution<T>& solution) {
  const Bracket<T>& bracket = candidates.bracket;

  if (plan_.method == Method::sort) {
    // Newton then only confirms the scan's threshold, and adds its second word.
    const T scanned = sort_and_scan(solution.equation, candidates.terms);
    if (scanned > candidates.start.pivot && scanned < candidates.top.key)
      candidates.start = {scanned, 0};
  }
  Solution<T> found = solution;
  plan_.term_loops.find(candidates, found, ahead_);
  if (!bracket.is_open() && !bracket.holds(found.t)) return false;
  solution = found;
  return true;
}

template <class T>
Solution<T> Row<T>::solve() {
  // Assume that the problem is finite and of ordinary size; its largest key will tell.
  const T step = batch_.step(problem_);
  Solution<T> solution{plan_.rule.equation(step), {0, 0}, 0, 1, 1, Status::ok};
  Candidates<T> candidates = gather(solution);
  if (!is_workable_size(larger(std::abs(candidates.top.key), solution.equation.a))) {
    solution = open_problem(plan_.rule, step, careful_survey());
    if (solution.status != Status::ok) return solution;
    if (solution.scale != 1) candidates = gather(solution);
  }
  if (!search(candidates, solution)) search(gather_chunks(solution, {}), solution);
  return solution;
}

template <class T>
void Row<T>::write(const Solution<T>& solution) {
  std::atomic<Index> inactive = 0;
  std::atomic<bool> fits{true};
  const auto store = [&](Span part, const T* results) {
    if (!plan_.store(part, results)) fits = false;
  };
  for_each_chunk(true, solution.scale, [&](Index i, const Blocks<T>& blocks, Ahead& ahead) {
    const Index within = i * chunk_blocks_;
    if (const Index count = plan_.write_dual(blocks, solution, extent_.first + within))
      inactive += count;
    const Span part = span(within, blocks.count);
    T* out = batch_.dim == 1 ? plan_.results(part) : norms_ + within;
    plan_.resize(blocks, solution, out, ahead);
    if (batch_.dim == 1) store(part, out);
  });
  if (batch_.dim > 1) {
    for_each_span(true, [&](Span part, Index /*number*/, Index block, Index blocks, Ahead& ahead) {
      T* results = plan_.results(part);
      plan_.value_loops.scale(plan_.load(part, Slot::values), norms_ + block, blocks,
                              std::min(batch_.dim, part.count), results, ahead);
      store(part, results);
    });
  }
  if (batch_.index != nullptr) batch_.index[problem_] = inactive;
  if (batch_.wants_more) batch_.report(plan_.rule, problem_, solution);
  if (!fits) plan_.flag_overflow(problem_);
}

template <class T>
void Row<T>::differentiate(const Solution<T>& solution) {
  const Span whole = span(0, extent_.blocks * batch_.dim);
  const Differentiator<T> work(plan_, whole, plan_.load(whole, Slot::whole_x), ahead_);
  // Short runs, summed in turn, keep the error from growing with the length.
  constexpr Index run = 256;
  alignas(64) T moments[policy::cpu::whole_blocks / run];
  alignas(64) T slopes[policy::cpu::whole_blocks / run];
  CompensatedSum<T> moment;
  CompensatedSum<T> slope;
  Solutions<T> solutions = work.repeated(solution);
  for (Index i = 0; i < chunks_; ++i) {
    const Blocks<T> blocks = chunk(i, solution.scale, ahead_);
    work.pulls(blocks, solutions, i * chunk_blocks_, std::min(run, blocks.count), moments, slopes);
    for (Index k = 0; k * run < blocks.count; ++k) {
      moment.add(moments[k]);
      slope.add(slopes[k]);
    }
  }
  solutions = work.repeated(solution, work.drift(problem_, solution, {moment.total, slope.total}));
  for (Index i = 0; i < chunks_; ++i) {
    work.respond(chunk(i, solution.scale, ahead_), solutions, i * chunk_blocks_);
  }
  work.finish();
}

template class Row<float>;
template class Row<double>;

}  // namespace batchprox::cpu
