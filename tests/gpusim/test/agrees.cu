// Correct programs: the device must agree with the host, and no check may fire.
#include <cooperative_groups.h>
#include <cooperative_groups/reduce.h>
#include <cooperative_groups/scan.h>
#include <cuda_bf16.h>
#include <cuda_fp16.h>
#include <cuda_pipeline.h>
#include <thrust/device_vector.h>
#include <thrust/host_vector.h>
#include <thrust/sort.h>

#include <algorithm>
#include <cub/cub.cuh>
#include <numeric>
#include <random>

using u64 = unsigned long long;
int passed, failed;
void expect(bool ok, const char* what) {
  ok ? ++passed : (std::printf("FAILED %s\n", what), ++failed);
}
template <class V>
auto raw(V& v) {
  return thrust::raw_pointer_cast(v.data());
}
std::mt19937_64 rng(1);

template <class T, class F>
void same(const char* what, const thrust::host_vector<T>& in, F f, double ulps = 0) {
  thrust::device_vector<T> a = in, out(in.size() - 1);
  thrust::transform(a.begin(), a.end() - 1, a.begin() + 1, out.begin(), f);
  const thrust::host_vector<T> got = out;
  for (size_t i = 0; i < got.size(); ++i) {
    const T want = f(in[i], in[i + 1]);
    const double slack = ulps * (std::abs(double(want)) * std::numeric_limits<T>::epsilon() +
                                 std::numeric_limits<T>::denorm_min());
    if (got[i] == want || (got[i] != got[i] && want != want) ||
        (ulps && std::abs(double(got[i]) - double(want)) <= slack)) {
      continue;
    }
    std::printf("f(%.17g, %.17g) = %.17g, not %.17g\n", double(in[i]), double(in[i + 1]),
                double(got[i]), double(want));
    return expect(false, what);
  }
  expect(true, what);
}
#define SAME(expression, ...) \
  same(#expression, in, [] __host__ __device__(T a, T b) -> T { return expression; }, ##__VA_ARGS__)

template <class T>
void floats() {
  thrust::host_vector<T> in;
  const T edges[] = {0, -0.0, 1, -1, 0.5, 2.5, 65519, 65520, 1e-40, 3e38, INFINITY, -INFINITY, NAN};
  for (T a : edges) {
    for (T b : edges) {
      in.push_back(a);
      in.push_back(b);
    }
  }
  for (int i = 0; i < 4000; ++i)
    in.push_back(std::ldexp(std::uniform_real_distribution<T>(-1, 1)(rng), int(rng() % 60) - 30));
  SAME(a / b);
  SAME(sqrt(a));
  SAME(fma(a, b, a));
  SAME(fmin(a, b));
  SAME(fmax(a, b));
  SAME(a < b ? a : -b);
  SAME(copysign(a, b));
  SAME(floor(a) - ceil(b));
  SAME(rint(a) + trunc(b));
  SAME(round(a));
  SAME(fmod(a, b));
  SAME(nextafter(a, b));
  SAME(T(float(a)));
  SAME(T(isfinite(a) + 2 * isnan(b)));
  SAME(fabs(a) < 1e9 ? T((long long)a + int(a)) : 0);
  SAME(ldexp(a, 17));
  SAME(exp(a), 3);
  SAME(log(a), 2);
  SAME(log1p(a), 2);
  SAME(sin(a), 3);
  SAME(cos(a), 3);
  SAME(pow(a, b), 5);
  SAME(hypot(a, b), 3);
  SAME(cbrt(a), 4);
  SAME(atan2(a, b), 4);
  SAME(tanh(a), 3);
  SAME(erf(a), 3);
  SAME(T(float(__float2half(a))));
  SAME(T(float(__float2bfloat16(a))));
  SAME(T(__half2float(__float2half_rz(a))));
  SAME(T(float(__float2half(a) * __float2half(b))));
  SAME(T(__high2float(__floats2bfloat162_rn(a, b))));
  SAME(T(__low2float(__floats2half2_rn(a, b))));
}

template <class T>
void integers() {
  thrust::host_vector<T> in;
  for (int i = 0; i < 4000; ++i) in.push_back(T(rng()) >> rng() % (8 * sizeof(T)));
  SAME(b > 0 ? a / b : 0);
  SAME(b > 0 ? a % b : 0);
  SAME(a / 7 + b % 10);
  SAME(a >> (b & 7));
  SAME(T(u64(a) * u64(b)));
  SAME(a < b ? a : b);
  SAME(T(__int128(a) * b >> 37));
  SAME(T(((unsigned __int128)a << 64 | 5) / (u64(b) | 1)));
  SAME((a >> 3 & 31) ^ T(short(b)));
  SAME(T(double(a >> 2)));
  SAME(T(cuda::std::popcount(u64(a)) + cuda::std::countl_zero(unsigned(b)) +
         cuda::std::countr_zero(unsigned(a))));
  SAME(T(cuda::std::rotl(unsigned(a), b & 31)));
}

template <class T>
void segmented_sort(int segments, int longest) {
  thrust::host_vector<int> offsets(1, 0);
  for (int s = 0; s < segments; ++s) offsets.push_back(offsets.back() + rng() % longest);
  thrust::host_vector<T> keys(offsets.back());
  for (T& k : keys) k = std::normal_distribution<T>()(rng);
  thrust::device_vector<T> in = keys, out(keys.size());
  thrust::device_vector<int> o = offsets;
  for (int s = 0; s < segments; ++s)
    std::sort(keys.begin() + offsets[s], keys.begin() + offsets[s + 1]);
  auto twice = [&](const char* what, auto call) {
    size_t bytes = 0;
    call(nullptr, bytes);
    thrust::device_vector<char> work(bytes);
    thrust::fill(out.begin(), out.end(), 0);
    expect(call(raw(work), bytes) == cudaSuccess && thrust::host_vector<T>(out) == keys, what);
  };
  twice("segmented sort", [&](void* w, size_t& n) {
    return cub::DeviceSegmentedSort::SortKeys(w, n, raw(in), raw(out), keys.size(), segments,
                                              raw(o), raw(o) + 1);
  });
  twice("segmented radix sort", [&](void* w, size_t& n) {
    return cub::DeviceSegmentedRadixSort::SortKeys(w, n, raw(in), raw(out), keys.size(), segments,
                                                   raw(o), raw(o) + 1);
  });
}

__global__ void groups(const int* in, int* out) {
  namespace cg = cooperative_groups;
  __shared__ int staged[96];
  const int t = threadIdx.x;
  __pipeline_memcpy_async(&staged[t], &in[t], 4);
  __pipeline_commit();
  __pipeline_wait_prior(0);
  const int odd = __syncthreads_count(t & 1), v = staged[95 - t];
  const auto eight = cg::tiled_partition<8>(cg::this_thread_block());
  int total = 0;
  for (int i = 0; i <= t / 8; ++i)
    total += cg::reduce(eight, v, cg::plus<int>());  // the groups of a warp diverge
  out[t] = odd + total + cg::inclusive_scan(eight, 1);
}

void cooperative() {
  thrust::device_vector<int> in(96), out(96);
  thrust::sequence(in.begin(), in.end());
  cudaStream_t s;
  cudaGraph_t graph;
  cudaGraphExec_t exec;
  cudaStreamCreate(&s);
  cudaStreamBeginCapture(s, cudaStreamCaptureModeGlobal);
  groups<<<1, 96, 0, s>>>(raw(in), raw(out));
  cudaStreamEndCapture(s, &graph);
  expect(out[0] == 0, "capture runs nothing");
  cudaGraphInstantiate(&exec, graph);
  cudaGraphLaunch(exec, s);
  bool ok = true;
  for (int t = 0; t < 96; ++t)
    ok &= out[t] == 48 + (t / 8 + 1) * (8 * (95 - t / 8 * 8) - 28) + t % 8 + 1;
  expect(ok, "cooperative groups, cp.async and graphs");
  cudaStreamBeginCapture(s, cudaStreamCaptureModeGlobal);
  expect(cudaStreamSynchronize(s) != cudaSuccess && cudaStreamEndCapture(s, &graph) != cudaSuccess,
         "a wait breaks a capture");
  void* p;
  expect(cudaMalloc(&p, 1ull << 40) == cudaErrorMemoryAllocation, "out of memory");
  groups<<<0, 96>>>(nullptr, nullptr);
  expect(cudaGetLastError() == cudaErrorInvalidConfiguration, "an empty grid");
  int* pinned;
  cudaMallocHost(&pinned, 4);
  *pinned = -1;
  cudaMemcpyAsync(pinned, raw(in) + 7, 4, cudaMemcpyDeviceToHost, s);
  expect(*pinned == -1 && cudaStreamSynchronize(s) == cudaSuccess && *pinned == 7,
         "a result needs its wait");
}

void whole_device() {
  thrust::host_vector<long> h(50000);
  for (long& v : h) v = rng() % 1000003;
  thrust::device_vector<long> d = h;
  thrust::sort(d.begin(), d.end());
  std::sort(h.begin(), h.end());
  expect(thrust::host_vector<long>(d) == h, "sort");
  thrust::inclusive_scan(d.begin(), d.end(), d.begin());
  std::partial_sum(h.begin(), h.end(), h.begin());
  expect(thrust::host_vector<long>(d) == h, "scan");
  expect(thrust::reduce(d.begin(), d.end()) == std::accumulate(h.begin(), h.end(), 0L), "reduce");
}

int main() try {
  floats<float>();
  floats<double>();
  integers<int>();
  integers<unsigned>();
  integers<long long>();
  integers<u64>();
  integers<short>();
  segmented_sort<float>(600, 40);
  segmented_sort<float>(510, 400);
  segmented_sort<double>(5, 9000);
  whole_device();
  cooperative();
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
