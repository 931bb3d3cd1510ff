// Denoises a batch once on the GPU, and checks the result against the CPU's. on_simulator.py runs
// it.
//
//     denoise_on_device PROBLEMS SIGNALS SAMPLES [LAMBDA] < raw float32 values
#include <algorithm>
#include <cmath>
#include <exception>
#include <iostream>
#include <stdexcept>
#include <string>
#include <vector>

#include "batchprox/denoise.hpp"
#include "batchprox/device.hpp"

namespace {

namespace bp = batchprox;

// It asks for the report that the command line and Python ask for.
std::vector<float> on_gpu(const bp::DenoiseModel<float>& model, const bp::SignalShape& shape,
                          const std::vector<float>& b) {
  const bp::DeviceBuffer<float> noisy(b);
  bp::DeviceBuffer<float> x(shape.total_values());
  bp::DeviceBuffer<double> removed(shape.total_signals());
  bp::denoise(bp::Cuda{}, model, shape, noisy, x, {.removed = removed, .skip_empty = true});
  return x.to_host();
}

void run(const std::vector<std::string>& words) {
  if (words.size() < 3) throw std::invalid_argument("give PROBLEMS SIGNALS SAMPLES [LAMBDA]");
  const bp::SignalShape shape{std::stoll(words[0]), std::stoll(words[1]), std::stoll(words[2])};
  bp::DenoiseModel<float> model;
  if (words.size() > 3) model.lambda = std::stod(words[3]);
  std::vector<float> b(shape.total_values());
  if (!std::cin.read(reinterpret_cast<char*>(b.data()), b.size() * sizeof(float))) {
    throw std::invalid_argument("the input has too few values");
  }

  std::vector<float> expected(b.size());
  bp::denoise(bp::Cpu{}, model, shape, b, expected);
  const std::vector<float> x = on_gpu(model, shape, b);
  const auto [low, high] = std::minmax_element(b.begin(), b.end());
  const float tolerance = 1e-6F * (*high - *low);
  const auto close = [&](float one, float other) { return std::abs(one - other) <= tolerance; };
  if (!std::equal(x.begin(), x.end(), expected.begin(), close)) {
    throw std::runtime_error("the GPU and the CPU disagree");
  }
}

}  // namespace

int main(int argc, char** argv) {
  try {
    run({argv + 1, argv + argc});
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "denoise_on_device: " << error.what() << '\n';
    return 1;
  }
}
