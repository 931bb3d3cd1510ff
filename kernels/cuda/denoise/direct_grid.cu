// `direct` with a kernel for each phase, across the GPU: for long signals, for many in one problem,
// and for the choice of the smoothing.
#include <algorithm>

#include "common/progress.hpp"
#include "cuda/denoise/lanes.cuh"
#include "cuda/denoise/segmented_sweep.cuh"
#include "cuda/denoise/solvers.hpp"
#include "cuda/denoise/transpose.cuh"
#include "cuda/launch.cuh"

namespace batchprox::denoising {
namespace {

// Small thread blocks spread a few long signals over many multiprocessors.
constexpr int threads = 2 * warp;
constexpr int thread_blocks_for_128_registers = 8;

__device__ Index thread_in_grid() { return Index{blockIdx.x} * threads + threadIdx.x; }

template <class Phase>
__global__ void __launch_bounds__(threads, thread_blocks_for_128_registers)
    denoise_each_signal(Phase phase, UntypedBatch batch, Bundle bundle) {
  if (thread_in_grid() < bundle.signals) phase(batch, bundle, thread_in_grid());
}

template <class Phase, class T>
__global__ void __launch_bounds__(threads)
    denoise_each_segment(Phase phase, SignalBatch<T> batch, Bundle bundle) {
  const Index number = thread_in_grid();
  if (number < bundle.total_segments()) phase(batch, bundle, bundle.segment(number));
}

template <class Phase>
__global__ void __launch_bounds__(widest_team, 2)
    denoise_each_problem(Phase phase, UntypedBatch batch, Bundle bundle) {
  __shared__ Team::TempStorage storage;
  TeamLanes lanes(blockDim.x, &storage);
  phase(lanes, batch, bundle, blockIdx.x);
}

template <class Phase, class T>
__global__ void __launch_bounds__(threads)
    denoise_each_run(Phase phase, SignalBatch<T> batch, Bundle bundle) {
  if (thread_in_grid() < bundle.total_segments() * threads_per_run) {
    transpose_run(phase, batch, bundle, thread_in_grid());
  }
}

// A warp takes each tile.
template <class Phase, class T>
__global__ void __launch_bounds__(threads)
    denoise_each_tile(Phase phase, SignalBatch<T> batch, Bundle bundle) {
  __shared__ NoiseScratch scratch[threads / warp];
  const Index number = thread_in_grid() / warp;
  const Index tiles = noise_tiles(bundle.samples);
  if (number >= bundle.signals * tiles) return;
  WarpLanes lanes;
  phase(lanes, scratch[threadIdx.x / warp], batch, bundle, number / tiles, number % tiles);
}

template <class Stage>
__global__ void __launch_bounds__(threads, thread_blocks_for_128_registers)
    denoise_sweep_segments(Stage stage, Bundle bundle) {
  if (thread_in_grid() >= bundle.total_segments()) return;
  const Segment segment = bundle.segment(thread_in_grid());
  if (bundle.wants(segment.signal)) stage(bundle, segment);
}

template <class Stage>
__global__ void __launch_bounds__(threads, thread_blocks_for_128_registers)
    denoise_sweep_signals(Stage stage, Bundle bundle) {
  const Index signal = thread_in_grid();
  if (signal < bundle.signals && bundle.wants(signal)) stage(bundle, signal);
}

// Finds `count` fields from `first` on for each wanted signal, from its segments: a warp for each.
__global__ void __launch_bounds__(threads) denoise_totals(Bundle bundle, Field first, int count) {
  const Index task = thread_in_grid() / warp;
  const Index signal = task / count;
  const auto field = static_cast<Field>(static_cast<int>(first) + task % count);
  if (signal >= bundle.signals || !bundle.wants(signal)) return;
  WarpLanes lanes;
  double sum = 0;
  for (Index i = lanes.first(); i < bundle.segments; i += warp) {
    sum += bundle.of_segment(field, signal * bundle.segments + i);
  }
  const double total = lanes.sum(sum);
  if (lanes.first() == 0) bundle(field, signal) = total;
}

__global__ void __launch_bounds__(threads) denoise_any_wanted(Bundle bundle, int* found) {
  const Index signal = thread_in_grid();
  const bool here = __syncthreads_or(signal < bundle.signals && bundle.wants(signal)) != 0;
  if (here && threadIdx.x == 0) atomicOr(found, 1);
}

__global__ void __launch_bounds__(threads) denoise_report_problems(SignalsApart apart) {
  if (thread_in_grid() < apart.problems) apart.report_problem(thread_in_grid());
}

Index border_bytes(int order) {
  return order == 1   ? sizeof(gpu::Border<1>)
         : order == 2 ? sizeof(gpu::Border<2>)
                      : sizeof(gpu::Border<3>);
}

// The arrays of one bundle, which the bundles of a batch use in turn.
struct GridMemory {
  template <class T>
  GridMemory(cuda::Arena& arena, const SignalBatch<T>& batch, Index problems)
      : layout(batch, problems, warp, gpu_segment_length(batch.samples)),
        bundle(arena.take<double>(layout.doubles())),
        history(arena.take<double>(layout.segment_capacity * layout.history)),
        borders(arena.take<std::byte>(
            layout.segments == 1 ? 0 : layout.segment_capacity * border_bytes(batch.order))),
        found(arena.take<int>(1)) {}

  BundleLayout layout;
  double* bundle;
  double* history;
  std::byte* borders;
  int* found;
};

template <class T>
GridMemory take_memory(cuda::Arena& arena, const SignalBatch<T>& batch) {
  cuda::Arena counter;
  // A warp's worth of problems has no spare lanes.
  const GridMemory of_a_warp(counter, batch, warp);
  const Index affordable = policy::direct_workspace * warp / counter.used();
  return {arena, batch, std::clamp(affordable, Index{1}, batch.problems)};
}

template <class T>
class GridDirectEngine {
 public:
  GridDirectEngine(StreamHandle stream, const SignalBatch<T>& batch, const Bundle& bundle,
                   const GridMemory& memory, ProgressReporter& reporter)
      : stream_(stream),
        may_wait_(!cuda::is_capturing(stream)),
        batch_(batch),
        bundle_(bundle),
        memory_(memory),
        reporter_(reporter) {}

  template <class Phase>
  void signals(Phase phase) const {
    launch(denoise_each_signal<Phase>, bundle_.signals, phase, batch_, bundle_);
  }

  template <class Phase>
  void segments(Phase phase) const {
    launch(denoise_each_segment<Phase, T>, bundle_.total_segments(), phase, batch_, bundle_);
  }

  template <class Phase>
  void problems(Phase phase) const {
    cuda::launch_kernel("direct denoising", denoise_each_problem<Phase>,
                        {.grid = static_cast<unsigned>(bundle_.problems),
                         .threads = team_size(batch_.signals),
                         .stream = stream_},
                        phase, batch_, bundle_);
  }

  template <class Phase>
  void runs(Phase phase) const {
    launch(denoise_each_run<Phase, T>, bundle_.total_segments() * threads_per_run, phase, batch_,
           bundle_);
  }

  template <class Phase>
  void tiles(Phase phase) const {
    launch(denoise_each_tile<Phase, T>, bundle_.signals * noise_tiles(bundle_.samples) * warp,
           phase, batch_, bundle_);
  }

  void sweep(Pass pass) {
    if (pass == Pass::describe) {
      over_segments(gpu::DescribeSegment{});
      if (is_cut()) over_signals(gpu::DescribeSignal{});
      return;
    }
    ++sweeps_;
    const gpu::SweepArguments arguments{pass, memory_.history, memory_.borders};
    if (batch_.order == 1) smooth<1>(arguments);
    if (batch_.order == 2) smooth<2>(arguments);
    if (batch_.order == 3) smooth<3>(arguments);
    if (!is_cut() || pass == Pass::score) return;
    const Field first = pass == Pass::newton ? Field::slope : Field::residual;
    const int count = static_cast<int>(Field::roughness) - static_cast<int>(first) + 1;
    launch(denoise_totals, bundle_.signals * count * warp, bundle_, first, count);
  }

  [[nodiscard]] bool any_wanted() const {
    if (!may_wait_) return true;
    int found = 0;
    cuda::check(cudaMemsetAsync(memory_.found, 0, sizeof found, stream_), "clearing a flag");
    launch(denoise_any_wanted, bundle_.signals, bundle_, memory_.found);
    detail::copy_bytes(&found, memory_.found, sizeof found, stream_);
    synchronize(stream_);
    reporter_.poll(guess_finished_share(sweeps_) * bundle_.problems / batch_.problems);
    return found != 0;
  }

 private:
  [[nodiscard]] bool is_cut() const { return bundle_.segments > 1; }

  template <int order>
  void smooth(const gpu::SweepArguments& arguments) const {
    if (is_cut()) {
      over_segments(gpu::SummariseSegment<order>{arguments});
      over_signals(gpu::JoinSegments<order>{arguments});
    }
    over_segments(gpu::SmoothSegment<order>{arguments});
    if (is_cut() && arguments.pass == Pass::newton) {
      over_signals(gpu::JoinForms<order>{arguments});
      over_segments(gpu::DifferentiateSegment<order>{arguments});
    }
  }

  template <class Stage>
  void over_segments(Stage stage) const {
    launch(denoise_sweep_segments<Stage>, bundle_.total_segments(), stage, bundle_);
  }

  template <class Stage>
  void over_signals(Stage stage) const {
    launch(denoise_sweep_signals<Stage>, bundle_.signals, stage, bundle_);
  }

  // With a thread for each of `count` items.
  template <class... Parameters>
  void launch(void (*kernel)(Parameters...), Index count,
              const std::type_identity_t<Parameters>&... arguments) const {
    const auto grid = static_cast<unsigned>(divide_up(count, threads));
    cuda::launch_kernel("direct denoising", kernel,
                        {.grid = grid, .threads = threads, .stream = stream_}, arguments...);
  }

  StreamHandle stream_;
  bool may_wait_;
  const SignalBatch<T>& batch_;
  const Bundle& bundle_;
  const GridMemory& memory_;
  ProgressReporter& reporter_;
  int sweeps_ = 0;
};

}  // namespace

template <class T>
void GridDirect<T>::reserve(cuda::Arena& arena, const SignalBatch<T>& batch) {
  take_memory(arena, batch);
}

template <class T>
void GridDirect<T>::solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                          const Progress& progress) {
  const GridMemory memory = take_memory(arena, batch);
  const Index most = memory.layout.problems;
  ProgressReporter reporter(progress);
  for (Index index = 0; index * most < batch.problems; ++index) {
    // A bundle of single signals has no wait of its own.
    if (index > 0 && progress && !cuda::is_capturing(stream)) {
      synchronize(stream);
      reporter.advance(static_cast<double>(most) / batch.problems);
    }
    Bundle bundle = memory.layout.bundle(batch, index, memory.bundle);
    GridDirectEngine<T> engine(stream, batch, bundle, memory, reporter);
    batch.choose ? choose_and_solve_bundle(engine, batch, bundle) : solve_bundle(engine, batch);
  }
}

void report_problems(StreamHandle stream, const SignalsApart& apart) {
  const auto grid = static_cast<unsigned>(divide_up(apart.problems, threads));
  cuda::launch_kernel("direct denoising", denoise_report_problems,
                      {.grid = grid, .threads = threads, .stream = stream}, apart);
}

template struct GridDirect<float>;
template struct GridDirect<double>;

}  // namespace batchprox::denoising
