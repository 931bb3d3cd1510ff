// Files that are removed when their work is abandoned, even by a signal.
#pragma once

#include <string>

namespace batchprox::io {

// Whether an unfinished file outlives its run.
enum class Keep {
  never,
  unless_interrupted,  // Only Ctrl-C removes it.
  always,
};

// Removes a path on destruction, or when a signal ends the process, as far as `keep` allows.
class Temporary {
 public:
  Temporary(std::string path, Keep keep);
  Temporary(const Temporary&) = delete;
  Temporary& operator=(const Temporary&) = delete;
  ~Temporary();

  void keep(Keep keep);

 private:
  friend class SignalGuard;
  std::string path_;
  Keep keep_;
  Temporary* next_;
};

// While one exists, a signal that would end the process waits. They may nest.
class SignalGuard {
 public:
  SignalGuard();
  SignalGuard(const SignalGuard&) = delete;
  SignalGuard& operator=(const SignalGuard&) = delete;
  ~SignalGuard();

  // From now on SIGINT, SIGTERM and SIGHUP remove the temporaries, then end the process as usual.
  static void install();

 private:
  static void handle(int signal);
};

}  // namespace batchprox::io
