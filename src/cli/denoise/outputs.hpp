// The arrays that `batchprox denoise` can write beside its result.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "cli/denoise/flags.hpp"

namespace batchprox::cli {

// A number for each signal.
struct Figure {
  std::string_view flag;
  double (*of_signal)(const signals::SignalReport&);

  [[nodiscard]] std::vector<double> of(const signals::Reports& reports) const {
    std::vector<double> values;
    values.reserve(reports.signals.size());
    for (const signals::SignalReport& report : reports.signals) values.push_back(of_signal(report));
    return values;
  }
};

inline constexpr std::array figures{
    Figure{"--removed",
           [](const signals::SignalReport& report) { return report.findings.removed; }},
    Figure{"--noise-level", [](const signals::SignalReport& report) { return report.noise; }}};

// The files of a run that is solved whole. They are opened first, so that a bad name wastes no
// work.
class WholeOutputs {
 public:
  explicit WholeOutputs(const Arguments& arguments) {
    for (const Arguments::Given& flag : arguments.given()) {
      if ((flag.traits & Flag::output) != 0) files_.try_emplace(flag.name, flag.values[0]);
    }
  }

  // Null if the flag was not given.
  [[nodiscard]] io::OutputFile* operator[](std::string_view flag) {
    const auto found = files_.find(flag);
    return found == files_.end() ? nullptr : &found->second;
  }

  void write_figures(const signals::Reports& reports, const std::vector<Index>& shape) {
    for (const Figure& figure : figures) {
      if (auto* file = (*this)[figure.flag])
        io::write_npy<double>(*file, shape, figure.of(reports));
    }
  }

  [[nodiscard]] std::vector<io::OutputFile*> all() {
    std::vector<io::OutputFile*> files;
    files.reserve(files_.size());
    for (auto& [flag, file] : files_) files.push_back(&file);
    return files;
  }

 private:
  std::map<std::string, io::OutputFile, std::less<>> files_;
};

}  // namespace batchprox::cli
