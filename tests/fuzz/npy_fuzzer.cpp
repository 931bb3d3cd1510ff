// Any bytes are refused, or give an array no larger than they are, which reads the same in parts.
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "io/arrays/npy.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using batchprox::Index;
  try {
    const batchprox::io::NpyReader array("fuzz", {data, data + size});
    if (array.size() > static_cast<Index>(size)) std::abort();
    const std::vector<double> whole = array.read_all<double>();
    const Index first = array.size() / 4 * 2;
    std::vector<double> rest(array.size() - first);
    array.read(first, rest);
    if (!rest.empty() &&
        std::memcmp(rest.data(), &whole[first], rest.size() * sizeof(double)) != 0) {
      std::abort();
    }
    if (array.type().is_integer()) (void)array.read_all<Index>();
    (void)array.read_all<float>();
  } catch (const batchprox::InvalidArgument&) {
    return 0;
  }
  return 0;
}
