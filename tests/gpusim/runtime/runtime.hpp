// What the entry points of the simulated CUDA runtime share.
#pragma once

#include <cuda_runtime_api.h>

#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <set>

#include "sim.hpp"

namespace sim {

using Work = std::function<void()>;

// Work that has been queued, and runs only when something waits for it.
struct Task {
  Work work;
  std::vector<std::shared_ptr<Task>> after;
};
using TaskPtr = std::shared_ptr<Task>;

}  // namespace sim

// CUDA's handles point to these.
struct CUgraph_st {
  std::vector<sim::Work> work;
  cudaStreamCaptureMode mode;
  bool broken = false;
};
struct CUgraphExec_st : CUgraph_st {};
struct CUstream_st {
  int device;
  unsigned flags;
  sim::TaskPtr last = {};
  CUgraph_st* capture = nullptr;
};
struct CUevent_st {
  sim::TaskPtr task;
  CUgraph_st* capture = nullptr;
  std::shared_ptr<double> ms = std::make_shared<double>();
};

namespace sim {

struct Model {
  const char* name;
  int arch, sms, threads_per_sm, blocks_per_sm, shared_per_sm, shared_per_block;
  int l2_mb, clock_khz, memory_khz, bus_bits;
  Rates rates;
};

struct Symbol {
  Module* module;
  std::string name;
};

// The simulated GPUs, and what the program has put on them.
struct Machine {
  Machine();

  Model model;
  double share;  // Of the model's multiprocessors, and so of its bandwidth and cache.
  int devices;
  u64 memory;
  std::map<int, u64> used;
  std::map<const void*, Kernel> kernels;
  std::map<const void*, Symbol> variables;
  std::set<CUstream_st*> streams;
  // The legacy and the per-thread stream of each device.
  std::map<std::pair<int, bool>, CUstream_st> default_streams;
  std::recursive_mutex mutex;
};
Machine& machine();

extern thread_local int current_device;

// Runs an entry point's body, which throws a cudaError_t to fail.
cudaError_t guarded(const Work& body);

inline void require(bool condition, cudaError_t otherwise = cudaErrorInvalidValue) {
  if (!condition) throw otherwise;
}

// Adds a line to $GPUSIM_REPORT.
[[gnu::format(printf, 1, 2)]] void report(const char* format, ...);
void report_call(const char* name, u64 bytes = 0);

CUstream_st& stream_of(cudaStream_t handle);
void enqueue(cudaStream_t handle, Work work, TaskPtr also_after = {});
void wait_for(cudaStream_t handle);
// Runs all that is queued on a device, or with -1 on every one.
void drain(int device);
// For calls that break a graph capture.
void forbid_capture();

// Parses the module at its first use.
Module& loaded(Module& module);

}  // namespace sim

// Begins the definition of a function of the CUDA runtime.
#define ENTRY_POINT extern "C" __attribute__((visibility("default"))) cudaError_t
