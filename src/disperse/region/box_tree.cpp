#include "disperse/region/box_tree.hpp"

#include <algorithm>
#include <numeric>

namespace batchprox::dispersion {

BoxTree::BoxTree(const Items& items, int leaf_size)
    : leaf_size_(leaf_size), lower_{items.lower.width}, upper_{items.lower.width} {
  std::vector<int> members(items.lower.size());
  std::iota(members.begin(), members.end(), 0);
  build(add_node(), items, members);
}

// Nothing rebalances the tree: placed points come far from each other, which keeps it shallow.
void BoxTree::insert_last(const Items& items) {
  const int item = items.lower.size() - 1;
  int node = 0;
  while (nodes_[node].children != 0) {
    include(node, items, {&item, 1});
    const Node& parent = nodes_[node];
    node = parent.children + (items.lower[item][parent.axis] > parent.split);
  }
  std::vector<int> members = std::exchange(nodes_[node].items, {});
  members.push_back(item);
  build(node, items, members);
}

int BoxTree::add_node() {
  nodes_.emplace_back();
  lower_.values.insert(lower_.values.end(), lower_.width, infinity);
  upper_.values.insert(upper_.values.end(), upper_.width, -infinity);
  return static_cast<int>(nodes_.size()) - 1;
}

void BoxTree::include(int node, const Items& items, std::span<const int> members) {
  for (int axis = 0; axis < lower_.width; ++axis) {
    double lower = lower_[node][axis];
    double upper = upper_[node][axis];
    for (const int item : members) {
      lower = detail::smaller(lower, items.lower[item][axis]);
      upper = detail::larger(upper, items.upper[item][axis]);
    }
    lower_[node][axis] = lower;
    upper_[node][axis] = upper;
  }
  double least = nodes_[node].least_weight;
  for (const int item : members) {
    least = detail::smaller(least, items.weights.empty() ? 1 : items.weights[item]);
  }
  nodes_[node].least_weight = least;
}

void BoxTree::build(int node, const Items& items, std::span<int> members) {
  include(node, items, members);
  if (std::ssize(members) <= leaf_size_) {
    nodes_[node].items.assign(members.begin(), members.end());
    return;
  }
  const auto width = [&](int k) { return upper_[node][k] - lower_[node][k]; };
  int axis = 0;
  for (int k = 1; k < lower_.width; ++k) axis = width(k) > width(axis) ? k : axis;
  keyed_.clear();
  for (const int item : members) keyed_.emplace_back(items.lower[item][axis], item);
  const std::size_t half = members.size() / 2;
  std::nth_element(keyed_.begin(), keyed_.begin() + half, keyed_.end(),
                   [](const auto& a, const auto& b) { return a.first < b.first; });
  std::ranges::transform(keyed_, members.begin(), &std::pair<double, int>::second);

  const int children = add_node();
  add_node();
  nodes_[node].children = children;
  nodes_[node].axis = axis;
  nodes_[node].split = items.lower[members[half]][axis];
  build(children, items, members.first(half));
  build(children + 1, items, members.subspan(half));
}

}  // namespace batchprox::dispersion
