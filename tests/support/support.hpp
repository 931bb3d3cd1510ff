// What every test program shares: the GPU or its absence, instruction sets, and real data.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "batchprox/device.hpp"

namespace batchprox::test {

// With BATCHPROX_REQUIRE_GPU set, a test that finds no GPU fails instead of skipping.
bool gpu_required();

// A file under $BATCHPROX_DATA, the folder of real data that is not part of the project.
std::optional<std::filesystem::path> data_file(const std::string& name);

// Runs `body` once for each instruction set that this build and this machine have.
void for_each_instruction_set(const std::function<void()>& body);

// A test's array in the memory of the back end under test.
template <class T>
class Mirror {
 public:
  Mirror(bool on_gpu, std::vector<T> values) : host_(std::move(values)), on_gpu_(on_gpu) {
    if (on_gpu_) device_ = DeviceBuffer<T>(View<const T>(host_));
  }
  T* data() { return on_gpu_ ? device_.data() : host_.data(); }
  [[nodiscard]] Index size() const { return static_cast<Index>(host_.size()); }
  [[nodiscard]] std::vector<T> get() const { return on_gpu_ ? device_.to_host() : host_; }

 private:
  std::vector<T> host_;
  DeviceBuffer<T> device_;
  bool on_gpu_;
};

}  // namespace batchprox::test

// Opens a device test, or its fixture's SetUp.
#define SKIP_WITHOUT_GPU()                                                          \
  if (::batchprox::device_count() == 0) {                                           \
    if (::batchprox::test::gpu_required()) FAIL() << "no GPU, and one is required"; \
    GTEST_SKIP() << "no GPU";                                                       \
  }
