#include "staged/threads.hpp"

#include <algorithm>
#include <future>

#include "core/check.hpp"
#include "cuda/runtime.hpp"
#include "cuda/transfer.hpp"
#include "staged/staged.hpp"

namespace batchprox::staged {

std::vector<int> devices_of(const Staged& backend) {
  cuda::require_device();
  if (backend.devices.empty()) return {cuda::current_gpu()};
  const int present = device_count();
  for (const int device : backend.devices) {
    if (device < 0 || device >= present) {
      detail::refuse("devices names GPU ", device, "; the GPUs here are 0 to ", present - 1);
    }
    if (std::ranges::count(backend.devices, device) > 1) {
      detail::refuse("devices names GPU ", device, " twice; each may be named once");
    }
  }
  return backend.devices;
}

void Workers::attempt(const std::function<void()>& action) noexcept {
  try {
    action();
  } catch (...) {
    // Whatever stopped the others, their Cancelled must not hide it.
    if (!failed_.exchange(true)) failure_ = std::current_exception();
    reporter_.stop();
  }
}

void Workers::run(const std::vector<int>& devices, const std::function<void(int)>& task) {
  std::vector<std::future<void>> threads;
  threads.reserve(devices.size());
  for (int i = 0; i < std::ssize(devices); ++i) {
    threads.push_back(std::async(std::launch::async, [&, i] {
      attempt([&] {
        cuda::use_gpu(devices[i]);
        task(i);
      });
    }));
  }
  for (const std::future<void>& thread : threads) {
    do {
      attempt([&] { reporter_.poll(); });
    } while (thread.wait_for(ProgressReporter::interval) == std::future_status::timeout);
  }
  if (failure_) std::rethrow_exception(failure_);
  reporter_.finish();
}

void Workers::fork(int device, int count, const std::function<void()>& helper) {
  std::vector<std::future<void>> threads;
  threads.reserve(count);
  for (int i = 1; i < count; ++i) {
    threads.push_back(std::async(std::launch::async, [&] {
      attempt([&] {
        cuda::use_gpu(device);
        helper();
      });
    }));
  }
  attempt(helper);
}

Workers::Portion::~Portion() {
  if (share_ < 1) advance(0);
}

Progress Workers::Portion::progress() {
  if (!workers_.reporter_.has_listener()) return {};
  return [this](double share) {
    advance(share);
    return !workers_.stopping();
  };
}

void Workers::Portion::advance(double share) {
  workers_.reporter_.add((share - share_) * static_cast<double>(items_) /
                         static_cast<double>(workers_.items_));
  share_ = share;
}

int gpu_count(const Staged& backend) { return static_cast<int>(devices_of(backend).size()); }

void share(const Staged& backend, Index count, const std::function<void(const Share&)>& work,
           const Progress& progress) {
  std::vector<int> devices = devices_of(backend);
  const Index each = count / std::ssize(devices);
  const Index extra = count % std::ssize(devices);
  if (each == 0) devices.resize(extra);

  Workers workers(progress, count);
  workers.run(devices, [&](int part) {
    const Range range{.first = part * each + std::min<Index>(part, extra),
                      .count = each + (part < extra ? 1 : 0)};
    const cuda::Stream stream;
    Workers::Portion portion(workers, range.count);
    work({range, part, Cuda{stream.handle()}, portion.progress()});
    synchronize(stream.handle());
    portion.finish();
  });
}

}  // namespace batchprox::staged
