// The cells into which branch and bound has cut the region, highest bound first.
#pragma once

#include <functional>
#include <memory>

#include "disperse/proof/clearings.hpp"
#include "disperse/proof/model.hpp"

namespace batchprox::dispersion {

// A cell whose bound is at most the caller's `floor` is closed.
class CellTree {
 public:
  // In the domain's own units, a cell narrower than this is all rounding.
  static constexpr double narrowest = 1e-13;

  struct Leaf {
    Cell cell;
    // With no x if the cell is too coarse for its program to be worth solving.
    ModelOptimum optimum;
    // Those that can be the nearest somewhere in the cell, or null if the cell is coarse. A list
    // that does not shrink with the cell is shared.
    std::shared_ptr<const std::vector<int>> points = {};
    int points_known = 0;  // How many the instance had when the cell was examined.
  };

  // Says whether a cell is of any interest, and may shorten its list of points.
  using Filter = std::function<bool(const Cell&, std::vector<int>& points)>;

  // A tree that is `lasting` keeps its closed cells. A point added to the instance only lowers the
  // objective, so every bound stays true, and a cell is examined again only if it comes to the top.
  CellTree(Model& model, double floor, bool lasting, Filter filter = {});

  [[nodiscard]] bool open_above(double floor) const {
    return !heap_.empty() && heap_.front().bound > floor;
  }
  [[nodiscard]] double bound() const {
    return heap_.empty() ? closed_ : std::max(closed_, heap_.front().bound);
  }
  [[nodiscard]] Index examined() const { return examined_; }

  // For a lasting tree, after a point is added.
  void reopen();

  // Takes out the highest cell. If a point added since its examination matters in it, it is instead
  // examined again and put back.
  std::optional<Leaf> pop(double floor);
  void split(Leaf leaf, int axis, double at, double floor);
  void bisect(Leaf leaf, int axis, double floor);
  // Across its longest side.
  void bisect(Leaf leaf, double floor);

 private:
  // The heap moves only these, which are small.
  struct Entry {
    double bound;
    std::size_t slot;

    bool operator<(const Entry& other) const { return bound < other.bound; }
  };

  [[nodiscard]] bool is_current(const Leaf& leaf);
  void examine(Leaf leaf, double floor);
  bool list_points(Leaf& leaf, double floor);
  void keep(Leaf leaf, double floor);

  Model& model_;
  const Instance& instance_;
  Clearings clearings_;
  bool lasting_;
  Filter filter_;
  std::vector<Entry> heap_;
  std::vector<Leaf> leaves_;
  std::vector<std::size_t> free_slots_;
  std::vector<Leaf> too_narrow_;
  std::vector<int> near_;
  double closed_ = 0;
  Index examined_ = 0;
};

}  // namespace batchprox::dispersion
