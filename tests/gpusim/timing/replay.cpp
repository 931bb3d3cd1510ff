// Estimates a launch's cycles: replays what each warp did on multiprocessors that issue in order,
// over two caches and one memory.
#include <algorithm>
#include <deque>
#include <list>
#include <unordered_map>
#include <utility>

#include "timing/schedule.hpp"

namespace sim {
namespace {
constexpr u64 never = ~0ull;
constexpr int l1_latency = 33, shared_latency = 26, branch_cost = 8, barrier_cost = 20,
              launch_cost = 3000;
constexpr double port_bytes_per_cycle = 64;  // between a multiprocessor and L2
constexpr double longest_queue = 1500;       // cycles of memory work, past which stores wait
enum Wait { on_global, on_shared, on_arithmetic, on_barrier, on_unit };

// A line stays until as many other bytes as the cache holds have come in since its last use.
class Cache {
 public:
  struct Line {
    u64 used = 0, ready = 0;
    u8 present = 0, dirty = 0;
  };
  double capacity = 0;
  Line& touch(u64 number) {
    Line& line = lines[number];
    if (!line.present || filled - line.used > capacity) {
      line = {};
      filled += 128;
    }
    line.used = filled;
    return line;
  }
  void clear() { lines.clear(); }
  void restart() {
    for (auto& [number, line] : lines) line.ready = 0;
  }

 private:
  std::unordered_map<u64, Line> lines;
  u64 filled = 0;
};
Cache& l2() {
  static Cache& cache = *new Cache;
  return cache;
}

// One queue at the copy's bandwidth. A request's latency varies, and grows with the recent load.
class Memory {
 public:
  explicit Memory(const Slice& s) : slice(s) {}
  double free = 0;
  u64 bytes = 0;

  u64 transfer(u64 now, int size) {
    constexpr double window = 2000, spread = 0.1,
                     growth =
                         0.45;  // the last two are fitted to the measured GPUs of test_gpusim.py
    const double cycles = size / slice.bytes_per_cycle;
    load = load * window / (window + (now - last)) + cycles / window;
    last = now;
    bytes += size;
    free = std::max<double>(free, now) + cycles;
    seed = seed * 6364136223846793005ull + 1442695040888963407ull;
    const double chance = (seed >> 40) / double(1 << 24), busy = std::min(load, 1.0);
    return free - cycles +
           slice.rates.memory_latency *
               (1 + spread * (2 * chance - 1) + growth * busy * 2 * chance);
  }

 private:
  const Slice& slice;
  double load = 0;
  u64 last = 0, seed = 1;
};

struct Resident;
struct Runner {
  const Trace* trace;
  Resident* block;
  size_t at = 0;
  u64 ready = 0, issued = 0, copies = 0;
  Wait waiting = on_unit;
  bool arrived = false;
  std::vector<u64> written;  // when each register is ready, times 8, plus its Wait
  std::deque<u64> groups;
};
struct Resident {
  std::vector<Runner> warps;
  size_t alive, arrived = 0;
};
struct Scheduler {
  std::vector<Runner*> warps;
  std::array<double, 4> unit_free{};
  u64 free = 0;
};
struct Multiprocessor {
  std::array<Scheduler, 4> schedulers;
  std::list<Resident> blocks;
  std::deque<u64> vacancies;  // when each empty place for a block can be taken
  Cache l1;
  u64 load_store_free = 0;
  double port_free = 0;
};

class Replay {
 public:
  Replay(Launch& l, const Slice& s)
      : launch(l), code(l.kernel->code), slice(s), memory(s), sms(s.sms) {
    if (!l.kernel->scheduled) schedule(*l.kernel);
    for (Trace& trace : l.traces) reorder(trace, *l.kernel);
    for (auto [r, v] : l.kernel->constants) constants[r] = v;
    l2().capacity = s.l2_bytes;
    l2().restart();
    for (Multiprocessor& sm : sms) {
      sm.vacancies.assign(s.resident_blocks, 0);
      sm.l1.capacity =
          std::max(16 << 10, (s.rates.l1_kb << 10) -
                                 s.resident_blocks * int(l.kernel->shared_size + l.dynamic_shared));
    }
  }

  Timing run() {
    for (u64 next = 0; next != never;) {
      now = next;
      next = never;
      for (Multiprocessor& sm : sms) {
        next = std::min(next, admit(sm));
        for (Scheduler& scheduler : sm.schedulers) next = std::min(next, step(sm, scheduler));
      }
    }
    timing.cycles = launch_cost + std::max<u64>(now, memory.free);
    timing.memory_bytes = memory.bytes;
    return timing;
  }

 private:
  Launch& launch;
  const std::vector<Instr>& code;
  const Slice& slice;
  Memory memory;
  std::vector<Multiprocessor> sms;
  std::unordered_map<Reg, u64> constants;
  size_t started = 0;  // warps
  u64 now = 0;
  Timing timing{};

  // Starts at most one block. This and `step` return when they should be called again.
  u64 admit(Multiprocessor& sm) {
    if (started == launch.traces.size() || sm.vacancies.empty()) return never;
    if (sm.vacancies.front() > now) return sm.vacancies.front();
    sm.vacancies.pop_front();
    Resident& block = sm.blocks.emplace_back();
    block.warps.resize(block.alive =
                           (launch.block[0] * launch.block[1] * launch.block[2] + 31) / 32);
    for (Runner& w : block.warps) {
      w.trace = &launch.traces[started++];
      w.block = &block;
      w.issued = w.ready = now;
      w.written.assign(launch.kernel->registers, 0);
      std::min_element(sm.schedulers.begin(), sm.schedulers.end(), [](auto& a, auto& b) {
        return a.warps.size() < b.warps.size();
      })->warps.push_back(&w);
      prepare(w);
    }
    return now + 1;
  }

  // Passes over what takes no slot, and finds when the next instruction has its operands.
  void prepare(Runner& w) {
    for (; w.at < w.trace->events.size(); ++w.at) {
      const Instr& in = code[w.trace->events[w.at].pc];
      u64 latest = 0;
      for (Reg r : in.reads) latest = std::max(latest, w.written[r]);
      if (in.slots == 0 || in.absorbed) {
        for (Reg r : in.writes) w.written[r] = latest;
        continue;
      }
      if (in.unit == Unit::wait) {
        const bool all = in.text.find("wait_all") != in.text.npos;
        if (all) w.groups.push_back(w.copies);
        for (; w.groups.size() > (all ? 0 : constants[in.reads.at(0)]); w.groups.pop_front())
          latest = std::max(latest, w.groups.front() * 8 + on_global);
      }
      if (latest / 8 > w.ready) {
        w.ready = latest / 8;
        w.waiting = Wait(latest % 8);
      }
      return;
    }
  }

  // Issues from the oldest warp that can go.
  u64 step(Multiprocessor& sm, Scheduler& scheduler) {
    if (scheduler.warps.empty()) return never;
    if (scheduler.free > now) return scheduler.free;
    u64 soonest = never;
    for (Runner* w : scheduler.warps) {
      if (w->arrived) continue;
      u64 when = w->ready;
      if (when <= now && w->at == w->trace->events.size()) {
        retire(sm, scheduler, *w);
        return now + 1;
      }
      if (when <= now) {
        const Event& event = w->trace->events[w->at];
        const Instr& in = code[event.pc];
        when = in.unit < Unit::shuffle ? u64(scheduler.unit_free[int(in.unit)])
                                       : std::max<u64>(sm.load_store_free, 16) - 16;
        if (in.unit == Unit::store && event.lines)
          when = std::max<u64>(when, std::max(memory.free - longest_queue, 0.0));
        if (when <= now) {
          issue(sm, scheduler, *w, event, in);
          return now + 1;
        }
      }
      soonest = std::min(soonest, when);
    }
    return soonest;
  }

  void issue(Multiprocessor& sm, Scheduler& scheduler, Runner& w, const Event& event,
             const Instr& in) {
    timing.waits[w.waiting] += w.ready - w.issued;
    timing.waits[on_unit] += now - w.ready;
    u64 done = now + latency(in);
    Wait kind = on_arithmetic;
    if (in.unit < Unit::shuffle) {
      const double intervals[] = {2, slice.rates.fma_interval, slice.rates.fp64_interval, 8};
      const double cycles = in.flow != Flow::next
                                ? 0
                                : intervals[int(in.unit)] * (in.unit == Unit::fp64 ? in.slots : 1);
      double& free = scheduler.unit_free[int(in.unit)];
      free = std::max<double>(free, now) + cycles;
      done = std::max<u64>(done, free);
    } else if (in.unit == Unit::commit) {
      w.groups.push_back(w.copies);
    } else if (in.unit != Unit::wait) {
      const int passes = std::max({1, int(event.passes), int(event.lines)});
      timing.load_store_cycles += passes;
      sm.load_store_free = std::max(sm.load_store_free, now) + passes;
      done = sm.load_store_free + (event.lines ? l1_latency : shared_latency);
      kind = event.lines ? on_global : on_shared;
      for (int i = 0; i < event.lines; ++i)
        done = std::max(done, access(sm, w.trace->lines[event.first_line + i], in.unit));
      if (in.unit == Unit::copy) w.copies = std::max(w.copies, done);
    }
    for (Reg r : in.writes) w.written[r] = done * 8 + kind;
    scheduler.free = w.issued = w.ready = now + in.slots;
    w.waiting = on_arithmetic;
    ++w.at;
    if (in.flow == Flow::branch && w.at < w.trace->events.size() &&
        code[w.trace->events[w.at].pc].stretch != event.pc + 1) {
      w.ready += branch_cost;
    }
    if (in.flow == Flow::barrier) {
      w.arrived = true;
      ++w.block->arrived;
      open_barrier(*w.block);
    } else {
      prepare(w);
    }
  }

  // When the sectors of one line reach the multiprocessor.
  u64 access(Multiprocessor& sm, u64 entry, Unit unit) {
    const bool writes = unit == Unit::store || unit == Unit::atomic;
    u8 wanted = entry & 15;
    Cache::Line* near = writes ? nullptr : &sm.l1.touch(entry >> 4);
    if (near) wanted &= ~near->present;
    if (near && !wanted) return near->ready;
    Cache::Line& far = l2().touch(entry >> 4);
    sm.port_free =
        std::max<double>(sm.port_free, now) + 32 * std::popcount(wanted) / port_bytes_per_cycle;
    if (const u8 absent = wanted & ~far.present; absent && unit != Unit::store)
      far.ready = std::max(far.ready, memory.transfer(now, 32 * std::popcount(absent)));
    if (const u8 clean = wanted & ~far.dirty; clean && writes) {
      memory.transfer(now, 32 * std::popcount(clean));
      far.dirty |= wanted;
    }
    far.present |= wanted;
    const u64 ready = std::max<u64>(far.ready, sm.port_free + slice.rates.l2_latency);
    if (near) {
      near->present |= wanted;
      near->ready = std::max(near->ready, ready);
    }
    return ready;
  }

  void open_barrier(Resident& block) {
    if (block.arrived < block.alive) return;
    block.arrived = 0;
    for (Runner& w : block.warps) {
      if (std::exchange(w.arrived, false)) {
        w.ready = std::max(w.ready, now + barrier_cost);
        w.waiting = on_barrier;
        prepare(w);
      }
    }
  }

  void retire(Multiprocessor& sm, Scheduler& scheduler, Runner& w) {
    std::erase(scheduler.warps, &w);
    Resident* block = w.block;
    if (--block->alive) return open_barrier(*block);
    sm.blocks.remove_if([=](const Resident& b) { return &b == block; });
    sm.vacancies.push_back(now + slice.rates.block_turnover);
  }
};
}  // namespace

Timing replay(Launch& launch, const Slice& slice) { return Replay(launch, slice).run(); }
void forget_cached() { l2().clear(); }
}  // namespace sim
