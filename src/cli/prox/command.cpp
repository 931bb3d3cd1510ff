// batchprox prox: an operator on every problem of a .npy file, chunk by chunk.
#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <map>

#include "cli/prox/inputs.hpp"
#include "cli/stream/chunked_run.hpp"
#include "cpu/parallel.hpp"
#include "io/text_file.hpp"
#include "prox/defaults.hpp"

namespace batchprox::cli {
namespace {

using Form = Operand::Form;

enum Output : std::size_t { result, dual, threshold, index, value, status };

template <class T>
ChunkedBatch batch_of(const ProxInputs& in, const Arguments& arguments) {
  constexpr Index real = sizeof(T);
  constexpr io::NpyType type = io::npy_type<T>();
  const std::vector<Index> each_problem = {in.problems};
  const std::vector<Index> each_block =
      in.offsets ? std::vector{in.blocks} : std::vector{in.problems, in.groups()};
  ChunkedBatch batch{.problems = in.problems, .record_bytes = 1, .scattered = in.x.fortran_order()};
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
  const bool is_ranked =
      in.op.kind == OperatorKind::slope || in.op.kind == OperatorKind::permutahedron;
  const Index scratch =
      2 + (in.weights.values ? 2 : 0) + (in.method == Method::sort ? 2 : 0) + (is_ranked ? 11 : 0);
  const auto per_block_in = [&](Form form) {
    return in.dim * is(in.center, form) + is(in.weights, form) + is(in.lower, form) +
           is(in.upper, form);
  };
  const Index per_block = real * (in.dim + wanted(dual) + per_block_in(Form::own) +
                                  (in.longest > short_problem ? scratch : 0));
  batch.bytes_per_problem = real * (wanted(threshold) + wanted(value) + is(in.step, Form::own)) +
                            Index{sizeof(Index)} * (wanted(index) + (in.offsets ? 1 : 0)) +
                            Index{sizeof(Status)} + 1;
  batch.fixed_bytes = real * in.blocks * per_block_in(Form::shared);
  // Unequal blocks have their norms and new norms kept, besides their own weights and duals.
  if (!in.block_offsets.empty()) batch.bytes_per_problem += 4 * real * in.groups();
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
        step_(in.step),
        weights_(in.weights),
        lower_(in.lower),
        upper_(in.upper),
        center_(in.center) {}

  void solve(const Backend& backend, const Chunk& chunk, const ChunkedRun& run) {
    const Index first_block = in_.offset(chunk.first);
    const Index blocks = in_.offset(chunk.first + chunk.count) - first_block;
    const View<T> x = x_.take(blocks * in_.dim);
    read_x(first_block * in_.dim, x);

    const Operator<T> op = in_.offsets ? operator_for(chunk, first_block, blocks)
                                       : operator_for(chunk, chunk.first, chunk.count);
    const auto size = [&](const char* flag, Index count) {
      return arguments_.has(flag) ? count : 0;
    };
    const ProxOptions<T> options{
        .method = in_.method,
        .dual = dual_.take(size("--dual", in_.offsets ? blocks : chunk.count * in_.groups())),
        .threshold = threshold_.take(size("--threshold", chunk.count)),
        .index = index_.take(size("--index", chunk.count)),
        .value = value_.take(size("--value", chunk.count)),
        .status = status_.take(chunk.count)};
    try {
      prox(backend, op, shape_of(chunk), x, x, options);
    } catch (const InvalidArgument& fault) {
      for (const auto* reader : {&step_, &weights_, &lower_, &upper_, &center_})
        reader->rename(fault);
      throw;
    }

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
  Operator<T> operator_for(const Chunk& chunk, Index first_row, Index rows) {
    Operator<T> op{.kind = in_.op.kind,
                   .step = detail::default_step(in_.op).value_or(1),
                   .weights = weights_.rows(first_row, rows),
                   .center = center_.rows(first_row, rows),
                   .lower = lower_.rows(first_row, rows),
                   .upper = upper_.rows(first_row, rows),
                   .at_most = in_.at_most,
                   .masked_as_zeros = detail::is_mapping(in_.op)};
    const View<const T> steps = step_.rows(chunk.first, chunk.count);
    if (in_.step.form == Form::single) op.step = steps[0];
    if (in_.step.form == Form::own) op.step = steps;
    return op;
  }

  // From a fast disk, reading costs as much as the prox does, so the threads share it too.
  void read_x(Index first, View<T> x) const {
    constexpr Index least_grain = 1 << 18;
    const Index grain = std::max(least_grain, x.size() / cpu::thread_count(cpu_) + 1);
    cpu::parallel_for(cpu_, x.size(), grain, [&](Index from, Index to) {
      in_.x.read(first + from, x.slice(from, to - from));
    });
  }

  Shape shape_of(const Chunk& chunk) {
    if (!in_.offsets) return {chunk.count, in_.groups(), in_.dim, {}, {}, in_.block_offsets};
    const View<Index> offsets = offsets_.take(chunk.count + 1);
    in_.offsets->read(chunk.first, offsets);
    for (Index& offset : offsets) offset -= chunk.first_block;
    return {chunk.count, chunk.blocks, in_.dim, offsets};
  }

  const ProxInputs& in_;
  const Arguments& arguments_;
  Cpu cpu_;
  OperandReader<T> step_, weights_, lower_, upper_, center_;
  ChunkArray<T> x_, dual_, threshold_, value_;
  ChunkArray<Index> offsets_, index_;
  ChunkArray<Status> status_;
  ChunkArray<std::uint8_t> records_;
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
  const ChunkedBatch batch = batch_of<T>(in, context.arguments);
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
  for (const ChunkedBatch::Output& output : batch.outputs) {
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

Exit run_prox(Context& context) {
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

const Registration prox_command(
    {.name = "prox",
     .help = "Apply a proximity operator or a projection to every problem of a batch",
     .flags =
         {{"IN", "FILE", ".npy of shape (problems, blocks, dim), (problems, blocks) or (blocks,)",
           Flag::required},
          {"-o,--output", "FILE", "The result, as .npy of IN's shape",
           Flag::required | Flag::output},
          {"--op", "NAME", operator_help},
          {"--step", "V", "One, or one per problem. V is a number, a comma list or a .npy file"},
          {"--radius", "V", "The same, for a projection; 1 by default where y sums to it"},
          {"--alpha", "V", "The same, for entmax: at least 1, and 1.5 by default"},
          {"--weights", "V", "One per block, shared or per problem"},
          {"--lower", "V",
           "The least y, shaped as the weights: 0 by default for capped-simplex, -inf for l1-box"},
          {"--upper", "V", "The greatest y: 1 by default for capped-simplex, inf for l1-box"},
          {"--at-most", "", "Let the sum of a simplex fall short of the radius"},
          {"--center", "V", "Of IN's shape or one problem's: gives center + prox(x - center)"},
          {"--offsets", "FILE", "Problems + 1 block positions; IN is then (all blocks, dim)"},
          {"--block-offsets", "V",
           "Blocks + 1 positions along a problem's values, for blocks of unequal size"},
          {"--method", "NAME", "auto (the default), sort or newton"},
          {"--dual", "FILE", "Write the dual p of each block", Flag::output},
          {"--threshold", "FILE", "Write each problem's threshold", Flag::output},
          {"--index", "FILE",
           "Write each problem's number of blocks that do not pass the threshold", Flag::output},
          {"--value", "FILE", "Write the function's value at each result", Flag::output},
          {"--status", "FILE", "Write each problem's status, where 0 is ok", Flag::output},
          resume_flag},
     .run = run_prox});

}  // namespace
}  // namespace batchprox::cli
