#include "cpu/disperse/search.hpp"

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <new>
#include <vector>

#include "common/disperse/project.hpp"
#include "cpu/disperse/lockstep.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/disperse/search.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace dispersion;

// The climber of `climb`. Its arrays hold a vector per axis. The lanes share one list of the points
// near any of them; a point adds exactly zero to the other lanes, so no start affects another.
template <class T>
class Lanes {
  static constexpr hn::CappedTag<T, search_lanes> d{};
  using Vector = hn::Vec<hn::CappedTag<T, search_lanes>>;

 public:
  static constexpr int width = hn::MaxLanes(d);
  using Numbers = Lockstep<T, width>;

  Lanes(const Schedule<T>& schedule, const Tables<const T>& tables, const Projector& custom)
      : schedule_(schedule),
        tables_(tables),
        custom_(custom),
        size_(tables.dim * width),
        memory_(hwy::AllocateAligned<T>((Index{4} * tables.dim + tables.pitch()) * width)),
        near_(tables.pitch()),
        one_(tables.dim + cone_scratch_size(tables)),
        wide_(tables.dim) {
    if (!memory_) throw std::bad_alloc();
    x = memory_.get();
    other = x + size_;
    push = other + size_;
    best_x_ = push + size_;
    radii_ = best_x_ + size_;
  }

  void begin(Index first) {
    for (int i = 0; i < size_; ++i) {
      x[i] = best_x_[i] = start_coordinate(tables_, schedule_.seed, first + i % width, i / width);
    }
    std::fill_n(best_, width, T{-1});
  }

  void write(int lane, T* end) const {
    BATCHPROX_ASSERT(lane < width);
    end[0] = best_[lane];
    for (int axis = 0; axis < tables_.dim; ++axis) end[1 + axis] = best_x_[axis * width + lane];
  }

  template <class Body>
  void for_each(Body body) const {
    for (int first = 0; first < size_; first += width) {
#pragma omp simd
      for (int lane = 0; lane < width; ++lane) body(first + lane);
    }
  }

  void project(T* point) {
    if (tables_.kind == RegionKind::box) {
      for (int axis = 0; axis < tables_.dim; ++axis) {
        const Vector above = hn::Max(load(point, axis), hn::Set(d, tables_.lower()[axis]));
        store(hn::Min(above, hn::Set(d, tables_.upper()[axis])), point, axis);
      }
    } else if (tables_.kind == RegionKind::ball) {
      Vector square = hn::Zero(d);
      for (int axis = 0; axis < tables_.dim; ++axis) {
        square = hn::MulAdd(load(point, axis), load(point, axis), square);
      }
      const Vector radius = hn::Set(d, tables_.upper()[0]);
      const Vector shrink = radius / hn::Max(hn::Sqrt(square), radius);
      for (int axis = 0; axis < tables_.dim; ++axis) store(load(point, axis) * shrink, point, axis);
    } else {
      for (int lane = 0; lane < width; ++lane) project_lane(point + lane);
    }
  }

  void measure(T reach) {
    const Vector spread = hn::Set(d, reach * reach * (1 + 16 * detail::epsilon<T>));
    Vector least = hn::Set(d, detail::infinity<T>);
    const Vector ceiling = objective_ceiling() * spread;
    // Locals, since a vector store may alias any member.
    const Tables<const T> tables = tables_;
    const T* const point = x;
    T* const radii = radii_;
    int* const near = near_.data();
    int count = 0;

    for (int first = 0; first < tables.points; first += TableShape::unroll) {
      // The last pass reads the padding of the rows, and `count` is at most `first`.
      BATCHPROX_ASSERT(first + TableShape::unroll <= tables.pitch() && count <= first);
      Vector squares[TableShape::unroll];
      for (Vector& square : squares) square = hn::Zero(d);
      const T* row = tables.coordinates(0) + first;
      for (int axis = 0; axis < tables.dim; ++axis, row += tables.pitch()) {
        const Vector coordinate = load(point, axis);
        for (int k = 0; k < TableShape::unroll; ++k) {
          const Vector gap = coordinate - hn::Set(d, row[k]);
          squares[k] = hn::MulAdd(gap, gap, squares[k]);
        }
      }
      Vector closest = hn::Set(d, detail::infinity<T>);
      for (int k = 0; k < TableShape::unroll; ++k) {
        squares[k] = squares[k] * hn::Set(d, tables.weights()[first + k]);
        closest = hn::Min(closest, squares[k]);
      }
      least = hn::Min(least, closest);
      const Vector limit = hn::Min(least * spread, ceiling);
      if (hn::AllFalse(d, closest <= limit)) continue;
      for (int k = 0; k < TableShape::unroll; ++k) {
        store(squares[k], radii, count);
        near[count] = first + k;
        count += !hn::AllFalse(d, squares[k] <= limit) & (first + k < tables.points);
      }
    }
    hn::Store(least, d, objective_);
    near_count_ = count;

    // The limit has fallen since the first points were listed.
    Vector slope = hn::Set(d, T{1});
    keep_near([&](int i, Vector square) {
      slope = hn::IfThenElse(square == least, hn::Set(d, tables.slopes()[i]), slope);
      return square <= least * spread;
    });
    hn::Store(slope, d, nearest_slope_);
    for (int k = 0, kept = near_count_; k < kept; ++k) store(hn::Sqrt(load(radii, k)), radii, k);
  }

  void keep_best() {
    const auto better = hn::Load(d, objective_) > hn::Load(d, best_);
    store(hn::IfThenElse(better, hn::Load(d, objective_), hn::Load(d, best_)), best_, 0);
    for (int axis = 0; axis < tables_.dim; ++axis) {
      store(hn::IfThenElse(better, load(x, axis), load(best_x_, axis)), best_x_, axis);
    }
  }

  void find_push(T mu) {
    solve_thresholds(mu);
    const Vector pivot = hn::Load(d, pivot_);
    const Vector offset = hn::Load(d, offset_);
    const auto excess = [&](Vector radius) { return (hn::Neg(radius) - pivot) - offset; };
    keep_near([&](int /*i*/, Vector radius) { return excess(radius) > hn::Zero(d); });

    const int count = near_count_;
    const int* const near = near_.data();
    T* const factors = radii_;
    for (int k = 0; k < count; ++k) {
      const Vector radius = load(factors, k);
      const Vector gain = excess(radius);
      store(hn::IfThenElseZero(gain > hn::Zero(d), gain / radius), factors, k);
    }
    // Several axes go together to hide the latency of the sums.
    for (int first = 0; first < tables_.dim; first += TableShape::unroll) {
      const auto axis = [&](int j) { return std::min(first + j, tables_.dim - 1); };
      Vector sums[TableShape::unroll];
      for (Vector& sum : sums) sum = hn::Zero(d);
      for (int k = 0; k < count; ++k) {
        for (int j = 0; j < TableShape::unroll; ++j) {
          const Vector gap = load(x, axis(j)) - hn::Set(d, tables_.coordinates(axis(j))[near[k]]);
          sums[j] = hn::MulAdd(load(factors, k), gap, sums[j]);
        }
      }
      for (int j = 0; j < TableShape::unroll; ++j) store(sums[j], push, axis(j));
    }
  }

  T* x;
  T* other;
  T* push;

 private:
  static Vector load(const T* array, Index row) { return hn::Load(d, array + row * width); }
  static void store(Vector value, T* array, Index row) { hn::Store(value, d, array + row * width); }

  // An upper bound from the points that were last active. Without it, points in sorted order would
  // each be the nearest so far, and half of them would be listed.
  Vector objective_ceiling() const {
    Vector least = hn::Set(d, detail::infinity<T>);
    if (tables_.points / 16 < near_count_) return least;
    for (int k = 0; k < near_count_; ++k) {
      Vector square = hn::Zero(d);
      for (int axis = 0; axis < tables_.dim; ++axis) {
        const Vector gap = load(x, axis) - hn::Set(d, tables_.coordinates(axis)[near_[k]]);
        square = hn::MulAdd(gap, gap, square);
      }
      least = hn::Min(least, square * hn::Set(d, tables_.weights()[near_[k]]));
    }
    return least;
  }

  // Drops the listed points that no lane wants.
  template <class Wanted>
  void keep_near(Wanted wanted) {
    T* const radii = radii_;
    int* const near = near_.data();
    int kept = 0;
    for (int k = 0, count = near_count_; k < count; ++k) {
      const Vector value = load(radii, k);
      const int i = near[k];
      store(value, radii, kept);
      near[kept] = i;
      kept += !hn::AllFalse(d, wanted(i, value));
    }
    near_count_ = kept;
  }

  // The listed points, as the terms of the shared search.
  struct NearTerms {
    const Lanes& lanes;

    [[nodiscard]] ActiveSums<Numbers> sums_at(const Threshold<Numbers>& t) const {
      ActiveSums<Numbers> sums;
      for (Index k = 0; k < lanes.near_count_; ++k) {
        sums.add(
            t, {-Numbers::load(lanes.radii_ + k * width), lanes.tables_.slopes()[lanes.near_[k]]});
      }
      return sums;
    }
    static bool any(const detail::Mask<Numbers>& mask) {
      const auto bits = hn::LoadU(d, reinterpret_cast<const T*>(&mask.raw));
      return !hn::AllFalse(d, hn::MaskFromVec(bits));
    }
  };

  HWY_FLATTEN void solve_thresholds(T mu) {
    HWY_ALIGN T radius[width];
    store(hn::Sqrt(hn::Load(d, objective_)), radius, 0);
    const Term<Numbers> nearest{-Numbers::load(radius), Numbers::load(nearest_slope_)};
    NearTerms terms{*this};
    const auto [solution, found] = detail::ConvexNewton::find<detail::Hinge>(
        terms, detail::Goal<Numbers>{schedule_.equation(mu, nearest.slope), false, nearest,
                                     detail::Mask<Numbers>(true)});
    solution.t.pivot.store(pivot_);
    solution.t.offset.store(offset_);
    if (!NearTerms::any(!found)) return;
    for (int lane = 0; lane < width; ++lane) {
      if (found.raw[lane] == 0) solve_alone(lane, mu, {-radius[lane], nearest_slope_[lane]});
    }
  }

  // Where Newton's method gives up, the search for one problem goes on to bisect.
  [[gnu::cold]] HWY_NOINLINE void solve_alone(int lane, T mu, Term<T> nearest) {
    const auto sums_at = [&](Threshold<T> t) {
      ActiveSums<T> sums;
      for (Index k = 0; k < near_count_; ++k) {
        sums.add(t, {-radii_[k * width + lane], tables_.slopes()[near_[k]]});
      }
      return sums;
    };
    const Equation<T> equation = schedule_.equation(mu, nearest.slope);
    const Threshold<T> root =
        solve_threshold(equation, one_term_bound(equation, nearest), nearest.key, sums_at);
    pivot_[lane] = root.pivot;
    offset_[lane] = root.offset;
  }

  HWY_NOINLINE HWY_FLATTEN void project_lane(T* point) {
    const Index dim = tables_.dim;
    if (tables_.kind == RegionKind::custom) {
      for (Index axis = 0; axis < dim; ++axis) wide_[axis] = point[axis * width];
      custom_(wide_);
      for (Index axis = 0; axis < dim; ++axis) point[axis * width] = static_cast<T>(wide_[axis]);
    } else {
      for (Index axis = 0; axis < dim; ++axis) one_[axis] = point[axis * width];
      dispersion::project(OneThread{}, tables_, one_.data(), one_.data() + dim);
      for (Index axis = 0; axis < dim; ++axis) point[axis * width] = one_[axis];
    }
  }

  HWY_ALIGN T objective_[width];
  HWY_ALIGN T best_[width];
  HWY_ALIGN T nearest_slope_[width];
  HWY_ALIGN T pivot_[width];
  HWY_ALIGN T offset_[width];

  Schedule<T> schedule_;
  Tables<const T> tables_;
  const Projector& custom_;
  int size_;
  hwy::AlignedFreeUniquePtr<T[]> memory_;
  T* best_x_;
  T* radii_;  // A vector per listed point: rᵢ², then rᵢ, then its factor in the push.
  std::vector<int> near_;
  int near_count_ = 0;
  std::vector<T> one_;  // One lane's point, and scratch for its projection.
  std::vector<double> wide_;
};

template <class T>
void search_in_lanes(const Schedule<T>& schedule, const Task<T>& task, const Projector& custom) {
  Lanes<T> lanes(schedule, task.tables, custom);
  for (Index done = 0; done < task.count; done += Lanes<T>::width) {
    lanes.begin(task.first + done);
    climb(lanes, schedule, task.tables.points);
    for (int lane = 0; lane < Lanes<T>::width && done + lane < task.count; ++lane) {
      lanes.write(lane, task.ends + (done + lane) * (task.tables.dim + 1));
    }
  }
}

void search_float(const Schedule<float>& schedule, const Task<float>& task,
                  const Projector& custom) {
  search_in_lanes(schedule, task, custom);
}

void search_double(const Schedule<double>& schedule, const Task<double>& task,
                   const Projector& custom) {
  search_in_lanes(schedule, task, custom);
}

}  // namespace
}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

HWY_EXPORT(search_float);
HWY_EXPORT(search_double);

void search(const dispersion::Schedule<float>& schedule, const dispersion::Task<float>& task,
            const Projector& custom) {
  HWY_DYNAMIC_DISPATCH(search_float)(schedule, task, custom);
}

void search(const dispersion::Schedule<double>& schedule, const dispersion::Task<double>& task,
            const Projector& custom) {
  HWY_DYNAMIC_DISPATCH(search_double)(schedule, task, custom);
}

}  // namespace batchprox::cpu
#endif
