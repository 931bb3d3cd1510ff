// iso(z), the nearest sequence to z = key − weight that does not rise, for keys that fall. It is
// constant on pools of neighbours, where it is their mean. Each member of a team pools its own
// part, and then neighbouring parts join in pairs.
#pragma once

#include "batchprox/detail/math.hpp"

namespace batchprox::detail {

// A number, and the block that it came from.
template <class T>
struct Ranked {
  T key;
  int block;
};

// A pool is described at its first place. Its sum leaves out its first key, so that it is only as
// large as the weights, however large the keys are.
template <class T>
struct Pool {
  T sum;      // Σ (z − first key)
  T error;    // what that sum has lost
  int count;  // 0 at any other place
  int start;  // at a pool's last place, its first
};

// What a member tells the others of its part.
template <class T>
struct Border {
  int last_pool;  // the last that starts in the part, or −1
  T leading_sum;  // over the places before the first that does
};

template <class T, class Team>
class Isotonic {
 public:
  // This member's places.
  const int first;
  const int last;

  BATCHPROX_HD Isotonic(Team& team, const Ranked<T>* order, int count, Pool<T>* pools,
                        Border<T>* borders)
      : first(edge(team.rank(), team.size(), count)),
        last(edge(team.rank() + 1, team.size(), count)),
        team_(team),
        order_(order),
        count_(count),
        pools_(pools),
        borders_(borders) {}

  template <class Weight>
  BATCHPROX_HD void fit(Weight weight) {
    for (int k = first; k < last; ++k) {
      pools_[k] = {-weight(k), 0, 1, k};
      join(first, k, k + 1);
    }
    const int rank = team_.rank();
    for (int width = 1; width < team_.size(); width *= 2) {
      team_.sync();
      if (rank % (2 * width) == 0) join(first, edge_of(rank + width), edge_of(rank + 2 * width));
    }
    team_.sync();
    int own = last - 1;
    while (team_.size() > 1 && own >= first && pools_[own].count == 0) --own;
    borders_[rank].last_pool = own >= first ? own : -1;
    team_.sync();
    for (int earlier = rank - 1; earlier >= 0 && entered_ < 0; --earlier)
      entered_ = borders_[earlier].last_pool;
  }

  // Calls visit(place, the first place of its pool) for this member's places.
  template <class Visit>
  BATCHPROX_HD void for_each(Visit visit) const {
    for (int k = first, start = entered_; k < last; ++k) {
      if (pools_[k].count > 0) start = k;
      visit(k, start);
    }
  }

  [[nodiscard]] BATCHPROX_HD int count_of(int start) const { return pools_[start].count; }
  // A pool's value, less its first key.
  [[nodiscard]] BATCHPROX_HD T offset_of(int start) const {
    const Pool<T>& pool = pools_[start];
    return (pool.sum + pool.error) / static_cast<T>(pool.count);
  }

  // Writes the mean of value(place) over each pool to the pool's first place in `means`.
  template <class Value>
  BATCHPROX_HD void average(Value value, T* means) {
    int k = first;
    const auto sum_to_next_pool = [&](T initial) {
      CompensatedSum<T> sum{initial};
      for (; k < last && pools_[k].count == 0; ++k) sum.add(value(k));
      return sum;
    };
    borders_[team_.rank()].leading_sum = sum_to_next_pool(0).total;
    team_.sync();
    while (k < last) {
      const int start = k++;
      CompensatedSum<T> sum = sum_to_next_pool(value(start));
      for (int later = team_.rank() + 1; edge_of(later) < start + count_of(start); ++later)
        sum.add(borders_[later].leading_sum);
      means[start] = sum.total / static_cast<T>(count_of(start));
    }
    team_.sync();
  }

 private:
  BATCHPROX_HD static int edge(int member, int members, int count) {
    return static_cast<int>(std::int64_t{count} * smaller(member, members) / members);
  }
  [[nodiscard]] BATCHPROX_HD int edge_of(int member) const {
    return edge(member, team_.size(), count_);
  }

  // Makes one pool of two neighbours if the second has the larger mean.
  BATCHPROX_HD bool absorb(int left, int right) {
    Pool<T>& one = pools_[left];
    Pool<T>& other = pools_[right];
    const T fall = (order_[left].key - order_[right].key) * static_cast<T>(other.count);
    const T addend = other.sum - fall;
    if (!(addend * static_cast<T>(one.count) > one.sum * static_cast<T>(other.count))) return false;
    const T sum = one.sum + addend;
    const T taken = sum - one.sum;
    one.error += other.error + ((one.sum - (sum - taken)) + (addend - taken));
    one.sum = sum;
    one.count += other.count;
    other.count = 0;
    pools_[left + one.count - 1].start = left;
    return true;
  }

  // Two stretches that do not rise become one. Only pools that reach their junction can change.
  BATCHPROX_HD void join(int begin, int middle, int end) {
    if (middle == begin || middle == end) return;
    int start = pools_[middle - 1].start;
    if (!absorb(start, middle)) return;
    for (;;) {
      const int before = start > begin ? pools_[start - 1].start : start;
      const int after = start + pools_[start].count;
      if (before < start && absorb(before, start)) {
        start = before;
      } else if (after == end || !absorb(start, after)) {
        return;
      }
    }
  }

  Team& team_;
  const Ranked<T>* order_;
  int count_;
  Pool<T>* pools_;
  Border<T>* borders_;
  int entered_ = -1;  // the last pool that starts before this member's part
};

}  // namespace batchprox::detail
