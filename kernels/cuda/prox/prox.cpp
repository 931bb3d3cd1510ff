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
      if (batch_.dim * sizeof(T) <= block_bytes_per_lane) segments.blocks = evened_blocks();
      segments.in_each = segments.in_problem(batch_.blocks);
      segments.most = batch_.problems * segments.in_each;
      run_long(all, segments, unbounded);
    }
  }

 private:
  [[nodiscard]] bool launching() const { return !arena_.only_counts(); }
  [[nodiscard]] bool differentiates() const { return contents_.derivative != nullptr; }
  [[nodiscard]] Index filling_warps() const {
    return Index{multiprocessors_} * filling_warps_per_multiprocessor;
  }

  // Empty unless a multiprocessor holds only one problem at a time.
  [[nodiscard]] Prefetch plan_prefetch(const TileLayout& layout) const {
    const std::size_t tile_bytes = sizeof(T) * layout.size;
    const bool is_alone =
        2 * layout.threads > most_threads || 2 * tile_bytes > limits_.shared_per_block;
    const bool has_room =
        tile_bytes + 4 * layout.threads + static_shared <= limits_.shared_per_block;
    if (batch_.offsets != nullptr || layout.owners <= 32 || !is_alone || !has_room) return {};
    const Index ahead = multiprocessors_;
    if (batch_.problems <= ahead) return {};
    const auto bytes =
        static_cast<int>(batch_.blocks * batch_.dim * element_bytes<T>(batch_.storage));
    Prefetch plan{batch_.problems - ahead, bytes, static_cast<int>(tile_bytes)};
    int left = std::max(cache_bytes_per_multiprocessor - bytes, 0);
    Prefetch::Array* next = plan.arrays;
    for (const void* array : {batch_.x, derivative_.direction}) {
      if (array == nullptr) continue;
      *next = {static_cast<const char*>(array) + ahead * bytes, std::min(bytes, left)};
      left -= next++->bytes;
    }
    return plan;
  }

  void run_on_chip(const TileLayout& layout, std::span<const Selection> selections,
                   Index most_grid) const {
    OnChip<T> work{batch_, derivative_, differentiates(), layout, plan_prefetch(layout), 0, {}};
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
          search_directly(stream_, work, most, most_grid, filling_warps()))
        return;
    }
    // A thread block that is alone on its multiprocessor stays there, to spare the change of shift.
    if (work.prefetch.problems > 0) most_grid = multiprocessors_;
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

  // The blocks of a segment, such that the warps of a thread block get equal shares of a problem,
  // and that the norms find room in the tile too.
  [[nodiscard]] int evened_blocks() const {
    constexpr Index warps = problem_threads / 32;
    constexpr Index values = segment_bytes / sizeof(T);
    const Index round = batch_.dim == 1 ? 32 * pack_width<T> : 32;
    const Index most =
        batch_.dim == 1 ? values : values * 15 / 16 / (batch_.dim + 1) / round * round;
    const Index segments = divide_up(batch_.blocks, warps * most) * warps;
    return static_cast<int>(divide_up(batch_.blocks, segments * round) * round);
  }

  void run_long(Selection selection, const Segments& segments, Index most_grid) {
    LongWork<T> work{batch_, derivative_, selection, segments, most_grid};
    // The norm of a short block costs less to measure again than to write and read.
    const bool are_short = batch_.dim * sizeof(T) <= block_bytes_per_lane;
    if (batch_.dim > 1 && (!are_short || contents_.sorting || differentiates())) measure(work);
    work.outcomes = arena_.take<Outcome<T>>(selection.most);
    if (contents_.sorting) {
      solve_sorted(stream_, work, arena_);
    } else {
      prepare_search(work);
      if (run_fused(work)) return;
      if (derivative_.saved == nullptr) search(work);
    }
    if (!differentiates()) return run_step(work, Step::results);

    work.pulls = arena_.take<Pulls<T>>(segments.most);
    work.drifts = arena_.take<Drift<T>>(selection.most);
    run_step(work, Step::pulls);
    if (launching()) join_pulls(stream_, work);
    run_step(work, Step::responses);
  }

  void measure(LongWork<T>& work) {
    const bool in_pieces = work.segments.pieces > 1;
    work.norms = arena_.take<T>(batch_.total_blocks());
    if (in_pieces) work.piece_norms = arena_.take<T>(work.segments.most);
    if (differentiates()) work.along = arena_.take<T>(batch_.total_blocks());
    if (differentiates() && in_pieces) work.piece_along = arena_.take<T>(work.segments.most);
    run_step(work, Step::measure);
    if (in_pieces && launching()) join_pieces(stream_, work);
  }

  void prepare_search(LongWork<T>& work) {
    if (!work.is_sampled(batch_.blocks)) return;
    work.brackets = arena_.take<Bracket<T>>(work.selection.most);
    work.filtered = arena_.take<Filtered<T>>(work.segments.most);
    work.kept_terms = arena_.take<T>(work.segments.most * work.room() * term_numbers(true));
  }

  void search(const LongWork<T>& work) const {
    if (work.is_sampled(batch_.blocks)) {
      run_step(work, Step::sample);
      run_step(work, Step::filter);
    }
    run_step(work, Step::solve);
  }

  // The whole prox in one launch, if that suits the call.
  [[nodiscard]] bool run_fused(LongWork<T> work) const {
    if (!launching() || differentiates() || batch_.offsets != nullptr || work.norms != nullptr ||
        work.segments.in_each > most_fused_segments ||
        batch_.problems < Index{multiprocessors_} * fused_problems_per_multiprocessor)
      return false;
    TileLayout layout = layout_for(work, Step::results);
    layout.tiles = problem_threads / 32;
    // Two thread blocks share a multiprocessor, and each has its static memory and the driver's.
    const auto shared_bytes = static_cast<int>(limits_.shared_per_block / 2 - 2 * static_shared);
    work.handover = std::max<int>(sizeof(T) * layout.size * layout.tiles, search_bytes);
    const int left = shared_bytes - work.handover - static_cast<int>(sizeof(Handover<T>));
    if (left < 0) return false;
    work.near_room =
        left / static_cast<int>(work.segments.in_each * term_numbers(!!batch_.weights) * sizeof(T));
    run_steps(stream_, work, Step::sample, Step::results, layout, shared_bytes);
    return true;
  }

  void run_step(const LongWork<T>& work, Step step) const {
    if (!launching()) return;
    if (!is_pass(step)) return run_steps(stream_, work, step, step, {}, search_bytes);
    const TileLayout layout = layout_for(work, step);
    run_steps(stream_, work, step, step, layout, sizeof(T) * layout.size * layout.tiles);
  }

  [[nodiscard]] int term_numbers(bool weighted) const {
    return with_family(batch_.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
      return numbers_in_term<T, Family>(weighted);
    });
  }

  // Each pass reads only what it needs.
  [[nodiscard]] TileLayout layout_for(const LongWork<T>& work, Step step) const {
    Batch<T> read = batch_;
    if (step == Step::measure) read.weights = {};
    const TileContents<T> contents{read, step == Step::filter ? nullptr : contents_.derivative,
                                   false, limits_.shared_per_block};
    const bool values = work.norms == nullptr || (step != Step::filter && step != Step::pulls);
    const auto dim = static_cast<int>(std::min<Index>(batch_.dim, work.segments.values));
    return segment_layout(contents, work.segments.blocks, dim, values,
                          step == Step::measure ? nullptr : work.norms,
                          step == Step::pulls ? work.along : nullptr);
  }

  Limits limits_ = limits();
  int multiprocessors_ = std::min(limits_.multiprocessors, index_limits.multiprocessors);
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
