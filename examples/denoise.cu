// Denoises a batch of two-channel windows that are already on the GPU, with no parameter to guess.
#include <cuda_runtime.h>

#include <batchprox/denoise.hpp>
#include <batchprox/device.hpp>
#include <cmath>
#include <cstdio>
#include <random>
#include <vector>

namespace bp = batchprox;

int main() {
  const bp::SignalShape shape{.problems = 16, .signals = 2, .samples = 128};
  std::vector<float> truth(shape.total_values());
  std::vector<float> noisy(shape.total_values());
  std::mt19937 random(1);
  std::normal_distribution<float> noise(0, 0.2F);
  for (bp::Index k = 0; k < shape.total_values(); ++k) {
    truth[k] = std::sin(0.05F * k);
    noisy[k] = truth[k] + noise(random);
  }

  // A thrust::device_vector would serve as well.
  const bp::DeviceBuffer<float> b(noisy);
  bp::DeviceBuffer<float> x(shape.total_values());
  bp::DeviceBuffer<double> gap(shape.problems);
  cudaStream_t stream = nullptr;
  if (cudaStreamCreate(&stream) != cudaSuccess) return 1;

  // With no λ, each signal gets a smoothing of its own. The call only queues the work.
  bp::denoise(bp::Cuda{stream}, bp::DenoiseModel<float>{.order = 2}, shape, b, x, {.gap = gap});

  const std::vector<float> smooth = x.to_host(stream);
  bool certified = true;
  for (const double value : gap.to_host(stream)) certified = certified && value <= 1e-8;
  cudaStreamDestroy(stream);

  const auto error = [&](const std::vector<float>& values) {
    double sum = 0;
    for (std::size_t k = 0; k < truth.size(); ++k) sum += std::pow(values[k] - truth[k], 2);
    return std::sqrt(sum / truth.size());
  };
  std::printf("RMS error %.3f before and %.3f after; %s\n", error(noisy), error(smooth),
              certified ? "every gap is within 1e-8" : "not certified");
  return certified && error(smooth) < error(noisy) / 2 ? 0 : 1;
}
