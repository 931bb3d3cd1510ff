// Any bytes are refused, or give polygons whose rings hold whole, finite vertices.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>

#include "io/shapes/shapes.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    std::vector<std::string> notes;
    const auto parts =
        batchprox::io::parse_polygons({data, data + size}, "fuzz", false, notes).polygons;
    const auto is_sound = [](const std::vector<double>& ring) {
      return ring.size() % 2 == 0 &&
             std::ranges::all_of(ring, [](double value) { return std::isfinite(value); });
    };
    if (parts.empty()) std::abort();
    for (const auto& part : parts) {
      if (part.empty() || !std::ranges::all_of(part, is_sound)) std::abort();
    }
  } catch (const batchprox::InvalidArgument&) {
    return 0;
  }
  return 0;
}
