// batchprox denoise on a table, which is read and solved whole, and written back in its layout.
#include <fmt/format.h>

#include <algorithm>

#include "cli/denoise/outputs.hpp"
#include "cli/denoise/plot.hpp"
#include "cli/denoise/report.hpp"
#include "cli/table_flags.hpp"
#include "core/check.hpp"
#include "io/file_format.hpp"
#include "signals/direction.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::cli {
namespace {

using detail::refuse;

io::TableOptions options_for(const Context& context) {
  io::TableOptions options = table_options(context.arguments);
  options.rows = context.arguments.has("--rows");
  options.max_bytes = context.memory_limit();
  return options;
}

signals::Request request_of(const io::Table& table, const DenoiseFlags& flags) {
  const Arguments& arguments = flags.arguments;
  if (arguments.has("--axis")) {
    refuse("--axis is for arrays; for a table with a signal in each row, give --rows");
  }
  const auto columns = [&](std::string_view flag) {
    return arguments.has(flag) ? table.select(arguments.text(flag), flag) : std::vector<Index>();
  };
  const bool ungrouped = arguments.text("--group") == "none";
  const bool weights_in_array = names_array(arguments.text("--sample-weights"));
  signals::Request request{
      .signals = columns("--columns"),
      .time = flags.time_given ? columns("--time") : std::vector<Index>(),
      .group = ungrouped ? std::vector<Index>() : columns("--group"),
      .sample_weights = weights_in_array ? std::vector<Index>() : columns("--sample-weights"),
      .finds_groups = !ungrouped,
      .uses_axis = arguments.text("--time") != "none",
      .each = flags.each,
      .lambda_given = flags.lambda_given,
      .weights_given = arguments.has("--weights"),
      .time_unit = arguments.text("--time-unit")};
  if (arguments.has("--date-order")) {
    request.date_order =
        static_cast<io::DateOrder>(arguments.choice("--date-order", {"dmy", "mdy"}));
  }
  return request;
}

class TableJob {
 public:
  TableJob(Context& context, const DenoiseFlags& flags)
      : context_(context),
        flags_(flags),
        options_(options_for(context)),
        table_(io::Table::read(flags.input, options_)),
        sheet_(signals::sheet_of(table_, flags.input, options_.rows)),
        float32_(context.use_float32()) {
    // What the reader assumed may be the cause of a refusal below.
    for (const std::string& note : table_.notes()) context.console.note(note);
    settle_layout();
    // The search for the axis and the groups holds a few columns and lists of rows.
    constexpr Index bytes_per_row = 200;
    context.require_memory(flags.input, table_.bytes() + sheet_.rows * bytes_per_row);
    selection_ = select_signals(sheet_, request_of(table_, flags), flags.smoothing, remarks_);
    shape_ = {selection_.problems(), selection_.signals_per_problem(), 0};
    for (const signals::RowGroup& group : selection_.groups) {
      flags.check_operators({1, shape_.signals, std::ssize(group.rows)});
      shape_.samples = std::max(shape_.samples, std::ssize(group.rows));
    }
    backend_ = context.backend(flags.work({1, columns(), sheet_.rows}, float32_));
    context.require_memory(flags.input, bytes_to_solve());
    data_ = table_.numbers(selection_.signals);
    flags.check_gaps(data_, [&](Index i) {
      return table_.where(i % sheet_.rows, selection_.signals[i / sheet_.rows]);
    });
  }

  Exit run() {
    const DenoiseParameters parameters(flags_.arguments, std::ssize(selection_.groups), columns());
    const std::vector<double> start = read_start();
    if (names_array(flags_.arguments.text("--sample-weights"))) {
      selection_.sample_weights = read_array("--sample-weights");
    }
    if (!cluster::leads()) return Exit::done;
    WholeOutputs files(flags_.arguments);
    solve(parameters, start);
    if (auto* file = files["--plot"]) file->write(draw());
    if (auto* file = files["--chosen-weights"]) {
      io::write_npy<double>(*file, {columns(), sheet_.rows}, chosen_);
    }
    const Index groups = std::ssize(selection_.groups);
    files.write_figures(reports_,
                        groups > 1 ? std::vector{groups, columns()} : std::vector{columns()});
    float32_ ? write<float>(*files["--output"]) : write<double>(*files["--output"]);
    context_.commit.add(files.all());
    return report_denoising(context_.console, flags_, account(), remarks_);
  }

 private:
  [[nodiscard]] Index columns() const { return std::ssize(selection_.signals); }

  // Where no flag says how the table is laid out, the table must show it.
  void settle_layout() {
    const Arguments& arguments = flags_.arguments;
    for (const std::string_view flag : {"--rows", "--columns", "--group"}) {
      if (arguments.has(flag)) return;
    }
    if (flags_.time_given) return;
    if (table_.may_be_one_column()) {
      const signals::Moves first(sheet_.cells(0));
      if (first.back() > 0 || 10 * first.ties > sheet_.rows) {
        refuse(flags_.input, " has rows such as ", table_.text(0, 0), ',', table_.text(0, 1),
               "; pass --decimal comma if each is one number, or --delimiter comma if it is two");
      }
    }
    if (!signals::signals_are_rows(sheet_, remarks_)) return;
    table_.turn();
    options_.rows = true;
    sheet_ = signals::sheet_of(table_, flags_.input, options_.rows);
    remarks_.note(
        "each row was smoothed along the axis at the top; --columns names columns instead");
  }

  // The numbers are held as they were read, as results, and in the solver's batch. The new text
  // comes when the solver's memory is free again.
  [[nodiscard]] Index bytes_to_solve() const {
    const Arguments& arguments = flags_.arguments;
    const double lambda = 1;
    const bool weighted = arguments.has("--sample-weights");
    const View<const double> time(selection_.axis.values.data(),
                                  selection_.timed ? shape_.samples : 0);
    const signals::Footprint solver = signals::footprint_of<double>(
        backend_, flags_.smoothing,
        {.shape = shape_, .time = time, .lambda = {&lambda, flags_.lambda_given ? 1 : 0}},
        weighted);
    const Index arrays =
        1 + weighted + arguments.has("--start") + arguments.has("--chosen-weights");
    const Index values = columns() * sheet_.rows, array_bytes = values * Index{sizeof(double)};
    const Index solving = arrays * array_bytes + values * solver.per_value + solver.fixed;
    const Index writing = table_.text_bytes() + 3 * array_bytes;
    const Index per_row = 4 * sizeof(double), per_signal = 3 * sizeof(signals::SignalReport);
    return table_.bytes() + (1 + arrays) * array_bytes + sheet_.rows * per_row +
           shape_.total_signals() * per_signal + std::max(solving, writing);
  }

  template <class Values>
  [[nodiscard]] auto column_of(Values& values, Index signal) const {
    return View(values.data() + signal * sheet_.rows, sheet_.rows);
  }

  [[nodiscard]] std::vector<double> read_array(std::string_view flag) const {
    return flags_.open_like_result(flag, {columns(), sheet_.rows}).read_all<double>();
  }

  [[nodiscard]] std::vector<double> read_start() const {
    const std::string path = flags_.arguments.text("--start");
    if (path.empty()) return {};
    if (names_array(path)) return read_array("--start");
    const io::Table earlier = io::Table::read(path, options_);
    if (earlier.rows() != sheet_.rows || earlier.columns().size() != sheet_.columns.size()) {
      refuse("--start ", path, " has ", counted(earlier.rows(), "sample"), " of ",
             earlier.columns().size(), " series; it must be laid out as ", flags_.input);
    }
    return earlier.numbers(selection_.signals);
  }

  void solve(const DenoiseParameters& parameters, const std::vector<double>& start) {
    const Index all_signals = shape_.total_signals();
    std::vector<double> lambda, weights, noise;
    parameters.lambda.read(0, shape_.problems, /*spelled_out=*/false, lambda);
    parameters.weights.read(0, all_signals, /*spelled_out=*/false, weights);
    parameters.noise.read(0, all_signals, /*spelled_out=*/false, noise);
    result_ = data_;
    chosen_.resize(flags_.arguments.has("--chosen-weights") ? data_.size() : 0);
    reports_ = denoise_sheet(backend_, flags_.smoothing, selection_,
                             {.shape = {1, columns(), sheet_.rows},
                              .values = result_,
                              .lambda = lambda,
                              .weights = weights,
                              .noise = noise,
                              .sample_weights = selection_.sample_weights,
                              .start = start,
                              .chosen_weights = chosen_},
                             float32_, context_.console.progress());
    context_.console.clear_bar();
    const auto is_empty = [](const signals::SignalReport& report) { return report.findings.empty; };
    if (!std::ranges::all_of(reports_.signals, is_empty)) return;
    refuse(flags_.input, ": ", sheet_.name(selection_.signals[0]), " has ",
           counted(reports_.signals[0].findings.present, "sample"),
           " besides its gaps, and no signal has enough to smooth");
  }

  template <class T>
  void write(io::OutputFile& file) {
    const bool array = names_array(flags_.output);
    for (Index i = 0; i < columns() && !array; ++i) {
      flags_.round(column_of(data_, i), column_of(result_, i));
    }
    const std::vector<T> values(result_.begin(), result_.end());
    if (array) return io::write_npy<T>(file, {columns(), sheet_.rows}, values);
    file.write(table_.rewritten(selection_.signals, values));
    const std::string ending = io::format_ending(flags_.output);
    const bool tabs = table_.delimiter() == '\t', blanks = table_.delimiter() == ' ';
    if (ending != io::format_ending(flags_.input) && sheet_.columns.size() > 1 &&
        ((ending == ".tsv" && !tabs) || (ending == ".csv" && (tabs || blanks)))) {
      remarks_.note(fmt::format("{} keeps the layout of {}, and so its delimiter too",
                                flags_.output, flags_.input));
    }
  }

  [[nodiscard]] Trace trace_of(Index signal) const {
    const auto& [group, rows] = selection_.groups[signal / columns()];
    const Index position = signal % columns();
    const io::Column& column = sheet_.columns[selection_.signals[position]];
    Trace trace{.title = group.empty() ? column.name : column.name + ", " + group,
                .unit = column.unit,
                .x_label = {},
                .x = {},
                .before = signals::at_rows(column_of(data_, position), rows),
                .after = signals::at_rows(column_of(result_, position), rows)};
    std::tie(trace.x_label, trace.x) = signals::axis_to_plot(sheet_, selection_.axis, rows);
    return trace;
  }

  [[nodiscard]] std::string draw() const {
    // A constant column has nothing to show.
    std::vector<Index> varied;
    for (Index i = 0; i < std::ssize(reports_.signals); ++i) {
      if (reports_.signals[i].findings.spread != 0) varied.push_back(i);
    }
    if (varied.empty()) varied = {0};
    std::vector<Trace> traces;
    for (const Index i : signals_to_plot(std::ssize(varied))) traces.push_back(trace_of(varied[i]));
    std::string scope;
    if (flags_.lambda_given && shape_.problems == 1) {
      scope = fmt::format(", λ = {:.3g}", reports_.problems[0].lambda);
    }
    if (traces.size() < reports_.signals.size()) {
      scope += fmt::format("; {} of {} signals", traces.size(), reports_.signals.size());
    }
    return plot_denoising(flags_, std::move(traces), scope);
  }

  [[nodiscard]] DenoiseRun account() const {
    DenoiseRun run{backend_, shape_, float32_, name_by_column(sheet_, selection_),
                   [this](Index problem) { return solved_in(reports_, problem); }};
    std::vector<bool> smoothed(sheet_.columns.size());
    for (const Index column : selection_.signals) {
      smoothed[column] = true;
      run.columns.push_back(sheet_.columns[column].name);
    }
    for (std::size_t c = 0; c < smoothed.size(); ++c) {
      const io::Column& column = sheet_.columns[c];
      if (!smoothed[c] && column.kind != io::ColumnKind::empty) run.left.push_back(column.name);
    }
    for (const signals::RowGroup& group : selection_.groups) {
      if (!group.name.empty()) run.groups.push_back(group.name);
    }
    return run;
  }

  Context& context_;
  const DenoiseFlags& flags_;
  io::TableOptions options_;
  io::Table table_;
  signals::Sheet sheet_;
  bool float32_;
  signals::Remarks remarks_{signals::Remarks::Style::flags};
  signals::Selection selection_;
  SignalShape shape_;
  Backend backend_;
  // The selected columns, one after another.
  std::vector<double> data_, result_, chosen_;
  signals::Reports reports_;
};

}  // namespace

Exit denoise_table(Context& context, const DenoiseFlags& flags) {
  return TableJob(context, flags).run();
}

}  // namespace batchprox::cli
