// What the names and the values of the axes say of the distance that is meant.
#pragma once

#include "disperse/vectors.hpp"
#include "question/question.hpp"

namespace batchprox::question {

// Whether an EPSG code is that of longitude and latitude.
[[nodiscard]] inline bool is_geographic_srid(int srid) { return srid > 4000 && srid < 5000; }

[[nodiscard]] bool look_like_degrees(const dispersion::Matrix& points);

// Refuses planar distances among points that may be degrees, or on axes in different units.
// `extent` is a box around the region.
void check_axes(const Question& question, const dispersion::Matrix& points,
                const dispersion::Cell& extent);

}  // namespace batchprox::question
