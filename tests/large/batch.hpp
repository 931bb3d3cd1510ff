// What the tests of large runs share.
#pragma once

#include <numeric>
#include <random>
#include <vector>

#include "batchprox/device.hpp"
#include "batchprox/prox.hpp"

namespace batchprox::test {

inline std::vector<int> all_gpus() {
  std::vector<int> devices(device_count());
  std::iota(devices.begin(), devices.end(), 0);
  return devices;
}

struct RandomBatch {
  enum class Kind { shared, per_problem, ragged };

  RandomBatch(Kind kind, unsigned seed, Index count = 31) : random(seed), problems(count) {
    if (kind == Kind::ragged) {
      offsets = {0};
      for (Index i = 0; i < problems; ++i) offsets.push_back(offsets.back() + i * 7 % 23);
      blocks = offsets.back();
    }
    const Index all_blocks = shape().total_blocks();
    const Index own_blocks = kind == Kind::shared ? blocks : all_blocks;
    x = draw(all_blocks * dim);
    center = draw(own_blocks * dim);
    weights = draw(own_blocks);
    steps = draw(kind == Kind::shared ? 1 : problems);
  }

  std::vector<float> draw(Index count) {
    std::vector<float> values(count);
    for (float& value : values) value = std::uniform_real_distribution(0.1F, 2.0F)(random);
    return values;
  }

  [[nodiscard]] Shape shape() const { return {problems, blocks, dim, offsets}; }
  [[nodiscard]] SqL2Inf<float> op() const { return {steps, weights, center}; }

  std::mt19937 random;
  Index problems;
  Index blocks = 9;
  Index dim = 3;
  std::vector<Index> offsets;
  std::vector<float> x, center, weights, steps;
};

}  // namespace batchprox::test
