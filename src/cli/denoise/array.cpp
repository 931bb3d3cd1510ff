// batchprox denoise on an array, which streams through in chunks if the result is an array too.
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "cli/denoise/outputs.hpp"
#include "cli/denoise/plot.hpp"
#include "cli/denoise/record.hpp"
#include "cli/denoise/report.hpp"
#include "cli/stream/chunked_run.hpp"
#include "cli/stream/journal.hpp"
#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "io/file_format.hpp"
#include "io/tables/table.hpp"
#include "signals/direction.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::cli {
namespace {

using detail::message;
using detail::refuse;

// Transposes each of the consecutive matrices of rows × columns in `values`.
template <class T>
void transpose_each(std::vector<T>& values, Index rows, Index columns) {
  if (values.empty() || rows == 1 || columns == 1) return;
  std::vector<T> matrix(rows * columns);
  for (auto first = values.begin(); first != values.end(); first += rows * columns) {
    std::copy_n(first, matrix.size(), matrix.begin());
    for (Index row = 0; row < rows; ++row) {
      for (Index c = 0; c < columns; ++c) first[c * rows + row] = matrix[row * columns + c];
    }
  }
}

// Whether this goes on with a run of 0.1.0 or 0.2.0. Those counted their work in the file's
// problems even with no λ, and had settled the axis.
bool resumes_early_run(const DenoiseFlags& flags) {
  if (!flags.arguments.has("--resume")) return false;
  try {
    const std::string version = Journal::load(flags.output + ".resume").settings["the version"];
    return version == "0.1.0" || version == "0.2.0";
  } catch (const io::InputError&) {
    return false;  // The run itself tells of a journal that is absent or damaged.
  }
}

// The array and the flags that go with it. It is read in slabs, which are the smallest stretches of
// the file that hold whole problems: one problem, unless the samples are not on the last axis.
struct ArrayInput {
  ArrayInput(Context& context, const DenoiseFlags& flags, signals::Remarks& remarks) {
    const Arguments& arguments = flags.arguments;
    io::NpyReader file = open_array(flags.input, context.memory_limit());
    const SignalShape joint = read_shape(file, flags);
    early = resumes_early_run(flags);
    apart = flags.each || (!flags.lambda_given && !early);
    shape = apart ? SignalShape{joint.total_signals(), 1, joint.samples} : joint;
    slab_problems = std::max<Index>(interleaved / shape.signals, 1);
    if (!arguments.has("--axis") && !early) {
      const auto value_at = [&](Index position) {
        double value = 0;
        file.read(position, View(&value, 1));
        return value;
      };
      signals::check_last_axis(extents, value_at, remarks);
    }
    flags.check_operators(shape);
    float32 = context.use_float32(file);
    scattered = file.fortran_order();
    values = {std::move(file), shape.samples};

    if (const auto given = flags.time_given ? arguments.array("--time") : std::nullopt) {
      detail::check_size("--time", given->size(), shape.samples, "one per sample");
      time = given->read_all<double>();
      signals::remark_on_pooling(time, remarks);
    }
    for (const std::string& cell : arguments.texts("--missing")) {
      const auto numbers = parse_numbers(cell);
      if (!numbers) refuse("--missing is '", cell, "'; for an array it must be a number");
      missing.insert(missing.end(), numbers->begin(), numbers->end());
    }
    if (arguments.has("--start")) {
      start = {flags.open_like_result("--start", extents), shape.samples};
    }
    const std::vector<Index> full{joint.problems, joint.signals, joint.samples};
    auto weights = arguments.array("--sample-weights");
    weights_interleaved = interleaved > 1 && weights && weights->shape() == extents;
    sample_weights = weights && weights_interleaved
                         ? BatchValues(std::move(*weights), shape.samples)
                         : trailing_values(arguments, "--sample-weights", full, shape.samples, 0,
                                           message("(samples,), (signals, samples) or all of ",
                                                   io::shape_text(extents)));
  }

  SignalShape read_shape(const io::NpyReader& file, const DenoiseFlags& flags) {
    const std::string& path = flags.input;
    for (const std::string_view flag : {"--columns", "--group", "--time-unit", "--date-order"}) {
      if (flags.arguments.has(flag)) refuse(flag, " is for a table, and ", path, " is an array");
    }
    if (file.type().is_complex())
      refuse(path, " is ", file.type().name(), "; signals must be real");
    extents = file.shape();
    const Index rank = std::ssize(extents);
    if (rank == 0 || rank > 3) {
      refuse(path, " has the shape ", io::shape_text(extents),
             "; it must be (problems, signals, samples), (signals, samples) or (samples,)");
    }
    axis = (flags.arguments.integer("--axis", -rank, rank - 1).value_or(-1) + rank) % rank;
    for (Index d = axis + 1; d < rank; ++d) interleaved *= extents[d];
    signal_extents = extents;
    signal_extents.erase(signal_extents.begin() + axis);
    std::vector<Index> others = signal_extents;
    others.insert(others.begin(), 3 - rank, 1);
    if (others[1] == 0 || extents[axis] == 0) {
      refuse(path, " has the shape ", io::shape_text(extents), "; a problem must have samples");
    }
    problems_in_file = others[0], signals_in_file = others[1];
    return {others[0], others[1], extents[axis]};
  }

  [[nodiscard]] Index slabs() const { return shape.problems / slab_problems; }

  // The shape of the file, and the same without its samples.
  std::vector<Index> extents, signal_extents;
  Index axis = 0;
  // How many signals alternate in the file, sample by sample.
  Index interleaved = 1;
  Index problems_in_file = 0, signals_in_file = 0;
  // Whether the run is one that an early version began, and whether each signal is a problem.
  bool early = false, apart = false;
  // As the solver sees it.
  SignalShape shape;
  Index slab_problems = 1;
  bool float32 = false;
  // Whether the array is in Fortran order.
  bool scattered = false;

  std::vector<double> time, missing;
  BatchValues values, start, sample_weights;
  bool weights_interleaved = false;
};

// Solves consecutive slabs, and holds their results, signal after signal, until the next call.
template <class T>
class ChunkSolver {
 public:
  ChunkSolver(Context& context, const DenoiseFlags& flags, const ArrayInput& input)
      : backend(context.backend(flags.work(input.shape, input.float32))),
        flags_(flags),
        input_(input),
        smoothing_(flags.smoothing),
        parameters_(flags.arguments, input.problems_in_file, input.signals_in_file),
        naming_(signals::name_by_position(input.extents, input.axis)) {
    // Each thread has scratch memory of its own, so a tight limit leaves fewer.
    const double lambda = 1;
    for (Cpu& host = smoothing_.host;; host.threads = cpu::thread_count(host) / 2) {
      if (std::holds_alternative<Cpu>(backend)) backend = host;
      footprint_ = signals::footprint_of<T>(backend, smoothing_,
                                            {.shape = input.shape,
                                             .time = input.time,
                                             .lambda = {&lambda, flags.lambda_given ? 1 : 0}},
                                            !input.sample_weights.empty());
      if (cpu::thread_count(host) == 1 || 2 * fixed_bytes() <= context.memory_limit()) break;
    }
  }

  [[nodiscard]] Index bytes_per_slab() const {
    const SignalShape& shape = input_.shape;
    const Index copies = 1 + 2 * (input_.interleaved > 1) + wants_weights();
    const Index per_signal = copies * shape.samples + input_.start.values_per_unit(false) +
                             input_.sample_weights.values_per_unit(input_.apart);
    const Index bytes = per_signal * sizeof(T) + shape.samples * footprint_.per_value;
    // The library's outputs, the screens, the reports and the records are each no larger than a
    // record.
    const Index records = 4 * DenoiseRecords(shape.signals).size() * sizeof(double);
    return input_.slab_problems * (shape.signals * bytes + records);
  }

  [[nodiscard]] Index fixed_bytes() const {
    const Index shared = std::ssize(input_.time) + 2 * input_.sample_weights.shared_values();
    return shared * Index{sizeof(double)} + footprint_.fixed;
  }

  void solve(Index first_slab, Index slabs, const Progress& progress) {
    const SignalShape shape{slabs * input_.slab_problems, input_.shape.signals,
                            input_.shape.samples};
    const Index first_problem = first_slab * input_.slab_problems;
    const Index first = first_problem * shape.signals, count = shape.total_signals();
    first_slab_ = first_slab, slabs_ = slabs;
    read_values(first, count, x);
    flags_.check_gaps(x, [&](Index i) {
      return flags_.input + " at " + naming_.cell(first + i / shape.samples, i % shape.samples);
    });
    read_signals(input_.start, first, count, start_);
    // What the problems of the file share differs from one signal to the next.
    input_.sample_weights.read(first, count, input_.apart, sample_weights_);
    if (input_.weights_interleaved)
      transpose_each(sample_weights_, shape.samples, input_.interleaved);
    parameters_.lambda.read(first_problem, shape.problems, input_.apart, lambda_);
    parameters_.weights.read(first, count, input_.apart, weights_);
    parameters_.noise.read(first, count, input_.apart, noise_);
    chosen.resize(wants_weights() ? x.size() : 0);
    reports = signals::denoise_batch<T>(
        backend, smoothing_,
        {shape, x, input_.time, lambda_, weights_, noise_, sample_weights_, start_, chosen},
        progress);
  }

  // Calls `write` with `x` or `chosen` in the order of the file.
  template <class Write>
  void write_with(const std::vector<T>& values, const Write& write) const {
    if (input_.interleaved == 1) return write(values);
    std::vector<T> interleaved = values;
    transpose_each(interleaved, input_.interleaved, input_.shape.samples);
    write(interleaved);
  }

  // The plot of the file's first problem. It is solved anew unless the last chunk holds it.
  [[nodiscard]] std::string draw() {
    const Index samples = input_.shape.samples;
    const Index slab_signals = input_.slab_problems * input_.shape.signals;
    std::vector<Trace> traces;
    std::vector<T> before;
    Index solved = -1;
    for (const Index signal : signals_to_plot(input_.signals_in_file)) {
      if (const Index slab = signal / slab_signals; slab != solved) {
        if (slab < first_slab_ || slab >= first_slab_ + slabs_) solve(slab, 1, {});
        read_values(slab * slab_signals, slab_signals, before);
        solved = slab;
      }
      const T* const data = &before[signal % slab_signals * samples];
      const T* const result = &x[(signal - first_slab_ * slab_signals) * samples];
      traces.push_back({message("signal ", signal + 1),
                        "",
                        "time",
                        input_.time,
                        {data, data + samples},
                        {result, result + samples}});
    }
    std::string scope;
    if (flags_.lambda_given && !flags_.each) {
      scope = fmt::format(", λ = {:.3g}", reports.problems[0].lambda);
    }
    if (input_.problems_in_file > 1) {
      scope += fmt::format("; the first of {} problems", input_.problems_in_file);
    }
    if (std::ssize(traces) < input_.signals_in_file) {
      scope += fmt::format("; {} of its {} signals", traces.size(), input_.signals_in_file);
    }
    return plot_denoising(flags_, std::move(traces), scope);
  }

  [[nodiscard]] DenoiseRun account(std::function<Solved(Index)> solved) const {
    const Index parts = input_.apart && !flags_.each ? input_.signals_in_file : 1;
    const SignalShape& shape = input_.shape;
    return {.backend = backend,
            .shape = {shape.problems / parts, shape.signals * parts, shape.samples},
            .float32 = input_.float32,
            .naming = naming_,
            .solved = std::move(solved),
            .parts = parts,
            .noise_known = !input_.early};
  }

  Backend backend;
  std::vector<T> x, chosen;
  signals::Reports reports;

 private:
  [[nodiscard]] bool wants_weights() const { return flags_.arguments.has("--chosen-weights"); }

  void read_values(Index first, Index count, std::vector<T>& to) const {
    read_signals(input_.values, first, count, to);
    for (const double code : input_.missing) std::ranges::replace(to, static_cast<T>(code), NAN);
  }

  void read_signals(const BatchValues& from, Index first, Index count, std::vector<T>& to) const {
    from.read(first, count, /*spelled_out=*/false, to);
    transpose_each(to, input_.shape.samples, input_.interleaved);
  }

  const DenoiseFlags& flags_;
  const ArrayInput& input_;
  signals::Smoothing smoothing_;
  signals::Footprint footprint_{};
  DenoiseParameters parameters_;
  signals::Naming naming_;
  // The slabs that `x` holds.
  Index first_slab_ = 0, slabs_ = 0;
  std::vector<T> start_, sample_weights_;
  std::vector<double> lambda_, weights_, noise_;
};

template <class T>
Exit stream(Context& context, const DenoiseFlags& flags, const ArrayInput& input,
            signals::Remarks& remarks) {
  ChunkSolver<T> solver(context, flags, input);
  const DenoiseRecords records(input.shape.signals);
  const Index record_size = input.slab_problems * records.size();
  const Index plotted_signals = 4 * std::ssize(signals_to_plot(input.signals_in_file));
  const Index plotted_values =
      flags.plot.empty() ? 0 : (input.shape.signals + plotted_signals) * input.shape.samples;
  std::vector<ChunkedBatch::Output> outputs{
      {flags.output, io::npy_type<T>(), input.extents},
      {flags.arguments.text("--chosen-weights"), io::npy_type<T>(), input.extents}};
  for (const Figure& figure : figures) {
    outputs.push_back(
        {flags.arguments.text(figure.flag), io::npy_type<double>(), input.signal_extents});
  }
  ChunkedRun run(context, solver.backend,
                 {.problems = input.slabs(),
                  .bytes_per_problem = solver.bytes_per_slab(),
                  .fixed_bytes = solver.fixed_bytes() + plotted_values * Index{sizeof(double)},
                  .outputs = std::move(outputs),
                  .record_bytes = record_size * Index{sizeof(double)},
                  .earlier_record_bytes = records.first_version_size() * Index{sizeof(double)},
                  .scattered = input.scattered});
  std::optional<io::OutputFile> plot;
  if (!flags.plot.empty() && cluster::leads()) plot.emplace(flags.plot);
  run.solve([&](const Chunk& chunk) {
    solver.solve(chunk.first, chunk.count, chunk.progress);
    solver.write_with(solver.x, [&](const std::vector<T>& x) { run.write(0, chunk, x); });
    solver.write_with(solver.chosen, [&](const std::vector<T>& w) { run.write(1, chunk, w); });
    for (std::size_t i = 0; i < figures.size(); ++i) {
      run.write(2 + i, chunk, figures[i].of(solver.reports));
    }
    run.write_records(chunk, records.pack(solver.reports));
  });
  if (!cluster::leads()) return Exit::done;
  if (plot) plot->write(solver.draw());
  run.commit({plot ? &*plot : nullptr});

  // The records come back from the disk a few slabs at a time.
  signals::Reports held;
  Index first = 0;
  const auto solved = [&](Index problem) {
    if (problem < first || problem >= first + std::ssize(held.problems)) {
      constexpr Index doubles_at_once = 16384;
      const Index slab = problem / input.slab_problems;
      const Index slabs = std::clamp<Index>(doubles_at_once / record_size, 1, input.slabs() - slab);
      std::vector<double> values(slabs * record_size);
      run.read_records(slab, values);
      held = records.unpack(values), first = slab * input.slab_problems;
    }
    return solved_in(held, problem - first);
  };
  return report_denoising(context.console, flags, solver.account(solved), remarks);
}

template <class T>
std::string table_text(const DenoiseFlags& flags, const ArrayInput& input, std::vector<T> x) {
  std::vector<std::string> names(input.signals_in_file);
  for (Index i = 0; i < input.signals_in_file; ++i) names[i] = message("signal ", i + 1);
  // An array's values have every digit, so the result is rounded only on request.
  if (flags.arguments.has("--digits")) {
    std::vector<double> rounded(x.begin(), x.end());
    flags.round(std::vector<double>(x.size(), NAN), rounded);
    x.assign(rounded.begin(), rounded.end());
  }
  return io::format_table(names, x, io::format_ending(flags.output) == ".tsv" ? '\t' : ',');
}

// For a result that is a table, or is compressed.
template <class T>
Exit solve_whole(Context& context, const DenoiseFlags& flags, const ArrayInput& input,
                 signals::Remarks& remarks) {
  const bool array = names_array(flags.output);
  if (!array && input.problems_in_file != 1) {
    refuse(flags.input, " holds ", input.problems_in_file, " problems, and the table ",
           flags.output, " can hold one; write to a .npy file");
  }
  if (!cluster::leads()) return Exit::done;
  ChunkSolver<T> solver(context, flags, input);
  const Index written_bytes = input.shape.total_values() * (array ? sizeof(T) : 40);
  context.require_memory(
      flags.input, input.slabs() * solver.bytes_per_slab() + solver.fixed_bytes() + written_bytes);
  WholeOutputs files(flags.arguments);
  solver.solve(0, input.slabs(), context.console.progress());
  context.console.clear_bar();
  const auto write_array = [&](io::OutputFile& file, const std::vector<T>& values) {
    solver.write_with(values,
                      [&](const std::vector<T>& x) { io::write_npy<T>(file, input.extents, x); });
  };
  io::OutputFile& result = *files["--output"];
  array ? write_array(result, solver.x) : result.write(table_text(flags, input, solver.x));
  if (auto* file = files["--chosen-weights"]) write_array(*file, solver.chosen);
  if (auto* file = files["--plot"]) file->write(solver.draw());
  files.write_figures(solver.reports, input.signal_extents);
  context.commit.add(files.all());
  const auto solved = [&](Index problem) { return solved_in(solver.reports, problem); };
  return report_denoising(context.console, flags, solver.account(solved), remarks);
}

}  // namespace

Exit denoise_array(Context& context, const DenoiseFlags& flags) {
  signals::Remarks remarks(signals::Remarks::Style::flags);
  const ArrayInput input(context, flags, remarks);
  if (!flags.plot.empty() && input.shape.problems == 0) {
    refuse("--plot has nothing to show: ", flags.input, " holds no problem");
  }
  if (names_array(flags.output) && !io::is_gzip_path(flags.output)) {
    return (input.float32 ? stream<float> : stream<double>)(context, flags, input, remarks);
  }
  return (input.float32 ? solve_whole<float> : solve_whole<double>)(context, flags, input, remarks);
}

}  // namespace batchprox::cli
