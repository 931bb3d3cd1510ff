#include "cli/denoise_report.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace batchprox::cli {
namespace {

using Record = DenoiseRecord;

// Lists longer than this are cut short in the summary. The JSON has them whole.
constexpr Index longest_list = 40;

template <class Visit>
void for_each_record(const SignalShape& shape, const RecordReader& read, const Visit& visit) {
  constexpr Index doubles_at_once = 65536;
  const Index size = Record::size(shape.signals);
  const Index step = std::max(doubles_at_once / size, Index{1});
  std::vector<double> values;
  for (Index first = 0; first < shape.problems; first += step) {
    const Index count = std::min(step, shape.problems - first);
    values.resize(count * size);
    read(first, values);
    for (Index i = 0; i < count; ++i) visit(first + i, Record(&values[i * size], shape.signals));
  }
}

Status status_of(const Record& record) {
  return static_cast<Status>(static_cast<int>(record[Record::status]));
}

std::string listed(std::vector<std::string> names) {
  const auto count = static_cast<Index>(names.size());
  if (count > longest_list) {
    constexpr int kept = 3;
    names.erase(names.begin() + kept, names.end() - 2);
    names[kept] = "…";
    names.back() += fmt::format(" ({} in all)", count);
  }
  std::string text = fmt::format("{}", fmt::join(names, ", "));
  // A name must not steer the terminal.
  std::replace_if(text.begin(), text.end(), [](unsigned char c) { return c < ' '; }, ' ');
  return text;
}

std::vector<std::string> signal_names(const DenoiseInput& input) {
  std::vector<std::string> names(input.shape.signals);
  for (Index i = 0; i < input.shape.signals; ++i) names[i] = input.signal_name(i);
  return names;
}

struct Tally {
  Index flagged = 0;
  Index unconverged = 0;
  Index quiet_signals = 0;
  Index correlated_signals = 0;
  Index most_iterations = 0;
  double largest_gap = 0;
  std::string first_fault;
  std::vector<std::string> quiet_names;

  void add(const DenoiseInput& input, Index problem, const Record& record) {
    if (status_of(record) != Status::ok) {
      if (flagged++ == 0) first_fault = fmt::format("{}: {}", problem, describe(status_of(record)));
      return;
    }
    unconverged += record[Record::converged] == 0 ? 1 : 0;
    most_iterations = std::max(most_iterations, static_cast<Index>(record[Record::iterations]));
    largest_gap = std::max(largest_gap, record[Record::gap]);
    for (Index i = 0; i < input.shape.signals; ++i) {
      correlated_signals += record.strides()[i] > 1 ? 1 : 0;
      if (record.strides()[i] != 0) continue;
      ++quiet_signals;
      if (input.shape.problems == 1) quiet_names.push_back(input.signal_name(i));
    }
  }
};

void say_field(Console& console, std::string_view label, const std::string& text) {
  console.say(fmt::format("  {:<10} {}", label, text));
}

void say_columns(Console& console, const DenoiseInput& input) {
  if (!input.table) return;
  const std::vector<io::Column>& all = input.table->columns();
  std::vector<bool> smoothed(all.size());
  for (const Index column : input.columns) smoothed[column] = true;
  std::vector<std::string> others;
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (!smoothed[i] && all[i].kind != io::ColumnKind::empty) others.push_back(all[i].name);
  }
  say_field(console, "smoothed", listed(signal_names(input)));
  if (!others.empty()) say_field(console, "left", listed(others));
}

void say_choice(Console& console, const DenoiseInput& input, const Tally& tally,
                const RecordReader& read) {
  if (!input.lambda.empty()) return;
  const bool short_enough = input.shape.problems == 1 && input.shape.signals <= longest_list;
  say_field(console, "λ and ω",
            fmt::format("chosen {}; {}",
                        input.noise.empty() ? "by cross-validation" : "for the given noise",
                        short_enough ? "these flags give the same result:" : "--json lists them"));
  if (short_enough) {
    for_each_record(input.shape, read, [&](Index /*problem*/, const Record& record) {
      say_field(console, "",
                fmt::format("--lambda {} --weights {}", record[Record::lambda],
                            fmt::join(record.weights(), ",")));
    });
  }
  if (tally.correlated_signals > 0) {
    say_field(console, "noise",
              fmt::format("correlated in {}, so it was judged from samples further apart",
                          counted(tally.correlated_signals, "signal")));
  }
  if (tally.quiet_signals > 0) {
    say_field(console, "noise",
              fmt::format("little noise was found in {}, smoothed only lightly{}{}",
                          counted(tally.quiet_signals, "signal"),
                          tally.quiet_names.empty() ? "" : ": ", listed(tally.quiet_names)));
  }
}

void say_summary(Context& context, const DenoiseInput& input, const Backend& backend,
                 const DenoiseSettings& settings, const Tally& tally, const RecordReader& read) {
  Console& console = context.console;
  const SignalShape& shape = input.shape;
  console.say(fmt::format("Denoised {}{} of {} into {}",
                          shape.problems == 1 ? "" : counted(shape.problems, "problem") + " of ",
                          counted(shape.signals, "signal"), counted(shape.samples, "sample"),
                          context.arguments.text("--output")));
  say_columns(console, input);
  say_field(console, "model", regulariser_text(input));
  say_field(console, "method",
            fmt::format("{} on {}, {} data", method_name(settings.method), backend_text(backend),
                        input.float32 ? "float32" : "float64"));
  if (tally.flagged == shape.problems) return;
  say_choice(console, input, tally, read);
  if (shape.problems > 1) {
    say_field(console, "result",
              fmt::format("{} of {} converged; at most {}, largest relative gap {:.1e}",
                          shape.problems - tally.flagged - tally.unconverged, shape.problems,
                          counted(tally.most_iterations, "iteration"), tally.largest_gap));
    return;
  }
  for_each_record(shape, read, [&](Index /*problem*/, const Record& record) {
    say_field(console, "result",
              fmt::format("{} after {}; objective {:.8g}, relative gap {:.1e}",
                          tally.unconverged == 0 ? "converged" : "not converged",
                          counted(tally.most_iterations, "iteration"), record[Record::objective],
                          record[Record::gap]));
  });
}

void write_json(Console& console, const DenoiseInput& input, const Backend& backend,
                const DenoiseSettings& settings, const RecordReader& read) {
  Json json(console);
  json.field("backend", backend_name(backend)).field("method", method_name(settings.method));
  json.field("shape", std::vector{input.shape.problems, input.shape.signals, input.shape.samples});
  json.field("tolerance", settings.tolerance);
  if (input.table) json.field("columns", signal_names(input));
  json.array("problems");
  for_each_record(input.shape, read, [&](Index /*problem*/, const Record& record) {
    json.object()
        .field("objective", record[Record::objective])
        .field("gap", record[Record::gap])
        .field("iterations", static_cast<Index>(record[Record::iterations]))
        .field("converged", record[Record::converged] != 0)
        .field("lambda", record[Record::lambda])
        .field("weights", record.weights())
        .field("status", static_cast<int>(status_of(record)));
    if (input.lambda.empty() && input.noise.empty()) {
      json.field("noise_stride",
                 std::vector<int>(record.strides().begin(), record.strides().end()));
    }
    json.end();
  });
}

}  // namespace

std::string regulariser_text(const DenoiseInput& input) {
  if (!input.operators.empty()) {
    return input.operators.size() == 1 ? "one given operator" : "a given operator for each signal";
  }
  return fmt::format("{}differences of order {}{}", input.time.empty() ? "" : "divided ",
                     input.order, input.sample_weights.empty() ? "" : ", with sample weights");
}

Exit report_denoising(Context& context, const DenoiseInput& input, const Backend& backend,
                      const DenoiseSettings& settings, const RecordReader& read) {
  Tally tally;
  for_each_record(input.shape, read,
                  [&](Index problem, const Record& record) { tally.add(input, problem, record); });
  if (context.console.wants_json()) {
    write_json(context.console, input, backend, settings, read);
  } else {
    say_summary(context, input, backend, settings, tally, read);
  }
  if (tally.flagged > 0) {
    context.console.warn(fmt::format("the result is NaN for {}; the first is problem {}",
                                     counted(tally.flagged, "problem"), tally.first_fault));
  }
  if (tally.unconverged > 0) {
    const bool could_be_direct =
        settings.method != DenoiseMethod::direct && input.operators.empty();
    context.console.warn(fmt::format(
        "{} did not converge in {}: the gap is up to {:.1e} and --tol is {:g}; raise --max-iter{}",
        counted(tally.unconverged, "problem"), counted(settings.max_iterations, "iteration"),
        tally.largest_gap, settings.tolerance, could_be_direct ? ", or use --method direct" : ""));
  }
  return tally.flagged + tally.unconverged > 0 ? Exit::flagged : Exit::done;
}

}  // namespace batchprox::cli
