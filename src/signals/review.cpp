#include "signals/review.hpp"

#include <algorithm>

#include "core/check.hpp"

namespace batchprox::signals {
namespace {

using detail::message;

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

void Review::add(const SignalReport& report) {
  const Index signal = next_signal_++;
  const Findings& findings = report.findings;
  if (report.failed() || !findings.known) return;
  const auto name = [&] { return naming_.signal(signal); };
  if (findings.sentinels > 0) {
    sentinels_ += findings.sentinels;
    with_sentinels_.add(
        [&] { return message(static_cast<float>(findings.sentinel), " in ", name()); });
  }
  if (findings.empty) return empty_.add(name);
  filled_ += findings.filled;
  unfilled_ += findings.unfilled;
  longest_filled_ = std::max(longest_filled_, findings.longest_filled);
  if (findings.filled > 0) with_filled_.add(name);
  if (findings.unfilled > 0) with_unfilled_.add(name);
  const Index located = std::min(findings.wild, std::ssize(findings.first_wild));
  for (Index i = 0; i < located; ++i) {
    wild_.add([&] { return naming_.cell(signal, findings.first_wild[i]); });
  }
  wild_.add_unnamed(findings.wild - located);
}

void Review::conclude(Remarks& remarks) const {
  if (sentinels_ > 0) {
    remarks.note(message(
        count_of(sentinels_, "cell"), " held a code for a missing value: ", with_sentinels_.text(),
        "; ", remarks.spelled("--no-sentinels", "sentinels=False"), " takes it for data"));
  }
  if (filled_ > 0) {
    remarks.note(message("filled ", count_of(filled_, "missing sample"), ", up to ",
                         longest_filled_, " in a row, in ", with_filled_.text()));
  }
  if (unfilled_ > 0) {
    remarks.note(message(count_of(unfilled_, "sample"), " in long gaps or at the ends stayed ",
                         "missing, in ", with_unfilled_.text(), "; ", remarks.option("max-gap"),
                         " sets the longest gap to fill"));
  }
  if (!wild_.empty()) {
    remarks.note(message("found ", count_of(wild_.size(), "wild sample"), ": ", wild_.text()));
  }
  if (!empty_.empty()) {
    remarks.warn(message("too few samples to smooth, so left unchanged: ", empty_.text()));
  }
}

}  // namespace batchprox::signals
