// cluster.hpp for a program that runs alone.
#include <cstdio>

#include "cli/stream/cluster.hpp"

namespace batchprox::cli::cluster {

int rank() { return 0; }
int size() { return 1; }
int local_rank() { return 0; }
int local_size() { return 1; }

void barrier() {}
bool peer_has_failed() { return false; }
std::string gather_bytes(std::string_view mine) { return std::string(mine); }

void start(int& /*argc*/, char**& /*argv*/) {}

int finish(int status, const std::string& failure) {
  if (!failure.empty()) std::fprintf(stderr, "batchprox: %s\n", failure.c_str());
  return status;
}

}  // namespace batchprox::cli::cluster
