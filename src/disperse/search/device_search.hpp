// Carries tasks from host memory through the current GPU.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "core/check.hpp"
#include "cuda/disperse/search.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::dispersion {

template <class T>
struct DeviceJob {
  StreamHandle stream;
  std::size_t max_memory;  // 0 for no limit.
  Schedule<T> schedule;
  // In host memory, all with the same number of starts, and with their ends side by side.
  std::span<const Task<T>> tasks;
};

// One launch, and one wait, for tasks whose ends lie side by side.
template <class T>
void launch_and_wait(const DeviceJob<T>& job, std::vector<Task<T>> tasks) {
  std::vector<T> tables;
  Index values = 0;
  Index most_starts = 0;
  int table_size = 0;
  int scratch_size = 0;
  for (const Task<T>& task : tasks) {
    tables.insert(tables.end(), task.tables.data, task.tables.data + task.tables.size());
    values += task.values();
    most_starts = std::max(most_starts, task.count);
    table_size = std::max(table_size, task.tables.size());
    scratch_size = std::max(scratch_size, cuda::search_scratch_size(task.tables));
  }
  const Index count = std::ssize(tasks);
  const int team_size = cuda::search_team_size(tasks[0].tables);
  const cuda::SearchPlan plan = cuda::plan_search(cuda::limits(), count, most_starts, team_size,
                                                  table_size, scratch_size, sizeof(T));

  struct Arrays {
    Task<T>* tasks;
    T *tables, *ends, *scratch;
  };
  const auto lay_out = [&](cuda::Arena& arena) {
    return Arrays{
        arena.take<Task<T>>(count), arena.take<T>(std::ssize(tables)), arena.take<T>(values),
        arena.take<T>(plan.on_chip ? 0 : Index{plan.thread_blocks} * plan.teams * scratch_size)};
  };
  cuda::Arena sizes;
  lay_out(sizes);
  if (job.max_memory > 0 && sizes.bytes() > job.max_memory) {
    throw OutOfDeviceMemory(detail::message("the search needs ", sizes.bytes(),
                                            " bytes on a GPU; max_memory is ", job.max_memory));
  }
  const cuda::Workspace workspace({job.stream}, sizes.bytes());
  cuda::Arena arena = workspace.arena();
  const Arrays device = lay_out(arena);

  T* const host_ends = tasks[0].ends;
  const T* next_table = device.tables;
  for (Task<T>& task : tasks) {
    task.tables.data = next_table;
    next_table += task.tables.size();
    task.ends = device.ends + (task.ends - host_ends);
  }
  detail::copy_bytes(device.tasks, tasks.data(), count * sizeof(Task<T>), job.stream);
  detail::copy_bytes(device.tables, tables.data(), tables.size() * sizeof(T), job.stream);
  cuda::launch_search<T>(job.stream, plan, job.schedule, {device.tasks, count}, device.scratch);
  detail::copy_bytes(host_ends, device.ends, values * sizeof(T), job.stream);
  synchronize(job.stream);
}

// Runs `count` starts from `first`, counted through the job's tasks in order. What does not fit
// the GPU is halved.
template <class T>
void search_on_device(const DeviceJob<T>& job, Index first, Index count) {
  if constexpr (cuda::built) {
    const Index each = job.tasks[0].count;
    std::vector<Task<T>> parts;
    for (Index at = first; at < first + count; at += parts.back().count) {
      const Index skipped = at % each;
      parts.push_back(
          job.tasks[at / each].part(skipped, std::min(each - skipped, first + count - at)));
    }
    try {
      launch_and_wait(job, std::move(parts));
    } catch (const OutOfDeviceMemory&) {
      if (count == 1) throw;
      search_on_device(job, first, count / 2);
      search_on_device(job, first + count / 2, count - count / 2);
    }
  }
}

}  // namespace batchprox::dispersion
