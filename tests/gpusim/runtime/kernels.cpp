// Registering kernels, their limits, and launching them.
#include <algorithm>

#include "runtime/runtime.hpp"

namespace sim {
namespace {

// What <<<>>> leaves for the launch that follows it.
struct Configuration {
  dim3 grid;
  dim3 threads;
  size_t shared;
  void* stream;
};
thread_local std::vector<Configuration> configurations;

constexpr int registers_per_scheduler = 16384;

// Registers are given out in units of eight for each thread.
int registers_per_warp(const Kernel& kernel) {
  return (std::max(kernel.machine_registers, 1) + 7) / 8 * 256;
}

// Decodes the kernel at its first use.
Kernel& kernel_of(const void* function) {
  const auto found = machine().kernels.find(function);
  require(found != machine().kernels.end(), cudaErrorInvalidDeviceFunction);
  require(setting("GPUSIM_KERNELS", 1) != 0, cudaErrorNoKernelImageForDevice);
  Kernel& kernel = found->second;
  if (!kernel.code.empty()) return kernel;
  loaded(*kernel.module);
  decode(kernel);
  read_machine_resources(kernel);
  kernel.max_threads =
      std::min<u32>(kernel.max_threads, registers_per_scheduler / registers_per_warp(kernel) * 128);
  kernel.max_dynamic_shared = 49152 - kernel.shared_size;
  return kernel;
}

int resident_blocks(const Kernel& kernel, int threads, u64 dynamic_shared) {
  const Model& m = machine().model;
  const int warps = (threads + 31) / 32;
  const u64 reserved = m.arch >= 80 ? 1024 : 0;
  const u64 shared = (kernel.shared_size + dynamic_shared + reserved + 127) / 128 * 128;
  return std::min({m.blocks_per_sm, m.threads_per_sm / 32 / warps,
                   registers_per_scheduler / registers_per_warp(kernel) * 4 / warps,
                   shared > 0 ? int(m.shared_per_sm / shared) : 32});
}

std::string json_fields(std::initializer_list<std::pair<const char*, u64>> fields) {
  std::string text;
  for (const auto& [name, value] : fields) {
    text += std::string(",\"") + name + "\":" + std::to_string(value);
  }
  return text;
}

// The fields that the timing model adds to a launch's report.
std::string modelled_fields(Launch& launch, int resident) {
  const Model& m = machine().model;
  const double bytes_per_cycle = m.rates.memory_gbs * 1e6 / m.clock_khz * machine().share;
  const double l2_bytes = m.rates.l2_kb * 1024.0 * machine().share;
  const Timing timing = replay(launch, {m.rates, m.sms, resident, bytes_per_cycle, l2_bytes});
  char rate[64];
  std::snprintf(rate, sizeof rate, ",\"bytes_per_cycle\":%.4f", bytes_per_cycle);
  return rate + json_fields({{"cycles", timing.cycles},
                             {"sms", m.sms},
                             {"memory_bytes", timing.memory_bytes},
                             {"load_store_cycles", timing.load_store_cycles},
                             {"wait_global", timing.waits[0]},
                             {"wait_shared", timing.waits[1]},
                             {"wait_arithmetic", timing.waits[2]},
                             {"wait_barrier", timing.waits[3]},
                             {"wait_unit", timing.waits[4]}});
}

void run_and_report(Launch& launch) {
  const Kernel& kernel = *launch.kernel;
  const int threads = launch.block[0] * launch.block[1] * launch.block[2];
  const int resident = resident_blocks(kernel, threads, launch.dynamic_shared);
  const int resident_threads = resident * ((threads + 31) / 32 * 32);
  launch.traced = setting("GPUSIM_TIME", 0) != 0;
  const Counters counts = run(launch);
  std::string fields =
      json_fields({{"device", launch.device},
                   {"blocks", u64(launch.grid[0]) * launch.grid[1] * launch.grid[2]},
                   {"threads", threads},
                   {"registers", kernel.machine_registers},
                   {"stack", kernel.machine_stack},
                   {"shared", kernel.shared_size + launch.dynamic_shared},
                   {"slots", counts.slots},
                   {"lane_slots", counts.lane_slots},
                   {"fp64_slots", counts.fp64_slots},
                   {"barriers", counts.barriers},
                   {"atomics", counts.atomics},
                   {"requested", counts.requested},
                   {"moved", counts.moved},
                   {"touched", counts.touched},
                   {"shared_requests", counts.shared_requests},
                   {"shared_passes", counts.shared_passes}});
  if (launch.traced) fields += modelled_fields(launch, resident);
  report("{\"kernel\":\"%s\",\"occupancy\":%.3f%s}\n", demangle(kernel.name).c_str(),
         double(resident_threads) / machine().model.threads_per_sm, fields.c_str());
}

void queue_launch(const void* function, dim3 grid, dim3 size, void** arguments, size_t shared,
                  cudaStream_t stream) {
  Kernel& kernel = kernel_of(function);
  const u64 threads = u64(size.x) * size.y * size.z;
  const auto within = [](u64 extent, u64 most) { return extent >= 1 && extent <= most; };
  require(within(threads, 1024) && size.z <= 64 && within(grid.x, INT32_MAX) &&
              within(grid.y, 65535) && within(grid.z, 65535),
          cudaErrorInvalidConfiguration);
  require(threads <= kernel.max_threads, cudaErrorLaunchOutOfResources);
  require(shared <= u64(kernel.max_dynamic_shared));
  require(stream_of(stream).device == current_device, cudaErrorInvalidResourceHandle);
  Launch launch{&kernel,     {grid.x, grid.y, grid.z}, {size.x, size.y, size.z},
                u32(shared), current_device,           std::vector<u8>(kernel.param_size)};
  for (size_t i = 0; i < kernel.params.size(); ++i) {
    const auto [offset, bytes] = kernel.params[i];
    std::memcpy(&launch.params[offset], arguments[i], bytes);
  }
  enqueue(stream, [launch]() mutable { run_and_report(launch); });
}

}  // namespace

Module& loaded(Module& module) {
  if (module.ptx.empty()) {
    unpack(module, machine().model.arch);
    scan(module);
  }
  return module;
}

}  // namespace sim

using namespace sim;

// nvcc's generated code calls these, by these names.
// NOLINTBEGIN(bugprone-reserved-identifier)
#pragma GCC visibility push(default)
extern "C" {

void** __cudaRegisterFatBinary(void* wrapper) {
  return reinterpret_cast<void**>(new Module{static_cast<const u8**>(wrapper)[1]});
}
void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
char __cudaInitModule(void**) { return 1; }

void __cudaRegisterFunction(void** module, const char* host, char*, const char* name, int, uint3*,
                            uint3*, dim3*, dim3*, int*) {
  machine().kernels.try_emplace(host, Kernel{reinterpret_cast<Module*>(module), name});
}

void __cudaRegisterVar(void** module, char* host, char*, const char* name, int, size_t, int, int) {
  machine().variables[host] = {reinterpret_cast<Module*>(module), name};
}

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 threads, size_t shared, void* stream) {
  configurations.push_back({grid, threads, shared, stream});
  return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3* grid, dim3* threads, size_t* shared, void** stream) {
  const Configuration configuration = configurations.back();
  configurations.pop_back();
  *grid = configuration.grid;
  *threads = configuration.threads;
  *shared = configuration.shared;
  *stream = configuration.stream;
  return cudaSuccess;
}
}
#pragma GCC visibility pop

ENTRY_POINT __cudaGetKernel(const void** kernel, const void* function) {
  return guarded([&] { *kernel = function; });
}

ENTRY_POINT __cudaLaunchKernel(const void* kernel, dim3 grid, dim3 size, void** arguments,
                               size_t shared, cudaStream_t stream) {
  return guarded([&] { queue_launch(kernel, grid, size, arguments, shared, stream); });
}

// NOLINTEND(bugprone-reserved-identifier)

ENTRY_POINT cudaLaunchKernel(const void* function, dim3 grid, dim3 size, void** arguments,
                             size_t shared, cudaStream_t stream) {
  return guarded([&] { queue_launch(function, grid, size, arguments, shared, stream); });
}

ENTRY_POINT cudaLaunchKernelExC(const cudaLaunchConfig_t* config, const void* function,
                                void** arguments) {
  return guarded([&] {
    queue_launch(function, config->gridDim, config->blockDim, arguments, config->dynamicSmemBytes,
                 config->stream);
  });
}

ENTRY_POINT cudaFuncSetCacheConfig(const void*, cudaFuncCache) {
  return guarded([] {});
}

ENTRY_POINT cudaFuncSetAttribute(const void* function, cudaFuncAttribute which, int value) {
  return guarded([&] {
    Kernel& kernel = kernel_of(function);
    if (which != cudaFuncAttributeMaxDynamicSharedMemorySize) return;
    require(value >= 0 && value + int(kernel.shared_size) <= machine().model.shared_per_block);
    kernel.max_dynamic_shared = value;
  });
}

ENTRY_POINT cudaFuncGetAttributes(cudaFuncAttributes* result, const void* function) {
  return guarded([&] {
    const Kernel& kernel = kernel_of(function);
    *result = {};
    result->sharedSizeBytes = kernel.shared_size;
    result->localSizeBytes = kernel.machine_stack;
    result->maxThreadsPerBlock = kernel.max_threads;
    result->numRegs = kernel.machine_registers;
    result->ptxVersion = kernel.module->arch;
    result->binaryVersion = machine().model.arch;
    result->maxDynamicSharedSizeBytes = kernel.max_dynamic_shared;
  });
}

ENTRY_POINT cudaOccupancyMaxActiveBlocksPerMultiprocessor(int* count, const void* function,
                                                          int threads, size_t shared) {
  return guarded([&] { *count = resident_blocks(kernel_of(function), threads, shared); });
}

ENTRY_POINT cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int* count, const void* function,
                                                                   int threads, size_t shared,
                                                                   unsigned) {
  return guarded([&] { *count = resident_blocks(kernel_of(function), threads, shared); });
}
