// Threads for the CPU kernels. oneTBB stays behind this header, which keeps compile times down.
#pragma once

#include "batchprox/backend.hpp"

namespace batchprox::cpu {

// A reference to a callable on a range [first, last), with no allocation.
class RangeTask {
 public:
  template <class Body>
  RangeTask(const Body& body)
      : body_(&body), call_([](const void* erased, Index first, Index last) {
          (*static_cast<const Body*>(erased))(first, last);
        }) {}

  void operator()(Index first, Index last) const { call_(body_, first, last); }

 private:
  const void* body_;
  void (*call_)(const void*, Index, Index);
};

// The threads that `backend` may use.
int thread_count(Cpu backend);

// Calls task(first, last) on ranges that cover [0, count) and start at multiples of `grain`. Work
// of one grain, or for one thread, runs at once on the caller. Where the cuts fall varies, so a
// result must not depend on them.
void parallel_for(Cpu backend, Index count, Index grain, RangeTask task);

}  // namespace batchprox::cpu
