// batchprox denoise: an array streams through in chunks, and a table is solved whole.
#include <algorithm>
#include <memory>

#include "batchprox/device.hpp"
#include "cli/chunked_run.hpp"
#include "cli/denoise_report.hpp"
#include "cli/table_flags.hpp"
#include "core/check.hpp"
#include "io/text_file.hpp"

namespace batchprox::cli {
namespace {

// Solves consecutive problems, and holds their results until the next call.
template <class T>
class ChunkSolver {
 public:
  ChunkSolver(Context& context, const DenoiseInput& input) : input_(input) {
    for (const io::CsrMatrix& m : input.operators) {
      operators_.push_back({m.rows, m.columns, m.row_offsets, m.column_indices, m.values});
    }
    model_ = {.order = input.order, .time = input.time, .operators = operators_};
    if (!input.lambda.empty()) model_.lambda = 1;
    options_ = {.method = input.method,
                .tolerance = input.tolerance,
                .max_iterations = input.max_iterations};
    settings = denoise_settings(model_, options_);
    backend = context.backend(work());
    // Each thread has scratch memory of its own, so a tight limit leaves fewer.
    if (auto* cpu = std::get_if<Cpu>(&backend)) {
      while (cpu->threads != 1 && 2 * fixed_bytes() > context.memory_limit()) {
        cpu->threads = std::max((cpu->threads == 0 ? cpu_threads() : cpu->threads) / 2, 1);
      }
    }
  }

  [[nodiscard]] Index bytes_per_problem() const {
    const Index samples = input_.shape.signals * input_.shape.samples + input_.start.per_problem() +
                          input_.sample_weights.per_problem();
    // The library's outputs, the records, and the model's numbers are each no more than a record.
    return samples * sizeof(T) + 3 * DenoiseRecord::size(input_.shape.signals) * sizeof(double);
  }

  [[nodiscard]] Index fixed_bytes() const {
    const Index shared = (input_.time.size() + 2 * input_.sample_weights.shared()) * sizeof(double);
    const auto* cpu = std::get_if<Cpu>(&backend);
    if (cpu == nullptr) return shared;
    DenoiseModel<T> model = model_;
    // Only their presence matters here.
    if (!input_.sample_weights.empty()) model.sample_weights = {nullptr, input_.shape.samples};
    return shared + denoise_scratch_size(*cpu, model, input_.shape, input_.method);
  }

  void solve(Index first, Index count, const Progress& progress) {
    input_.signals.read(first, count, x);
    input_.check_gaps<T>(x, first);
    input_.start.read(first, count, start_);
    input_.sample_weights.read(first, count, sample_weights_);
    input_.lambda.read(first, count, lambda_);
    input_.weights.read(first, count, weights_);
    input_.noise.read(first, count, noise_);
    DenoiseModel<T> model = model_;
    if (model.lambda) model.lambda = lambda_;
    model.weights = weights_;
    model.noise = noise_;
    model.sample_weights = sample_weights_;
    run(model, {count, input_.shape.signals, input_.shape.samples}, progress);
  }

  Backend backend;
  DenoiseSettings settings;
  std::vector<T> x;
  std::vector<double> records;

 private:
  [[nodiscard]] Work work() const {
    const bool direct = settings.method == DenoiseMethod::direct;
    const bool chooses = input_.lambda.empty();
    const auto values = static_cast<double>(input_.shape.total_values());
    // A GPU gives the banded solves one thread for each signal, so it needs many.
    constexpr Index enough_signals = 1024;
    const bool suits_gpu = !(direct || chooses) || input_.shape.total_signals() >= enough_signals;
    const double seconds_per_value = (chooses ? 4e-7 : 0) + (direct ? 1e-7 : 1e-6);
    return {2 * values * sizeof(T), suits_gpu ? values * seconds_per_value : 0};
  }

  void run(const DenoiseModel<T>& model, const SignalShape& shape, const Progress& progress) {
    std::vector<double> objective(shape.problems), gap(shape.problems), lambda(shape.problems);
    std::vector<Index> iterations(shape.problems);
    std::vector<std::uint8_t> converged(shape.problems);
    std::vector<Status> status(shape.problems);
    std::vector<double> weights(shape.total_signals());
    std::vector<std::int32_t> strides(shape.total_signals());
    denoise(backend, model, shape, x, x,
            {.method = options_.method,
             .tolerance = options_.tolerance,
             .max_iterations = options_.max_iterations,
             .start = start_,
             .progress = progress,
             .objective = objective,
             .gap = gap,
             .iterations = iterations,
             .converged = converged,
             .status = status,
             .lambda = lambda,
             .weights = weights,
             .noise_stride = strides});

    records.resize(shape.problems * DenoiseRecord::size(shape.signals));
    double* record = records.data();
    for (Index i = 0; i < shape.problems; ++i) {
      record[DenoiseRecord::objective] = objective[i];
      record[DenoiseRecord::gap] = gap[i];
      record[DenoiseRecord::iterations] = static_cast<double>(iterations[i]);
      record[DenoiseRecord::converged] = converged[i];
      record[DenoiseRecord::status] = static_cast<int>(status[i]);
      record[DenoiseRecord::lambda] = lambda[i];
      record =
          std::copy_n(&weights[i * shape.signals], shape.signals, record + DenoiseRecord::fields);
      record = std::copy_n(&strides[i * shape.signals], shape.signals, record);
    }
  }

  const DenoiseInput& input_;
  std::vector<SparseMatrix> operators_;
  DenoiseModel<T> model_;
  DenoiseOptions<T> options_;
  std::vector<T> start_, sample_weights_;
  std::vector<double> lambda_, weights_, noise_;
};

// The plot of the first problem, which `solver` has just solved.
template <class T>
void write_plot(io::OutputFile& file, const DenoiseInput& input, const ChunkSolver<T>& solver) {
  std::vector<double> before;
  input.signals.read(0, 1, before);
  const std::vector<double> after(solver.x.begin(), solver.x.begin() + before.size());
  file.write(plot_denoising(input, before, after, {solver.records.data(), input.shape.signals}));
}

std::unique_ptr<io::OutputFile> open_plot(const Context& context) {
  if (!context.arguments.has("--plot") || !cluster::leads()) return nullptr;
  return std::make_unique<io::OutputFile>(context.arguments.text("--plot"));
}

template <class T>
Exit stream_array(Context& context, const DenoiseInput& input, const std::string& output) {
  ChunkSolver<T> solver(context, input);
  const SignalShape& shape = input.shape;
  const bool plots = context.arguments.has("--plot");
  const Index plot_bytes = plots ? (2 * shape.signals + 1) * shape.samples * sizeof(double) : 0;
  ChunkedRun run(context, solver.backend,
                 {.problems = shape.problems,
                  .bytes_per_problem = solver.bytes_per_problem(),
                  .fixed_bytes = solver.fixed_bytes() + plot_bytes,
                  .outputs = {{output, io::npy_type<T>(), input.array_shape}},
                  .record_bytes = DenoiseRecord::size(shape.signals) * Index{sizeof(double)},
                  .scattered = input.scattered});
  const std::unique_ptr<io::OutputFile> plot = open_plot(context);
  bool plotted = false;
  run.solve([&](const Chunk& chunk) {
    solver.solve(chunk.first, chunk.count, chunk.progress);
    run.write(0, chunk, solver.x);
    run.write_records(chunk, solver.records);
    if (plot == nullptr || chunk.first != 0) return;
    write_plot(*plot, input, solver);
    plotted = true;
  });
  if (!cluster::leads()) return Exit::done;
  if (plot != nullptr && !plotted) {
    // The run that was stopped had the first problem.
    solver.solve(0, 1, {});
    write_plot(*plot, input, solver);
  }
  run.commit({plot.get()});
  return report_denoising(
      context, input, solver.backend, solver.settings,
      [&](Index first, std::vector<double>& values) { run.read_records(first, values); });
}

template <class T>
void write_whole(io::OutputFile& file, const std::string& path, const DenoiseInput& input,
                 View<const T> x) {
  if (io::is_npy_path(path)) {
    io::write_npy(file, input.array_shape, x);
  } else if (input.table) {
    file.write(input.table->rewritten(input.columns, x));
  } else {
    std::vector<std::string> names(input.shape.signals);
    for (Index i = 0; i < input.shape.signals; ++i) names[i] = input.signal_name(i);
    file.write(io::format_table(names, x, io::lower_case(path).ends_with(".tsv") ? '\t' : ','));
  }
}

template <class T>
Exit solve_whole(Context& context, const DenoiseInput& input, const std::string& output) {
  if (input.shape.problems != 1) {
    detail::refuse(input.path, " holds ", input.shape.problems, " problems, and the table ", output,
                   " can hold one; write to a .npy file");
  }
  if (!cluster::leads()) return Exit::done;
  ChunkSolver<T> solver(context, input);
  // A table's text is held as it was read and as it will be written.
  constexpr Index text_bytes_per_value = 40;
  context.require_memory(input.path, solver.bytes_per_problem() + solver.fixed_bytes() +
                                         input.shape.total_values() * text_bytes_per_value);
  io::OutputFile file(output);
  const std::unique_ptr<io::OutputFile> plot = open_plot(context);
  solver.solve(0, 1, context.console.progress());
  context.console.clear_bar();
  write_whole<T>(file, output, input, solver.x);
  if (plot != nullptr) write_plot(*plot, input, solver);
  io::OutputFile::commit_together({&file, plot.get()});
  return report_denoising(
      context, input, solver.backend, solver.settings,
      [&](Index /*first*/, std::vector<double>& values) { values = solver.records; });
}

Exit run(Context& context) {
  const std::string output = context.arguments.text("--output");
  const std::string plot = context.arguments.text("--plot");
  if (context.arguments.has("--plot") && !io::lower_case(plot).ends_with(".svg")) {
    detail::refuse("--plot is ", plot, "; the plot is SVG, so its name must end in .svg");
  }
  const DenoiseInput input(context);
  if (!plot.empty() && input.shape.problems == 0) {
    detail::refuse("--plot has nothing to show: ", input.path, " holds no problem");
  }
  if (!input.table && io::is_npy_path(output)) {
    return (input.float32 ? stream_array<float> : stream_array<double>)(context, input, output);
  }
  return (input.float32 ? solve_whole<float> : solve_whole<double>)(context, input, output);
}

const Registration registration({
    .name = "denoise",
    .help = "Smooth noisy signals, and fill their gaps",
    .flags = with_table_flags({
        {"IN", "FILE", "A table, or .npy of shape ([[problems,] signals,] samples)",
         Flag::required},
        {"-o,--output", "FILE", "The result: .npy, or else a table", Flag::required | Flag::output},
        {"--lambda", "V", "How much to smooth; by default chosen by cross-validation"},
        {"--weights", "V", "With --lambda: how closely each signal is kept (default 1)"},
        {"--noise", "V", "Instead of --lambda: the standard deviation of each signal's noise"},
        {"--order", "1|2|3", "The order of the differences that measure roughness (default 2)"},
        {"--operator", "FILE.mtx", "Instead of differences: one sparse matrix, or one per signal",
         Flag::repeated},
        {"--method", "NAME", "auto, direct, fb or fista"},
        {"--tol", "T", "The relative duality gap at which to stop"},
        {"--max-iter", "K", "The most iterations for a problem"},
        {"--start", "FILE", "A guess at the result, such as an earlier output"},
        {"--columns", "LIST", "The signals of a table, by name or position from 1, as 2-9"},
        {"--rows", "", "Each row of the table is a signal"},
        {"--time", "COLUMN", "The time of each sample, if uneven; for an array, a .npy file"},
        {"--sample-weights", "COLUMN", "The weight of each sample; for an array, a .npy file"},
        {"--plot", "FILE.svg", "Draw each signal before and after", Flag::output},
        resume_flag,
    }),
    .run = run,
});

}  // namespace
}  // namespace batchprox::cli
