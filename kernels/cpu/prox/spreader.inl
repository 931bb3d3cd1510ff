// Gives the elements of a vector's worth of equal runs the value of their run, a vector at a time.
// It is included once for each Highway target, inside that target's namespace.

template <class T>
class Spreader {
  using D = hn::CappedTag<T, 16>;
  static constexpr D d{};
  static constexpr hn::RebindToSigned<D> di{};
  static constexpr int lanes = hn::MaxLanes(D{});
  // An element's run is its place over the runs' length, in fixed point. Rounding the inverse up
  // is exact while lanes · length² ≤ 2^point.
  static constexpr int point = 24;
  static_assert(lanes * policy::cpu::lane_blocks * policy::cpu::lane_blocks <= 1 << point);

 public:
  HWY_INLINE explicit Spreader(int length) {
    const int inverse = ((1 << point) + length - 1) / length;
    alignas(64) Bits<T> places[lanes];
#pragma GCC unroll 1
    for (int lane = 0; lane < lanes; ++lane) places[lane] = lane * inverse;
    place_ = hn::Load(di, places);
    step_ = hn::Set(di, lanes * inverse);
  }

  // For hn::TableLookupLanes on the runs' values.
  HWY_INLINE auto next() {
    const hn::RebindToUnsigned<D> du;
    const auto runs = hn::ShiftRight<point>(hn::BitCast(du, place_));
    place_ = hn::Add(place_, step_);
    return hn::IndicesFromVec(d, hn::BitCast(di, runs));
  }

 private:
  hn::Vec<decltype(di)> place_;
  hn::Vec<decltype(di)> step_;
};
