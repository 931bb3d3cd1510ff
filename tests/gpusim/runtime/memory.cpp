// The runtime's allocations and copies.
#include <algorithm>

#include "runtime/runtime.hpp"

namespace sim {
namespace {

Allocation* find(const void* pointer) { return find_allocation(u64(pointer)); }

bool on_device(const void* pointer) {
  const Allocation* allocation = find(pointer);
  return allocation != nullptr && allocation->place == Place::device;
}

Allocation& allocation_at(const void* start) {
  Allocation* allocation = find(start);
  require(allocation != nullptr && allocation->address == u64(start));
  return *allocation;
}

void* obtain(u64 size, Place place, int device) {
  if (size == 0) return nullptr;
  if (place == Place::device) {
    u64& used = machine().used[device];
    if (size > machine().memory - used) drain(device);  // That runs the frees which are queued.
    require(size <= machine().memory - used, cudaErrorMemoryAllocation);
    used += size;
  }
  return reinterpret_cast<void*>(allocate(size, place, device).address);
}

// Fills fresh memory with NaNs.
void* poison(void* pointer) {
  if (Allocation* allocation = find(pointer)) std::memset(allocation->data, 0xFF, allocation->size);
  return pointer;
}

void give_back(Allocation& allocation) {
  if (allocation.device >= 0) machine().used[allocation.device] -= allocation.size;
  release(allocation);
}

void* allocate_now(const char* call, u64 size, Place place) {
  forbid_capture();
  report_call(call, size);
  return poison(obtain(size, place, current_device));
}

void free_now(const char* call, void* pointer) {
  if (pointer == nullptr) return;
  forbid_capture();
  report_call(call);
  drain(allocation_at(pointer).device);
  give_back(allocation_at(pointer));
}

void require_pools() { require(setting("GPUSIM_POOLS", 1) != 0, cudaErrorNotSupported); }

// All pools behave alike, so a handle only has to differ from null.
cudaMemPool_t a_pool() {
  require_pools();
  static char pool;
  return reinterpret_cast<cudaMemPool_t>(&pool);
}

void* allocate_on(cudaStream_t stream, u64 size) {
  require_pools();
  report_call("cudaMallocAsync", size);
  void* pointer = obtain(size, Place::device, stream_of(stream).device);
  enqueue(stream, [pointer] { poison(pointer); });
  return pointer;
}

// Where the simulator keeps the bytes at an address.
u8* bytes_at(const void* pointer, u64 size) {
  const Allocation* allocation = find(pointer);
  if (allocation == nullptr) return static_cast<u8*>(const_cast<void*>(pointer));
  require(u64(pointer) + size <= allocation->address + allocation->size);
  return allocation->data + (u64(pointer) - allocation->address);
}

// As on a GPU, pageable memory is read at the call, and a copy into it waits.
void copy_rows(void* to, u64 to_pitch, const void* from, u64 from_pitch, u64 width, u64 rows,
               cudaMemcpyKind kind, cudaStream_t stream, bool wait) {
  if (width == 0 || rows == 0) return;
  require(to != nullptr && from != nullptr && width <= to_pitch && width <= from_pitch);
  const bool known_to = find(to) != nullptr;
  const bool known_from = find(from) != nullptr;
  const bool within_device = kind == cudaMemcpyDeviceToDevice;
  require(known_to || !(within_device || kind == cudaMemcpyHostToDevice));
  require(known_from || !(within_device || kind == cudaMemcpyDeviceToHost));
  const u64 from_size = from_pitch * (rows - 1) + width;
  u8* target = bytes_at(to, to_pitch * (rows - 1) + width);
  const u8* source = bytes_at(from, from_size);
  const char* direction = on_device(to) ? "copy to device" : "copy to host";
  report_call(on_device(to) == on_device(from) ? "copy" : direction, width * rows);

  const bool captured = stream_of(stream).capture != nullptr;
  wait |= !known_to && !captured;
  const bool read_now = !known_from && !captured && !wait;
  const auto saved = std::make_shared<std::vector<u8>>(source, source + (read_now ? from_size : 0));
  enqueue(stream, [=] {
    if ((known_to && find(to) == nullptr) || (known_from && find(from) == nullptr)) {
      die("a copy ran after its memory was freed");
    }
    forget_cached();
    const u8* first = read_now ? saved->data() : source;
    for (u64 row = 0; row < rows; ++row) {
      std::memmove(target + row * to_pitch, first + row * from_pitch, width);
    }
  });
  if (wait) {
    report_call("wait");
    wait_for(stream);
  }
}

void copy(void* to, const void* from, u64 size, cudaMemcpyKind kind, cudaStream_t stream,
          bool wait) {
  copy_rows(to, size, from, size, size, 1, kind, stream, wait);
}

void fill(void* pointer, int value, u64 size, cudaStream_t stream) {
  if (size == 0) return;
  require(find(pointer) != nullptr);
  enqueue(stream, [=, data = bytes_at(pointer, size)] { std::memset(data, value, size); });
}

char* variable(const void* symbol) {
  const auto found = machine().variables.find(symbol);
  require(found != machine().variables.end(), cudaErrorInvalidSymbol);
  return reinterpret_cast<char*>(loaded(*found->second.module).variables.at(found->second.name));
}

cudaMemoryType memory_type(const Allocation* allocation) {
  if (allocation == nullptr) return cudaMemoryTypeUnregistered;
  if (allocation->place == Place::device) return cudaMemoryTypeDevice;
  return allocation->place == Place::pinned ? cudaMemoryTypeHost : cudaMemoryTypeManaged;
}

}  // namespace
}  // namespace sim

using namespace sim;

ENTRY_POINT cudaMemGetInfo(size_t* free, size_t* total) {
  return guarded([&] {
    *total = machine().memory;
    *free = *total - machine().used[current_device];
  });
}

ENTRY_POINT cudaMalloc(void** result, size_t size) {
  return guarded([&] { *result = allocate_now("cudaMalloc", size, Place::device); });
}

ENTRY_POINT cudaMallocPitch(void** result, size_t* pitch, size_t width, size_t rows) {
  return guarded([&] {
    *pitch = (width + 511) / 512 * 512;
    *result = poison(obtain(*pitch * rows, Place::device, current_device));
  });
}

ENTRY_POINT cudaMallocManaged(void** result, size_t size, unsigned) {
  return guarded([&] {
    forbid_capture();
    *result = obtain(size, Place::managed, current_device);
  });
}

ENTRY_POINT cudaMallocHost(void** result, size_t size) {
  return guarded([&] { *result = allocate_now("cudaMallocHost", size, Place::pinned); });
}

ENTRY_POINT cudaHostAlloc(void** result, size_t size, unsigned) {
  return guarded([&] { *result = allocate_now("cudaMallocHost", size, Place::pinned); });
}

ENTRY_POINT cudaHostRegister(void* pointer, size_t size, unsigned) {
  return guarded([&] {
    require(find(pointer) == nullptr, cudaErrorHostMemoryAlreadyRegistered);
    allocate(size, Place::pinned, -1, pointer);
  });
}

ENTRY_POINT cudaHostGetDevicePointer(void** result, void* host, unsigned) {
  return guarded([&] {
    require(find(host) != nullptr);
    *result = host;
  });
}

ENTRY_POINT cudaFree(void* pointer) {
  return guarded([&] { free_now("cudaFree", pointer); });
}

ENTRY_POINT cudaFreeHost(void* pointer) {
  return guarded([&] { free_now("cudaFreeHost", pointer); });
}

ENTRY_POINT cudaHostUnregister(void* pointer) {
  return guarded([&] { free_now("cudaHostUnregister", pointer); });
}

ENTRY_POINT cudaPointerGetAttributes(cudaPointerAttributes* result, const void* pointer) {
  return guarded([&] {
    const Allocation* allocation = find(pointer);
    *result = {};
    result->type = memory_type(allocation);
    result->device = allocation != nullptr ? std::max(allocation->device, 0) : cudaInvalidDeviceId;
    if (allocation != nullptr) result->devicePointer = const_cast<void*>(pointer);
    if (!on_device(pointer)) result->hostPointer = const_cast<void*>(pointer);
  });
}

#if CUDART_VERSION >= 13000
ENTRY_POINT cudaMemPrefetchAsync(const void*, size_t, cudaMemLocation, unsigned, cudaStream_t) {
  return guarded([] {});
}

ENTRY_POINT cudaMemAdvise(const void*, size_t, cudaMemoryAdvise, cudaMemLocation) {
  return guarded([] {});
}

#endif

ENTRY_POINT cudaMallocAsync(void** result, size_t size, cudaStream_t stream) {
  return guarded([&] { *result = allocate_on(stream, size); });
}

ENTRY_POINT cudaMallocFromPoolAsync(void** result, size_t size, cudaMemPool_t,
                                    cudaStream_t stream) {
  return guarded([&] { *result = allocate_on(stream, size); });
}

ENTRY_POINT cudaFreeAsync(void* pointer, cudaStream_t stream) {
  return guarded([&] {
    if (pointer == nullptr) return;
    allocation_at(pointer);
    // A graph may be launched again, so it keeps its memory.
    if (stream_of(stream).capture != nullptr) return;
    enqueue(stream, [=] { give_back(allocation_at(pointer)); });
  });
}

ENTRY_POINT cudaDeviceGetDefaultMemPool(cudaMemPool_t* pool, int) {
  return guarded([&] { *pool = a_pool(); });
}

ENTRY_POINT cudaDeviceGetMemPool(cudaMemPool_t* pool, int) {
  return guarded([&] { *pool = a_pool(); });
}

ENTRY_POINT cudaMemPoolCreate(cudaMemPool_t* pool, const cudaMemPoolProps*) {
  return guarded([&] {
    forbid_capture();
    *pool = a_pool();
  });
}

ENTRY_POINT cudaMemPoolSetAttribute(cudaMemPool_t, cudaMemPoolAttr, void*) {
  return guarded([&] { report_call("cudaMemPoolSetAttribute"); });
}

ENTRY_POINT cudaMemPoolTrimTo(cudaMemPool_t, size_t) {
  return guarded([] {});
}

ENTRY_POINT cudaMemPoolDestroy(cudaMemPool_t) {
  return guarded([] {});
}

ENTRY_POINT cudaMemcpy(void* to, const void* from, size_t size, cudaMemcpyKind kind) {
  return guarded([&] { copy(to, from, size, kind, nullptr, kind != cudaMemcpyDeviceToDevice); });
}

ENTRY_POINT cudaMemcpyAsync(void* to, const void* from, size_t size, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return guarded([&] { copy(to, from, size, kind, stream, false); });
}

ENTRY_POINT cudaMemcpy2D(void* to, size_t to_pitch, const void* from, size_t from_pitch,
                         size_t width, size_t rows, cudaMemcpyKind kind) {
  return guarded(
      [&] { copy_rows(to, to_pitch, from, from_pitch, width, rows, kind, nullptr, true); });
}

ENTRY_POINT cudaMemcpy2DAsync(void* to, size_t to_pitch, const void* from, size_t from_pitch,
                              size_t width, size_t rows, cudaMemcpyKind kind, cudaStream_t stream) {
  return guarded(
      [&] { copy_rows(to, to_pitch, from, from_pitch, width, rows, kind, stream, false); });
}

ENTRY_POINT cudaMemcpyPeer(void* to, int, const void* from, int, size_t size) {
  return guarded([&] {
    drain(-1);
    copy(to, from, size, cudaMemcpyDeviceToDevice, nullptr, true);
  });
}

ENTRY_POINT cudaMemcpyPeerAsync(void* to, int, const void* from, int, size_t size,
                                cudaStream_t stream) {
  return guarded([&] { copy(to, from, size, cudaMemcpyDeviceToDevice, stream, false); });
}

ENTRY_POINT cudaGetSymbolAddress(void** result, const void* symbol) {
  return guarded([&] { *result = variable(symbol); });
}

ENTRY_POINT cudaMemcpyToSymbol(const void* symbol, const void* from, size_t size, size_t at,
                               cudaMemcpyKind kind) {
  return guarded([&] { copy(variable(symbol) + at, from, size, kind, nullptr, true); });
}

ENTRY_POINT cudaMemcpyFromSymbol(void* to, const void* symbol, size_t size, size_t at,
                                 cudaMemcpyKind kind) {
  return guarded([&] { copy(to, variable(symbol) + at, size, kind, nullptr, true); });
}

ENTRY_POINT cudaMemcpyToSymbolAsync(const void* symbol, const void* from, size_t size, size_t at,
                                    cudaMemcpyKind kind, cudaStream_t stream) {
  return guarded([&] { copy(variable(symbol) + at, from, size, kind, stream, false); });
}

ENTRY_POINT cudaMemset(void* pointer, int value, size_t size) {
  return guarded([&] { fill(pointer, value, size, nullptr); });
}

ENTRY_POINT cudaMemsetAsync(void* pointer, int value, size_t size, cudaStream_t stream) {
  return guarded([&] { fill(pointer, value, size, stream); });
}
