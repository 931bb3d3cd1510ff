// What `batchprox denoise` tells of its result: the summary, the JSON and the plot.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cli/denoise_input.hpp"

namespace batchprox::cli {

// A problem's record is these doubles, then each signal's ω, then each signal's noise stride.
class DenoiseRecord {
 public:
  enum Field { objective, gap, iterations, converged, status, lambda, fields };

  [[nodiscard]] static Index size(Index signals) { return fields + 2 * signals; }

  DenoiseRecord(const double* values, Index signals) : values_(values), signals_(signals) {}

  double operator[](Field field) const { return values_[field]; }
  [[nodiscard]] View<const double> weights() const { return {values_ + fields, signals_}; }
  [[nodiscard]] View<const double> strides() const {
    return {values_ + fields + signals_, signals_};
  }

 private:
  const double* values_;
  Index signals_;
};

// Fills a vector with the records from a problem on.
using RecordReader = std::function<void(Index, std::vector<double>&)>;

// Returns Exit::flagged if a problem is faulty or did not converge.
Exit report_denoising(Context& context, const DenoiseInput& input, const Backend& backend,
                      const DenoiseSettings& settings, const RecordReader& read);

// The SVG of the first problem.
[[nodiscard]] std::string plot_denoising(const DenoiseInput& input, View<const double> before,
                                         View<const double> after, const DenoiseRecord& record);

// As "differences of order 2".
[[nodiscard]] std::string regulariser_text(const DenoiseInput& input);

}  // namespace batchprox::cli
