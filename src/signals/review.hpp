// Turns what was found in the signals into notes and warnings.
#pragma once

#include <functional>
#include <string>

#include "signals/remarks.hpp"
#include "signals/signal_batch.hpp"

namespace batchprox::signals {

// How remarks refer to the data. Signals count through the whole run, from 0.
struct Naming {
  std::function<std::string(Index signal)> signal;
  std::function<std::string(Index signal, Index sample)> cell;
};

// Names by position, as "signal [2, 0]" and "[2, 0, 17]", for an array of this shape whose samples
// run along `axis`.
[[nodiscard]] Naming name_by_position(std::vector<Index> shape, Index axis);

// Takes a run's problems one after another, in constant memory.
class Review {
 public:
  Review(const Smoothing& smoothing, bool lambda_given, Naming naming)
      : smoothing_(smoothing), lambda_given_(lambda_given), naming_(std::move(naming)) {}

  void add(const ProblemReport& problem, View<const SignalReport> signals);
  void add_all(const Reports& reports);
  void conclude(Remarks& remarks) const;

 private:
  void add_cells(Index signal, const Findings& findings);
  void remark_on_gaps(Remarks& remarks) const;
  void remark_on_wild_samples(Remarks& remarks) const;
  void remark_on_smoothing(Remarks& remarks) const;

  Smoothing smoothing_;
  bool lambda_given_;
  Naming naming_;

  Index next_signal_ = 0;
  Index filled_ = 0, longest_filled_ = 0, unfilled_ = 0, sentinels_ = 0;
  ShortList with_filled_, with_unfilled_, with_sentinels_, extended_, empty_, wild_;
  ShortList flattened_, not_noise_, held_back_;
};

// Warns if an array that was given no axis seems to have its samples along the other one.
void check_orientation(const SignalShape& shape, const Smoothing& smoothing, Remarks& remarks);

}  // namespace batchprox::signals
