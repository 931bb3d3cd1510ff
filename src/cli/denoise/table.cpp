// batchprox denoise on a table, which is read and solved whole, and written back in its layout.
#include <fmt/format.h>

#include <algorithm>

#include "cli/denoise/plot.hpp"
#include "cli/denoise/report.hpp"
#include "cli/table_flags.hpp"
#include "core/check.hpp"
#include "io/file_format.hpp"
#include "signals/sheet.hpp"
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
  signals::Request request{.signals = columns("--columns"),
                           .time = columns("--time"),
                           .group = ungrouped ? std::vector<Index>() : columns("--group"),
                           .sample_weights = columns("--sample-weights"),
                           .finds_groups = !ungrouped,
                           .each = flags.each,
                           .lambda_given = flags.lambda_given,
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
        table_(io::Table::read(flags.input, options_for(context))),
        sheet_(signals::sheet_of(table_, flags.input, flags.arguments.has("--rows"))),
        float32_(context.use_float32()) {
    // A guess of the reader's may be the cause of a refusal below.
    for (const std::string& note : table_.notes()) context.console.note(note);
    selection_ = select_signals(sheet_, request_of(table_, flags), flags.smoothing, remarks_);
    data_ = table_.numbers(selection_.signals);
    flags.check_gaps(data_, [&](Index i) {
      return table_.where(i % sheet_.rows, selection_.signals[i / sheet_.rows]);
    });
    shape_ = {selection_.problems(), selection_.signals_per_problem(), 0};
    for (const signals::RowGroup& group : selection_.groups) {
      flags.check_operators({1, shape_.signals, std::ssize(group.rows)});
      shape_.samples = std::max(shape_.samples, std::ssize(group.rows));
    }
  }

  Exit run() {
    const DenoiseParameters parameters(flags_.arguments, std::ssize(selection_.groups), columns());
    const std::vector<double> start = read_start();
    if (!cluster::leads()) return Exit::done;
    // The text is held as it was read and as it will be written, beside the numbers and the
    // solver's own copies of them.
    constexpr Index bytes_per_value = 96;
    context_.require_memory(flags_.input, std::ssize(data_) * bytes_per_value);
    const Backend backend = context_.backend(flags_.work({1, columns(), sheet_.rows}, float32_));
    io::OutputFile file(flags_.output);
    std::optional<io::OutputFile> plot;
    if (!flags_.plot.empty()) plot.emplace(flags_.plot);

    solve(backend, parameters, start);
    if (plot) plot->write(draw());
    float32_ ? write<float>(file) : write<double>(file);
    context_.commit.add({&file, plot ? &*plot : nullptr});
    return report_denoising(context_.console, flags_, account(backend), remarks_);
  }

 private:
  [[nodiscard]] Index columns() const { return std::ssize(selection_.signals); }

  template <class Values>
  [[nodiscard]] auto column_of(Values& values, Index signal) const {
    return View(values.data() + signal * sheet_.rows, sheet_.rows);
  }

  [[nodiscard]] std::vector<double> read_start() const {
    const std::string path = flags_.arguments.text("--start");
    if (path.empty()) return {};
    if (names_array(path)) return flags_.open_start({columns(), sheet_.rows}).read_all<double>();
    const io::Table earlier = io::Table::read(path, options_for(context_));
    if (earlier.rows() != sheet_.rows || earlier.columns().size() != sheet_.columns.size()) {
      refuse("--start ", path, " has ", counted(earlier.rows(), "sample"), " of ",
             earlier.columns().size(), " series; it must be laid out as ", flags_.input);
    }
    return earlier.numbers(selection_.signals);
  }

  void solve(const Backend& backend, const DenoiseParameters& parameters,
             const std::vector<double>& start) {
    const Index all_signals = shape_.total_signals();
    std::vector<double> lambda, weights, noise;
    parameters.lambda.read(0, shape_.problems, /*spelled_out=*/false, lambda);
    parameters.weights.read(0, all_signals, /*spelled_out=*/false, weights);
    parameters.noise.read(0, all_signals, /*spelled_out=*/false, noise);
    result_ = data_;
    reports_ = denoise_sheet(backend, flags_.smoothing, selection_,
                             {.shape = {1, columns(), sheet_.rows},
                              .values = result_,
                              .lambda = lambda,
                              .weights = weights,
                              .noise = noise,
                              .sample_weights = selection_.sample_weights,
                              .start = start},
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
    if (shape_.problems == 1) scope = fmt::format(", λ = {:.3g}", reports_.problems[0].lambda);
    if (traces.size() < reports_.signals.size()) {
      scope += fmt::format("; {} of {} signals", traces.size(), reports_.signals.size());
    }
    return plot_denoising(flags_, std::move(traces), scope);
  }

  [[nodiscard]] DenoiseRun account(const Backend& backend) const {
    DenoiseRun run{backend, shape_, float32_, name_by_column(sheet_, selection_),
                   [this](const ProblemVisitor& visit) { visit_problems(reports_, 0, visit); }};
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
  io::Table table_;
  signals::Sheet sheet_;
  bool float32_;
  signals::Remarks remarks_{signals::Remarks::Style::flags};
  signals::Selection selection_;
  SignalShape shape_;
  // The selected columns, one after another.
  std::vector<double> data_, result_;
  signals::Reports reports_;
};

}  // namespace

Exit denoise_table(Context& context, const DenoiseFlags& flags) {
  return TableJob(context, flags).run();
}

}  // namespace batchprox::cli
