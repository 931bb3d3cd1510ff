#include "cli/stream/chunked_run.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <future>

#include "cli/stream/journal.hpp"
#include "cli/stream/partial_array.hpp"
#include "core/check.hpp"
#include "core/search.hpp"
#include "cpu/parallel.hpp"

namespace batchprox::cli {
namespace {

using Start = io::OutputFile::Start;

// A larger chunk would be no faster: it would leave the CPU's cache between reading and writing,
// and put off the next checkpoint. A GPU needs more, to repay setting up its streams.
constexpr Index chunk_bytes_per_thread = 4 << 20;
constexpr Index chunk_bytes_per_gpu = 512 << 20;
constexpr Index scattered_chunk_bytes = 512 << 20;
// Large problems get a larger chunk, where memory allows, so that no thread or stream is idle.
constexpr Index problems_per_worker = 4;

// Cuts a batch into chunks that fit the memory.
class Cutter {
 public:
  Cutter(const Context& context, const Backend& backend, const ChunkedBatch& batch)
      : batch_(batch) {
    const Index one = batch.bytes_per_problem + batch.ragged.longest * batch.ragged.bytes_per_block;
    if (batch.problems > 0) context.require_memory("one problem", batch.fixed_bytes + one);
    limit_ = context.memory_limit() - batch.fixed_bytes;
    const auto* gpus = std::get_if<Staged>(&backend);
    const Index workers = gpus != nullptr ? std::max<Index>(std::ssize(gpus->devices), 1)
                                          : cpu::thread_count(context.cpu());
    wanted_bytes_ = workers * (gpus != nullptr ? chunk_bytes_per_gpu : chunk_bytes_per_thread);
    if (batch.scattered) wanted_bytes_ = std::max(wanted_bytes_, scattered_chunk_bytes);
    wanted_count_ = workers * problems_per_worker;
  }

  [[nodiscard]] Chunk next(const Journal::Assignment& assignment) const {
    const auto offset = [&](Index i) { return batch_.ragged.offset ? batch_.ragged.offset(i) : 0; };
    const Index first_block = offset(assignment.next);
    const Index count = detail::largest_that(1, assignment.end - assignment.next, [&](Index n) {
      // In double, since the whole of a batch may pass 2^63 bytes of scratch.
      const auto blocks = static_cast<double>(offset(assignment.next + n) - first_block);
      const double bytes = static_cast<double>(n) * static_cast<double>(batch_.bytes_per_problem) +
                           blocks * static_cast<double>(batch_.ragged.bytes_per_block);
      return bytes <=
             static_cast<double>(n <= wanted_count_ ? limit_ : std::min(limit_, wanted_bytes_));
    });
    return {assignment.next, count, first_block, offset(assignment.next + count) - first_block};
  }

 private:
  const ChunkedBatch& batch_;
  Index limit_;
  Index wanted_bytes_;
  Index wanted_count_;
};

}  // namespace

// The first rank owns the files: it creates, keeps, removes and commits them. The journal that it
// saves also tells the other ranks their work.
class ChunkedRun::State {
 public:
  State(Context& context, Backend backend, ChunkedBatch batch)
      : context_(context),
        backend_(std::move(backend)),
        batch_(std::move(batch)),
        cutter_(context, backend_, batch_),
        inputs_(settings_of(context, backend_, /*strict=*/false)),
        journal_path_(journal_path(context.arguments)) {
    batch_.outputs.push_back({batch_.record_bytes > 0 ? records_path(context.arguments) : "",
                              io::npy_type<std::uint8_t>(),
                              {batch_.problems, batch_.record_bytes}});
    journal_.settings = settings_of(context, backend_, /*strict=*/true);
    cluster::barrier();
    if (cluster::leads()) lead();
    cluster::barrier();
    if (!cluster::leads()) join();
    journal_file_ = io::RawFile(journal_path_, io::RawFile::Access::write);
    cluster::barrier();
  }

  void solve(const std::function<void(const Chunk&)>& body) {
    // Other ranks may finish chunks before this one does.
    if (cluster::size() > 1) keep_work();
    try {
      solve_assignments(body);
      cluster::barrier();
    } catch (const InvalidArgument&) {
      abandon(/*bad_input=*/true);
      throw;
    } catch (const cluster::PeerFailed& failure) {
      abandon(failure.status == static_cast<int>(Exit::bad_input));
      throw;
    } catch (...) {
      abandon(/*bad_input=*/false);
      throw;
    }
    context_.console.clear_bar();
  }

  void commit(std::vector<io::OutputFile*> files) {
    const std::string change = difference(inputs_, settings_of(context_, backend_, false));
    if (!change.empty()) {
      keep(io::Keep::never);
      throw io::SystemError(change + " during the run, so the result is dropped");
    }
    for (std::size_t i = 0; i < record_output(); ++i) {
      if (!arrays_[i]) continue;
      arrays_[i]->seal();
      files.push_back(&arrays_[i]->file());
    }
    context_.commit.hold(std::move(journal_owner_),
                         arrays_.back() ? &arrays_.back()->file() : nullptr);
    context_.commit.add(std::move(files));
  }

  [[nodiscard]] const PartialArray* array(std::size_t index) const {
    return arrays_.at(index).get();
  }
  [[nodiscard]] std::size_t record_output() const { return arrays_.size() - 1; }

 private:
  void open_arrays(Start start) {
    std::string settings;
    for (const auto& [name, value] : journal_.settings) settings.append(name).append(value);
    const std::string mark =
        fmt::format("unfinished batchprox output {:016x}", std::hash<std::string>()(settings));
    for (const ChunkedBatch::Output& output : batch_.outputs) {
      std::string own_mark = mark;
      // The records come last, so the outputs' locks already keep other runs away.
      if (&output == &batch_.outputs.back() && batch_.earlier_record_bytes > 0) {
        own_mark += fmt::format(" of {}", batch_.record_bytes);
        if (start == Start::resume) widen_records(batch_, output.path, mark, own_mark);
      }
      arrays_.push_back(output.path.empty()
                            ? nullptr
                            : std::make_unique<PartialArray>(batch_, output, own_mark, start));
    }
  }

  // Up to 0.2.0 a run could stop between its renames with no record of them. Starting again could
  // then take its result for the input.
  [[nodiscard]] std::string way_out() const {
    const std::string& output = batch_.outputs.front().path;
    if (!file_identity(io::OutputFile::partial_path(output)).empty()) {
      return "Leave out --resume to start again";
    }
    return fmt::format(
        "{0}.partial is gone. Unless it was deleted, the run had finished and {0} is its result: "
        "rename its other outputs that still end in .partial, and delete {1}",
        output, journal_path_);
  }

  void lead() {
    std::error_code error;
    const bool stopped = std::filesystem::exists(journal_path_, error);
    resumed_ = stopped && context_.arguments.has("--resume");
    if (resumed_) {
      try {
        resume();
      } catch (const io::InputError& refusal) {
        throw io::InputError(fmt::format("cannot resume: {}. {}", refusal.what(), way_out()));
      }
    } else {
      open_arrays(Start::fresh);
      journal_.assignments = {{0, 0, batch_.problems}};
      if (stopped)
        context_.console.note("starting again; --resume would have gone on from an earlier run");
      if (context_.arguments.has("--resume")) {
        context_.console.note(
            "there is no stopped run to resume, so this one starts at the beginning");
      }
    }
    keep_ = resumed_ ? io::Keep::always : io::Keep::never;
    journal_owner_ = std::make_unique<io::Temporary>(journal_path_, keep_);
    journal_.share_among_ranks();
    journal_.save(journal_path_);
  }

  void resume() {
    Journal stored = Journal::load(journal_path_);
    const auto earlier_version = keep_earlier_version(stored.settings, journal_.settings);
    const std::string change = difference(stored.settings, journal_.settings);
    if (!change.empty()) throw io::InputError(change);
    journal_.assignments = std::move(stored.assignments);
    if (!journal_.assignments.empty() && journal_.assignments.back().end > batch_.problems) {
      throw io::InputError(journal_path_ + " is damaged");
    }
    Index finished_end = batch_.problems;
    for (auto assignment = journal_.assignments.rbegin(); assignment != journal_.assignments.rend();
         ++assignment) {
      if (assignment->end == finished_end) finished_end = assignment->next;
    }
    open_arrays(Start::resume);
    for (const auto& array : arrays_) {
      if (array) array->check_holds(finished_end);
    }
    context_.console.note(fmt::format("resuming, with {} of {} finished",
                                      batch_.problems - journal_.problems_left(),
                                      counted(batch_.problems, "problem")));
    if (earlier_version) {
      context_.console.note(fmt::format(
          "batchprox {} began this run, and its results are kept. {} may give others: see the "
          "changelog, and leave out --resume to have all from this version",
          *earlier_version, version()));
    }
  }

  void join() {
    Journal stored;
    try {
      stored = Journal::load(journal_path_);
    } catch (const io::InputError& refusal) {
      throw io::InputError(
          fmt::format("{}; all ranks must share the output's folder", refusal.what()));
    }
    if (context_.arguments.has("--resume"))
      keep_earlier_version(stored.settings, journal_.settings);
    const std::string change = difference(stored.settings, journal_.settings);
    if (!change.empty()) throw io::InputError("from the first rank to this one, " + change);
    journal_.assignments = std::move(stored.assignments);
    open_arrays(Start::join);
  }

  void solve_assignments(const std::function<void(const Chunk&)>& body) {
    double total = 0;
    for (const Journal::Assignment& assignment : journal_.assignments) {
      if (assignment.rank == cluster::rank())
        total += static_cast<double>(assignment.end - assignment.next);
    }
    const Progress bar = context_.console.progress();
    double done = 0;
    for (current_ = 0; current_ < journal_.assignments.size(); ++current_) {
      Journal::Assignment& assignment = journal_.assignments[current_];
      if (assignment.rank != cluster::rank()) continue;
      while (assignment.next < assignment.end) {
        Chunk chunk = cutter_.next(assignment);
        const auto count = static_cast<double>(chunk.count);
        chunk.progress = [&](double share) { return bar((done + share * count) / total); };
        solve_chunk(body, chunk);
        assignment.next += chunk.count;
        done += count;
        if (done < total) keep_work();
        checkpoint(/*wait=*/assignment.next == assignment.end);
      }
    }
  }

  static void solve_chunk(const std::function<void(const Chunk&)>& body, const Chunk& chunk) {
    try {
      if (!chunk.progress(0)) throw Cancelled();
      body(chunk);
    } catch (const Cancelled&) {
      if (cluster::peer_has_failed()) cluster::barrier();
      throw;
    } catch (const io::InputError&) {
      throw;
    } catch (const InvalidArgument& fault) {
      // The library counts from the start of what it was given.
      if (chunk.first == 0) throw;
      detail::refuse("counting from problem ", chunk.first, ": ", fault.what());
    }
  }

  // The journal may claim only what is on the disk. Waiting for that happens beside the work, and
  // a new checkpoint starts whenever the last has ended, which also keeps the disk busy.
  void checkpoint(bool wait) {
    if (checkpoint_.valid()) {
      if (!wait && checkpoint_.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
        return;
      finish_checkpoint();
    }
    checkpoint_ = std::async(std::launch::async, [this, journal = journal_, assignment = current_] {
      for (const auto& array : arrays_) {
        if (array) array->file().sync();
      }
      journal.update(journal_file_, assignment);
    });
    if (wait) finish_checkpoint();
  }

  void finish_checkpoint() {
    // A failed sync is reported once, and its data are lost: a second would succeed, and lie.
    sync_failed_ = true;
    checkpoint_.get();
    sync_failed_ = false;
  }

  void abandon(bool bad_input) {
    if (bad_input && !resumed_) keep(io::Keep::never);
    try {
      if (!sync_failed_ && current_ < journal_.assignments.size()) checkpoint(/*wait=*/true);
    } catch (const io::SystemError& error) {
      context_.console.warn(fmt::format("the last chunks are lost: {}", error.what()));
    }
    if (keep_ != io::Keep::never) {
      context_.console.note("the finished chunks are kept; run again with --resume to go on");
    }
  }

  // From here on there is work worth keeping. Whoever passes --resume wants it after Ctrl-C too.
  void keep_work() {
    keep(context_.arguments.has("--resume") ? io::Keep::always : io::Keep::unless_interrupted);
  }

  void keep(io::Keep policy) {
    const io::SignalGuard guard;
    keep_ = policy;
    if (journal_owner_) journal_owner_->keep(policy);
    for (const auto& array : arrays_) {
      if (array) array->file().keep(policy);
    }
  }

  Context& context_;
  Backend backend_;
  ChunkedBatch batch_;
  Cutter cutter_;
  Settings inputs_;

  // The outputs, and last the records; null where not wanted.
  std::vector<std::unique_ptr<PartialArray>> arrays_;
  std::string journal_path_;
  Journal journal_;
  std::size_t current_ = 0;  // The assignment that is being solved.
  io::RawFile journal_file_;
  std::unique_ptr<io::Temporary> journal_owner_;
  io::Keep keep_ = io::Keep::never;
  bool resumed_ = false;
  bool sync_failed_ = false;
  std::future<void> checkpoint_;  // Last, so that it ends before the files close.
};

ChunkedRun::ChunkedRun(Context& context, const Backend& backend, ChunkedBatch batch)
    : state_(std::make_unique<State>(context, backend, std::move(batch))) {}

ChunkedRun::~ChunkedRun() = default;

void ChunkedRun::solve(const std::function<void(const Chunk&)>& body) { state_->solve(body); }

void ChunkedRun::commit(std::vector<io::OutputFile*> others) { state_->commit(std::move(others)); }

std::size_t ChunkedRun::record_output() const { return state_->record_output(); }

void ChunkedRun::write_bytes(std::size_t output, const Chunk& chunk, const void* from,
                             Index bytes) const {
  if (const PartialArray* array = state_->array(output)) array->write(chunk, from, bytes);
}

void ChunkedRun::read_record_bytes(Index first, void* to, Index bytes) const {
  if (const PartialArray* array = state_->array(record_output())) array->read(first, to, bytes);
}

}  // namespace batchprox::cli
