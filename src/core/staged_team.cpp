#include "core/staged_team.hpp"

#include <algorithm>
#include <future>

#include "core/check.hpp"
#include "core/staged.hpp"
#include "core/staged_policy.hpp"
#include "cuda/lane.hpp"
#include "cuda/runtime.hpp"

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

void Team::attempt(const std::function<void()>& action) noexcept {
  try {
    action();
  } catch (...) {
    if (!stopping_.exchange(true)) failure_ = std::current_exception();
  }
}

void Team::run(const std::vector<int>& devices, const std::function<void(int)>& task) {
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
  double reported = 0;
  for (const std::future<void>& thread : threads) {
    do {
      if (!progress_ || stopping()) continue;
      reported = std::clamp(done_ / static_cast<double>(std::max<Index>(items_, 1)), reported, 1.0);
      attempt([&] {
        if (!progress_(reported)) throw Cancelled();
      });
    } while (thread.wait_for(policy::progress_interval) == std::future_status::timeout);
  }
  if (failure_) std::rethrow_exception(failure_);
  if (progress_) progress_(1);
}

void Team::fork(int device, int count, const std::function<void()>& helper) {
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

Team::Piece::~Piece() {
  if (share_ < 1) advance(0);
}

Progress Team::Piece::progress() {
  if (!team_.progress_) return {};
  return [this](double share) {
    advance(share);
    return !team_.stopping();
  };
}

void Team::Piece::advance(double share) {
  team_.done_ += (share - share_) * static_cast<double>(items_);
  share_ = share;
}

int gpu_count(const Staged& backend) { return static_cast<int>(devices_of(backend).size()); }

void share(const Staged& backend, Index count, const std::function<void(const Share&)>& work,
           const Progress& progress) {
  std::vector<int> devices = devices_of(backend);
  const Index each = count / std::ssize(devices);
  const Index extra = count % std::ssize(devices);
  if (each == 0) devices.resize(extra);

  Team team(progress, count);
  team.run(devices, [&](int part) {
    const Range range{.first = part * each + std::min<Index>(part, extra),
                      .count = each + (part < extra ? 1 : 0)};
    const cuda::Stream stream;
    Team::Piece piece(team, range.count);
    work({range, part, Cuda{stream.handle()}, piece.progress()});
    synchronize(stream.handle());
    piece.finish();
  });
}

}  // namespace batchprox::staged
