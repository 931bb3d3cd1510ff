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
using SignalReports = View<const SignalReport>;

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
  std::string text = fmt::format("{}", fmt::join(names, ", "));
  // A name must not steer the terminal.
  std::replace_if(text.begin(), text.end(), [](unsigned char c) { return c < ' '; }, ' ');
  return text;
}

double percent_removed(const Findings& findings) {
  return findings.spread > 0 ? 100 * findings.removed / findings.spread : 0;
}

struct Tally {
  Index flagged = 0, unconverged = 0, most_iterations = 0;
  double largest_gap = 0;
  std::string first_fault;
  Index correlated = 0;
  signals::ShortList quiet;
  // In per cent of a signal's standard deviation.
  double least_removed = INFINITY, most_removed = 0;
  Index most_changed = 0;

  void add(const DenoiseRun& run, Index problem, const ProblemReport& report, SignalReports all) {
    if (report.status != Status::ok) {
      if (flagged++ == 0) first_fault = fmt::format("{}: {}", problem, describe(report.status));
      return;
    }
    unconverged += report.converged ? 0 : 1;
    most_iterations = std::max(most_iterations, report.iterations);
    largest_gap = std::max(largest_gap, report.gap);
    for (Index i = 0; i < all.size(); ++i) {
      const Index signal = problem * all.size() + i;
      const Findings& findings = all[i].findings;
      if (findings.empty || (findings.known && findings.spread == 0)) continue;
      correlated += all[i].noise_stride > 1 ? 1 : 0;
      if (all[i].noise_stride == 0) quiet.add([&] { return run.naming.signal(signal); });
      if (!findings.known) continue;
      const double percent = percent_removed(findings);
      least_removed = std::min(least_removed, percent);
      if (percent > most_removed) most_removed = percent, most_changed = signal;
    }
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
    if (tally_.flagged == shape_.problems) return;
    if (!flags_.lambda_given) say_choice();
    say_removed();
    say_result();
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
    const bool short_enough = shape_.problems == 1 && shape_.signals <= longest_list;
    field(
        "λ and ω",
        fmt::format("chosen {}; {}",
                    flags_.arguments.has("--noise") ? "for the given noise" : "by cross-validation",
                    short_enough ? "these flags give the same result:" : "--json lists them"));
    if (short_enough) {
      run_.for_each_problem([&](Index, const ProblemReport& report, SignalReports all) {
        std::vector<double> weights;
        for (const SignalReport& signal : all) weights.push_back(signal.weight);
        field("", fmt::format("--lambda {} --weights {}", report.lambda, fmt::join(weights, ",")));
      });
    }
    if (tally_.correlated > 0) {
      field("noise", fmt::format("correlated in {}, so it was judged from samples further apart",
                                 counted(tally_.correlated, "signal")));
    }
    if (!tally_.quiet.empty()) {
      field("noise", fmt::format("little noise was found in {}, smoothed only lightly: {}",
                                 counted(tally_.quiet.size(), "signal"), tally_.quiet.text()));
    }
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
    run_.for_each_problem([&](Index problem, const ProblemReport& report, SignalReports all) {
      for (Index i = 0; i < all.size() && report.status == Status::ok; ++i) {
        const Findings& findings = all[i].findings;
        const auto name = [&] { return run_.naming.signal(problem * all.size() + i); };
        if (!findings.known) continue;
        if (findings.removed == 0 || findings.spread == 0) {
          unchanged.add(name);
        } else {
          field("", fmt::format("{:<9.3g} {:8.3g}%  from {}", findings.removed,
                                percent_removed(findings), name()));
        }
      }
    });
    if (!unchanged.empty()) field("", fmt::format("{:<20} from {}", "nothing", unchanged.text()));
  }

  void say_result() {
    const std::string iterations = counted(tally_.most_iterations, "iteration");
    if (shape_.problems > 1) {
      return field("result",
                   fmt::format("{} of {} converged; at most {}, largest relative gap {:.1e}",
                               shape_.problems - tally_.flagged - tally_.unconverged,
                               shape_.problems, iterations, tally_.largest_gap));
    }
    run_.for_each_problem([&](Index, const ProblemReport& report, SignalReports) {
      field("result", fmt::format("{} after {}; objective {:.8g}, relative gap {:.1e}",
                                  report.converged ? "converged" : "not converged", iterations,
                                  report.objective, report.gap));
    });
  }

  Console& console_;
  const DenoiseFlags& flags_;
  const DenoiseRun& run_;
  const SignalShape& shape_;
  const Tally& tally_;
};

void write_signals(Json& json, const DenoiseFlags& flags, SignalReports all) {
  const auto of_signals = [&](std::string_view key, auto SignalReport::* member) {
    json.array(key);
    for (const SignalReport& signal : all) json.item(signal.*member);
    json.end();
  };
  const auto of_findings = [&](std::string_view key, auto Findings::* member) {
    json.array(key);
    for (const SignalReport& signal : all) json.item(signal.findings.*member);
    json.end();
  };
  of_signals("weights", &SignalReport::weight);
  if (!flags.lambda_given && !flags.arguments.has("--noise")) {
    of_signals("noise_stride", &SignalReport::noise_stride);
  }
  if (!all[0].findings.known) return;
  of_findings("removed", &Findings::removed);
  of_findings("noise_like", &Findings::noise_like);
  of_findings("filled", &Findings::filled);
  of_findings("skipped", &Findings::empty);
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
  run.for_each_problem([&](Index, const ProblemReport& report, SignalReports all) {
    json.object()
        .field("objective", report.objective)
        .field("gap", report.gap)
        .field("iterations", report.iterations)
        .field("converged", report.converged)
        .field("lambda", report.lambda)
        .field("status", static_cast<int>(report.status));
    write_signals(json, flags, all);
    json.end();
  });
}

void warn_of_failures(const DenoiseFlags& flags, const DenoiseSettings& settings,
                      const Tally& tally, signals::Remarks& remarks) {
  if (tally.flagged > 0) {
    remarks.warn(fmt::format("the result is NaN for {}; the first is problem {}",
                             counted(tally.flagged, "problem"), tally.first_fault));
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

void visit_problems(const signals::Reports& reports, Index first, const ProblemVisitor& visit) {
  const Index problems = std::ssize(reports.problems);
  for (Index i = 0; i < problems; ++i) {
    const Index signals = std::ssize(reports.signals) / problems;
    visit(first + i, reports.problems[i], {&reports.signals[i * signals], signals});
  }
}

Exit report_denoising(Console& console, const DenoiseFlags& flags, const DenoiseRun& run,
                      signals::Remarks& remarks) {
  const DenoiseSettings settings = signals::settings_of(flags.smoothing, run.float32);
  Tally tally;
  signals::Review review(flags.smoothing, flags.lambda_given, run.naming);
  run.for_each_problem([&](Index problem, const ProblemReport& report, SignalReports all) {
    tally.add(run, problem, report, all);
    review.add(report, all);
  });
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
  return tally.flagged + tally.unconverged > 0 ? Exit::flagged : Exit::done;
}

}  // namespace batchprox::cli
