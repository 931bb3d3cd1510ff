// What the front end has to tell its user, worded for the command line or for Python.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "batchprox/types.hpp"

namespace batchprox::signals {

struct Remark {
  enum class Level {
    note,     // What was done.
    warning,  // Something that was asked for could not be done.
  };

  Level level;
  std::string text;
};

class Remarks {
 public:
  enum class Style { flags, keywords };

  explicit Remarks(Style style) : style_(style) {}

  void note(std::string text) { all_.push_back({Remark::Level::note, std::move(text)}); }
  void warn(std::string text) { all_.push_back({Remark::Level::warning, std::move(text)}); }
  // Hands over the remarks made so far.
  [[nodiscard]] std::vector<Remark> take();

  // Whichever of two spellings this user would write.
  [[nodiscard]] std::string spelled(std::string flag, std::string keyword) const {
    return style_ == Style::flags ? std::move(flag) : std::move(keyword);
  }
  // "--max-gap" or "max_gap=".
  [[nodiscard]] std::string option(std::string_view name) const;
  // "--each" or "each=True".
  [[nodiscard]] std::string switch_on(std::string_view name) const;

 private:
  Style style_;
  std::vector<Remark> all_;
};

// A list for a sentence, which counts all of its entries and keeps the first few.
class ShortList {
 public:
  // `describe` gives the entry's text, and is called only if that is kept.
  template <class Describe>
  void add(const Describe& describe) {
    if (count_++ < most_shown) text_.append(text_.empty() ? "" : ", ").append(describe());
  }
  // Counts entries whose text is not known.
  void add_unnamed(Index count) { unnamed_ += count; }

  [[nodiscard]] Index size() const { return count_ + unnamed_; }
  [[nodiscard]] bool empty() const { return size() == 0; }
  // As "a, b, c and 7 more".
  [[nodiscard]] std::string text() const;

 private:
  static constexpr Index most_shown = 6;

  Index count_ = 0, unnamed_ = 0;
  std::string text_;
};

// "1 gap" or "2 gaps".
[[nodiscard]] std::string count_of(Index count, std::string_view noun);

}  // namespace batchprox::signals
