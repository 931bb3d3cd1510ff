// cluster.hpp on MPI.
//
// Every wait is one and the same vote, so a rank that fails anywhere can join the others wherever
// they wait next. It also sends each an alarm, so that they stop working and come to the vote.
#include <mpi.h>

#include <chrono>
#include <climits>
#include <cstdio>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <thread>

#include "cli/stream/cluster.hpp"

namespace batchprox::cli::cluster {
namespace {

constexpr int alarm_tag = 1;

struct Place {
  int rank = 0;
  int size = 1;
};
Place world;
Place machine;

// Each rank's status, once a vote has found a failure; after that there are no more votes.
std::vector<int> verdict;

Place place_in(MPI_Comm communicator) {
  Place place;
  MPI_Comm_rank(communicator, &place.rank);
  MPI_Comm_size(communicator, &place.size);
  return place;
}

// The lowest rank that has failed.
std::optional<int> culprit() {
  for (int i = 0; i < std::ssize(verdict); ++i) {
    if (verdict[i] != 0) return i;
  }
  return std::nullopt;
}

void vote(int status) {
  verdict.resize(size());
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Iallgather(&status, 1, MPI_INT, verdict.data(), 1, MPI_INT, MPI_COMM_WORLD, &request);
  // MPI_Wait would spin, on a core that the slowest rank could use.
  for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE) == MPI_SUCCESS && done == 0;) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

}  // namespace

int rank() { return world.rank; }
int size() { return world.size; }
int local_rank() { return machine.rank; }
int local_size() { return machine.size; }

void barrier() {
  if (!culprit()) vote(0);
  // NOLINTNEXTLINE(bugprone-std-exception-baseclass): no handler may report it as a second fault.
  if (const auto failed = culprit()) throw PeerFailed{verdict[*failed]};
}

bool peer_has_failed() {
  int found = 0;
  MPI_Iprobe(MPI_ANY_SOURCE, alarm_tag, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE);
  return found != 0;
}

std::string gather_bytes(std::string_view mine) {
  if (mine.size() > static_cast<std::size_t>(INT_MAX / size())) {
    throw std::length_error("the ranks' results pass 2 GB, which is the most that can be gathered");
  }
  barrier();
  const int count = static_cast<int>(mine.size());
  std::vector<int> counts(size());
  std::vector<int> starts(size());
  MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, MPI_COMM_WORLD);
  std::exclusive_scan(counts.begin(), counts.end(), starts.begin(), 0);
  std::string all(starts.back() + counts.back(), '\0');
  MPI_Allgatherv(mine.data(), count, MPI_BYTE, all.data(), counts.data(), starts.data(), MPI_BYTE,
                 MPI_COMM_WORLD);
  return all;
}

void start(int& argc, char**& argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  world = place_in(MPI_COMM_WORLD);
  MPI_Comm neighbours = MPI_COMM_NULL;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank(), MPI_INFO_NULL, &neighbours);
  machine = place_in(neighbours);
  MPI_Comm_free(&neighbours);
}

int finish(int status, const std::string& failure) {
  std::vector<MPI_Request> alarms(size(), MPI_REQUEST_NULL);
  if (!culprit()) {
    for (int other = 0; other < size() && !failure.empty(); ++other) {
      MPI_Isend(nullptr, 0, MPI_BYTE, other, alarm_tag, MPI_COMM_WORLD, &alarms[other]);
    }
    vote(failure.empty() ? 0 : status);
  }
  // MPI_Finalize wants every message received.
  for (int other = 0; other < size(); ++other) {
    if (verdict[other] == 0) continue;
    MPI_Recv(nullptr, 0, MPI_BYTE, other, alarm_tag, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  }
  MPI_Waitall(size(), alarms.data(), MPI_STATUSES_IGNORE);

  const auto failed = culprit();
  if (failed == rank()) {
    const std::string where = leads() ? "" : "rank " + std::to_string(rank()) + ": ";
    std::fprintf(stderr, "batchprox: %s%s\n", where.c_str(), failure.c_str());
  }
  MPI_Finalize();
  return failed ? verdict[*failed] : status;
}

}  // namespace batchprox::cli::cluster
