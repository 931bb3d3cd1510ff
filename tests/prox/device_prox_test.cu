// device_prox: a user's rule and iterators in the library's kernels.
#include <gmock/gmock.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/transform_iterator.h>

#include "batchprox/device_prox.cuh"
#include "prox/harness.hpp"
#include "prox/user_rules.hpp"

namespace batchprox::test {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;

struct Doubled {
  const float* x;
  __host__ __device__ float operator()(Index i) const { return 2 * x[i]; }
};

// Writes over what Doubled reads, and counts its writes.
struct Counted {
  struct Element {
    float* x;
    int* writes;
    __device__ void operator=(float value) const {  // NOLINT(misc-unconventional-assign-operator)
      *x = value;
      ++*writes;
    }
  };
  float* x;
  int* writes;
  __device__ Element operator[](Index i) const { return {x + i, writes + i}; }
};

DeviceBuffer<float> on_device(const Doubles& values) {
  return DeviceBuffer<float>(std::vector<float>(values.begin(), values.end()));
}

auto doubled(const float* x) {
  return thrust::make_transform_iterator(thrust::counting_iterator<Index>(0), Doubled{x});
}

TEST(CudaDeviceProx, GivesTheBitsOfProxAndWritesEachValueOnce) {
  SKIP_WITHOUT_GPU();
  Random random(7);
  constexpr OperatorKind kind = OperatorKind::l21_ball;
  bool has_workspace = false;
  for (Call call : {random.call(kind, 70, 5, 1, 0), random.call(kind, 9, 100, 3, 1),
                    random.call(kind, 2, 40001, 1, 0), random.call(kind, 2, 5, 7001, 1),
                    random.ragged(kind, {3, 0, 90, 5000, 1}, 2, 1)}) {
    call.x = rounded(call.x, Type::float32);
    DeviceBuffer<float> x = on_device(times(0.5, call.x));
    const DeviceBuffer<float> radii = on_device(times(2, call.steps)),
                              weights = on_device(call.weights);
    const DeviceBuffer<Index> offsets(call.offsets);
    DeviceBuffer<int> writes(std::vector<int>(call.x.size(), 0));
    DeviceBuffer<Status> status(call.problems);
    const Shape shape{call.problems, call.blocks, call.dim, offsets};
    const Counted out{x.data(), writes.data()};
    const DeviceProxOptions<float> options{.weights = weights, .status = status};
    has_workspace = !has_workspace;
    DeviceBuffer<std::byte> workspace(
        has_workspace
            ? device_prox_workspace_size(HalfBall{}, radii, shape, doubled(x.data()), out, options)
            : 0);

    device_prox(Cuda{nullptr, workspace}, HalfBall{}, radii, shape, doubled(x.data()), out,
                options);
    const std::vector<float> y = x.to_host();
    const Result expected = run({true, Method::newton, Type::float32}, call);
    EXPECT_TRUE(same_bits({y.begin(), y.end()}, expected.y)) << summary(call);
    EXPECT_EQ(status.to_host(), expected.status);
    EXPECT_THAT(writes.to_host(), testing::Each(1));
  }
}

TEST(CudaDeviceProx, RefusesWhatItCannotTake) {
  SKIP_WITHOUT_GPU();
  DeviceBuffer<float> x = on_device({1, 2, 3, 4});
  const std::vector<float> host(2, 1);
  const auto refused = [&](const char* message, float radius, const Shape& shape,
                           const DeviceProxOptions<float>& options) {
    EXPECT_THAT(
        [&] {
          device_prox(Cuda{}, HalfBall{}, radius, shape, doubled(x.data()), Counted{}, options);
        },
        ThrowsMessage<InvalidArgument>(HasSubstr(message)));
  };
  refused("strides do not apply", 1, {.problems = 2, .blocks = 2, .strides = {1, 2, 1}}, {});
  refused("step is -1", -1, {2, 2}, {});
  refused("upper does not apply", 1, {2, 2}, {.upper = 1});
  refused("is in host memory", 1, {2, 2}, {.weights = host});
}

}  // namespace
}  // namespace batchprox::test
