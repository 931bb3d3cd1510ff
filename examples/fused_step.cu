// A solver's whole iteration in one kernel, with a rule of its own. Each of many rows minimises
//
//     ½‖x − b‖² + λ maxⱼ xⱼ
//
// by proximal gradient steps. Fused, an iteration moves three arrays, and apart it moves five.
#include <thrust/device_vector.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/iterator/zip_iterator.h>

#include <batchprox/device_prox.cuh>
#include <cstdio>
#include <vector>

namespace bp = batchprox;

// The prox of λ maxⱼ xⱼ cuts the largest entries back to a common level t:
//
//     yⱼ = min(xⱼ, t),   Σ (xⱼ − t)₊ = λ.
struct Maximum : bp::rules::HingeRule<Maximum> {
  static constexpr bp::rules::Weighting weighting = bp::rules::Weighting::linear;
  BATCHPROX_HD static constexpr bp::rules::Signature signature() { return {.weights = false}; }

  BATCHPROX_HD static bp::Equation<float> equation(float step) { return {step, 0}; }
  // A problem near the end of its type's range is solved at another scale.
  BATCHPROX_HD static bp::Term<float> term(const bp::rules::Block<float>& block,
                                           bp::rules::Scale<float> scale) {
    return {block.value * scale.values, 1};
  }
  BATCHPROX_HD static float result(const bp::rules::Block<float>& block,
                                   const bp::rules::Solution<float>& solution) {
    return fminf(block.value, solution.level());
  }
};

constexpr float lambda = 2;
constexpr float rate = 0.9F;

struct Descend {
  __host__ __device__ float operator()(thrust::tuple<float, float> x_and_b) const {
    const float x = thrust::get<0>(x_and_b);
    return x - rate * (x - thrust::get<1>(x_and_b));
  }
};

int main() try {
  const bp::Shape shape{.problems = 256, .blocks = 1000};
  std::vector<float> host(shape.total_values());
  for (std::size_t i = 0; i < host.size(); ++i) host[i] = 3 - static_cast<float>(i % shape.blocks);
  const thrust::device_vector<float> b(host.begin(), host.end());
  thrust::device_vector<float> x(b.size(), 0.0F);
  const auto pairs = thrust::make_zip_iterator(x.cbegin(), b.cbegin());

  const auto stepped = thrust::make_transform_iterator(pairs, Descend{});
  for (int iteration = 0; iteration < 7; ++iteration)
    bp::device_prox(bp::Cuda{}, Maximum{}, rate * lambda, shape, stepped, x.begin());

  thrust::copy(x.end() - shape.blocks, x.end(), host.begin());
  std::printf("(3, 2, 1, ...) became (%g, %g, %g, ...)\n", host[0], host[1], host[2]);
  return fabsf(host[0] - 1.5F) + fabsf(host[1] - 1.5F) + fabsf(host[2] - 1) < 1e-4F ? 0 : 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
