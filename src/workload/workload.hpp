// Synthetic batches to measure the prox on, for `batchprox bench` and bench/.
#pragma once

#include <functional>
#include <vector>

#include "batchprox/device.hpp"
#include "batchprox/prox.hpp"
#include "workload/case.hpp"
#include "workload/device.hpp"

namespace batchprox::workload {

// A case's data, in host memory or on the current GPU. T is the element type, whatever the case's.
template <class T>
class Workload {
 public:
  // Unless the case gives the number of problems, x takes about `bytes`, and holds at least one.
  // `backend` is Cpu or Cuda.
  Workload(const Backend& backend, const Case& given, Index bytes);
  Workload(const Workload&) = delete;
  Workload& operator=(const Workload&) = delete;

  // Each of these writes y. On a GPU, only the first call of each allocates.
  // The case's own call: the prox by its method, or a derivative.
  void run();
  void prox(Method method);
  // The case's prox on a copy of x in y.
  void prox_in_place();
  // x to y, with the back end's threads or by cudaMemcpyAsync.
  void copy();
  // x to y by a kernel, which pays for a launch as the prox does. Needs a GPU.
  void copy_by_kernel();
  // sq-l2inf on a uniform, unweighted float batch, as Thrust's algorithms give it. Needs a GPU.
  void thrust_prox();
  // Fills y with NaN, as it is at first, so that no earlier answer passes for a later one.
  void wipe();

  // The seconds that `work` takes: by the clock on the CPU, and by events on a GPU.
  double time(const std::function<void()>& work) const;
  // Throws unless y answers the case's call, for problems that are spread over the batch and hold
  // about `values` values together.
  void check(Index values = Index{1} << 16);
  // The same for one problem. It reads the y that `check` has fetched.
  void check_problem(Index problem) const;

  // The bytes that the case's call must read and write, each once.
  [[nodiscard]] Index traffic() const;
  // The same for `copy`.
  [[nodiscard]] Index copy_traffic() const { return 2 * std::ssize(x) * Index{sizeof(T)}; }

  Case spec;  // The operator and the step may be changed between calls.
  Shape shape;
  // All of these are in host memory, as are the shape's offsets.
  std::vector<T> x;
  std::vector<T> y;
  std::vector<Real<T>> weights;

 private:
  [[nodiscard]] bool on_gpu() const { return std::holds_alternative<Cuda>(backend_); }
  void draw_data(Index bytes);
  void place_data();
  // The array itself on the CPU, or else a copy on the GPU.
  template <class U>
  View<U> place(std::vector<U>& host);
  const Operator<T>& current_operator();
  Backend with_workspace(std::size_t bytes);
  // Where value `i` of a contiguous batch lies in x.
  [[nodiscard]] Index position(Index i) const;

  Backend backend_;
  std::vector<Index> offsets_;
  std::vector<T> center_;
  std::vector<T> direction_;  // a derivative's tangent or cotangent
  std::vector<Real<T>> lower_;
  std::vector<Real<T>> upper_;
  std::vector<Real<T>> saved_;
  std::vector<Status> statuses_;

  // The arguments, in the back end's memory.
  struct {
    Operator<T> op;
    Shape shape;
    View<const T> x;
    View<T> y;
    View<const T> direction;
    View<Real<T>> saved;
    View<Status> statuses;
  } placed_;
  std::vector<DeviceBuffer<std::byte>> device_arrays_;
  DeviceBuffer<std::byte> workspace_;
  ReusedMemory thrust_memory_;
};

}  // namespace batchprox::workload
