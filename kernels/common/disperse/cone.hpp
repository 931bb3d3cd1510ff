// The nearest point of a hull or a polytope, in any dimension.
//
// Each is one non-negative least-squares problem, min ‖Σ λⱼ eⱼ − (0, …, 0, 1)‖ over λ ≥ 0, with a
// column eⱼ per face: (vⱼ − x, 1) for a hull's vertex, and (−aⱼ, aⱼ·x − bⱼ) for a polytope's row.
// This is Lawson and Hanson's active-set method, on a QR factorisation of the active columns.
#pragma once

#include "common/disperse/tables.hpp"
#include "common/disperse/team.hpp"

namespace batchprox::dispersion {

// The values of scratch memory that a `ConeFit` needs.
BATCHPROX_HD int cone_scratch_size(const TableShape& shape) {
  const int height = shape.dim + 1;
  const bool fitted = shape.kind == RegionKind::hull || shape.kind == RegionKind::polytope;
  return !fitted ? 0 : height * (2 * height + 4) + shape.faces;
}

template <class T, class Team>
class ConeFit {
 public:
  BATCHPROX_HD ConeFit(Team team, const Tables<const T>& tables, T* scratch)
      : team_(team), tables_(tables), height_(tables.dim + 1), scratch_(scratch) {}

  BATCHPROX_HD void fit(const T* x) {
    size_ = 0;
    // The method ends by itself; the limit is for cycles that rounding makes.
    for (int round = 0; round < 8 * height_ && size_ < height_; ++round) {
      update_residual();
      const Largest<T> steepest = price(x);
      if (!(steepest.value > tolerance) || !append(steepest.index, x) || !settle()) break;
    }
  }

  // Moves the `x` that was fitted to the nearest point of the region.
  BATCHPROX_HD void move_to_nearest(T* x) {
    if (size_ == 0) return;
    const bool hull = tables_.kind == RegionKind::hull;
    update_residual();
    const T total =
        hull ? team_.sum(size_, [&](int i) { return shares()[i]; }) : residual()[tables_.dim];
    if (!(total > 0)) return;
    team_.for_each(tables_.dim, [&](int axis) {
      T mixed = 0;
      for (int i = 0; i < size_; ++i) mixed += share(i) * tables_.face_row(axis)[face(i)];
      x[axis] = hull ? mixed / total : x[axis] - mixed / total;
    });
  }

  // The faces with λ > 0, and their λ.
  [[nodiscard]] BATCHPROX_HD int size() const { return size_; }
  [[nodiscard]] BATCHPROX_HD int face(int i) const {
    BATCHPROX_ASSERT(i >= 0 && i < size_);
    return static_cast<int>(detail::bit_cast<detail::Bits<T>>(faces()[i]));
  }
  [[nodiscard]] BATCHPROX_HD T share(int i) const { return shares()[i]; }

 private:
  static constexpr T tolerance = 8 * detail::epsilon<T>;

  [[nodiscard]] BATCHPROX_HD T* q(int column) const { return scratch_ + column * height_; }
  [[nodiscard]] BATCHPROX_HD T* r(int column) const { return q(height_ + column); }
  [[nodiscard]] BATCHPROX_HD T* shares() const { return r(height_); }
  [[nodiscard]] BATCHPROX_HD T* faces() const { return r(height_ + 1); }
  [[nodiscard]] BATCHPROX_HD T* trial() const { return r(height_ + 2); }
  [[nodiscard]] BATCHPROX_HD T* residual() const { return r(height_ + 3); }
  [[nodiscard]] BATCHPROX_HD T* scores() const { return r(height_ + 4); }

  BATCHPROX_HD void update_residual() {
    const int last = tables_.dim;
    team_.for_each(height_, [&](int axis) { residual()[axis] = axis == last ? 1 : 0; });
    for (int i = 0; i < size_; ++i) subtract(residual(), q(i)[last], q(i), height_);
  }

  BATCHPROX_HD void subtract(T* from, T factor, const T* vector, int count) const {
    team_.for_each(count, [=](int i) { from[i] -= factor * vector[i]; });
  }

  // The column with the largest product with the residual.
  BATCHPROX_HD Largest<T> price(const T* x) {
    const bool hull = tables_.kind == RegionKind::hull;
    const T* const rest = residual();
    const T last = rest[tables_.dim];
    const T along = hull ? team_.sum(tables_.dim, [=](int i) { return x[i] * rest[i]; }) : 0;
    T* const score = scores();
    const T* const sides = tables_.face_row(tables_.dim);
    team_.for_each(tables_.faces,
                   [=](int j) { score[j] = hull ? last - along : -last * sides[j]; });
    for (int axis = 0; axis < tables_.dim; ++axis) {
      const T factor = hull ? -rest[axis] : rest[axis] - last * x[axis];
      subtract(score, factor, tables_.face_row(axis), tables_.faces);
    }
    return team_.largest(tables_.faces, [=](int j) { return score[j]; });
  }

  // Adds a column by Gram-Schmidt, done twice. Returns false if it depends on the others.
  BATCHPROX_HD bool append(int j, const T* x) {
    BATCHPROX_ASSERT(j >= 0 && j < tables_.faces && size_ < height_);
    const bool hull = tables_.kind == RegionKind::hull;
    const int dim = tables_.dim;
    T* const column = q(size_);
    T* const parts = r(size_);
    const auto entry = [&](int axis) { return tables_.face_row(axis)[j]; };
    const T last = hull ? 1 : team_.sum(dim, [&](int i) { return entry(i) * x[i]; }) - entry(dim);
    team_.for_each(height_, [&](int axis) {
      column[axis] = axis == dim ? last : hull ? entry(axis) - x[axis] : -entry(axis);
      parts[axis] = 0;
    });
    for (int pass = 0; pass < 2; ++pass) {
      team_.for_each(size_, [&](int i) {
        T product = 0;
        for (int axis = 0; axis < height_; ++axis) product += q(i)[axis] * column[axis];
        trial()[i] = product;
        parts[i] += product;
      });
      for (int i = 0; i < size_; ++i) subtract(column, trial()[i], q(i), height_);
    }
    const T norm = std::sqrt(team_.sum(height_, [=](int i) { return column[i] * column[i]; }));
    if (!(norm > tolerance)) return false;
    team_.for_each(height_, [=](int axis) { column[axis] /= norm; });
    team_.for_each(1, [&](int) {
      parts[size_] = norm;
      shares()[size_] = 0;
      faces()[size_] = detail::bit_cast<T>(detail::Bits<T>{j});
    });
    ++size_;
    return true;
  }

  // Moves λ to the least-squares fit, dropping each column whose λ reaches 0 on the way. Returns
  // false if the new column was of no use.
  BATCHPROX_HD bool settle() {
    T* const now = shares();
    T* const goal = trial();
    while (true) {
      team_.for_each(size_, [&](int i) { goal[i] = q(i)[tables_.dim]; });
      for (int i = size_ - 1; i > 0; --i) subtract(goal, goal[i] / r(i)[i], r(i), i);
      team_.for_each(size_, [&](int i) { goal[i] /= r(i)[i]; });

      // The share of the way that lies beyond the first zero.
      const Largest<T> blocked = team_.largest(
          size_, [=](int i) { return goal[i] < 0 ? goal[i] / (goal[i] - now[i]) : T{0}; });
      const bool useless = size_ > 0 && now[blocked.index] == 0 && blocked.index == size_ - 1;
      team_.for_each(size_, [=](int i) {
        now[i] = detail::larger(goal[i] + blocked.value * (now[i] - goal[i]), T{0});
      });
      if (!(blocked.value > 0)) return true;
      remove(blocked.index);
      if (useless) return false;
    }
  }

  // Closes the gap, and restores R's triangle by Givens rotations.
  BATCHPROX_HD void remove(int gone) {
    BATCHPROX_ASSERT(gone >= 0 && gone < size_);
    --size_;
    team_.for_each(height_, [&](int row) {
      for (int i = gone; i < size_; ++i) r(i)[row] = r(i + 1)[row];
    });
    team_.for_each(1, [&](int) {
      for (int i = gone; i < size_; ++i) {
        shares()[i] = shares()[i + 1];
        faces()[i] = faces()[i + 1];
      }
    });
    for (int i = gone; i < size_; ++i) {
      const T norm = std::sqrt(r(i)[i] * r(i)[i] + r(i)[i + 1] * r(i)[i + 1]);
      const T cosine = r(i)[i] / norm;
      const T sine = r(i)[i + 1] / norm;
      const auto rotate = [=](T& first, T& second) {
        const T turned = cosine * first + sine * second;
        second = cosine * second - sine * first;
        first = turned;
      };
      team_.for_each(size_ - i, [&](int k) { rotate(r(i + k)[i], r(i + k)[i + 1]); });
      team_.for_each(height_, [&](int axis) { rotate(q(i)[axis], q(i + 1)[axis]); });
    }
  }

  Team team_;
  Tables<const T> tables_;
  int height_;
  int size_ = 0;
  T* scratch_;
};

}  // namespace batchprox::dispersion
