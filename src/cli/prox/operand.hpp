// The step, the weights, a bound or the centre of `batchprox prox`, read chunk by chunk.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "io/arrays/npy.hpp"

namespace batchprox::cli {

// An array that is kept from chunk to chunk. Growing frees the old memory first, and takes no more
// than is asked for.
template <class T>
class ChunkArray {
 public:
  View<T> take(Index size) {
    if (size > std::ssize(values_)) {
      values_ = std::vector<T>();
      values_.resize(size);
    }
    return {values_.data(), size};
  }

 private:
  std::vector<T> values_;
};

// A row belongs to one problem; in a ragged batch, unless it is a step, to one block.
struct OperandExtents {
  Index rows = 1;
  Index blocks = 1;
  Index dim = 1;
};

struct Operand {
  // How the library gets it.
  enum class Form {
    absent,
    single,  // One number.
    shared,  // One row for all.
    own,     // Every row.
  };

  // As the library calls it; the flag is "--" and this.
  std::string name;
  std::optional<io::NpyReader> values = {};
  Form form = Form::absent;
  // Each extent of the file is 1, or that of `full`.
  OperandExtents given = {};
  OperandExtents full = {};

  [[nodiscard]] std::string flag() const { return "--" + name; }
  [[nodiscard]] Index parts() const { return values ? values->type().parts() : 1; }
  [[nodiscard]] Index row_size() const { return full.blocks * full.dim * parts(); }

  // Where in the file the value at `place` among all the rows comes from.
  [[nodiscard]] Index source(Index place) const {
    const Index entry = place / parts();
    const Index row = entry / (full.blocks * full.dim) % given.rows;
    const Index block = entry / full.dim % given.blocks;
    return ((row * given.blocks + block) * given.dim + entry % given.dim) * parts() +
           place % parts();
  }
};

template <class T>
class OperandReader {
 public:
  explicit OperandReader(const Operand& operand) : operand_(operand) {}

  // The values for `count` rows from `first`.
  View<const T> rows(Index first, Index count) {
    if (!operand_.values) return {};
    if (operand_.form == Operand::Form::own) {
      first_ = first * operand_.row_size();
      current_ = read(*operand_.values, first, count);
    } else if (current_.empty()) {
      current_ = read(*operand_.values, 0, 1);
    }
    return current_;
  }

  // Throws the library's refusal in the terms of the command line, if it concerns this operand.
  void rename(const InvalidArgument& fault) const {
    if (fault.argument() != operand_.name) return;
    std::string place;
    std::string advice;
    if (operand_.values && !current_.empty() &&
        (fault.position() >= 0 || operand_.values->size() == 1)) {
      const io::NpyReader& file = *operand_.values;
      const Index position = std::max<Index>(fault.position(), 0);
      const Index source = operand_.source(first_ + position);
      if (file.size() > 1) place = subscript(file.shape(), source / operand_.parts());
      double stored = 0;
      file.read(source, View<double>(&stored, 1));
      if (std::isnormal(stored) && !std::isnormal(current_[position])) {
        advice = " in float32, or else use --dtype float64";
      }
    }
    throw io::InputError(
        fmt::format("{}{} {}{}", operand_.flag(), place, fault.complaint(), advice));
  }

 private:
  // A place in C order, as "[30, 2]".
  static std::string subscript(const std::vector<Index>& shape, Index place) {
    std::string text = "]";
    for (auto extent = shape.rbegin(); extent != shape.rend(); place /= *extent++) {
      text.insert(0, fmt::format("{}{}", extent + 1 == shape.rend() ? "[" : ", ", place % *extent));
    }
    return text;
  }

  // Weights of 0 and ∞ have meanings of their own, which a weight must not get by being rounded.
  void refuse_lost_weights(const io::NpyReader& file, Index from, View<T> weights) const {
    if (file.type().value_bytes <= static_cast<Index>(sizeof(T))) return;
    for (Index i = 0; i < weights.size(); ++i) {
      if (weights[i] != 0 && !std::isinf(weights[i])) continue;
      double stored = 0;
      file.read(from + i, View<double>(&stored, 1));
      if (stored == weights[i]) continue;
      throw io::InputError(
          fmt::format("--weights{} is {}; it must be finite and positive in float32, or else use "
                      "--dtype float64",
                      file.size() > 1 ? subscript(file.shape(), from + i) : "", stored));
    }
  }

  View<const T> read(const io::NpyReader& file, Index first, Index count) {
    const Index size = operand_.form == Operand::Form::single ? 1 : count * operand_.row_size();
    const View<T> values = array_.take(size);
    if (size == 0) return values;
    const Index start = first * operand_.row_size();
    const Index from = operand_.source(start);
    const Index stored = operand_.source(start + size - 1) + 1 - from;
    file.read(from, values.slice(0, stored));
    if (operand_.name == "weights") refuse_lost_weights(file, from, values.slice(0, stored));
    if (stored == 1) {
      std::fill(values.begin() + 1, values.end(), values[0]);
    } else if (stored < size) {
      // No value moves towards the front, so going backwards overwrites none that is still needed.
      for (Index i = size - 1; i > 0; --i) values[i] = values[operand_.source(start + i) - from];
    }
    return values;
  }

  const Operand& operand_;
  ChunkArray<T> array_;
  View<const T> current_;
  Index first_ = 0;  // The place of `current_` among all the rows.
};

}  // namespace batchprox::cli
