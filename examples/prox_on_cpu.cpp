// Two problems of two blocks each, on the CPU. It needs no CUDA header.
#include <batchprox/batchprox.hpp>
#include <cmath>
#include <cstdio>
#include <vector>

namespace bp = batchprox;

int main() {
  const bp::Shape shape{.problems = 2, .blocks = 2, .dim = 2};
  const std::vector<double> x = {0, 0, 3, 4, 3, 4, 4, 3};
  std::vector<double> y(x.size());
  std::vector<double> threshold(shape.problems);

  bp::prox(bp::Cpu{}, bp::SqL2Inf<double>{.step = 0.5}, shape, x, y, {.threshold = threshold});

  // Blocks longer than the threshold are cut back to it.
  std::printf("thresholds %g and %g; (3, 4) became (%g, %g)\n", threshold[0], threshold[1], y[2],
              y[3]);
  return std::abs(y[2] - 1.5) < 1e-14 && std::abs(threshold[1] - 10.0 / 3) < 1e-14 ? 0 : 1;
}
