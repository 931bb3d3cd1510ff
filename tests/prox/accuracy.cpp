// The accuracy that the manual states, as a check.
#include <algorithm>
#include <cmath>

#include "prox/formulas.hpp"
#include "prox/oracle.hpp"

namespace batchprox::test {
namespace {

Type arithmetic_type(Type type) { return type == Type::float64 ? type : Type::float32; }

testing::AssertionResult is_accurate_alone(Type type, const Call& call, const Doubles& y,
                                           const Doubles& dual) {
  const Doubles x = rounded(call.x, type);
  const Doubles weights =
      call.weights.empty() ? Doubles(call.blocks, 1) : rounded(call.weights, arithmetic_type(type));
  const double step = rounded(call.steps, arithmetic_type(type))[0];
  const Exact exact = exact_prox(call.kind, x, call.dim, weights, step);
  const bool paper = !exact.dual.empty();
  const bool projection = operator_info(call.kind).parameter == "radius";
  long double unit = 16 * epsilon_of(type);
  if (call.kind == OperatorKind::neg_sq_l2inf) unit /= 1 - 2.0L * step * std::ranges::max(weights);

  long double size = projection ? step : 0;
  for (const double entry : x)
    size = std::isfinite(entry) ? std::max<long double>(size, std::abs(entry)) : size;
  // With small weights a simplex point is larger than both, and has its own rounding.
  if (call.kind == OperatorKind::simplex) size = std::max(size, std::ranges::max(exact.y));
  long double constraint = 0;
  long double before = 0;
  for (Index block = 0; block < call.blocks; ++block) {
    long double error = 0, worst = 0, wanted = 0, got = 0, given = 0;
    for (Index i = block * call.dim; i < (block + 1) * call.dim; ++i) {
      const long double miss = std::abs(y[i] - exact.y[i]);
      error += miss * miss;
      worst = miss <= worst ? worst : miss;
      wanted += exact.y[i] * exact.y[i];
      got += 1.0L * y[i] * y[i];
      given += 1.0L * x[i] * x[i];
    }
    const long double allowed = unit * (paper ? std::sqrt(wanted) : size);
    if (!((paper ? std::sqrt(error) : worst) <= allowed) || std::isnan(error)) {
      return testing::AssertionFailure()
             << "block " << block << " is off by " << 16 * std::sqrt(error) / allowed
             << " eps: " << y[block * call.dim] << " for " << exact.y[block * call.dim];
    }
    constraint += weights[block] * std::sqrt(got);
    before += weights[block] * std::sqrt(given);
  }
  const bool on_boundary = call.kind == OperatorKind::simplex || before > step;
  if (projection &&
      !((on_boundary ? std::abs(constraint - step) : constraint - step) <= unit * step)) {
    return testing::AssertionFailure()
           << "the constraint is off by " << (constraint / step - 1) / epsilon_of(type) << " eps";
  }
  if (dual.empty()) return testing::AssertionSuccess();
  long double total = 0;
  for (const double p : dual) total += p >= 0 ? p : NAN;
  if (!(std::abs(total - 1) <= 16 * epsilon_of(arithmetic_type(type)))) {
    return testing::AssertionFailure()
           << "p sums to 1 + " << (total - 1) / epsilon_of(arithmetic_type(type)) << " eps";
  }
  return testing::AssertionSuccess();
}

// The problem as the library receives it, with every argument written out in full.
Call spelled_out(Type type, Call problem) {
  const OperatorInfo& info = operator_info(problem.kind);
  const auto spell = [](Doubles& values, Index count, double absent, Type stored) {
    if (values.size() <= 1) values = Doubles(count, values.empty() ? absent : values[0]);
    values = rounded(values, stored);
  };
  problem.x = rounded(problem.x, type);
  spell(problem.center, std::ssize(problem.x), 0, type);
  spell(problem.steps, 1, 1, arithmetic_type(type));
  spell(problem.weights, problem.blocks, 1, arithmetic_type(type));
  spell(problem.lower, problem.blocks, info.default_lower, arithmetic_type(type));
  spell(problem.upper, problem.blocks, info.default_upper, arithmetic_type(type));
  return problem;
}

testing::AssertionResult meets_formula(Type type, const Call& call, const Doubles& y) {
  const Call problem = spelled_out(type, call);
  const Quads exact = exact_result(problem);
  const bool projection = operator_info(call.kind).parameter == "radius";
  const Quad unit = 16 * epsilon_of(type);

  // `used` is what the exact result takes of the radius, and `rounding` what the centre adds to
  // that.
  Quad size = 0, used = 0, got = 0, rounding = 0;
  for (Index i = 0; i < std::ssize(y); ++i) {
    const double weight = problem.weights[i / call.dim];
    const double center = problem.center[i];
    if (std::isfinite(problem.x[i])) size = std::max<Quad>(size, std::abs(problem.x[i]));
    size = std::max<Quad>(size, std::abs(center));
    used += weight * magnitude(exact[i] - center);
    got += weight * magnitude(Quad{y[i]} - center);
    if (y[i] != center || exact[i] != center)
      rounding += weight * (Quad{std::abs(center)} + (center == 0 ? 0 : std::abs(problem.x[i])));
  }
  const bool has_sum = projection && call.kind != OperatorKind::l2inf_ball;
  if (has_sum) size = std::max<Quad>(size, used / std::ranges::min(problem.weights));

  for (Index i = 0; i < std::ssize(y); ++i) {
    const Quad error = magnitude(y[i] - exact[i]);
    if (!(error <= unit * size)) {
      return testing::AssertionFailure()
             << "entry " << i << " is off by " << static_cast<double>(16 * error / (unit * size))
             << " eps: " << y[i] << " for " << static_cast<double>(exact[i]);
    }
    const bool inside = y[i] >= problem.lower[i / call.dim] && y[i] <= problem.upper[i / call.dim];
    if (!inside && problem.x[i] != -inf)
      return testing::AssertionFailure() << "entry " << i << " is outside its bounds: " << y[i];
  }
  if (has_sum && !(magnitude(got - used) <= unit * used + epsilon_of(type) * rounding)) {
    return testing::AssertionFailure()
           << "the constraint is off by "
           << static_cast<double>((got / used - 1) / epsilon_of(type)) << " eps";
  }
  return testing::AssertionSuccess();
}

}  // namespace

testing::AssertionResult is_accurate(const Config& config, const Call& call, const Result& result) {
  for (Index problem = 0; problem < call.problems; ++problem) {
    const Index first = call.first_block(problem);
    const Index last = call.first_block(problem + 1);
    const Call one = call.alone(problem);
    testing::AssertionResult verdict = testing::AssertionSuccess();
    if (!call.only_y && result.status[problem] != Status::ok) {
      verdict = testing::AssertionFailure() << describe(result.status[problem]);
    } else if (last > first) {
      const Doubles y = part(result.y, first * call.dim, last * call.dim);
      verdict = operator_info(call.kind).sorts
                    ? is_accurate_alone(config.type, one, y, part(result.dual, first, last))
                    : meets_formula(config.type, one, y);
    }
    if (!verdict) {
      return verdict << "; in problem " << problem << " of " << summary(one);
    }
  }
  return testing::AssertionSuccess();
}

}  // namespace batchprox::test
