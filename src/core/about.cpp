#include "batchprox/device.hpp"
#include "batchprox/types.hpp"
#include "cuda/runtime.hpp"

namespace batchprox {

std::string_view version() { return BATCHPROX_VERSION; }

bool built_with_cuda() { return cuda::built; }

std::string_view describe(Status status) {
  switch (status) {
    case Status::ok:
      return "ok";
    case Status::not_finite:
      return "the data hold a NaN or an infinity";
    case Status::bad_weight:
      return "a weight is negative, not finite or out of order, or too far from the others";
    case Status::bad_step:
      return "the step or radius is not finite and positive, or is too large";
    case Status::bad_offsets:
      return "the offsets are out of order or out of range";
    case Status::overflow:
      return "the result overflows";
    case Status::infeasible:
      return "no point meets the constraint";
    case Status::bad_bounds:
      return "the bounds cross, or leave out the centre";
  }
  return "unknown status";
}

}  // namespace batchprox
