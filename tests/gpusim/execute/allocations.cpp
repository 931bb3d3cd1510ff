// Device and pinned allocations, with their records for the race check.
#include <sys/mman.h>

#include "execute/request.hpp"

namespace sim {
namespace {

void* pages(u64 size, int protection = PROT_READ | PROT_WRITE) {
  void* p = mmap(nullptr, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (p == MAP_FAILED) die("out of host memory");
  return p;
}
u64 cells_size(u64 size) { return (size / 4 + 2) * sizeof(Cell); }
u64 sectors_size(u64 size) { return (size / 32 + 2) * 2 * sizeof(u32); }

}  // namespace

Allocation* recent = nullptr;

std::map<u64, Allocation>& allocations() {
  static auto& all = *new std::map<u64, Allocation>;
  return all;
}

// Device addresses lie in a range that the host cannot touch, with gaps between, and are never
// reused.
Allocation& allocate(u64 size, Place place, int device, void* existing) {
  constexpr u64 range = 1ull << 42;
  static u64 next = u64(pages(range, PROT_NONE)) + 256, end = next + range - 8192;
  u8* data = static_cast<u8*>(existing ? existing : pages(size));
  u64 address = u64(data);
  if (place == Place::device) {
    address = next;
    next += (size + 8191) / 4096 * 4096;
  }
  if (next > end) die("out of device addresses");
  return allocations()[address] = {address,
                                   size,
                                   data,
                                   place,
                                   place == Place::device ? device : -1,
                                   !existing,
                                   static_cast<Cell*>(pages(cells_size(size))),
                                   static_cast<u32*>(pages(sectors_size(size)))};
}

Allocation* find_allocation(u64 address) {
  auto it = allocations().upper_bound(address);
  if (it == allocations().begin()) return nullptr;
  --it;
  return address - it->first < it->second.size ? &it->second : nullptr;
}

void release(Allocation& a) {
  if (a.owned) munmap(a.data, a.size);
  munmap(a.cells, cells_size(a.size));
  munmap(a.sectors, sectors_size(a.size));
  recent = nullptr;
  allocations().erase(u64(a.address));
}

}  // namespace sim
