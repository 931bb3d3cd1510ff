// What a command tells its user. Under MPI, only the first rank is heard.
#pragma once

#include <concepts>
#include <exception>
#include <string>
#include <string_view>

#include "batchprox/backend.hpp"
#include "common/progress.hpp"
#include "io/output_file.hpp"

namespace batchprox::cli {

class Console {
 public:
  Console(bool json, bool quiet);
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console() { clear_bar(); }

  // Whether to write a Json: --json was given, and this is the first rank.
  [[nodiscard]] bool wants_json() const { return json_; }

  // A line of the summary, on standard output. Dropped under --json and --quiet.
  void say(std::string_view line);
  // On standard error. A note is dropped under --quiet; a warning never is.
  void note(std::string_view line);
  void warn(std::string_view line);

  // Bytes for standard output, as they are.
  void write(std::string_view bytes);
  // Sends what is meant for standard output to `file`, until it is called with null. That call
  // throws if any of it could not be written.
  void divert(io::OutputFile* file);

  // Draws a bar with the time left, if standard error is a terminal and the work is slow. Each
  // call starts the clock anew. Ctrl-C needs no help from it.
  [[nodiscard]] Progress progress();
  void clear_bar();

 private:
  void draw_bar(double share, double elapsed);

  bool json_;
  bool summary_;
  bool notes_;
  bool bar_visible_ = false;
  io::OutputFile* diverted_ = nullptr;
  std::string unwritten_;
  std::exception_ptr failure_;
  Throttle throttle_{Throttle::Clock::duration::zero()};
};

// Streams one JSON object to standard output, so that a million problems take no memory:
//
//   Json json(console);
//   json.field("backend", "cpu").array("problems");
//   for (...) json.object().field("gap", gap).field("weights", weights).end();
//
// The destructor ends whatever is open. A NaN or an infinity becomes null.
class Json {
 public:
  explicit Json(Console& console);
  Json(const Json&) = delete;
  Json& operator=(const Json&) = delete;
  ~Json();

  // Each opens a value: with a key inside an object, without one inside an array.
  Json& object(std::string_view key = {}) { return open(key, '{', '}'); }
  Json& array(std::string_view key = {}) { return open(key, '[', ']'); }
  Json& end();

  // A bool, a number, a string, or a range of these.
  template <class T>
  Json& field(std::string_view key, const T& value) {
    if constexpr (std::is_same_v<T, bool>) {
      return put(key, value ? "true" : "false");
    } else if constexpr (std::is_integral_v<T>) {
      return put(key, std::to_string(value));
    } else if constexpr (std::is_floating_point_v<T>) {
      return put(key, encode(static_cast<double>(value)));
    } else if constexpr (std::is_convertible_v<T, std::string_view>) {
      return put(key, encode(std::string_view(value)));
    } else {
      array(key);
      for (const auto& element : value) item(element);
      return end();
    }
  }
  template <class T>
  Json& item(const T& value) {
    return field({}, value);
  }

 private:
  static std::string encode(double number);
  static std::string encode(std::string_view text);
  Json& open(std::string_view key, char opening, char closing);
  Json& put(std::string_view key, std::string_view encoded);

  Console& console_;
  bool enabled_;
  bool first_ = true;
  std::string closings_;
};

// Throws if standard output has failed, unless its reader has merely left.
void flush_standard_output();

// "1 problem" or "2 problems".
[[nodiscard]] std::string counted(Index count, std::string_view noun);

}  // namespace batchprox::cli
