// Peaks and sums of terms, in every lane. The lanes may hold parts of one problem, or one each.
// It is included once for each Highway target, inside that target's namespace.

template <class T>
struct TermVectors {
  using D = hn::CappedTag<T, 16>;
  using V = hn::Vec<D>;
  static constexpr D d{};
  static constexpr int lanes = hn::MaxLanes(D{});
  // Loops take this many vectors at a time, each with its own accumulators.
  static constexpr int ways = 4;
  static constexpr int stride = ways * lanes;

  struct Sums {
    V moment;
    V slope;
  };

  // Surveyor and the search for the best term, in every lane.
  struct Peak {
    V key;
    V slope;
    V poison;

    static HWY_INLINE Peak none() {
      return {hn::Set(d, -infinity<T>), hn::Set(d, T{1}), hn::Zero(d)};
    }
    HWY_INLINE void add(const T* keys, const T* slopes, Index i) {
      const V next = hn::LoadU(d, keys + i);
      if (slopes != nullptr)
        slope = hn::IfThenElse(hn::Gt(next, key), hn::LoadU(d, slopes + i), slope);
      key = hn::Max(next, key);
      inspect(next);
    }
    HWY_INLINE void inspect(V next) { poison = hn::MulAdd(next, hn::Set(d, T{0x1p-60}), poison); }
    [[nodiscard]] HWY_INLINE V top() const {
      const V faulty = hn::Set(d, infinity<T>);
      return hn::IfThenElse(hn::Lt(poison, faulty), key, faulty);
    }
  };

  // The share of the fetching for a few dozen cycles of work.
  static HWY_INLINE void fetch_for(Ahead& ahead) { ahead.fetch<lanes * sizeof(T) < 64 ? 1 : 2>(); }

  static HWY_INLINE void pad(T* keys) {
    for (int k = 0; k < ways; ++k) hn::StoreU(hn::Set(d, -infinity<T>), d, keys + k * lanes);
  }

  static HWY_INLINE void add_compensated(V term, V& total, V& error) {
    const V corrected = hn::Sub(term, error);
    const V next = hn::Add(total, corrected);
    const V lost = hn::Sub(hn::Sub(next, total), corrected);
    error = hn::IfThenElseZero(hn::IsFinite(next), lost);
    total = next;
  }

  // ActiveSums in every lane, over one short run of padded terms.
  template <bool weighted>
  static HWY_INLINE Sums run_sums(const T* keys, const T* slopes, Index first, Index last, V pivot,
                                  V offset, Ahead& ahead) {
    V moment[ways];
    V slope[ways];
    for (int k = 0; k < ways; ++k) moment[k] = slope[k] = hn::Zero(d);
    fetch_for(ahead);
    for (Index i = first; i < last; i += stride) {
      for (int k = 0; k < ways; ++k) {
        const V gap = hn::Sub(hn::LoadU(d, keys + i + k * lanes), pivot);
        const V c = weighted ? hn::LoadU(d, slopes + i + k * lanes) : hn::Set(d, T{1});
        const auto active = hn::Ge(gap, offset);
        moment[k] = hn::IfThenElse(
            active, weighted ? hn::MulAdd(c, gap, moment[k]) : hn::Add(moment[k], gap), moment[k]);
        slope[k] = hn::IfThenElse(active, hn::Add(slope[k], c), slope[k]);
      }
    }
    return {hn::Add(hn::Add(moment[0], moment[1]), hn::Add(moment[2], moment[3])),
            hn::Add(hn::Add(slope[0], slope[1]), hn::Add(slope[2], slope[3]))};
  }

  // The same over any length, with an error that does not grow with it.
  template <bool weighted>
  static HWY_INLINE Sums lane_sums(const T* keys, const T* slopes, Index count, V pivot, V offset,
                                   Ahead& ahead) {
    constexpr Index run = 8 * stride;
    Sums total = run_sums<weighted>(keys, slopes, 0, std::min(run, count), pivot, offset, ahead);
    Sums error{hn::Zero(d), hn::Zero(d)};
    for (Index first = run; first < count; first += run) {
      const Sums part = run_sums<weighted>(keys, slopes, first, std::min(first + run, count), pivot,
                                           offset, ahead);
      add_compensated(part.moment, total.moment, error.moment);
      add_compensated(part.slope, total.slope, error.slope);
    }
    return total;
  }

  static HWY_INLINE Sums lane_sums(const T* keys, const T* slopes, Index count, V pivot, V offset,
                                   Ahead& ahead) {
    return slopes != nullptr ? lane_sums<true>(keys, slopes, count, pivot, offset, ahead)
                             : lane_sums<false>(keys, slopes, count, pivot, offset, ahead);
  }
};
