// Chooses the kernels for a call. The same code, with an arena that only counts, answers the
// workspace query.
#include "cuda/prox/prox.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <span>

#include "cuda/prox/launches.hpp"

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;

constexpr Index unbounded = std::numeric_limits<Index>::max();

template <class T>
class Dispatch {
 public:
  // `derivative` is null for the prox itself.
  Dispatch(StreamHandle stream, const Batch<T>& batch, Method method,
           const Derivative<T>* derivative, Arena& arena)
      : stream_(stream),
        batch_(batch),
        derivative_(derivative != nullptr ? *derivative : Derivative<T>{}),
        contents_{batch, derivative, method == Method::sort, limits_.shared_per_block},
        arena_(arena) {}

  void run() {
    if (batch_.offsets != nullptr) return run_ragged();
    if (batch_.blocks == 0) {
      if (launching()) report_empty(stream_, batch_, derivative_);
      return;
    }
    const Selection all{batch_.problems};
    if (const auto layout = uniform_layout(contents_, filling_warps())) {
      run_on_chip(*layout, {&all, 1}, unbounded);
    } else {
      Segments segments = cut();
      segments.in_each = segments.in_problem(batch_.blocks);
      segments.most = batch_.problems * segments.in_each;
      run_long(all, segments, unbounded);
    }
  }

 private:
  [[nodiscard]] bool launching() const { return !arena_.only_counts(); }
  [[nodiscard]] bool differentiates() const { return contents_.derivative != nullptr; }
  [[nodiscard]] Index filling_warps() const {
    return Index{limits_.multiprocessors} * filling_warps_per_multiprocessor;
  }

  void run_on_chip(const TileLayout& layout, std::span<const Selection> selections,
                   Index most_grid) const {
    OnChip<T> work{batch_, derivative_, differentiates(), layout, 0, {}};
    Index most = 0;
    // The longest problems start first, so that the shortest fill the gaps at the end.
    for (std::size_t i = selections.size(); i-- > 0;) {
      const Selection& selection = selections[i];
      if (selection.most > 0) work.selections[work.selection_count++] = selection;
      most = std::max(most, selection.most);
    }
    if (!launching() || most == 0) return;
    if constexpr (std::is_same_v<T, float>) {
      if (!contents_.sorting && !differentiates() &&
          search_directly(stream_, work, most, most_grid))
        return;
    }
    const Index grid = std::min(divide_up(most, Index{layout.rows} * layout.tiles), most_grid);
    contents_.sorting ? sort_on_chip(stream_, work, grid) : search_on_chip(stream_, work, grid);
  }

  void run_ragged() {
    constexpr int teams = std::size(ragged_teams);
    constexpr int last = Classes::count - 1;
    Classes classes;
    TileLayout layouts[teams];
    for (int i = 0; i < teams; ++i) {
      std::tie(layouts[i], classes.most_blocks[last - teams + i]) =
          ragged_layout(contents_, ragged_teams[i]);
    }
    for (int i = ragged_lane_lists - 1; i > 0; --i)
      classes.most_blocks[i - 1] = classes.most_blocks[i] / 2;
    classes.most_blocks[last] = unbounded;

    classes.listed = arena_.take<Index>(Classes::count + 1);
    classes.furthest = arena_.take<Index>(listing_grid(batch_.problems));
    std::array<Selection, Classes::count> selections;
    Index shortest = 1;
    for (int i = 0; i < Classes::count; ++i) {
      if (classes.most_blocks[i] < shortest) continue;
      // The batch may be too small to hold any problem of the class.
      const Index most = std::min(batch_.problems, batch_.blocks / shortest);
      classes.lists[i] = arena_.take<Index>(most);
      selections[i] = {most, classes.lists[i], launching() ? classes.listed + i : nullptr};
      if (i < last) shortest = classes.most_blocks[i] + 1;
    }

    Segments segments = cut();
    const Index long_problems = selections[last].most;
    segments.most = long_problems > 0 ? segments.in_problem(batch_.blocks) + long_problems : 0;
    segments.count = launching() ? classes.listed + Classes::count : nullptr;
    segments.places = arena_.take<Index>(segments.most);
    segments.firsts = arena_.take<Index>(long_problems);
    if (launching()) classify(stream_, batch_, derivative_, classes, segments);

    // The host cannot know how long a list is, so a launch over one just fills the GPU.
    const std::span<const Selection> lists(selections);
    for (int i = 0; i < teams; ++i) {
      run_on_chip(layouts[i],
                  i == 0 ? lists.first(ragged_lane_lists) : lists.subspan(last - teams + i, 1),
                  divide_up(32 * filling_warps(), std::max(ragged_teams[i], 32 * tile_warps)));
    }
    if (long_problems > 0) run_long(selections[last], segments, filling_warps() / tile_warps);
  }

  [[nodiscard]] Segments cut() const {
    constexpr Index values = segment_bytes / sizeof(T);
    return {static_cast<int>(std::max<Index>(values / batch_.dim, 1)), values,
            divide_up(batch_.dim, values), 0, 0};
  }

  void run_long(Selection selection, const Segments& segments, Index most_grid) {
    const bool are_short = batch_.offsets == nullptr && segments.in_each <= short_problem_segments;
    LongWork<T> work{batch_,   derivative_, selection,
                     segments, most_grid,   are_short ? short_problem_threads : problem_threads};
    if (batch_.dim > 1) measure(work);
    work.outcomes = arena_.take<Outcome<T>>(selection.most);
    if (contents_.sorting) {
      solve_sorted(stream_, work, arena_);
    } else {
      search(work);
    }
    if (!differentiates()) return pass(work, Pass::results);

    work.pulls = arena_.take<Pulls<T>>(segments.most);
    work.drifts = arena_.take<Drift<T>>(selection.most);
    pass(work, Pass::pulls);
    if (launching()) join_pulls(stream_, work);
    pass(work, Pass::responses);
  }

  void measure(LongWork<T>& work) {
    const bool in_pieces = work.segments.pieces > 1;
    work.norms = arena_.take<T>(batch_.total_blocks());
    if (in_pieces) work.piece_norms = arena_.take<T>(work.segments.most);
    if (differentiates()) work.along = arena_.take<T>(batch_.total_blocks());
    if (differentiates() && in_pieces) work.piece_along = arena_.take<T>(work.segments.most);
    pass(work, Pass::measure);
    if (in_pieces && launching()) join_pieces(stream_, work);
  }

  void search(LongWork<T>& work) {
    const bool sampled = work.is_sampled(batch_.blocks);
    if (sampled) {
      const std::size_t term_bytes = with_family(batch_.kind, []<class Family>(AnyRule<Family>) {
        return sizeof(typename Family::template Term<T>);
      });
      work.brackets = arena_.take<Bracket<T>>(work.selection.most);
      work.filtered = arena_.take<Filtered<T>>(work.segments.most);
      work.kept_terms = arena_.take<std::byte>(work.segments.most * work.room() * term_bytes);
    }
    if (!launching() || derivative_.saved != nullptr) return;
    if (sampled) {
      estimate_brackets(stream_, work);
      pass(work, Pass::filter);
    }
    solve_filtered(stream_, work);
  }

  // Each pass reads only what it needs.
  void pass(const LongWork<T>& work, Pass which) const {
    if (!launching()) return;
    Batch<T> read = batch_;
    if (which == Pass::measure) read.weights = {};
    const TileContents<T> contents{read, which == Pass::filter ? nullptr : contents_.derivative,
                                   false, limits_.shared_per_block};
    const bool values = batch_.dim == 1 || (which != Pass::filter && which != Pass::pulls);
    const auto dim = static_cast<int>(std::min<Index>(batch_.dim, work.segments.values));
    pass_over_segments(stream_, work, which,
                       segment_layout(contents, work.segments.blocks, dim, values,
                                      which == Pass::measure ? nullptr : work.norms,
                                      which == Pass::pulls ? work.along : nullptr));
  }

  Limits limits_ = limits();
  StreamHandle stream_;
  const Batch<T>& batch_;
  Derivative<T> derivative_;
  TileContents<T> contents_;
  Arena& arena_;
};

template <class T>
std::size_t needed_bytes(const Batch<T>& batch, Method method, const Derivative<T>* derivative) {
  Arena counter;
  Dispatch<T>(nullptr, batch, method, derivative, counter).run();
  return counter.bytes();
}

}  // namespace

template <class T>
std::size_t workspace_size(const Batch<T>& batch, Method method, bool derivative) {
  // The answer must also hold with a centre, and for a derivative with weights, which leave less
  // room on chip. Only whether an array is there matters.
  static constexpr T present = 0;
  const Signature signature = with_rule(batch.kind, [](auto rule) { return rule.signature(); });
  Batch<T> fullest = batch;
  if (signature.center) fullest.center = {&present, false};
  if (signature.weights && derivative) fullest.weights = {&present, false};
  const Derivative<T> any{};
  const Derivative<T>* const given = derivative ? &any : nullptr;
  return std::max(needed_bytes(batch, method, given), needed_bytes(fullest, method, given));
}

template <class T>
void prox(const Cuda& backend, const Batch<T>& batch, Method method,
          const Derivative<T>* derivative) {
  const Workspace workspace(backend, needed_bytes(batch, method, derivative));
  Arena arena = workspace.arena();
  Dispatch<T>(backend.stream, batch, method, derivative, arena).run();
}

template void prox(const Cuda&, const Batch<float>&, Method, const Derivative<float>*);
template void prox(const Cuda&, const Batch<double>&, Method, const Derivative<double>*);
template std::size_t workspace_size(const Batch<float>&, Method, bool);
template std::size_t workspace_size(const Batch<double>&, Method, bool);

}  // namespace batchprox::cuda
