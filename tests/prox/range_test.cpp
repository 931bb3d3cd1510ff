// Weights, values and steps from across each type's whole range give right answers or a status.
#include <algorithm>
#include <cmath>

#include "prox/harness.hpp"
#include "prox/quad.hpp"

namespace batchprox::test {
namespace {

using enum OperatorKind;

// The root of Σ ιᵢ sizeᵢ = a + b·t, with sizeᵢ = clamp(lengthᵢ − ιᵢt, 0, room). It is measured from
// the nearest bend above it, so that no key is lost beside a larger one.
class Root {
 public:
  Root(Quads lengths, Quads gains, Quad room, Quad a, Quad b)
      : lengths_(std::move(lengths)), gains_(std::move(gains)), room_(room), a_(a), b_(b) {}

  [[nodiscard]] Quads sizes(bool stops_at_zero) const {
    if (stops_at_zero && shortfall({0, 0}) >= 0) return sizes_at({0, 0});
    std::vector<Point> bends;
    for (std::size_t i = 0; i < lengths_.size(); ++i) {
      bends.push_back({key(i), 0});
      if (room_ < inf) bends.push_back({key(i), room_ / gains_[i]});
    }
    std::ranges::sort(bends, [](Point p, Point q) { return p.key - q.key > p.depth - q.depth; });
    Point t = bends.front();
    for (const Point bend : bends) t = shortfall(bend) >= 0 ? bend : t;
    Quad slope = b_;
    for (std::size_t i = 0; i < lengths_.size(); ++i) {
      const Quad gap = (key(i) - t.key) + t.depth;
      if (gap >= 0 && gap < room_ / gains_[i]) slope += gains_[i] * gains_[i];
    }
    Quads sizes = sizes_at({t.key, t.depth + (slope > 0 ? shortfall(t) / slope : 0)});
    // The root lies above the next bend, even where the difference has too few digits to say so.
    for (std::size_t i = 0; i < sizes.size(); ++i) sizes[i] *= (key(i) - t.key) + t.depth >= 0;
    return sizes;
  }

 private:
  struct Point {
    Quad key;
    Quad depth;  // t is key − depth
  };

  [[nodiscard]] Quad key(std::size_t i) const { return lengths_[i] / gains_[i]; }
  [[nodiscard]] Quads sizes_at(Point t) const {
    Quads sizes;
    for (std::size_t i = 0; i < lengths_.size(); ++i)
      sizes.push_back(std::clamp<Quad>(gains_[i] * ((key(i) - t.key) + t.depth), 0, room_));
    return sizes;
  }
  [[nodiscard]] Quad shortfall(Point t) const {
    Quad rest = a_ + b_ * (t.key - t.depth);
    const Quads sizes = sizes_at(t);
    for (std::size_t i = 0; i < sizes.size(); ++i) rest -= gains_[i] * sizes[i];
    return rest;
  }

  Quads lengths_;
  Quads gains_;  // ι = 1/κ
  Quad room_;
  Quad a_;
  Quad b_;
};

Quads exact_values(const Call& call) {
  const auto is = [&](auto... kinds) { return ((call.kind == kinds) || ...); };
  const bool is_signed = is(simplex, capped_simplex);
  const bool keeps_excess = !is(sq_l2inf, neg_sq_l2inf, l2inf, l2inf_ball);
  const Quad step = call.steps[0];
  Quads lengths(call.blocks);
  Quads gains;
  for (Index i = 0; i < std::ssize(call.x); ++i)
    lengths[i / call.dim] += Quad{call.x[i]} * call.x[i];
  for (Index i = 0; i < call.blocks; ++i) {
    const Quad weight = call.weights.empty() ? 1 : call.weights[i];
    lengths[i] = is_signed ? call.x[i] : root(lengths[i]) * (is(neg_sq_l2inf) ? -1 : 1);
    gains.push_back(keeps_excess ? weight : 1 / (is(l2inf, l2inf_ball) ? weight : root(weight)));
  }
  const Quad b = is(sq_l2inf)       ? 2 * step
                 : is(neg_sq_l2inf) ? -2 * step
                 : is(sq_l21)       ? 1 / (2 * step)
                                    : 0;
  Quads sizes = Root(lengths, gains, call.upper.empty() ? inf : call.upper[0], b == 0 ? step : 0, b)
                    .sizes(is(l2inf, l21_ball, l1_box));
  for (Index i = 0; i < call.blocks && is(l21, l2inf_ball); ++i)
    sizes[i] = std::max<Quad>(lengths[i] - step * gains[i], 0);
  if (is_signed) return sizes;
  Quads y;
  for (Index i = 0; i < std::ssize(call.x); ++i) {
    const Quad length = lengths[i / call.dim];
    const Quad size = keeps_excess ? sizes[i / call.dim] : length - sizes[i / call.dim];
    y.push_back(length == 0 ? 0 : call.x[i] * size / length);
  }
  return y;
}

class WholeRange : public ProxTest {
 protected:
  static double decades() { return single() ? 37 : 307; }

  // Numbers over some part of the range, which is narrow as often as it is wide.
  Doubles cluster(Index count, double middle) {
    const double width = decades() * std::pow(random_.uniform(1, 0, 1)[0], 3);
    return rounded(random_.decades(count, std::max(middle - width, -decades()),
                                   std::min(middle + width, decades())),
                   GetParam().type);
  }
  double anywhere() { return random_.uniform(1, -decades(), decades())[0]; }

  // Three steps in four are of a size that changes some blocks and not others.
  double step_for(const Call& call, int turn) {
    const Index i = turn % call.blocks;
    const double weight = call.weights.empty() ? 0 : std::log10(call.weights[i]);
    const double value = std::log10(std::abs(call.x[i * call.dim]));
    const OperatorKind kind = call.kind;
    const double telling = operator_info(kind).parameter == "radius" ? value + weight
                           : kind == l21 || kind == l2inf            ? value - weight
                           : kind == sq_l21                          ? -2 * weight
                                                                     : -weight;
    const double exponent = turn % 4 == 0 ? anywhere() : telling + random_.normal(1)[0];
    double step = std::pow(10.0, std::clamp(exponent, -decades(), decades()));
    if (kind == neg_sq_l2inf)
      step = std::min(step, 0.25 / (call.weights.empty() ? 1 : std::ranges::max(call.weights)));
    return rounded({step}, GetParam().type)[0];
  }

  Call draw(OperatorKind kind, Index blocks, Index dim, int turn) {
    Call call{.kind = kind, .blocks = blocks, .dim = dim};
    call.x = cluster(blocks * dim, turn % 3 == 0 ? 0 : anywhere());
    for (double& x : call.x) x = std::copysign(x, random_.normal(1)[0]);
    if (turn % 5 != 0) call.weights = cluster(blocks, turn % 7 == 0 ? 0 : anywhere());
    call.steps = {step_for(call, turn)};
    if (kind == l1_box) call.lower = {-std::abs(call.x[0])};
    if (kind == l1_box) call.upper = {std::abs(call.x[0])};
    if (kind == capped_simplex) {
      // The heaviest entry alone can take the radius.
      const double heaviest = call.weights.empty() ? 1 : std::ranges::max(call.weights);
      call.upper = rounded({std::max(std::abs(call.x[0]), 1.5 * (call.steps[0] / heaviest))},
                           GetParam().type);
    }
    return call;
  }

  // Returns whether the problem was solved.
  static bool is_right_or_flagged(const Call& call, const Doubles& y, Status status) {
    const Quads exact = exact_values(call);
    const Doubles weights = call.weights.empty() ? Doubles{1} : call.weights;
    const Quad lightest = std::ranges::min(weights);
    Quad size = 0;
    Quad used = 0;
    for (std::size_t i = 0; i < y.size(); ++i) {
      size = std::max({size, magnitude(call.x[i]), magnitude(exact[i])});
      used += magnitude(exact[i]) * weights[i % weights.size()];
    }
    if (!call.upper.empty()) size = std::max(size, used / lightest);
    const Quad largest = single() ? FLT_MAX : DBL_MAX;
    if (status != Status::ok) {
      const bool is_too_wide = std::ranges::max(weights) / lightest > (single() ? 1e23 : 1e269);
      EXPECT_TRUE(status == Status::bad_weight ? is_too_wide : size > largest)
          << describe(status)
          << testing::PrintToString(std::vector{call.x, call.weights, call.steps, call.upper});
      return false;
    }
    const Quad allowed = 16 * epsilon() * (call.kind == neg_sq_l2inf ? 2 : 1) * size;
    for (std::size_t i = 0; i < y.size(); ++i) {
      if (magnitude(y[i] - exact[i]) <= allowed) continue;
      ADD_FAILURE() << "value " << i << " is " << y[i] << ", not " << static_cast<double>(exact[i])
                    << testing::PrintToString(
                           std::vector{call.x, call.weights, call.steps, call.upper});
      break;
    }
    return true;
  }

  Random random_{81};
};
INSTANTIATE_PROX_SUITE(WholeRange);

TEST_P(WholeRange, GivesOnlyRightAnswersAndFlaggedProblems) {
  const int turns = gpu() ? 12 : 300;
  int solved = 0;
  int all = 0;
  for (const Index dim : {1, 2}) {
    for (const OperatorKind kind :
         GetParam().method == Method::sort ? kinds_for(dim) : every_kind(dim)) {
      for (int turn = 0; turn < turns && operator_info(kind).weights; ++turn, ++all) {
        Call call = draw(kind, turn % 11 == 10 ? 21 : 2 + turn % 6, dim, turn);
        call.only_status = true;
        SCOPED_TRACE(summary(call));
        const Result result = test::run(GetParam(), call);
        solved += is_right_or_flagged(call, result.y, result.status[0]) ? 1 : 0;
      }
    }
  }
  EXPECT_GT(solved, all / 2);
}

}  // namespace
}  // namespace batchprox::test
