// The paper's algorithm for a short problem in each lane, in registers: a sorting network, a scan
// and one division. It is included once for each Highway target, after term_vectors.inl.

template <class T>
struct Network {
  using D = typename TermVectors<T>::D;
  using V = hn::Vec<D>;
  using Peak = typename TermVectors<T>::Peak;
  using Sums = typename TermVectors<T>::Sums;
  static constexpr D d{};

  // What a scan finds in each lane.
  struct Scan {
    V top;      // the largest key, or +∞ if any is NaN or +∞
    V last;     // the least active key
    V next;     // the largest inactive key
    Sums sums;  // at `last`
  };

  struct Roots {
    V pivot;
    V offset;
    hn::Mask<D> solved;
  };

  // Deals the elements of `count` vectors out, so that vector k gets every count-th from the k-th.
  // The count is 3 or a power of two.
  template <int count>
  static HWY_INLINE void deal([[maybe_unused]] V (&v)[count]) {
#if HWY_TARGET != HWY_SCALAR
    if constexpr (count == 3) {
      constexpr int lanes = hn::MaxLanes(D{});
      alignas(64) T all[3 * lanes];
      for (int k = 0; k < 3; ++k) hn::Store(v[k], d, all + k * lanes);
      return hn::LoadInterleaved3(d, all, v[0], v[1], v[2]);
    }
    HWY_UNROLL(4)
    for (int round = 1; round < count; round *= 2) {
      V dealt[count];
      HWY_UNROLL(8)
      for (int k = 0; k < count / 2; ++k) {
        dealt[k] = hn::ConcatEven(d, v[2 * k + 1], v[2 * k]);
        dealt[k + count / 2] = hn::ConcatOdd(d, v[2 * k + 1], v[2 * k]);
      }
      HWY_UNROLL(16)
      for (int k = 0; k < count; ++k) v[k] = dealt[k];
    }
#endif
  }

  // Of `count` terms; the other keys are −∞. A term is active while the equation's left side at its
  // key is no more than the right.
  template <bool weighted, int size>
  static HWY_INLINE Scan sort_and_scan(V (&keys)[size], V (&slopes)[size], int count, V a, V b) {
    Peak survey = Peak::none();
    HWY_UNROLL(16)
    for (const V key : keys) survey.inspect(key);

    HWY_UNROLL(64)
    for (const auto [i, k] : sorting_network<size>) {
      const V key = keys[i];
      if constexpr (weighted) {
        const auto swapped = hn::Lt(key, keys[k]);
        const V slope = slopes[i];
        slopes[i] = hn::IfThenElse(swapped, slopes[k], slope);
        slopes[k] = hn::IfThenElse(swapped, slope, slopes[k]);
      }
      keys[i] = hn::Max(key, keys[k]);
      keys[k] = hn::Min(key, keys[k]);
    }
    survey.key = keys[0];

    Sums running{hn::Zero(d), slopes[0]};
    Scan scan{survey.top(), keys[0], keys[1], running};
    HWY_UNROLL(16)
    for (int i = 1; i < size; ++i) {
      if (i >= count) break;
      running.moment = hn::MulAdd(running.slope, hn::Sub(keys[i - 1], keys[i]), running.moment);
      running.slope = hn::Add(running.slope, slopes[i]);
      const auto active = hn::Le(running.moment, hn::MulAdd(b, keys[i], a));
      scan.sums.moment = hn::IfThenElse(active, running.moment, scan.sums.moment);
      scan.sums.slope = hn::IfThenElse(active, running.slope, scan.sums.slope);
      scan.last = hn::IfThenElse(active, keys[i], scan.last);
      const V after = i + 1 < size ? keys[i + 1] : hn::Set(d, -infinity<T>);
      scan.next = hn::IfThenElse(active, after, scan.next);
    }
    return scan;
  }

  // Between the last active key and the next, the equation is linear: one step reaches the root.
  static HWY_INLINE Roots roots_of(const Scan& scan, V a, V b) {
    const V slope = hn::Add(scan.sums.slope, b);
    const V from_last = hn::Sub(scan.sums.moment, hn::MulAdd(b, scan.last, a));
    const V from_zero = hn::MulAdd(scan.sums.slope, scan.last, hn::Sub(scan.sums.moment, a));
    // A step from the key that takes most of it would cancel.
    const auto far =
        hn::Gt(hn::Mul(from_last, hn::Set(d, T{-2})), hn::Mul(hn::Abs(scan.last), slope));
    const V from = hn::IfThenZeroElse(far, scan.last);
    const V step = hn::Div(hn::IfThenElse(far, from_zero, from_last), slope);
    // Rounding must not take in the next term, which may be steep. Where it could, this is exact.
    const V rise = hn::Max(hn::Sub(scan.next, from), step);
    const V pivot = hn::Add(from, rise);

    const V size = hn::Max(hn::Abs(scan.top), a);
    const auto too_small =
        hn::And(hn::Gt(size, hn::Zero(d)), hn::Lt(size, hn::Set(d, Range<T>::least_size)));
    // The product with 0 brings in the NaN of a step that is not finite.
    const auto in_range =
        hn::Le(hn::MulAdd(step, hn::Zero(d), size), hn::Set(d, Range<T>::greatest_size));
    return {pivot, hn::Sub(rise, hn::Sub(pivot, from)), hn::AndNot(too_small, in_range)};
  }
};
