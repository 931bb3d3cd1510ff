// A checked denoising call, as the kernels of every back end take it.
#pragma once

#include <cstdint>

#include "batchprox/denoise.hpp"
#include "batchprox/detail/math.hpp"
#include "batchprox/detail/rounding.hpp"

// Marks a template for host and device whose arguments may serve only one of the two.
#ifdef __CUDACC__
#define BATCHPROX_ON_EITHER_SIDE _Pragma("nv_exec_check_disable")
#else
#define BATCHPROX_ON_EITHER_SIDE
#endif

// Keeps a loop that seldom runs from being unrolled into a kernel's hot code.
#ifdef __CUDA_ARCH__
#define BATCHPROX_ROLLED _Pragma("unroll 1")
#else
#define BATCHPROX_ROLLED
#endif

// A loop whose passes are independent, but for the sums that the arguments name.
#ifdef __CUDACC__
#define BATCHPROX_SIMD(...)
#else
#define BATCHPROX_PRAGMA(text) _Pragma(#text)
#define BATCHPROX_SIMD(...) BATCHPROX_PRAGMA(omp simd __VA_ARGS__)
#endif

namespace batchprox::denoising {

using detail::infinity;
using detail::is_finite;
using detail::is_positive_finite;
using detail::larger;
using detail::not_a_number;
using detail::smaller;

BATCHPROX_HD double clamped(double value, double low, double high) {
  return smaller(larger(value, low), high);
}

// Values that repeat along the batch, or one constant.
struct Repeated {
  const double* values = nullptr;
  Index period = 1;
  double constant = 1;

  BATCHPROX_HD double operator[](Index i) const {
    return values == nullptr ? constant : values[i % period];
  }
};

// How one problem ended.
struct Outcome {
  Status status;
  double lambda;
  double objective;
  double gap;
  Index iterations;
};

// How one signal was treated.
struct Treatment {
  double weight;
  double removed;
  double noise = not_a_number<double>;
  bool skipped = false;
};

// The optional outputs of DenoiseOptions, each null if it is not wanted.
struct Report {
  double* objective = nullptr;
  double* gap = nullptr;
  Index* iterations = nullptr;
  std::uint8_t* converged = nullptr;
  Status* status = nullptr;
  double* lambda = nullptr;
  double* weights = nullptr;
  double* removed = nullptr;
  double* noise = nullptr;
  std::uint8_t* skipped = nullptr;

  BATCHPROX_HD void problem(Index i, const Outcome& outcome, double tolerance) const {
    const bool ok = outcome.status == Status::ok;
    if (objective != nullptr) objective[i] = ok ? outcome.objective : not_a_number<double>;
    if (gap != nullptr) gap[i] = ok ? outcome.gap : not_a_number<double>;
    if (iterations != nullptr) iterations[i] = ok ? outcome.iterations : 0;
    if (converged != nullptr) converged[i] = ok && outcome.gap <= tolerance ? 1 : 0;
    if (status != nullptr) status[i] = outcome.status;
    if (lambda != nullptr) lambda[i] = ok ? outcome.lambda : not_a_number<double>;
  }

  BATCHPROX_HD void signal(Index i, Status of_problem, const Treatment& treatment) const {
    const bool ok = of_problem == Status::ok;
    if (weights != nullptr) weights[i] = ok ? treatment.weight : not_a_number<double>;
    if (removed != nullptr) removed[i] = ok ? treatment.removed : not_a_number<double>;
    if (noise != nullptr) noise[i] = ok ? treatment.noise : not_a_number<double>;
    if (skipped != nullptr) skipped[i] = ok && treatment.skipped ? 1 : 0;
  }
};

// The part of a call that does not depend on the type of its data. Kernels that need no more are
// compiled once for float and double.
struct UntypedBatch {
  Index problems = 0;
  Index signals = 0;
  Index samples = 0;

  int order = 2;
  const double* time = nullptr;
  bool choose = false;
  // Of `time`, for the choice, whose widths count in unit steps.
  double median_step = 1;
  double unit_step = 1;
  bool skip_empty = false;
  Repeated lambda = {};
  Repeated weights = {};
  Repeated noise = {};

  DenoiseSettings settings = {};
  Report report = {};
};

// One signal in the caller's memory.
template <class T>
struct GivenSignal {
  const T* values;
  const T* weights;  // null if all are 1

  // 0 in a gap.
  [[nodiscard]] BATCHPROX_HD double weight(Index k) const {
    return std::isnan(values[k]) ? 0 : weights == nullptr ? 1 : weights[k];
  }
};

template <class T>
struct SignalBatch : UntypedBatch {
  const T* b = nullptr;
  T* x = nullptr;
  const T* start = nullptr;
  // Rows of `samples` weights, which repeat along the signals of the batch.
  const T* sample_weights = nullptr;
  Index sample_weight_rows = 1;
  T* chosen_weights = nullptr;

  [[nodiscard]] BATCHPROX_HD GivenSignal<T> given(Index signal) const {
    if (sample_weights == nullptr) return {b + signal * samples, nullptr};
    return {b + signal * samples, sample_weights + signal % sample_weight_rows * samples};
  }
};

// The factor of sample k + j in row k of L: differences, or with `time` divided differences.
BATCHPROX_HD double difference_factor(int order, const double* time, Index k, int j) {
  double numerator = 1;
  double denominator = 1;
  for (int i = 0; i <= order; ++i) {
    if (time == nullptr && i > 0) numerator *= i;
    if (i != j) denominator *= time == nullptr ? j - i : time[k + j] - time[k + i];
  }
  return numerator / denominator;
}

}  // namespace batchprox::denoising
