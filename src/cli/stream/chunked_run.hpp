// Streams a batch from and to .npy files: within --max-memory, shared among the ranks, with a
// progress bar, and so that --resume can go on after any stop. Every rank does this:
//
//   ChunkedRun run(context, backend, {.problems = n, .bytes_per_problem = ..., .outputs = {...}});
//   run.solve([&](const Chunk& chunk) {
//     x.resize(chunk.count * values);
//     input.read(chunk.first * values, x);
//     ...
//     run.write(0, chunk, x);
//     run.write_records(chunk, reports);
//   });
//   if (!cluster::leads()) return Exit::done;
//   run.commit();
//   run.read_records(0, reports);  // For the summary.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "io/arrays/npy.hpp"

namespace batchprox::cli {

struct ChunkedBatch {
  // An array that holds equally much for each problem, or with `by_block` for each block.
  struct Output {
    std::string path;  // Empty if it is not wanted; writes to it are then dropped.
    io::NpyType type;
    std::vector<Index> shape;
    bool by_block = false;
  };
  // Problems of different lengths.
  struct Ragged {
    // The blocks before a problem, for problems 0 to `problems`. Empty for a uniform batch.
    std::function<Index(Index)> offset = {};
    Index longest = 0;
    Index bytes_per_block = 0;
  };

  Index problems = 0;
  // Host memory, the solver's scratch included: for each problem of a chunk, and once.
  Index bytes_per_problem = 0;
  Index fixed_bytes = 0;
  // The first is that of --output. The run's own files lie beside it.
  std::vector<Output> outputs = {};
  // A record is what the summary needs of a problem. It is kept on disk, so that the first rank
  // has those of the other ranks and of the run that was stopped.
  Index record_bytes = 0;
  // If the record has grown since 0.1.0, its size then. A run that 0.1.0 began gets zero bytes at
  // the end of the records that it has finished.
  Index earlier_record_bytes = 0;
  Ragged ragged = {};
  // Whether a chunk's values lie all over the input, as in Fortran order. Larger chunks then take
  // fewer reads.
  bool scattered = false;
};

// Problems [first, first + count), and in a ragged batch their blocks.
struct Chunk {
  Index first = 0;
  Index count = 0;
  Index first_block = 0;
  Index blocks = 0;
  // For a long solve to report its share of this chunk to.
  Progress progress = {};
};

class ChunkedRun {
 public:
  // Refuses a problem that does not fit, and a --resume after the flags, the files that they name
  // or the back end have changed. Opens the outputs.
  ChunkedRun(Context& context, const Backend& backend, ChunkedBatch batch);
  ~ChunkedRun();

  // Calls `body` on this thread for each chunk that this rank has left, and waits for all ranks.
  void solve(const std::function<void(const Chunk&)>& body);

  // Writes the chunk's whole part of an output, or its records, from a vector or a view.
  template <class Values>
  void write(std::size_t output, const Chunk& chunk, const Values& values) const {
    write_bytes(output, chunk, values.data(), values.size() * sizeof(*values.data()));
  }
  template <class Values>
  void write_records(const Chunk& chunk, const Values& values) const {
    write(record_output(), chunk, values);
  }

  // On the first rank: hands the outputs to the run's Commit, with `others`, such as a plot.
  void commit(std::vector<io::OutputFile*> others = {});

  // On the first rank, after solve(): fills `values` with the records from problem `first` on.
  template <class Values>
  void read_records(Index first, Values& values) const {
    read_record_bytes(first, values.data(), values.size() * sizeof(*values.data()));
  }

 private:
  [[nodiscard]] std::size_t record_output() const;
  void write_bytes(std::size_t output, const Chunk& chunk, const void* from, Index bytes) const;
  void read_record_bytes(Index first, void* to, Index bytes) const;

  class State;
  std::unique_ptr<State> state_;
};

}  // namespace batchprox::cli
