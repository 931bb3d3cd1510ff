// The simulated GPUs and their properties, errors, and the report.
#include <cxxabi.h>
#include <unistd.h>

#include <algorithm>
#include <cstdarg>
#include <utility>

#include "runtime/runtime.hpp"

namespace sim {
namespace {

// clang-format off
constexpr Model models[] = {
  {"a100",    80, 108, 2048, 32, 164 << 10, 163 << 10, 40, 1410000, 1593000, 5120,
   {1750, 552, 206, 20 << 10, 192, 330, 2, 4}},
  {"t4",      75,  40, 1024, 16,  64 << 10,  64 << 10,  4, 1590000, 5001000,  256,
   { 240, 550, 190,  4 << 10,  96, 330, 2, 64}},
  {"rtx3090", 86,  82, 1536, 16, 100 << 10,  99 << 10,  6, 1695000, 9751000,  384,
   { 850, 550, 250,  6 << 10, 128, 330, 1.5, 64}},
  {"a40",     86,  84, 1536, 16, 100 << 10,  99 << 10,  6, 1740000, 7251000,  384,
   { 665, 552, 250,  6 << 10, 128, 330, 1.5, 64}},
  {"gh200",   90, 132, 2048, 32, 228 << 10, 227 << 10, 60, 1980000, 2619000, 6144,
   {3780, 685, 280, 30 << 10, 256, 400, 1.5, 2}}};
// clang-format on

thread_local cudaError_t last_error = cudaSuccess;

Model chosen_model() {
  const char* name = std::getenv("GPUSIM_MODEL");
  if (name == nullptr) return models[0];
  for (const Model& model : models) {
    if (std::strcmp(model.name, name) == 0) return model;
  }
  die("GPUSIM_MODEL is a100, t4, rtx3090, a40 or gh200");
}

bool driver_is_recent() {
  static const bool recent = setting("GPUSIM_DRIVER", 1) != 0;
  return recent;
}

void check_device(int device) {
  require(device >= 0 && device < machine().devices, cudaErrorInvalidDevice);
}

int attribute(cudaDeviceAttr which) {
  const Model& m = machine().model;
  const std::pair<cudaDeviceAttr, long> values[] = {
      {cudaDevAttrMaxThreadsPerBlock, 1024},
      {cudaDevAttrMaxBlockDimX, 1024},
      {cudaDevAttrMaxBlockDimY, 1024},
      {cudaDevAttrMaxBlockDimZ, 64},
      {cudaDevAttrMaxGridDimX, INT32_MAX},
      {cudaDevAttrMaxGridDimY, 65535},
      {cudaDevAttrMaxGridDimZ, 65535},
      {cudaDevAttrMaxSharedMemoryPerBlock, 49152},
      {cudaDevAttrMaxSharedMemoryPerBlockOptin, m.shared_per_block},
      {cudaDevAttrMaxSharedMemoryPerMultiprocessor, m.shared_per_sm},
      {cudaDevAttrReservedSharedMemoryPerBlock, m.shared_per_sm - m.shared_per_block},
      {cudaDevAttrTotalConstantMemory, 65536},
      {cudaDevAttrMaxRegistersPerBlock, 65536},
      {cudaDevAttrMaxRegistersPerMultiprocessor, 65536},
      {cudaDevAttrWarpSize, 32},
      {cudaDevAttrMultiProcessorCount, m.sms},
      {cudaDevAttrMaxThreadsPerMultiProcessor, m.threads_per_sm},
      {cudaDevAttrMaxBlocksPerMultiprocessor, m.blocks_per_sm},
      {cudaDevAttrComputeCapabilityMajor, m.arch / 10},
      {cudaDevAttrComputeCapabilityMinor, m.arch % 10},
      {cudaDevAttrClockRate, m.clock_khz},
      {cudaDevAttrMemoryClockRate, m.memory_khz},
      {cudaDevAttrGlobalMemoryBusWidth, m.bus_bits},
      {cudaDevAttrL2CacheSize, m.l2_mb << 20},
      {cudaDevAttrAsyncEngineCount, 2},
      {cudaDevAttrUnifiedAddressing, 1},
      {cudaDevAttrManagedMemory, 1},
      {cudaDevAttrConcurrentManagedAccess, 1},
      {cudaDevAttrConcurrentKernels, 1},
      {cudaDevAttrCanMapHostMemory, 1},
      {cudaDevAttrHostRegisterSupported, 1},
      {cudaDevAttrMemoryPoolsSupported, setting("GPUSIM_POOLS", 1)}};
  for (const auto& [name, value] : values) {
    if (name == which) return static_cast<int>(value);
  }
  return 0;
}

cudaDeviceProp properties() {
  const Model& m = machine().model;
  cudaDeviceProp p{};
  std::snprintf(p.name, sizeof p.name, "gpusim %s (simulated)", m.name);
  p.totalGlobalMem = machine().memory;
  p.sharedMemPerBlock = attribute(cudaDevAttrMaxSharedMemoryPerBlock);
  p.regsPerBlock = p.regsPerMultiprocessor = attribute(cudaDevAttrMaxRegistersPerBlock);
  p.warpSize = 32;
  p.maxThreadsPerBlock = p.maxThreadsDim[0] = p.maxThreadsDim[1] = 1024;
  p.maxThreadsDim[2] = attribute(cudaDevAttrMaxBlockDimZ);
  p.maxGridSize[0] = attribute(cudaDevAttrMaxGridDimX);
  p.maxGridSize[1] = p.maxGridSize[2] = attribute(cudaDevAttrMaxGridDimY);
  p.totalConstMem = attribute(cudaDevAttrTotalConstantMemory);
  p.major = m.arch / 10;
  p.minor = m.arch % 10;
  p.multiProcessorCount = m.sms;
  p.canMapHostMemory = p.concurrentKernels = p.unifiedAddressing = 1;
  p.managedMemory = p.concurrentManagedAccess = p.hostRegisterSupported = 1;
  p.asyncEngineCount = attribute(cudaDevAttrAsyncEngineCount);
  p.memoryBusWidth = m.bus_bits;
  p.l2CacheSize = attribute(cudaDevAttrL2CacheSize);
  p.maxThreadsPerMultiProcessor = m.threads_per_sm;
  p.sharedMemPerMultiprocessor = m.shared_per_sm;
  p.sharedMemPerBlockOptin = m.shared_per_block;
  p.maxBlocksPerMultiProcessor = m.blocks_per_sm;
  p.reservedSharedMemPerBlock = attribute(cudaDevAttrReservedSharedMemoryPerBlock);
  p.memoryPoolsSupported = attribute(cudaDevAttrMemoryPoolsSupported);
  return p;
}

}  // namespace

thread_local int current_device = 0;

Machine::Machine()
    : model(chosen_model()),
      devices(setting("GPUSIM_DEVICES", 1)),
      memory(u64(setting("GPUSIM_MEMORY_MB", 4096)) << 20) {
  const int all = std::exchange(model.sms, setting("GPUSIM_SMS", model.sms));
  share = double(model.sms) / all;
}

Machine& machine() {
  // It is never destroyed, since a program's static objects call the runtime at exit.
  static Machine& instance = *new Machine;
  return instance;
}

cudaError_t guarded(const Work& body) {
  const std::lock_guard lock(machine().mutex);
  try {
    require(machine().devices > 0, cudaErrorNoDevice);
    require(driver_is_recent(), cudaErrorInsufficientDriver);
    body();
    return cudaSuccess;
  } catch (cudaError_t error) {
    return last_error = error;
  } catch (const Fault& fault) {
    die(fault.what);
  }
}

long setting(const char* name, long otherwise) {
  const char* text = std::getenv(name);
  return text != nullptr ? std::strtol(text, nullptr, 10) : otherwise;
}

std::string demangle(const std::string& name) {
  const std::unique_ptr<char, void (*)(void*)> text(
      abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), std::free);
  return text ? text.get() : name;
}

void die(const std::string& what) {
  std::fflush(nullptr);
  std::fprintf(stderr, "gpusim: %s\n", what.c_str());
  _exit(70);
}

void report(const char* format, ...) {
  static const char* path = std::getenv("GPUSIM_REPORT");
  static FILE* file = path != nullptr ? std::fopen(path, "a") : nullptr;
  if (file == nullptr) return;
  std::va_list values;
  va_start(values, format);
  std::vfprintf(file, format, values);
  va_end(values);
  std::fflush(file);
}

void report_call(const char* name, u64 bytes) {
  report("{\"call\":\"%s\",\"bytes\":%lu}\n", name, bytes);
}

}  // namespace sim

using namespace sim;

#pragma GCC visibility push(default)
extern "C" {

cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }
cudaError_t cudaPeekAtLastError() { return last_error; }

// As on a real machine, this works whatever the driver is.
cudaError_t cudaDriverGetVersion(int* version) {
  *version = driver_is_recent() ? CUDART_VERSION : 11080;
  return cudaSuccess;
}

// Every entry point that is not simulated calls this; see CMakeLists.txt.
[[noreturn]] void gpusim_missing(const char* name) { die(std::string("not simulated: ") + name); }
}
#pragma GCC visibility pop

ENTRY_POINT cudaRuntimeGetVersion(int* version) {
  return guarded([&] { *version = CUDART_VERSION; });
}

ENTRY_POINT cudaGetDeviceCount(int* count) {
  return guarded([&] { *count = machine().devices; });
}

ENTRY_POINT cudaGetDevice(int* device) {
  return guarded([&] { *device = current_device; });
}

ENTRY_POINT cudaSetDevice(int device) {
  return guarded([&] {
    check_device(device);
    current_device = device;
  });
}

ENTRY_POINT cudaDeviceReset() {
  return guarded([&] { drain(current_device); });
}

ENTRY_POINT cudaDeviceSynchronize() {
  return guarded([&] {
    forbid_capture();
    report_call("wait");
    drain(current_device);
  });
}

ENTRY_POINT cudaDeviceGetAttribute(int* value, cudaDeviceAttr which, int device) {
  return guarded([&] {
    check_device(device);
    *value = attribute(which);
  });
}

ENTRY_POINT cudaGetDeviceProperties(cudaDeviceProp* result, int device) {
  return guarded([&] {
    check_device(device);
    *result = properties();
  });
}

ENTRY_POINT cudaDeviceCanAccessPeer(int* can, int, int) {
  return guarded([&] { *can = 0; });
}

ENTRY_POINT cudaDeviceGetStreamPriorityRange(int* least, int* most) {
  return guarded([&] { *least = *most = 0; });
}

ENTRY_POINT cudaDeviceSetLimit(cudaLimit, size_t) {
  return guarded([] {});
}

ENTRY_POINT cudaSetDeviceFlags(unsigned) {
  return guarded([] {});
}

ENTRY_POINT cudaProfilerStart() {
  return guarded([] {});
}

ENTRY_POINT cudaProfilerStop() {
  return guarded([] {});
}
