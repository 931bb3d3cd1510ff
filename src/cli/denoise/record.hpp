// The reports of a streamed run as they are kept on disk, where --resume finds them.
#pragma once

#include <cstring>
#include <vector>

#include "signals/signal_batch.hpp"

namespace batchprox::cli {

// A problem's record is doubles: its objective, gap, iterations, converged, status and λ, then each
// signal's ω, then each signal's noise, where 0.1.0 and 0.2.0 kept another figure. 0.1.0 wrote no
// more than that. The bytes of each signal's Findings follow.
class DenoiseRecords {
 public:
  explicit DenoiseRecords(Index signals) : signals_(signals) {}

  [[nodiscard]] Index first_version_size() const { return 6 + 2 * signals_; }
  [[nodiscard]] Index size() const { return first_version_size() + findings_size * signals_; }

  [[nodiscard]] std::vector<double> pack(const signals::Reports& reports) const {
    std::vector<double> values;
    values.reserve(reports.problems.size() * size());
    const signals::SignalReport* first = reports.signals.data();
    for (const signals::ProblemReport& problem : reports.problems) {
      values.insert(
          values.end(),
          {problem.objective, problem.gap, static_cast<double>(problem.iterations),
           problem.converged ? 1.0 : 0.0, static_cast<double>(problem.status), problem.lambda});
      for (Index i = 0; i < signals_; ++i) values.push_back(first[i].weight);
      for (Index i = 0; i < signals_; ++i) values.push_back(first[i].noise);
      for (Index i = 0; i < signals_; ++i) {
        values.resize(values.size() + findings_size);
        std::memcpy(&values[values.size() - findings_size], &first[i].findings, findings_bytes);
      }
      first += signals_;
    }
    return values;
  }

  [[nodiscard]] signals::Reports unpack(const std::vector<double>& values) const {
    signals::Reports reports;
    for (std::size_t at = 0; at < values.size(); at += size()) {
      const double* const record = &values[at];
      reports.problems.push_back({.objective = record[0],
                                  .gap = record[1],
                                  .lambda = record[5],
                                  .iterations = static_cast<Index>(record[2]),
                                  .status = static_cast<Status>(static_cast<int>(record[4])),
                                  .converged = record[3] != 0});
      for (Index i = 0; i < signals_; ++i) {
        signals::SignalReport& report = reports.signals.emplace_back();
        report.weight = record[6 + i];
        report.noise = record[6 + signals_ + i];
        std::memcpy(static_cast<void*>(&report.findings),
                    record + first_version_size() + i * findings_size, findings_bytes);
      }
    }
    return reports;
  }

 private:
  static constexpr Index findings_size = 13;
  static constexpr std::size_t findings_bytes = findings_size * sizeof(double);
  static_assert(sizeof(signals::Findings) == findings_bytes);

  Index signals_;
};

}  // namespace batchprox::cli
