#include "signals/review.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"

namespace batchprox::signals {
namespace {

using detail::message;

// A signal's term in the maximum of the model: ω‖x − b‖².
double misfit(const SignalReport& report) {
  const Findings& findings = report.findings;
  return report.weight * findings.removed * findings.removed *
         static_cast<double>(findings.present);
}

double weighted_spread(const SignalReport& report) {
  return std::sqrt(report.weight) * report.findings.spread;
}

std::string position_text(const std::vector<Index>& shape, Index axis, Index signal,
                          const std::string& sample) {
  std::string text;
  for (Index d = std::ssize(shape) - 1; d >= 0; --d) {
    text.insert(
        0, (d == axis ? sample : std::to_string(signal % shape[d])) + (text.empty() ? "" : ", "));
    if (d != axis) signal /= shape[d];
  }
  return message('[', text, ']');
}

}  // namespace

Naming name_by_position(std::vector<Index> shape, Index axis) {
  Naming naming;
  naming.signal = [=](Index signal) {
    return shape.size() == 1 ? "the signal" : "signal " + position_text(shape, axis, signal, ":");
  };
  naming.cell = [shape = std::move(shape), axis](Index signal, Index sample) {
    return position_text(shape, axis, signal, std::to_string(sample));
  };
  return naming;
}

void Review::add(const ProblemReport& problem, View<const SignalReport> signals) {
  const Index first = next_signal_;
  next_signal_ += signals.size();
  if (problem.status != Status::ok) return;
  double largest_misfit = 0, largest_spread = 0;
  for (const SignalReport& report : signals) {
    largest_misfit = std::max(largest_misfit, misfit(report));
    largest_spread = std::max(largest_spread, weighted_spread(report));
  }
  for (Index i = 0; i < signals.size(); ++i) {
    const Findings& findings = signals[i].findings;
    if (!findings.known) continue;
    add_cells(first + i, findings);
    // What wild samples do to a signal has its own warning.
    if (findings.empty || (findings.wild > 0 && !smoothing_.robust)) continue;
    const auto name = [&] { return naming_.signal(first + i); };
    if (findings.held_back) held_back_.add(name);
    if (findings.noise_like) continue;
    // The signals of a problem share one allowance for change. One that does not use it up has
    // become a polynomial, and one much smaller than another is on its way there.
    const bool flattened = lambda_given_ && (misfit(signals[i]) < 0.9 * largest_misfit ||
                                             3 * weighted_spread(signals[i]) < largest_spread);
    (flattened ? flattened_ : not_noise_).add([&] {
      return message(name(), " (", rounded_text(100 * findings.removed / findings.spread, 3),
                     "% of its standard deviation)");
    });
  }
}

void Review::add_all(const Reports& reports) {
  const Index problems = std::ssize(reports.problems);
  for (Index i = 0; i < problems; ++i) {
    const Index signals = std::ssize(reports.signals) / problems;
    add(reports.problems[i], {&reports.signals[i * signals], signals});
  }
}

void Review::add_cells(Index signal, const Findings& findings) {
  const auto name = [&] { return naming_.signal(signal); };
  if (findings.sentinels > 0) {
    sentinels_ += findings.sentinels;
    with_sentinels_.add([&] { return rounded_text(findings.sentinel, 7) + " in " + name(); });
  }
  if (findings.empty) return empty_.add(name);
  filled_ += findings.filled;
  unfilled_ += findings.unfilled;
  longest_filled_ = std::max(longest_filled_, findings.longest_filled);
  if (findings.filled > 0) with_filled_.add(name);
  if (findings.unfilled > 0) with_unfilled_.add(name);
  if (findings.extended) extended_.add(name);
  const Index located = std::min(findings.wild, std::ssize(findings.first_wild));
  for (Index i = 0; i < located; ++i) {
    wild_.add([&] { return naming_.cell(signal, findings.first_wild[i]); });
  }
  wild_.add_unnamed(findings.wild - located);
}

void Review::conclude(Remarks& remarks) const {
  remark_on_gaps(remarks);
  remark_on_wild_samples(remarks);
  remark_on_smoothing(remarks);
}

void Review::remark_on_gaps(Remarks& remarks) const {
  const std::string max_gap = remarks.option("max-gap");
  if (sentinels_ > 0 && smoothing_.takes_gaps()) {
    remarks.guess(message("took ", count_of(sentinels_, "cell"), " for missing, as a code far ",
                          "outside the other values: ", with_sentinels_.text(), "; ",
                          remarks.spelled("--no-sentinels", "sentinels=False"),
                          " takes them for data"));
  } else if (sentinels_ > 0) {
    remarks.warn(message("what looks like a code for missing values was smoothed as data, since ",
                         "only the method direct takes gaps: ", with_sentinels_.text()));
  }
  if (filled_ > 0) {
    remarks.note(message("filled ", count_of(filled_, "missing sample"), ", up to ",
                         longest_filled_, " in a row, in ", with_filled_.text(),
                         smoothing_.max_gap ? "" : "; " + max_gap + " sets a limit"));
  }
  if (unfilled_ > 0) {
    remarks.note(message(count_of(unfilled_, "missing sample"), " in long runs stayed missing, in ",
                         with_unfilled_.text(), "; ", max_gap, " sets the limit"));
  }
  if (!extended_.empty()) {
    remarks.warn(message("a long gap at an end was filled by extending ", extended_.text(),
                         ", which can run far off; ", max_gap, " leaves it missing"));
  }
  if (!empty_.empty()) {
    remarks.warn(message("too few samples to smooth, so left unchanged: ", empty_.text()));
  }
}

void Review::remark_on_wild_samples(Remarks& remarks) const {
  if (wild_.empty()) return;
  const std::string count = count_of(wild_.size(), "wild sample");
  if (smoothing_.robust) {
    remarks.note(message("gave no weight to ", count, ": ", wild_.text()));
  } else {
    remarks.warn(message(count, " far from the neighbours can distort the result: ", wild_.text(),
                         "; if they are faults, use ", remarks.switch_on("robust")));
  }
}

void Review::remark_on_smoothing(Remarks& remarks) const {
  const std::string lambda = remarks.option("lambda");
  if (!flattened_.empty()) {
    remarks.warn(message(lambda, " lets every signal of a problem change as much as the largest, ",
                         "which flattened the smaller ones: ", flattened_.text(), "; with ",
                         remarks.switch_on("each"), " each is smoothed on its own"));
  }
  if (!not_noise_.empty()) {
    remarks.warn(message("what was removed does not look like noise, but like peaks or a pattern: ",
                         not_noise_.text(), "; look at the plot, and ",
                         lambda_given_ ? "try a smaller " : "set the smoothing with ", lambda));
  }
  if (!held_back_.empty()) {
    remarks.note(message("smoothed less than cross-validation asked, to keep what may be signal: ",
                         held_back_.text(), "; ", lambda, " or ", remarks.option("noise"),
                         " smooths more"));
  }
}

void check_orientation(const SignalShape& shape, const Smoothing& smoothing, Remarks& remarks) {
  // Many signals of a hundred samples or more are an ordinary batch.
  const Index ratio = shape.signals / std::max<Index>(shape.samples, 1);
  if (shape.samples >= 100 || ratio < (shape.samples < 16 ? 2 : 8)) return;
  const std::string text = message(
      "the array was read as ", shape.signals, " signals of ", count_of(shape.samples, "sample"),
      "; if its samples run down the columns, pass ", remarks.spelled("--axis -2", "axis=-2"));
  if (shape.samples <= smoothing.order && smoothing.operators.empty()) detail::refuse(text);
  remarks.warn(text + ", and if not, " + remarks.spelled("--axis -1", "axis=-1"));
}

}  // namespace batchprox::signals
