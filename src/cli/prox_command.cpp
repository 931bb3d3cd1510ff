// batchprox prox: an operator on every problem of a .npy file, chunk by chunk.
#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <map>

#include "batchprox/detail/math.hpp"
#include "cli/chunked_run.hpp"
#include "cli/prox_inputs.hpp"
#include "cpu/parallel.hpp"
#include "io/text_file.hpp"

namespace batchprox::cli {
namespace {

using Form = Operand::Form;

enum Output : std::size_t { result, dual, threshold, index, value, status };

// A chunk's array. Growing frees the old memory first, and takes no more than is asked for.
template <class T>
class Scratch {
 public:
  View<T> take(Index size) {
    if (size > std::ssize(values_)) {
      values_ = std::vector<T>();
      values_.resize(size);
    }
    return {values_.data(), size};
  }

 private:
  std::vector<T> values_;
};

// A place in C order, as "[30, 2]".
std::string subscript(const std::vector<Index>& shape, Index place) {
  std::string text = "]";
  for (auto extent = shape.rbegin(); extent != shape.rend(); place /= *extent++) {
    text.insert(0, fmt::format("{}{}", extent + 1 == shape.rend() ? "[" : ", ", place % *extent));
  }
  return text;
}

// Reads an operand's part for each chunk, or what the problems share once.
template <class T>
class OperandReader {
 public:
  OperandReader(const Operand& operand, bool positive) : operand_(operand), positive_(positive) {}

  View<const T> part(Index first, Index count) {
    if (!operand_.values) return {};
    const io::NpyReader& file = *operand_.values;
    if (operand_.form == Form::own) return read(file, first, count);
    if (shared_.empty()) shared_ = read(file, 0, file.size());
    if (operand_.form == Form::shared) return shared_;
    const View<T> copies = copies_.take(count);
    std::ranges::fill(copies, shared_[0]);
    return copies;
  }

 private:
  // The library would check these too, but could name neither the flag nor the place in the file.
  View<const T> read(const io::NpyReader& file, Index first, Index count) {
    const View<T> values = scratch_.take(count);
    file.read(first, values);
    if (!positive_) return values;
    const T* bad =
        std::ranges::find_if_not(values, [](T x) { return detail::is_positive_finite(x); });
    if (bad == values.end()) return values;
    const Index place = first + (bad - values.begin());
    double stored = 0;
    file.read(place, View<double>(&stored, 1));
    throw io::InputError(fmt::format(
        "{}{} is {}; it must be finite and positive{}", operand_.flag,
        file.size() > 1 ? subscript(file.shape(), place) : "", stored,
        detail::is_positive_finite(stored) ? " in float32, or else use --dtype float64" : ""));
  }

  const Operand& operand_;
  bool positive_;
  Scratch<T> scratch_;
  Scratch<T> copies_;
  View<const T> shared_;
};

template <class T>
Batch batch_of(const ProxInputs& in, const Arguments& arguments) {
  constexpr Index real = sizeof(T);
  constexpr io::NpyType type = io::npy_type<T>();
  const std::vector<Index> each_problem = {in.problems};
  const std::vector<Index> each_block =
      in.offsets ? std::vector{in.blocks} : std::vector{in.problems, in.blocks};
  Batch batch{.problems = in.problems, .record_bytes = 1, .scattered = in.x.fortran_order()};
  batch.outputs = {{arguments.text("--output"),
                    {in.x.type().is_complex() ? 'c' : 'f', real},
                    in.x.shape(),
                    true},
                   {arguments.text("--dual"), type, each_block, true},
                   {arguments.text("--threshold"), type, each_problem},
                   {arguments.text("--index"), io::npy_type<Index>(), each_problem},
                   {arguments.text("--value"), type, each_problem},
                   {arguments.text("--status"), io::npy_type<Status>(), each_problem}};

  const auto wanted = [&](Output output) { return batch.outputs[output].path.empty() ? 0 : 1; };
  const auto is = [](const Operand& operand, Form form) { return operand.form == form ? 1 : 0; };
  // The library keeps a few numbers for each block of a problem in hand. Short ones need too little
  // to count.
  constexpr Index short_problem = 1 << 14;
  const Index scratch = 2 + (in.weights.values ? 2 : 0) + (in.method == Method::sort ? 2 : 0);
  const Index per_block =
      real * (in.dim * (1 + is(in.center, Form::own)) + wanted(dual) + is(in.weights, Form::own) +
              is(in.weights, Form::constant) + (in.longest > short_problem ? scratch : 0));
  batch.bytes_per_problem = real * (wanted(threshold) + wanted(value) + is(in.step, Form::own)) +
                            Index{sizeof(Index)} * (wanted(index) + (in.offsets ? 1 : 0)) +
                            Index{sizeof(Status)} + 1;
  batch.fixed_bytes =
      real * in.blocks * (in.dim * is(in.center, Form::shared) + is(in.weights, Form::shared));
  if (in.offsets) {
    batch.ragged = {[&in](Index problem) { return in.offset(problem); }, in.longest, per_block};
  } else {
    batch.bytes_per_problem += in.blocks * per_block;
  }
  return batch;
}

template <class T>
class ChunkSolver {
 public:
  ChunkSolver(const ProxInputs& in, const Context& context)
      : in_(in),
        arguments_(context.arguments),
        cpu_(context.cpu()),
        step_(in.step, true),
        weights_(in.weights, true),
        center_(in.center, false) {
    // A faulty number is refused before any file is touched.
    if (in.step.form == Form::shared) step_.part(0, 0);
    if (in.weights.form == Form::constant) weights_.part(0, 0);
  }

  void solve(const Backend& backend, const Chunk& chunk, const ChunkedRun& run) {
    const Index first_block = in_.offset(chunk.first);
    const Index blocks = in_.offset(chunk.first + chunk.count) - first_block;
    const View<T> x = x_.take(blocks * in_.dim);
    read_x(first_block * in_.dim, x);

    Operator<T> op{.kind = in_.op.kind,
                   .weights = weights_.part(first_block, blocks),
                   .center = center_.part(first_block * in_.dim, x.size())};
    const View<const T> steps = step_.part(chunk.first, chunk.count);
    if (in_.step.form == Form::shared) op.step = steps[0];
    if (in_.step.form == Form::own) op.step = steps;

    const auto size = [&](const char* flag, Index count) {
      return arguments_.has(flag) ? count : 0;
    };
    const ProxOptions<T> options{.method = in_.method,
                                 .dual = dual_.take(size("--dual", blocks)),
                                 .threshold = threshold_.take(size("--threshold", chunk.count)),
                                 .index = index_.take(size("--index", chunk.count)),
                                 .value = value_.take(size("--value", chunk.count)),
                                 .status = status_.take(chunk.count)};
    prox(backend, op, shape_of(chunk), x, x, options);

    const View<std::uint8_t> records = records_.take(chunk.count);
    std::ranges::transform(options.status, records.begin(),
                           [](Status code) { return static_cast<std::uint8_t>(code); });
    run.write(result, chunk, x);
    run.write(dual, chunk, options.dual);
    run.write(threshold, chunk, options.threshold);
    run.write(index, chunk, options.index);
    run.write(value, chunk, options.value);
    run.write(status, chunk, options.status);
    run.write_records(chunk, records);
  }

 private:
  // From a fast disk, reading costs as much as the prox does, so the threads share it too.
  void read_x(Index first, View<T> x) const {
    constexpr Index least_grain = 1 << 18;
    const Index grain = std::max(least_grain, x.size() / cpu::thread_count(cpu_) + 1);
    cpu::parallel_for(cpu_, x.size(), grain, [&](Index from, Index to) {
      in_.x.read(first + from, x.slice(from, to - from));
    });
  }

  Shape shape_of(const Chunk& chunk) {
    if (!in_.offsets) return {chunk.count, in_.blocks, in_.dim};
    const View<Index> offsets = offsets_.take(chunk.count + 1);
    in_.offsets->read(chunk.first, offsets);
    for (Index& offset : offsets) offset -= chunk.first_block;
    return {chunk.count, chunk.blocks, in_.dim, offsets};
  }

  const ProxInputs& in_;
  const Arguments& arguments_;
  Cpu cpu_;
  OperandReader<T> step_, weights_, center_;
  Scratch<T> x_, dual_, threshold_, value_;
  Scratch<Index> offsets_, index_;
  Scratch<Status> status_;
  Scratch<std::uint8_t> records_;
};

// Warns of each kind of fault, and returns the number of flagged problems.
Index report_faults(Console& console, const ChunkedRun& run, Index problems) {
  constexpr Index piece_size = 1 << 20;
  constexpr Index most_named = 5;
  struct Fault {
    Index count = 0;
    std::string named;
  };
  std::map<Status, Fault> faults;
  std::vector<std::uint8_t> records;
  for (Index first = 0; first < problems; first += piece_size) {
    records.resize(std::min(piece_size, problems - first));
    run.read_records(first, records);
    for (Index i = 0; i < std::ssize(records); ++i) {
      if (records[i] == 0) continue;
      Fault& fault = faults[static_cast<Status>(records[i])];
      if (++fault.count > most_named) continue;
      fault.named += (fault.count > 1 ? ", " : "") + std::to_string(first + i);
    }
  }
  Index flagged = 0;
  for (const auto& [code, fault] : faults) {
    flagged += fault.count;
    console.warn(fmt::format("{} flagged ({}{}, counting from 0): {}",
                             counted(fault.count, "problem"), fault.named,
                             fault.count > most_named ? ", ..." : "", describe(code)));
  }
  return flagged;
}

// Newton costs about what a copy does, so it never repays the way to a GPU. Sorting can.
Work work_of(const ProxInputs& in, double value_bytes) {
  constexpr double core_bytes_per_second = 12e9;
  constexpr double sort_seconds_per_block = 20e-9;
  const auto values = static_cast<double>(in.x.size());
  const double bytes = 2 * values * value_bytes;
  const double sorted = in.method == Method::sort ? values / static_cast<double>(in.dim) : 0;
  return {bytes, bytes / core_bytes_per_second + sorted * sort_seconds_per_block};
}

template <class T>
Exit run_as(Context& context, const ProxInputs& in) {
  ChunkSolver<T> solver(in, context);
  const Backend backend = context.backend(work_of(in, sizeof(T)));
  const Batch batch = batch_of<T>(in, context.arguments);
  ChunkedRun run(context, backend, batch);
  run.solve([&](const Chunk& chunk) { solver.solve(backend, chunk, run); });
  if (!cluster::leads()) return Exit::done;
  run.commit();

  Console& console = context.console;
  const std::string_view method = in.method == Method::sort ? "sort" : "newton";
  const std::string type = io::npy_type<T>().name();
  console.say(
      fmt::format("read {} {} as {}", in.x.name(), io::shape_text(in.x.shape()), in.description()));
  console.say(fmt::format("{} in {}, method {}, back end {}", in.op.name, type, method,
                          backend_text(backend)));
  for (const Batch::Output& output : batch.outputs) {
    if (output.path.empty()) continue;
    console.say(fmt::format("wrote {} {}", output.path, io::shape_text(output.shape)));
  }
  const Index flagged = report_faults(console, run, in.problems);
  Json(console)
      .field("backend", backend_name(backend))
      .field("method", method)
      .field("shape", std::vector{in.problems, in.blocks, in.dim})
      .field("flagged", flagged)
      .field("op", in.op.name)
      .field("dtype", type)
      .field("ragged", in.offsets.has_value());
  return flagged > 0 ? Exit::flagged : Exit::done;
}

// A name that promises another format would mislead whoever opens the file.
void check_endings(const Arguments& arguments) {
  constexpr std::string_view others[] = {".csv", ".tsv", ".txt", ".json",
                                         ".npz", ".mat", ".h5",  ".xlsx"};
  for (const Arguments::Given& flag : arguments.given()) {
    if ((flag.traits & Flag::output) == 0) continue;
    const std::string name = io::lower_case(flag.values.front());
    if (std::ranges::none_of(others, [&](auto ending) { return name.ends_with(ending); })) continue;
    throw io::InputError(
        fmt::format("{} is {}; prox writes only .npy files", flag.name, flag.values.front()));
  }
}

Exit run(Context& context) {
  check_endings(context.arguments);
  const ProxInputs in(context.arguments);
  return context.use_float32(in.x) ? run_as<float>(context, in) : run_as<double>(context, in);
}

const std::string operator_help = [] {
  std::string help;
  for (const OperatorInfo& info : operators()) {
    help +=
        help.empty() ? std::string(info.name) + " (the default)" : ", " + std::string(info.name);
  }
  return help;
}();

const Registration registration(
    {.name = "prox",
     .help = "Apply a proximity operator or a projection to every problem of a batch",
     .flags =
         {{"IN", "FILE", ".npy of shape (problems, blocks, dim), (problems, blocks) or (blocks,)",
           Flag::required},
          {"-o,--output", "FILE", "The result, as .npy of IN's shape",
           Flag::required | Flag::output},
          {"--op", "NAME", operator_help},
          {"--step", "V", "One, or one per problem. V is a number, a comma list or a .npy file"},
          {"--radius", "V", "The same, for a projection; 1 by default for simplex"},
          {"--weights", "V", "One per block, shared or per problem"},
          {"--center", "FILE", "Of IN's shape or one problem's: gives center + prox(x - center)"},
          {"--offsets", "FILE", "Problems + 1 block positions; IN is then (all blocks, dim)"},
          {"--method", "NAME", "auto (the default), sort or newton"},
          {"--dual", "FILE", "Write the dual p of each block", Flag::output},
          {"--threshold", "FILE", "Write each problem's threshold", Flag::output},
          {"--index", "FILE", "Write each problem's number of blocks with p = 0", Flag::output},
          {"--value", "FILE", "Write the function's value at each result", Flag::output},
          {"--status", "FILE", "Write each problem's status, where 0 is ok", Flag::output},
          resume_flag},
     .run = run});

}  // namespace
}  // namespace batchprox::cli
