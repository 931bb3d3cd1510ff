#include "io/temporary.hpp"

#include <unistd.h>

#include <atomic>
#include <csignal>
#include <thread>
#include <utility>

namespace batchprox::io {
namespace {

// A signal may arrive on any thread, and its handler cannot wait for a mutex. So it leaves its
// number in `pending`, and whoever holds `busy` acts on that when letting go.
std::atomic<bool> busy = false;
std::atomic<int> pending = 0;
thread_local int guard_depth = 0;

// Guarded by `busy`.
Temporary* temporaries = nullptr;

}  // namespace

Temporary::Temporary(std::string path, Keep keep) : path_(std::move(path)), keep_(keep) {
  const SignalGuard guard;
  next_ = std::exchange(temporaries, this);
}

Temporary::~Temporary() {
  const SignalGuard guard;
  if (keep_ == Keep::never) ::unlink(path_.c_str());
  Temporary** link = &temporaries;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

void Temporary::keep(Keep keep) {
  const SignalGuard guard;
  keep_ = keep;
}

SignalGuard::SignalGuard() {
  if (guard_depth++ > 0) return;
  while (busy.exchange(true)) std::this_thread::yield();
}

SignalGuard::~SignalGuard() {
  if (--guard_depth > 0) return;
  busy = false;
  if (const int signal = pending; signal != 0) handle(signal);
}

void SignalGuard::install() {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action{};
    ::sigaction(signal, nullptr, &action);
    if (action.sa_handler == SIG_IGN) continue;  // As under nohup.
    action.sa_handler = handle;
    action.sa_flags = SA_RESTART;
    ::sigaction(signal, &action, nullptr);
  }
  // A limit on file size then fails the write, as a full disk does.
  std::signal(SIGXFSZ, SIG_IGN);
  // A reader that has had enough, as `head`, must not end the run before it has cleaned up.
  std::signal(SIGPIPE, SIG_IGN);
}

void SignalGuard::handle(int signal) {
  pending = signal;
  if (busy.exchange(true)) return;
  for (const Temporary* file = temporaries; file != nullptr; file = file->next_) {
    const bool kept = file->keep_ == Keep::always ||
                      (file->keep_ == Keep::unless_interrupted && signal != SIGINT);
    if (!kept) ::unlink(file->path_.c_str());
  }
  // Dying of the signal itself tells a calling shell to stop its loop too.
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

}  // namespace batchprox::io
