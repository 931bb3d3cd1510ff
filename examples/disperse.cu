// The next experiment of a design: the point of the unit cube that is farthest from those already
// run. The points are in device memory, and the search runs on the caller's stream.
#include <cuda_runtime.h>

#include <batchprox/device.hpp>
#include <batchprox/disperse.hpp>
#include <cmath>
#include <cstdio>
#include <vector>

namespace bp = batchprox;

int main() try {
  // So far, the cube's eight corners and its centre.
  std::vector<float> done{0.5F, 0.5F, 0.5F};
  for (int corner = 0; corner < 8; ++corner) {
    for (int axis = 0; axis < 3; ++axis) done.push_back(static_cast<float>(corner >> axis & 1));
  }
  const bp::DeviceBuffer<float> on_device{bp::View<const float>(done)};

  cudaStream_t stream = nullptr;
  if (cudaStreamCreate(&stream) != cudaSuccess) return 1;
  const bp::PointSets<float> points{.points = 9, .dim = 3, .coordinates = on_device};
  const bp::Dispersion next =
      bp::disperse(bp::Cuda{stream}, points, bp::Box{{0}, {1}}, {.starts = 32})[0];
  cudaStreamDestroy(stream);

  std::printf("next: (%g, %g, %g), %g from the nearest; %s\n", next.x[0], next.x[1], next.x[2],
              next.distance, next.certified ? "certified" : "not certified");
  // The holes of a body-centred lattice are at (0, 1/4, 1/2) and its like.
  return next.certified && std::abs(next.objective - 5.0 / 16) < 1e-12 ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
