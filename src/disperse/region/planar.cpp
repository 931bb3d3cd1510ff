#include "disperse/region/planar.hpp"

#include <algorithm>
#include <numeric>

namespace batchprox::dispersion {
namespace {

int sign_of(double value) { return (value > 0) - (value < 0); }

// The sign of Σ aᵢbᵢ. The sum is held without rounding, as floats of rising size that do not
// overlap (Shewchuk's expansions), so the last that is not zero decides.
int exact_sign(std::initializer_list<Point> products) {
  std::array<double, 12> parts{};
  std::size_t count = 0;
  const auto add = [&](double carry) {
    for (double& part : std::span(parts).first(count)) {
      const double total = carry + part;
      const double taken = total - carry;
      part = (carry - (total - taken)) + (part - taken);
      carry = total;
    }
    parts[count++] = carry;
  };
  for (const auto& [a, b] : products) {
    // A plain product could be fused into the sums, and so not be rounded.
    const double rounded = std::fma(a, b, 0.0);
    add(std::fma(a, b, -rounded));
    add(rounded);
  }
  while (count > 1 && parts[count - 1] == 0) --count;
  return sign_of(parts[count - 1]);
}

}  // namespace

int side_of(const Point& a, const Point& b, const Point& c) {
  const double left = (b[0] - a[0]) * (c[1] - a[1]);
  const double right = (b[1] - a[1]) * (c[0] - a[0]);
  if (std::abs(left - right) > 4 * epsilon * (std::abs(left) + std::abs(right))) {
    return sign_of(left - right);
  }
  if (c == a || c == b) return 0;
  return exact_sign(
      {{a[0], b[1]}, {-a[1], b[0]}, {b[0], c[1]}, {-b[1], c[0]}, {c[0], a[1]}, {-c[1], a[0]}});
}

double signed_area(const Ring& ring) {
  double twice = 0;
  for (std::size_t k = 2; k < ring.size(); ++k) {
    twice += (ring[k - 1][0] - ring[0][0]) * (ring[k][1] - ring[0][1]) -
             (ring[k - 1][1] - ring[0][1]) * (ring[k][0] - ring[0][0]);
  }
  return twice / 2;
}

// Andrew's monotone chain.
std::vector<int> hull_corners(const Matrix& points) {
  const auto point = [&](int i) { return as_point(points[i]); };
  std::vector<int> order(points.size());
  std::iota(order.begin(), order.end(), 0);
  if (order.size() < 2) return order;
  std::sort(order.begin(), order.end(), [&](int a, int b) { return point(a) < point(b); });
  std::vector<int> corners;
  for (int chain = 0; chain < 2; ++chain) {
    const std::size_t begin = corners.size();
    for (const int i : order) {
      while (corners.size() >= begin + 2 &&
             side_of(point(corners[corners.size() - 2]), point(corners.back()), point(i)) <= 0) {
        corners.pop_back();
      }
      corners.push_back(i);
    }
    corners.pop_back();
    std::reverse(order.begin(), order.end());
  }
  return corners;
}

}  // namespace batchprox::dispersion
