// A k-d tree over boxes, which finds the points or the edges near a place.
#pragma once

#include <utility>

#include "disperse/vectors.hpp"

namespace batchprox::dispersion {

class BoxTree {
 public:
  // Item i is the box from lower[i] to upper[i]; for points the two are the same.
  struct Items {
    const Matrix& lower;
    const Matrix& upper;
    Span weights = {};  // None means 1.
  };

  BoxTree() = default;
  BoxTree(const Items& items, int leaf_size);

  // Adds the last of the items.
  void insert_last(const Items& items);

  // Calls visit(i) on the items of each node whose gap(lower, upper, least weight) is at most
  // `limit`, nearer nodes first. `visit` may lower the limit.
  template <class Gap, class Visit>
  void search(const Gap& gap, const double& limit, const Visit& visit, int node = 0) const {
    int near = nodes_[node].children;
    if (near == 0) {
      for (const int item : nodes_[node].items) visit(item);
      return;
    }
    int far = near + 1;
    double near_gap = gap(lower_[near], upper_[near], nodes_[near].least_weight);
    double far_gap = gap(lower_[far], upper_[far], nodes_[far].least_weight);
    if (far_gap < near_gap) {
      std::swap(near, far);
      std::swap(near_gap, far_gap);
    }
    if (near_gap <= limit) search(gap, limit, visit, near);
    if (far_gap <= limit) search(gap, limit, visit, far);
  }

 private:
  struct Node {
    int children = 0;  // The first of two, or 0 for a leaf.
    int axis = 0;
    double split = 0;  // The second child takes the items whose lower end is above this.
    double least_weight = infinity;
    std::vector<int> items;  // Of a leaf.
  };

  int add_node();
  void include(int node, const Items& items, std::span<const int> members);
  void build(int node, const Items& items, std::span<int> members);

  int leaf_size_ = 1;
  std::vector<Node> nodes_;
  Matrix lower_, upper_;                       // A box for each node.
  std::vector<std::pair<double, int>> keyed_;  // Scratch for a split.
};

}  // namespace batchprox::dispersion
