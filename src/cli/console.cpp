#include "cli/console.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <system_error>
#include <utility>

#include "cli/stream/cluster.hpp"
#include "io/text_file.hpp"

namespace batchprox::cli {
namespace {

using namespace std::chrono_literals;
using Clock = Throttle::Clock;

constexpr auto bar_delay = 500ms;
constexpr auto bar_interval = 100ms;
constexpr int bar_width = 30;
constexpr int line_width = bar_width + 30;

// The errno of the last write to standard output that failed.
int output_error = 0;

void print(std::FILE* stream, std::string_view text) {
  const bool whole = std::fwrite(text.data(), 1, text.size(), stream) == text.size();
  if (!whole && stream == stdout) output_error = errno;
}

void flush() {
  if (std::fflush(stdout) != 0) output_error = errno;
}

std::string duration_text(double seconds) {
  const Index whole = std::lround(std::min(seconds, 1e9));
  if (whole < 3600) return fmt::format("{}:{:02}", whole / 60, whole % 60);
  return fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
}

}  // namespace

Console::Console(bool json, bool quiet)
    : json_(json && cluster::leads()),
      summary_(!json && !quiet && cluster::leads()),
      notes_(!quiet && cluster::leads()) {}

void Console::say(std::string_view line) {
  clear_bar();
  if (!summary_) return;
  write(io::printable(line) + '\n');
  flush();
}

void Console::write(std::string_view bytes) {
  if (diverted_ == nullptr) return print(stdout, bytes);
  if (unwritten_.append(bytes).size() < 1 << 20) return;
  // Json writes from its destructor, so a failure has to wait.
  try {
    diverted_->write(unwritten_);
  } catch (const io::SystemError&) {
    failure_ = std::current_exception();
  }
  unwritten_.clear();
}

void Console::divert(io::OutputFile* file) {
  if (failure_) std::rethrow_exception(failure_);
  if (diverted_ != nullptr) diverted_->write(std::exchange(unwritten_, {}));
  diverted_ = file;
}

void Console::note(std::string_view line) {
  clear_bar();
  if (notes_) print(stderr, fmt::format("note: {}\n", io::printable(line)));
}

void Console::warn(std::string_view line) {
  clear_bar();
  if (cluster::leads()) print(stderr, fmt::format("warning: {}\n", io::printable(line)));
}

Progress Console::progress() {
  const Clock::time_point start = Clock::now();
  const bool visible = notes_ && ::isatty(STDERR_FILENO) != 0;
  // The callback may be copied, and its copies must share one throttle.
  throttle_ = Throttle(bar_interval, bar_interval);
  return [this, start, visible](double share) {
    if (!throttle_.due()) return true;
    const std::chrono::duration<double> elapsed = Clock::now() - start;
    if (visible && elapsed >= bar_delay) draw_bar(std::clamp(share, 0.0, 1.0), elapsed.count());
    return !cluster::peer_has_failed();
  };
}

void Console::draw_bar(double share, double elapsed) {
  const std::string line =
      fmt::format("[{:<{}}] {:3}%  {}", std::string(static_cast<int>(share * bar_width), '#'),
                  bar_width, static_cast<int>(100 * share),
                  share > 0 ? duration_text(elapsed * (1 - share) / share) + " left" : "");
  print(stderr, fmt::format("\r{:<{}}", line, line_width));
  bar_visible_ = true;
}

void Console::clear_bar() {
  if (!bar_visible_) return;
  std::fprintf(stderr, "\r%*s\r", line_width, "");
  bar_visible_ = false;
}

Json::Json(Console& console) : console_(console), enabled_(console.wants_json()) {
  console.clear_bar();
  object();
}

Json::~Json() {
  while (!closings_.empty()) end();
  if (enabled_) console_.write("\n");
}

Json& Json::open(std::string_view key, char opening, char closing) {
  put(key, {&opening, 1});
  closings_.push_back(closing);
  first_ = true;
  return *this;
}

Json& Json::end() {
  if (enabled_) console_.write({&closings_.back(), 1});
  closings_.pop_back();
  first_ = false;
  return *this;
}

Json& Json::put(std::string_view key, std::string_view encoded) {
  if (!enabled_) return *this;
  if (!first_) console_.write(", ");
  if (closings_.ends_with('}')) console_.write(encode(key) + ": ");
  console_.write(encoded);
  first_ = false;
  return *this;
}

std::string Json::encode(double number) { return nlohmann::json(number).dump(); }

std::string Json::encode(std::string_view text) {
  // A file's name need not be UTF-8.
  const bool escaped = io::printable(text) != text;
  return nlohmann::json(text).dump(-1, ' ', escaped, nlohmann::json::error_handler_t::replace);
}

void flush_standard_output() {
  flush();
  if (output_error == 0 || output_error == EPIPE) return;
  throw io::SystemError("cannot write to standard output: " +
                        std::generic_category().message(output_error));
}

std::string counted(Index count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace batchprox::cli
