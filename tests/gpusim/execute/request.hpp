// One warp's access to memory: its bounds and race checks, and its counters.
#pragma once

#include <algorithm>
#include <cstdio>

#include "sim.hpp"

namespace sim {

// By address.
std::map<u64, Allocation>& allocations();
// The last one that a request found, which the next usually wants too.
extern Allocation* recent;

inline std::string hex(u64 v) {
  char text[20];
  std::snprintf(text, sizeof text, "%#lx", v);
  return text;
}

enum class Use { read, write, atomic };

// Whether the earlier access happens before what this thread does now.
[[gnu::always_inline]] inline bool ordered(Access a, const Warp& w, u32 lane, bool shared) {
  if (a.time < block.start) return shared || a.time < block.launch_start || block.fenced;
  if (a.time < block.barrier) return true;
  if (a.many_warps || a.thread / 32 != w.index) return false;
  if (!a.many_lanes && a.thread % 32 == lane) return true;
  return a.time < w.synced[lane] && a.time < w.synced[a.thread % 32];
}

[[noreturn, gnu::noinline]] inline void report_race(Access a, const char* did, u64 offset, u32 lane,
                                                    bool shared) {
  const std::string who = a.time < block.start ? "another block"
                          : a.many_lanes       ? "other threads"
                                               : "thread " + std::to_string(a.thread);
  throw Fault{std::string("race on ") + (shared ? "shared" : "global") + " memory at offset " +
                  std::to_string(offset) + ": " + who + " " + did +
                  " it with no barrier in between",
              int(lane)};
}

[[gnu::always_inline]] inline void check_race(Cell* cells, u64 offset, u32 size, const Warp& w,
                                              u32 lane, Use use, bool changes, bool shared) {
  const u32 bytes = size >= 4 ? 15 : ((1 << size) - 1) << offset % 4;
  const Access now{block.now, w.index * 32 + lane, bytes, 0, 0};
  auto refuse = [&](Access a, const char* did) { report_race(a, did, offset, lane, shared); };
  for (Cell* c = cells + offset / 4; c < cells + (offset + size + 3) / 4; ++c) {
    const bool racing_write = (c->write.bytes & bytes) && !ordered(c->write, w, lane, shared);
    if (use == Use::write) {
      if (changes && racing_write) refuse(c->write, "wrote");
      if (changes && (c->read.bytes & bytes) && !ordered(c->read, w, lane, shared))
        refuse(c->read, "read");
      c->write = now;
    } else if (racing_write) {
      refuse(c->write, "wrote");
    } else if (ordered(c->read, w, lane, shared) || c->read.bytes != bytes) {
      c->read = now;
    } else if (c->read.time >= block.start) {
      c->read.many_lanes = 1;
      c->read.time = block.now;
      c->read.many_warps |= c->read.thread / 32 != w.index;
    }
  }
}

// One warp's access: checks each lane's address, and counts the sectors and banks that the lanes
// hit together.
class Request {
 public:
  Request(Warp& warp, u32 bytes, Use how, bool plain)
      : w(warp), size(bytes), use(how), races(plain && block.check_races) {}

  ~Request() {
    block.counters.moved += 32 * sector_count;
    block.counters.shared_requests += passes > 0;
    block.counters.shared_passes += passes;
    if (w.trace) note(*w.trace);
  }

  [[gnu::always_inline]] u8* at(u64 address, u32 lane, const u8* incoming = nullptr) {
    if (address & (size - 1)) refuse("misaligned", address, lane);
    const u64 window = address >> 48 << 48, offset = address - window;
    auto inside = [&](u64 limit, const char* space) {
      if (offset + size > limit) beyond(offset, limit, space, lane);
    };
    auto changes = [&](const u8* p) {
      return incoming && (*p != *incoming || std::memcmp(p, incoming, size) != 0);
    };
    if (window == param_window) {
      inside(block.launch->params.size(), "parameters");
      return &block.launch->params[offset];
    }
    if (window == local_window) {
      const u32 frame = block.launch->kernel->local_size;
      inside(frame, "local memory");
      block.counters.local_bytes += size;
      return &block.local[u64(w.index * 32 + lane) * frame + offset];
    }
    if (window == shared_window) {
      inside(block.shared.size(), "shared memory");
      u8* p = &block.shared[offset];
      for (u32 b = 0; b < size; b += 4) count_bank((offset + b) / 4);
      if (races) check_race(block.cells.data(), offset, size, w, lane, use, changes(p), true);
      return p;
    }
    if (!recent || address - recent->address >= recent->size) recent = find_allocation(address);
    if (!recent || address + size > recent->address + recent->size) outside(address, lane);
    if (recent->device >= 0 && recent->device != block.launch->device)
      refuse("another device's memory:", address, lane);
    u8* p = recent->data + (address - recent->address);
    block.counters.requested += size;
    if (!sector_count || (sectors[sector_count - 1] != address / 32 &&
                          !std::count(sectors, sectors + sector_count, address / 32))) {
      sectors[sector_count++] = address / 32;
      u32& last = recent->sectors[(address / 32 - recent->address / 32) * 2 + (use != Use::read)];
      if (last != block.serial) {
        last = block.serial;
        block.counters.touched += 32;
      }
    }
    if (races) {
      check_race(recent->cells, address - recent->address / 4 * 4, size, w, lane, use, changes(p),
                 false);
    }
    return p;
  }

 private:
  Warp& w;
  u32 size, sector_count = 0, passes = 0;
  Use use;
  bool races;
  u64 sectors[32];
  u32 banks[32][32];  // the distinct words asked of each bank
  u8 depth[32] = {};

  void note(Trace& trace) const {
    Event& event = trace.events.back();
    event.passes += passes;
    for (u32 i = 0; i < sector_count; ++i) {
      const u64 line = sectors[i] / 4 << 4;
      auto known = std::find_if(trace.lines.begin() + event.first_line, trace.lines.end(),
                                [=](u64 v) { return v >> 4 << 4 == line; });
      if (known == trace.lines.end()) {
        known = trace.lines.insert(known, line);
        ++event.lines;
      }
      *known |= 1 << sectors[i] % 4;
    }
  }
  void count_bank(u32 word) {
    u32* bank = banks[word % 32];
    u8& n = depth[word % 32];
    for (u32 i = 0; i < n; ++i)
      if (bank[i] == word) return;
    bank[n++] = word;
    passes = std::max<u32>(passes, n);
  }
  std::string what() const {
    return std::string(use == Use::read ? "read" : "write") + " of " + std::to_string(size) +
           " bytes";
  }
  [[noreturn, gnu::noinline]] void refuse(const char* why, u64 address, u32 lane) const {
    throw Fault{why + (" " + what()) + " at " + hex(address), int(lane)};
  }
  [[noreturn, gnu::noinline]] void beyond(u64 offset, u64 limit, const char* space,
                                          u32 lane) const {
    throw Fault{"out of bounds: " + what() + " at offset " + std::to_string(int(offset)) + " of " +
                    std::to_string(limit) + " bytes of " + space,
                int(lane)};
  }
  [[noreturn, gnu::noinline]] void outside(u64 address, u32 lane) const {
    std::string where = "in no live allocation (host memory, freed, or null)";
    if (const auto above = allocations().upper_bound(address); above != allocations().begin()) {
      const Allocation& below = std::prev(above)->second;
      if (address - below.address < below.size + 4096) {
        where = "at offset " + std::to_string(address - below.address) + " of an allocation of " +
                std::to_string(below.size) + " bytes";
      }
    }
    throw Fault{"out of bounds: " + what() + " at " + hex(address) + ", " + where, int(lane)};
  }
};

}  // namespace sim
