// The ranks of a run. batchprox links cluster_single.cpp, which has one; batchprox-mpi links
// cluster_mpi.cpp. Call these from the main thread.
//
// Every rank runs the command. One that throws ends them all, with one message. Work that cannot
// be shared starts with `if (!cluster::leads()) return Exit::done;`.
#pragma once

#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "batchprox/types.hpp"

namespace batchprox::cli::cluster {

[[nodiscard]] int rank();
[[nodiscard]] int size();
// Among the ranks on this machine.
[[nodiscard]] int local_rank();
[[nodiscard]] int local_size();

// The first rank reports, and writes whatever is not written in parts.
[[nodiscard]] inline bool leads() { return rank() == 0; }

struct Span {
  Index first = 0;
  Index count = 0;
};

// A rank's even share of `count` items. Shares rise with the rank, and may be empty.
[[nodiscard]] inline Span share(Index count, int of_rank = rank()) {
  const Index each = count / size();
  const Index extra = count % size();
  return {of_rank * each + (of_rank < extra ? of_rank : extra), each + (of_rank < extra ? 1 : 0)};
}

// Thrown on the other ranks when one has failed. Let it pass.
struct PeerFailed {
  int status;
};

// Waits for every rank, and throws PeerFailed if one has failed.
void barrier();

// Whether a rank has failed, without waiting. The next barrier() then throws.
[[nodiscard]] bool peer_has_failed();

// Every rank's bytes, joined in the order of the ranks, on every rank.
[[nodiscard]] std::string gather_bytes(std::string_view mine);

template <class T>
  requires std::is_trivially_copyable_v<T>
[[nodiscard]] std::vector<T> gather(const std::vector<T>& mine) {
  const std::string bytes =
      gather_bytes({reinterpret_cast<const char*>(mine.data()), mine.size() * sizeof(T)});
  std::vector<T> all(bytes.size() / sizeof(T));
  if (!all.empty()) std::memcpy(all.data(), bytes.data(), bytes.size());
  return all;
}

// For main(): start() comes first and finish() last. A rank that failed passes its message, and
// of all the ranks' messages one is printed. Returns the status to exit with.
void start(int& argc, char**& argv);
[[nodiscard]] int finish(int status, const std::string& failure);

}  // namespace batchprox::cli::cluster
