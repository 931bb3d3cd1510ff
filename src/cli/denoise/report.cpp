#include "cli/denoise/report.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace batchprox::cli {
namespace {

using signals::Findings;
using signals::ProblemReport;
using signals::Remark;
using signals::SignalReport;

// Lists longer than this are cut short in the summary. The JSON has them whole.
constexpr Index longest_list = 40;

std::string listed(std::vector<std::string> names) {
  const auto count = static_cast<Index>(names.size());
  if (count > longest_list) {
    constexpr int kept = 3;
    names.erase(names.begin() + kept, names.end() - 2);
    names[kept] = "…";
    names.back() += fmt::format(" ({} in all)", count);
  }
  return fmt::format("{}", fmt::join(names, ", "));
}

double percent_removed(const Findings& findings) {
  return findings.spread > 0 ? 100 * findings.removed / findings.spread : 0;
}

// Calls `visit` with the number and the report of each signal of these problems.
template <class Visit>
void for_each_signal(const DenoiseRun& run, Index first, Index last, const Visit& visit) {
  for (Index part = first * run.parts, signal = first * run.shape.signals; part < last * run.parts;
       ++part) {
    for (const SignalReport& report : run.solved(part).signals) visit(signal++, report);
  }
}

// Parts that were solved apart add up as the signals of one call of the library do.
ProblemReport problem_of(const DenoiseRun& run, Index problem) {
  ProblemReport whole = run.solved(problem * run.parts).problem;
  for (Index i = 1; i < run.parts && whole.status == Status::ok; ++i) {
    const ProblemReport part = run.solved(problem * run.parts + i).problem;
    if (part.status != Status::ok) return part;
    whole.objective += part.objective;
  }
  return whole;
}

struct Tally {
  Index unconverged = 0, converged = 0, most_iterations = 0;
  double largest_gap = 0;
  signals::ShortList failed;
  Status first_fault = Status::ok;
  // In per cent of a signal's standard deviation.
  double least_removed = INFINITY, most_removed = 0;
  Index most_changed = 0;

  void add(const ProblemReport& report) {
    if (first_fault == Status::ok) first_fault = report.status;
    if (report.status != Status::ok) return;
    ++(report.converged ? converged : unconverged);
    most_iterations = std::max(most_iterations, report.iterations);
    largest_gap = std::max(largest_gap, report.gap);
  }

  void add(const DenoiseRun& run, Index signal, const SignalReport& report) {
    if (report.failed()) return failed.add([&] { return run.naming.signal(signal); });
    if (report.findings.empty || report.findings.spread == 0) return;
    const double percent = percent_removed(report.findings);
    least_removed = std::min(least_removed, percent);
    if (percent > most_removed) most_removed = percent, most_changed = signal;
  }
};

class Summary {
 public:
  Summary(Console& console, const DenoiseFlags& flags, const DenoiseRun& run, const Tally& tally)
      : console_(console), flags_(flags), run_(run), shape_(run.shape), tally_(tally) {}

  void say(const DenoiseSettings& settings) {
    console_.say(fmt::format("Denoised {} into {}", subject(), flags_.output));
    if (!run_.columns.empty()) field("smoothed", listed(run_.columns));
    if (!run_.left.empty()) field("left", listed(run_.left));
    if (!run_.groups.empty()) field("groups", listed(run_.groups));
    field("model", flags_.model_text());
    field("method", fmt::format("{} on {}, {} data", method_name(settings.method),
                                backend_text(run_.backend), run_.float32 ? "float32" : "float64"));
    if (tally_.failed.size() == shape_.total_signals()) return;
    if (!flags_.lambda_given) say_choice();
    say_removed();
    if (flags_.lambda_given) say_result();
  }

 private:
  void field(std::string_view label, const std::string& text) {
    console_.say(fmt::format("  {:<10} {}", label, text));
  }

  [[nodiscard]] std::string subject() const {
    const std::string samples = counted(shape_.samples, "sample");
    if (!run_.groups.empty()) {
      return fmt::format("{} of {} of up to {}", counted(std::ssize(run_.groups), "group"),
                         counted(std::ssize(run_.columns), "signal"), samples);
    }
    if (flags_.each)
      return fmt::format("{} of {}, each alone,", counted(shape_.problems, "signal"), samples);
    return fmt::format("{}{} of {}",
                       shape_.problems == 1 ? "" : counted(shape_.problems, "problem") + " of ",
                       counted(shape_.signals, "signal"), samples);
  }

  void say_choice() {
    const Arguments& arguments = flags_.arguments;
    field("smoothing", fmt::format("chosen along each signal, for the noise that was {}",
                                   arguments.has("--noise") ? "given" : "found in it"));
    // Groups with times of their own may each have another λ, which --json lists.
    if (!arguments.has("--chosen-weights") || !run_.groups.empty()) return;
    field("", fmt::format("it is repeated by --lambda {} --each --sample-weights {}",
                          problem_of(run_, 0).lambda, arguments.text("--chosen-weights")));
  }

  void say_removed() {
    // A line for each signal is worth more where they have names.
    if (shape_.total_signals() > (run_.columns.empty() ? longest_list / 2 : 2 * longest_list)) {
      if (tally_.most_removed == 0) return;
      return field("removed",
                   fmt::format("{:.3g}% to {:.3g}% of a signal's standard deviation, the "
                               "most from {}; --json lists them",
                               tally_.least_removed, tally_.most_removed,
                               run_.naming.signal(tally_.most_changed)));
    }
    field("removed", "as a root mean square, and as a share of the signal's standard deviation:");
    signals::ShortList unchanged;
    for_each_signal(run_, 0, shape_.problems, [&](Index signal, const SignalReport& report) {
      const Findings& findings = report.findings;
      const auto name = [&] { return run_.naming.signal(signal); };
      if (!findings.known || report.failed()) return;
      if (findings.empty || findings.removed == 0 || findings.spread == 0)
        return unchanged.add(name);
      field("", fmt::format("{:<9.3g} {:8.3g}%  from {}", findings.removed,
                            percent_removed(findings), name()));
    });
    if (!unchanged.empty()) field("", fmt::format("{:<20} from {}", "nothing", unchanged.text()));
  }

  void say_result() {
    const std::string iterations = counted(tally_.most_iterations, "iteration");
    if (shape_.problems > 1) {
      return field("result",
                   fmt::format("{} of {} converged; at most {}, largest relative gap {:.1e}",
                               tally_.converged, shape_.problems, iterations, tally_.largest_gap));
    }
    const ProblemReport report = problem_of(run_, 0);
    field("result", fmt::format("{} after {}; objective {:.8g}, relative gap {:.1e}",
                                report.converged ? "converged" : "not converged", iterations,
                                report.objective, report.gap));
  }

  Console& console_;
  const DenoiseFlags& flags_;
  const DenoiseRun& run_;
  const SignalShape& shape_;
  const Tally& tally_;
};

void write_signals(Json& json, const DenoiseFlags& flags, const DenoiseRun& run, Index problem) {
  const auto write = [&](std::string_view key, const auto& figure) {
    json.array(key);
    for_each_signal(run, problem, problem + 1,
                    [&](Index, const SignalReport& report) { json.item(figure(report)); });
    json.end();
  };
  write("weights", [](const SignalReport& report) { return report.weight; });
  if (!flags.lambda_given && run.noise_known) {
    write("noise", [](const SignalReport& report) { return report.noise; });
  }
  if (!run.solved(problem * run.parts).signals[0].findings.known) return;
  write("removed", [](const SignalReport& report) { return report.findings.removed; });
  write("filled", [](const SignalReport& report) { return report.findings.filled; });
  write("skipped", [](const SignalReport& report) { return report.findings.empty; });
}

void write_json(Console& console, const DenoiseFlags& flags, const DenoiseRun& run,
                const DenoiseSettings& settings, const std::vector<Remark>& remarks) {
  Json json(console);
  json.field("backend", backend_name(run.backend)).field("method", method_name(settings.method));
  json.field("shape", std::vector{run.shape.problems, run.shape.signals, run.shape.samples});
  json.field("tolerance", settings.tolerance);
  if (!run.columns.empty()) json.field("columns", run.columns).field("left", run.left);
  if (!run.groups.empty()) json.field("groups", run.groups);
  for (const bool warnings : {false, true}) {
    json.array(warnings ? "warnings" : "notes");
    for (const Remark& remark : remarks) {
      if ((remark.level == Remark::Level::warning) == warnings) json.item(remark.text);
    }
    json.end();
  }
  json.array("problems");
  for (Index problem = 0; problem < run.shape.problems; ++problem) {
    const ProblemReport report = problem_of(run, problem);
    json.object()
        .field("objective", report.objective)
        .field("gap", report.gap)
        .field("iterations", report.iterations)
        .field("converged", report.converged)
        .field("lambda", report.lambda)
        .field("status", static_cast<int>(report.status));
    write_signals(json, flags, run, problem);
    json.end();
  }
}

void warn_of_failures(const DenoiseFlags& flags, const DenoiseSettings& settings,
                      const Tally& tally, signals::Remarks& remarks) {
  if (tally.first_fault != Status::ok) {
    remarks.warn(fmt::format("{}, so the result is NaN for {}", describe(tally.first_fault),
                             tally.failed.empty() ? "some signals" : tally.failed.text()));
  }
  if (tally.unconverged == 0) return;
  const bool could_be_direct =
      settings.method != DenoiseMethod::direct && flags.smoothing.operators.empty();
  remarks.warn(fmt::format(
      "{} did not converge in {}: the gap is up to {:.1e} and --tol is {:g}; raise --max-iter{}",
      counted(tally.unconverged, "problem"), counted(settings.max_iterations, "iteration"),
      tally.largest_gap, settings.tolerance, could_be_direct ? ", or use --method direct" : ""));
}

}  // namespace

Solved solved_in(const signals::Reports& reports, Index problem) {
  const Index signals = std::ssize(reports.signals) / std::ssize(reports.problems);
  return {reports.problems[problem], {&reports.signals[problem * signals], signals}};
}

Exit report_denoising(Console& console, const DenoiseFlags& flags, const DenoiseRun& run,
                      signals::Remarks& remarks) {
  const DenoiseSettings settings = signals::settings_of(flags.smoothing, run.float32);
  Tally tally;
  signals::Review review(run.naming);
  for (Index problem = 0; problem < run.shape.problems; ++problem) {
    tally.add(problem_of(run, problem));
    for_each_signal(run, problem, problem + 1, [&](Index signal, const SignalReport& report) {
      tally.add(run, signal, report);
      review.add(report);
    });
  }
  review.conclude(remarks);
  warn_of_failures(flags, settings, tally, remarks);

  const std::vector<Remark> all = remarks.take();
  if (console.wants_json()) {
    write_json(console, flags, run, settings, all);
  } else {
    Summary(console, flags, run, tally).say(settings);
  }
  for (const auto& [level, text] : all) {
    level == Remark::Level::warning ? console.warn(text) : console.note(text);
  }
  return tally.converged < run.shape.problems ? Exit::flagged : Exit::done;
}

}  // namespace batchprox::cli
