#include "disperse/search/search.hpp"

#include <algorithm>

#include "cpu/disperse/search.hpp"
#include "cpu/parallel.hpp"
#include "disperse/policy.hpp"
#include "disperse/search/device_search.hpp"
#include "staged/staged.hpp"

namespace batchprox::dispersion {
namespace {

using Shortlists = std::vector<std::vector<End>>;

template <class T>
Schedule<T> make_schedule(const DisperseOptions& options, Index usual_iterations) {
  if (options.method == DisperseMethod::paper) {
    return {.paper = true,
            .iterations = options.max_iter.value_or(policy::paper_iterations),
            .seed = options.seed,
            .first_step = static_cast<T>(options.smoothing),
            .decay = static_cast<T>(options.decay),
            .penalty = static_cast<T>(options.penalty)};
  }
  const Index iterations = options.max_iter.value_or(usual_iterations);
  const auto falls = static_cast<double>(std::max<Index>(iterations - 1, 1));
  return {.iterations = iterations,
          .seed = options.seed,
          .first_step = static_cast<T>(policy::first_step),
          .decay = static_cast<T>(std::log(policy::first_step / policy::last_step) / falls),
          .momentum = static_cast<T>(policy::momentum)};
}

void trim(std::vector<End>& ends, Index kept) {
  std::sort(ends.begin(), ends.end(), [](const End& a, const End& b) {
    return a.value != b.value ? a.value > b.value : a.start < b.start;
  });
  if (std::ssize(ends) > kept) ends.resize(kept);
}

// Every task has the same number of starts.
template <class T>
void search_on_cpu(Cpu backend, const Schedule<T>& schedule, const std::vector<Task<T>>& tasks,
                   const Domain& first_domain, ProgressReporter& progress, double share) {
  const cpu::Projector custom = [&](View<double> x) {
    first_domain.project_custom({x.begin(), x.end()});
  };
  const Index bundles = (tasks[0].count + cpu::search_lanes - 1) / cpu::search_lanes;
  const Index total = bundles * std::ssize(tasks);
  cpu::parallel_for(backend, total, 1, [&](Index first, Index last) {
    for (Index k = first; k < last; ++k) {
      const Task<T>& task = tasks[k / bundles];
      const Index skipped = k % bundles * cpu::search_lanes;
      const Index count = std::min(cpu::search_lanes, task.count - skipped);
      cpu::search(schedule, task.part(skipped, count), custom);
      progress.advance(share / static_cast<double>(total));
    }
  });
}

template <class T>
void search_on_gpus(const Backend& backend, const Schedule<T>& schedule,
                    const std::vector<Task<T>>& tasks) {
  const Index total = tasks[0].count * std::ssize(tasks);
  if (const auto* gpu = std::get_if<Cuda>(&backend)) {
    return search_on_device<T>({gpu->stream, 0, schedule, tasks}, 0, total);
  }
  const auto& gpus = std::get<Staged>(backend);
  staged::share(gpus, total, [&](const staged::Share& part) {
    search_on_device<T>({part.backend.stream, gpus.max_memory, schedule, tasks}, part.first,
                        part.count);
  });
}

// Runs this member's starts in rounds, so that memory does not grow with their number.
template <class T>
Shortlists search_own_starts(const Backend& backend, const SearchRequest& request,
                             const DisperseOptions& options, ProgressReporter& progress) {
  const Index problems = std::ssize(request.instances);
  const auto boundary = [&](Index member) {
    const Index members = options.shared.members;
    return request.starts / members * member + std::min(request.starts % members, member);
  };
  const Index first = boundary(options.shared.member);
  const Index last = boundary(options.shared.member + 1);

  std::vector<std::vector<T>> tables(problems);
  Index width = 0;
  Index work = 0;
  for (Index p = 0; p < problems; ++p) {
    tables[p] = request.instances[p]->pack<T>();
    width += request.instances[p]->dim() + 1;
    work += std::ssize(tables[p]);
  }
  const Index round = policy::starts_per_round(problems, width, work);
  const Schedule<T> schedule =
      make_schedule<T>(options, request.brief ? policy::least_iterations
                                              : policy::iterations(request.instances[0]->size()));

  Shortlists best(problems);
  std::vector<Task<T>> tasks(problems);
  for (Index start = first; start < last; start += round) {
    const Index count = std::min(round, last - start);
    std::vector<T> ends(count * width);
    T* next = ends.data();
    for (Index p = 0; p < problems; ++p) {
      tasks[p] = {{request.instances[p]->shape(), tables[p].data()}, start, count, next};
      next += tasks[p].values();
    }

    const double share =
        request.share * static_cast<double>(count) / static_cast<double>(last - first);
    if (const auto* cpu = std::get_if<Cpu>(&backend)) {
      search_on_cpu(*cpu, schedule, tasks, request.instances[0]->domain(), progress, share);
    } else {
      search_on_gpus(backend, schedule, tasks);
      progress.advance(share);
    }

    cpu::parallel_for(host_of(backend), problems, 1, [&](Index from, Index to) {
      for (Index p = from; p < to; ++p) {
        for (Index k = 0; k < count; ++k) {
          const Task<T> one = tasks[p].part(k, 1);
          best[p].push_back({one.ends[0], one.first, {one.ends + 1, one.ends + one.values()}});
        }
        trim(best[p], policy::kept_ends(options.top));
      }
    });
  }
  return best;
}

// Each end travels as its problem, value, start and point.
Shortlists merge_members(const Shortlists& own, const SearchRequest& request,
                         const DisperseOptions& options) {
  Vector message;
  for (std::size_t p = 0; p < own.size(); ++p) {
    for (const End& end : own[p]) {
      message.insert(message.end(),
                     {static_cast<double>(p), end.value, static_cast<double>(end.start)});
      message.insert(message.end(), end.x.begin(), end.x.end());
    }
  }
  const Vector gathered = options.shared.gather(message);

  Shortlists all(own.size());
  for (Span rest = gathered; !rest.empty();) {
    const bool known = rest[0] >= 0 && rest[0] < static_cast<double>(all.size());
    const auto p = static_cast<std::size_t>(known ? rest[0] : 0);
    const std::size_t length = 3 + request.instances[p]->dim();
    if (!known || rest.size() < length) break;
    all[p].push_back({rest[1], static_cast<Index>(rest[2]), {&rest[3], rest.data() + length}});
    rest = rest.subspan(length);
  }
  for (std::vector<End>& ends : all) {
    if (ends.empty()) throw InvalidArgument("shared.gather must return every member's values");
    trim(ends, policy::kept_ends(options.top));
  }
  return all;
}

}  // namespace

Shortlists search(const Backend& backend, const SearchRequest& request,
                  const DisperseOptions& options, ProgressReporter& progress) {
  Shortlists own = request.in_float64
                       ? search_own_starts<double>(backend, request, options, progress)
                       : search_own_starts<float>(backend, request, options, progress);
  if (options.shared.members == 1) return own;
  return merge_members(own, request, options);
}

}  // namespace batchprox::dispersion
