// The region of `batchprox disperse`, from its flags.
#pragma once

#include "batchprox/disperse.hpp"
#include "cli/command.hpp"
#include "io/tables/table.hpp"
#include "question/question.hpp"

namespace batchprox::cli {

// Refuses a region that is malformed, empty or unbounded, by its flag. `dim` is that of the points;
// if it is 0, there are none, and it is set to the region's own. A polygon's source goes to
// `question`.
[[nodiscard]] Region read_region(Context& context, const DisperseOptions& options,
                                 question::Question& question, Index& dim);

// The rows of some columns of a table, one after another. `what` names a value that is missing.
[[nodiscard]] std::vector<double> by_rows(const io::Table& table, const std::vector<Index>& columns,
                                          std::string_view what);

}  // namespace batchprox::cli
