// How many digits a result deserves when it is written as text.
#pragma once

#include "batchprox/view.hpp"

namespace batchprox::io {

// Rounds each of `results` that differs from its place in `data` to two more digits than the data
// were written with, and to no fewer than six of the largest.
void round_like(View<const double> data, View<double> results);

// Rounds them to this many significant digits instead. 17 keeps every bit.
void round_to_digits(View<const double> data, View<double> results, int digits);

}  // namespace batchprox::io
