// Synthetic batches to measure the prox on, for `batchprox bench` and bench/.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "batchprox/device.hpp"
#include "batchprox/prox.hpp"

namespace batchprox::workload {

struct Size {
  Index blocks;  // the most, if ragged
  Index dim;
  bool ragged = false;

  // As "64x8" or "ragged".
  [[nodiscard]] std::string name() const;
};

// The shapes of the manual's tables.
inline constexpr Size grid[] = {{4, 1},       {16, 1},   {100, 1},  {1024, 1},       {50257, 1},
                                {1 << 20, 1}, {8, 2},    {37, 3},   {64, 8},         {1000, 3},
                                {15, 256},    {128, 64}, {4, 4096}, {10000, 1, true}};

enum class Input { normal, uniform, equal, geometric };
enum class Weights { none, shared, own };

struct Case {
  Size size;
  Input input = Input::normal;
  Weights weights = Weights::none;
  double step = 0.5;
  OperatorKind kind = OperatorKind::sq_l2inf;
};

// A case's data, in host memory or on the current GPU.
template <class T>
class Workload {
 public:
  // x takes about `bytes`, and at least one problem. `backend` is Cpu or Cuda.
  Workload(const Backend& backend, const Case& spec, Index bytes);

  void prox(Method method);
  // x to y, with the back end's threads or by cudaMemcpyAsync.
  void copy();
  // sq-l2inf on a uniform, unweighted float batch, as Thrust's algorithms give it. Needs a GPU.
  void thrust_prox();

  // The seconds that `work` takes: by the clock on the CPU, and by events on a GPU.
  double time(const std::function<void()>& work) const;
  // Throws unless y is right, for problems spread over the batch.
  void check() const;

  // Input plus output, with the weights as input.
  [[nodiscard]] Index traffic() const {
    return (2 * std::ssize(x) + std::ssize(weights)) * Index{sizeof(T)};
  }

  Case spec;
  Shape shape;  // with the offsets in host memory
  std::vector<T> x;
  std::vector<T> y;
  std::vector<T> weights;

 private:
  [[nodiscard]] bool on_gpu() const { return std::holds_alternative<Cuda>(backend_); }

  Backend backend_;
  std::vector<Index> offsets_;
  DeviceBuffer<T> device_x_;
  DeviceBuffer<T> device_y_;
  DeviceBuffer<T> device_weights_;
  DeviceBuffer<Index> device_offsets_;
  DeviceBuffer<std::byte> workspace_;
};

// One problem of sq-l2inf, l21-ball or simplex the plain way: norms, std::sort and a scan, in
// `Wide` arithmetic. `weights` may be null.
template <class Wide, class T>
void plain_prox(OperatorKind kind, const T* x, const T* weights, Index blocks, Index dim,
                double step, T* y);

}  // namespace batchprox::workload
