// The two kinds of L. Each is built for one tile, and its positions count from the tile's start.
//
// A tile is shared by the lanes of one_thread.hpp: one CPU thread, whose loops vectorise, or a
// warp.
#pragma once

#include "common/denoise/work.hpp"

namespace batchprox::denoising {

// Rows beyond a signal's ends are computed from whatever lies there and then dropped, so that the
// ends need no loop of their own.
template <class T, int order>
class Differences {
 public:
  // Whether `gradient` needs Lx in `Work::rough`, in the place of Lb.
  static constexpr bool two_pass = false;

  BATCHPROX_HD Differences(const Work<T>& work, const Tile& tile)
      : count_(work.length(tile, work.samples)),
        before_(tile.first == 0 ? 0 : order),
        rows_(before_ +
              static_cast<int>(smaller(work.samples - order - tile.first, Index{work.tile}))) {}

  [[nodiscard]] BATCHPROX_HD int rows() const { return count_; }

  template <class Lanes>
  BATCHPROX_HD const T* window(Lanes& lanes, int slot, const T* values) const {
    return lanes.window(slot, values, count_);
  }

  // (Lb)ₖ. Nested differences cancel an offset exactly.
  [[nodiscard]] BATCHPROX_HD T apply_to_data(const T* b, int k) const {
    return if_row(k, nested<order>(b + k));
  }

  // (Lx)ₖ, for x = b + factor · e.
  [[nodiscard]] BATCHPROX_HD T apply(T factor, const T* e, const T* base, int k) const {
    return if_row(k, factor * nested<order>(e + k) + base[k]);
  }

  // (LᵀLx)ₖ
  template <int level = order>
  [[nodiscard]] BATCHPROX_HD T gradient(T factor, const T* e, const T* base, int k) const {
    if constexpr (level == 0) {
      return apply(factor, e, base, k);
    } else {
      return gradient<level - 1>(factor, e, base, k - 1) - gradient<level - 1>(factor, e, base, k);
    }
  }

 private:
  template <int level>
  BATCHPROX_HD static T nested(const T* x) {
    if constexpr (level == 0) {
      return *x;
    } else {
      return nested<level - 1>(x + 1) - nested<level - 1>(x);
    }
  }

  [[nodiscard]] BATCHPROX_HD T if_row(int k, T value) const {
    return static_cast<unsigned>(k + before_) < static_cast<unsigned>(rows_) ? value : T{0};
  }

  int count_;
  // The rows that the tile can reach: those before it, and all.
  int before_;
  int rows_;
};

template <class T>
class Matrix {
 public:
  static constexpr bool two_pass = true;

  BATCHPROX_HD Matrix(const Work<T>& work, const Tile& tile)
      : l_(work.regulariser),
        first_(tile.first),
        row_((l_.matrices == 1 ? 0 : tile.signal - tile.problem * work.signals) * l_.span + first_),
        rows_(work.length(tile, l_.span)) {}

  [[nodiscard]] BATCHPROX_HD int rows() const { return rows_; }

  template <class Lanes>
  BATCHPROX_HD const T* window(Lanes& /*lanes*/, int /*slot*/, const T* values) const {
    return values;
  }

  // About a sample of its own, a row that sums to 0 cancels an offset exactly.
  [[nodiscard]] BATCHPROX_HD T apply_to_data(const T* b, int k) const {
    const Index entry = l_.forward.offsets[row_ + k];
    if (entry == l_.forward.offsets[row_ + k + 1]) return 0;
    const T offset = b[l_.forward.indices[entry] - first_];
    return dot(l_.forward, b, k, offset) + l_.row_sums[row_ + k] * offset;
  }

  [[nodiscard]] BATCHPROX_HD T apply(T factor, const T* e, const T* base, int k) const {
    return factor * dot(l_.forward, e, k, 0) + base[k];
  }

  [[nodiscard]] BATCHPROX_HD T gradient(T /*factor*/, const T* /*e*/, const T* rough, int k) const {
    return dot(l_.adjoint, rough, k, 0);
  }

 private:
  [[nodiscard]] BATCHPROX_HD T dot(const StackedRows<T>& m, const T* x, int k, T offset) const {
    T sum = 0;
    const Index last = m.offsets[row_ + k + 1];
    for (Index entry = m.offsets[row_ + k]; entry < last; ++entry) {
      sum += m.values[entry] * (x[m.indices[entry] - first_] - offset);
    }
    return sum;
  }

  Regulariser<T> l_;
  Index first_;
  Index row_;
  int rows_;
};

// Calls `solve` with a null pointer to the class that applies `regulariser`.
template <class T, class Solve>
void with_operator(const Regulariser<T>& regulariser, int order, const Solve& solve) {
  if (regulariser.matrices > 0) {
    solve(static_cast<Matrix<T>*>(nullptr));
  } else if (order == 1) {
    solve(static_cast<Differences<T, 1>*>(nullptr));
  } else if (order == 2) {
    solve(static_cast<Differences<T, 2>*>(nullptr));
  } else {
    solve(static_cast<Differences<T, 3>*>(nullptr));
  }
}

}  // namespace batchprox::denoising
