// Turns what was found in the signals into remarks.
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

// Takes a run's signals one after another, in constant memory.
class Review {
 public:
  explicit Review(Naming naming) : naming_(std::move(naming)) {}

  void add(const SignalReport& report);
  void conclude(Remarks& remarks) const;

 private:
  Naming naming_;
  Index next_signal_ = 0;
  Index filled_ = 0, longest_filled_ = 0, unfilled_ = 0, sentinels_ = 0;
  ShortList with_filled_, with_unfilled_, with_sentinels_, empty_, wild_;
};

}  // namespace batchprox::signals
