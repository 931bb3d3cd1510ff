// Chooses the kernels for a call. The same code, with an arena that only counts, answers the
// workspace query.
#include "cuda/prox/prox.hpp"

#include <algorithm>
#include <bit>
#include <limits>

#include "cuda/prox/layout.hpp"

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;

constexpr Index unbounded = std::numeric_limits<Index>::max();

template <class T>
class Dispatch {
 public:
  Dispatch(StreamHandle stream, const Batch<T>& batch, const Derivative<T>* derivative,
           Arena& arena)
      : stream_(stream),
        batch_(batch),
        derivative_(derivative != nullptr ? *derivative : Derivative<T>{}),
        arena_(arena) {}

  void run(Method method, bool derivative) {
    if (batch_.blocks == 0 && !ragged()) {
      if (launching()) report_empty(stream_, batch_, derivative_);
    } else if (derivative) {
      differentiate_all();
    } else if (method == Method::sort) {
      sort();
    } else if (ragged()) {
      newton_ragged();
    } else if (const auto layout = uniform_layout(batch_.blocks, batch_.dim, staging())) {
      fused({batch_.problems}, *layout, unbounded);
    } else {
      newton_streamed({batch_.problems});
    }
  }

 private:
  [[nodiscard]] bool ragged() const { return batch_.offsets != nullptr; }
  [[nodiscard]] bool launching() const { return !arena_.only_counts(); }

  [[nodiscard]] Staging staging() const {
    return {sizeof(T), static_cast<bool>(batch_.weights), limits_.shared_per_block};
  }

  // The host cannot know how long a list is, so a launch over one just fills the GPU.
  [[nodiscard]] Index listed_grid() const {
    return Index{limits_.multiprocessors} * listed_blocks_per_multiprocessor;
  }

  Classes classes_of(const std::vector<Index>& most_blocks) {
    Classes classes;
    for (const Index most : most_blocks) classes.most_blocks[classes.count++] = most;
    classes.take_memory(arena_, batch_.problems);
    if (launching()) classify(stream_, batch_, derivative_, classes);
    return classes;
  }

  // Its size is 0 if the batch is too small to hold a problem of the class.
  [[nodiscard]] Selection members(const Classes& classes, int which) const {
    const Index shortest = which == 0 ? 1 : classes.most_blocks[which - 1] + 1;
    const Index most = shortest > classes.most_blocks[which]
                           ? 0
                           : std::min(batch_.problems, batch_.blocks / shortest);
    return {most, launching() ? classes.lists + which * batch_.problems : nullptr,
            launching() ? classes.listed + which : nullptr};
  }

  void fused(Selection selection, const FusedLayout& layout, Index most_grid) const {
    if (!launching() || selection.most == 0) return;
    const Index grid = std::min(divide_up(selection.most, layout.rows * layout.groups), most_grid);
    if constexpr (std::is_same_v<T, float>) {
      with_rule(batch_.kind,
                [&](auto rule) { launch_fused(stream_, rule, batch_, selection, layout, grid); });
    } else {
      launch_fused(stream_, AnyRule(batch_.kind), batch_, selection, layout, grid);
    }
  }

  Pipeline<T> pipeline(bool solutions = true) {
    Pipeline<T> stages{batch_, AnyRule(batch_.kind)};
    if (batch_.dim > 1) stages.norms = arena_.take<T>(batch_.total_blocks());
    if (!solutions) return stages;
    if (stages.pieces_per_block() > 1)
      stages.pieces = arena_.take<T>(batch_.total_blocks() * stages.pieces_per_block());
    stages.solutions = arena_.take<Solution<T>>(batch_.problems);
    return stages;
  }

  // Teams that suit problems of `values`.
  [[nodiscard]] Spans spans(Selection selection, Index values) const {
    const auto lanes =
        std::bit_ceil(static_cast<std::uint64_t>(divide_up(values, streamed_values_per_lane)));
    const int team = values > warp_values ? stream_threads
                                          : static_cast<int>(std::min<std::uint64_t>(lanes, 32));
    const Index grid = divide_up(selection.most, stream_threads / team);
    const Index tiles =
        std::min(divide_up(values, tile_values), ragged() ? ragged_tiles : most_grid_rows);
    return {selection, team, static_cast<int>(tiles),
            ragged() ? std::min(grid, listed_grid()) : grid};
  }

  [[nodiscard]] Spans spans(Selection selection) const {
    return spans(selection, std::max(batch_.blocks * batch_.dim, ragged() ? warp_values + 1 : 1));
  }

  void newton_streamed(Selection selection) {
    const Pipeline<T> stages = pipeline();
    const bool sampled = !ragged() && batch_.blocks > sampled_blocks;
    if (launching()) measure(stream_, stages, spans(selection));
    if (sampled) solve_sampled(stream_, stages, arena_);
    if (!launching()) return;
    solve_streamed(stream_, stages, spans(selection), /*only_unsolved=*/sampled);
    apply(stream_, stages, spans(selection));
  }

  void newton_ragged() {
    std::vector<FusedLayout> layouts;
    std::vector<Index> most_blocks;
    for (const int team : ragged_teams) {
      const auto [layout, blocks] = ragged_layout(team, batch_.dim, staging());
      layouts.push_back(layout);
      most_blocks.push_back(blocks);
    }
    most_blocks.push_back(unbounded);
    const Classes classes = classes_of(most_blocks);
    for (int which = 0; which < std::ssize(layouts); ++which)
      fused(members(classes, which), layouts[which], listed_grid());
    if (const Selection rest = members(classes, classes.count - 1); rest.most > 0)
      newton_streamed(rest);
  }

  void sort() {
    const Selection all =
        ragged() ? members(classes_of({unbounded}), 0) : Selection{batch_.problems};
    if (all.most == 0) return;
    const Pipeline<T> stages = pipeline();
    if (launching()) measure(stream_, stages, spans(all));
    solve_sorted(stream_, stages, spans(all), arena_);
    if (launching()) apply(stream_, stages, spans(all));
  }

  void differentiate_all() {
    const Pipeline<T> stages = pipeline(/*solutions=*/false);
    const auto launch = [&](const Spans& where) {
      if (launching() && where.selection.most > 0)
        differentiate(stream_, stages, derivative_, where);
    };
    if (!ragged()) return launch(spans({batch_.problems}));
    const Classes classes = classes_of({warp_values / batch_.dim, unbounded});
    launch(spans(members(classes, 0), warp_values));
    launch(spans(members(classes, 1)));
  }

  StreamHandle stream_;
  const Batch<T>& batch_;
  Derivative<T> derivative_;
  Arena& arena_;

  Limits limits_ = limits();
};

}  // namespace

template <class T>
std::size_t workspace_size(const Batch<T>& batch, Method method, bool derivative) {
  Arena counter;
  Dispatch<T>(nullptr, batch, nullptr, counter).run(method, derivative);
  return counter.bytes();
}

template <class T>
void prox(const Cuda& backend, const Batch<T>& batch, Method method,
          const Derivative<T>* derivative) {
  const Workspace workspace(backend, workspace_size(batch, method, derivative != nullptr));
  Arena arena = workspace.arena();
  Dispatch<T>(backend.stream, batch, derivative, arena).run(method, derivative != nullptr);
}

template void prox(const Cuda&, const Batch<float>&, Method, const Derivative<float>*);
template void prox(const Cuda&, const Batch<double>&, Method, const Derivative<double>*);
template std::size_t workspace_size(const Batch<float>&, Method, bool);
template std::size_t workspace_size(const Batch<double>&, Method, bool);

}  // namespace batchprox::cuda
