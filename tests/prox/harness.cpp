#include "prox/harness.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "common/prox/storage.hpp"
#include "prox/oracle.hpp"

namespace batchprox::test {
namespace {

template <class Body>
auto with_type(Type type, Body body) {
  if (type == Type::float16) return body(Float16{});
  if (type == Type::bfloat16) return body(BFloat16{});
  return type == Type::float32 ? body(float{}) : body(double{});
}

// An array of doubles, stored as T in the back end's memory.
template <class T>
class Stored {
 public:
  Stored(bool gpu, const Doubles& values, Index shift = 0)
      : mirror_(gpu, convert(values, shift)), shift_(shift) {}
  View<T> view() { return {mirror_.data() + shift_, mirror_.size() - shift_}; }
  [[nodiscard]] Doubles get() const {
    const std::vector<T> stored = mirror_.get();
    Doubles values(stored.size() - shift_);
    for (Index i = 0; i < std::ssize(values); ++i) values[i] = detail::widen(stored[i + shift_]);
    return values;
  }

 private:
  static std::vector<T> convert(const Doubles& values, Index shift) {
    std::vector<T> stored(values.size() + shift);
    for (Index i = 0; i < std::ssize(values); ++i)
      stored[i + shift] = detail::narrow<T>(static_cast<Real<T>>(values[i]));
    return stored;
  }
  Mirror<T> mirror_;
  Index shift_;
};

template <class T>
struct Arguments {
  Arguments(const Config& config, const Call& call)
      : x(config.gpu, call.x, call.misalign),
        center(config.gpu, call.center),
        steps(config.gpu, call.steps),
        weights(config.gpu, call.weights),
        offsets(config.gpu, call.offsets),
        backend(config.gpu ? Backend{Cuda{}} : Backend{Cpu{call.threads}}),
        op{call.kind,
           call.steps.size() == 1 ? PerProblem<Real<T>>(call.steps[0])
                                  : PerProblem<Real<T>>(steps.view()),
           weights.view(), center.view()},
        shape{call.problems, call.blocks, call.dim, offsets} {}

  Stored<T> x;
  Stored<T> center;
  Stored<Real<T>> steps;
  Stored<Real<T>> weights;
  Mirror<Index> offsets;
  Backend backend;
  Operator<T> op;
  Shape shape;
};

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

}  // namespace

void PrintTo(const Config& config, std::ostream* out) {
  constexpr const char* methods[] = {"Auto", "Sort", "Newton"};
  constexpr const char* types[] = {"Float32", "Float64", "Float16", "BFloat16"};
  *out << (config.gpu ? "Cuda" : "Cpu") << methods[static_cast<int>(config.method)]
       << types[static_cast<int>(config.type)];
}

Doubles part(const Doubles& values, Index first, Index last) {
  return values.empty() ? values : Doubles(values.begin() + first, values.begin() + last);
}

double dot(const Doubles& one, const Doubles& other) {
  return std::inner_product(one.begin(), one.end(), other.begin(), 0.0);
}

Doubles plus(Doubles one, double factor, const Doubles& other) {
  for (Index i = 0; i < std::ssize(other); ++i) one[i] += factor * other[i];
  return one;
}

Doubles times(double factor, const Doubles& values) {
  return plus(Doubles(values.size()), factor, values);
}

Call Call::alone(Index problem) const {
  const Index first = first_block(problem);
  const Index last = first_block(problem + 1);
  const bool own_weights = std::ssize(weights) == first_block(problems);
  return {.kind = kind,
          .blocks = last - first,
          .dim = dim,
          .x = part(x, first * dim, last * dim),
          .steps = {steps[steps.size() > 1 ? problem : 0]},
          .weights = own_weights ? part(weights, first, last) : weights,
          .center = center.size() == x.size() ? part(center, first * dim, last * dim) : center};
}

Result run(const Config& config, const Call& call) {
  return with_type(config.type, [&]<class T>(T) {
    Arguments<T> in(config, call);
    const Index problems = call.only_y ? 0 : call.problems;
    Stored<T> y(config.gpu, Doubles(call.x.size(), unwritten), call.misalign);
    Stored<Real<T>> dual(config.gpu, Doubles(call.only_y ? 0 : in.shape.total_blocks(), unwritten));
    Stored<Real<T>> threshold(config.gpu, Doubles(problems, unwritten));
    Stored<Real<T>> value(config.gpu, Doubles(problems, unwritten));
    Mirror<Index> index(config.gpu, std::vector<Index>(problems, -1));
    Mirror<Status> status(config.gpu, std::vector<Status>(problems, Status::infeasible));
    Stored<T>& out = call.in_place ? in.x : y;
    prox(in.backend, in.op, in.shape, in.x.view(), out.view(),
         {config.method, dual.view(), threshold.view(), index, value.view(), status});
    return Result{out.get(), dual.get(), threshold.get(), value.get(), index.get(), status.get()};
  });
}

Doubles run_jvp(const Config& config, const Call& call, const Slopes& tangents) {
  return with_type(config.type, [&]<class T>(T) {
    Arguments<T> in(config, call);
    Stored<T> dx(config.gpu, tangents.x);
    Stored<Real<T>> dstep(config.gpu, tangents.step);
    Stored<Real<T>> dweights(config.gpu, tangents.weights);
    Stored<T> dy(config.gpu, Doubles(call.x.size(), unwritten));
    Stored<T>& out = call.in_place ? dx : dy;
    prox_jvp(in.backend, in.op, in.shape, in.x.view(), {dx.view(), dstep.view(), dweights.view()},
             out.view());
    return out.get();
  });
}

Slopes run_vjp(const Config& config, const Call& call, const Doubles& cotangent) {
  return with_type(config.type, [&]<class T>(T) {
    Arguments<T> in(config, call);
    Stored<T> given(config.gpu, cotangent);
    Stored<T> x(config.gpu, Doubles(call.x.size(), unwritten));
    Stored<Real<T>> step(config.gpu, Doubles(call.problems, unwritten));
    Stored<Real<T>> weights(config.gpu, Doubles(in.shape.total_blocks(), unwritten));
    prox_vjp(in.backend, in.op, in.shape, in.x.view(), given.view(),
             {x.view(), step.view(), weights.view()});
    return Slopes{x.get(), step.get(), weights.get()};
  });
}

double epsilon_of(Type type) {
  constexpr double epsilons[] = {0x1p-23, 0x1p-52, 0x1p-10, 0x1p-7};
  return epsilons[static_cast<int>(type)];
}

Doubles rounded(Doubles values, Type type) {
  if (type == Type::float64) return values;
  return with_type(type, [&]<class T>(T) { return Stored<T>(false, values).get(); });
}

testing::AssertionResult near(const Doubles& actual, const Doubles& expected, double tolerance) {
  if (actual.size() != expected.size()) return testing::AssertionFailure() << "the sizes differ";
  for (Index i = 0; i < std::ssize(actual); ++i) {
    if (!(std::abs(actual[i] - expected[i]) <= tolerance)) {
      return testing::AssertionFailure() << "element " << i << " is " << actual[i] << ", not "
                                         << expected[i] << " ± " << tolerance;
    }
  }
  return testing::AssertionSuccess();
}

testing::AssertionResult same_bits(const Doubles& actual, const Doubles& expected) {
  const auto same = [](double a, double b) {
    return std::bit_cast<Index>(a) == std::bit_cast<Index>(b) || (std::isnan(a) && std::isnan(b));
  };
  const auto [one, other] = std::ranges::mismatch(actual, expected, same);
  if (one == actual.end() && other == expected.end()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "the first difference is at " << one - actual.begin();
}

testing::AssertionResult is_accurate(const Config& config, const Call& call, const Result& result) {
  for (Index problem = 0; problem < call.problems; ++problem) {
    const Index first = call.first_block(problem);
    const Index last = call.first_block(problem + 1);
    const Call one = call.alone(problem);
    testing::AssertionResult verdict = testing::AssertionSuccess();
    if (!call.only_y && result.status[problem] != Status::ok) {
      verdict = testing::AssertionFailure() << describe(result.status[problem]);
    } else if (last > first) {
      verdict =
          is_accurate_alone(config.type, one, part(result.y, first * call.dim, last * call.dim),
                            part(result.dual, first, last));
    }
    if (!verdict) {
      return verdict << "; in problem " << problem << " of " << operator_info(call.kind).name
                     << ", " << one.blocks << " x " << call.dim << ", step " << one.steps[0]
                     << (call.weights.empty() ? "" : ", weighted");
    }
  }
  return testing::AssertionSuccess();
}

Doubles Random::normal(Index count, double scale) {
  std::normal_distribution<double> distribution(0, scale);
  Doubles values(count);
  for (double& value : values) value = distribution(engine_);
  return values;
}

Doubles Random::uniform(Index count, double low, double high) {
  std::uniform_real_distribution<double> distribution(low, high);
  Doubles values(count);
  for (double& value : values) value = distribution(engine_);
  return values;
}

Doubles Random::decades(Index count, double low, double high) {
  Doubles values = uniform(count, low, high);
  for (double& value : values) value = std::pow(10.0, value);
  return values;
}

void Random::fill(Call& call, double weight_decades) {
  const Index blocks = call.first_block(call.problems);
  call.x = normal(blocks * call.dim);
  if (weight_decades > 0) call.weights = decades(blocks, -weight_decades / 2, weight_decades / 2);
  // Half of the steps are where many blocks are near the threshold.
  call.steps = decades(call.problems, -8, 8);
  for (Index i = 0; i < call.problems; i += 2) call.steps[i] = decades(1, -1.5, 3)[0];
  if (call.kind != OperatorKind::neg_sq_l2inf) return;
  for (double& step : call.steps)
    step = 0.4995 * step / (1 + step) * std::pow(10.0, -weight_decades / 2);
}

Call Random::call(OperatorKind kind, Index problems, Index blocks, Index dim,
                  double weight_decades) {
  Call call{.kind = kind, .problems = problems, .blocks = blocks, .dim = dim};
  fill(call, weight_decades);
  return call;
}

Call Random::ragged(OperatorKind kind, const std::vector<Index>& lengths, Index dim,
                    double weight_decades) {
  Call call{.kind = kind, .problems = std::ssize(lengths), .dim = dim, .offsets = {0}};
  for (const Index length : lengths) call.offsets.push_back(call.blocks += length);
  fill(call, weight_decades);
  return call;
}

std::vector<OperatorKind> kinds_for(Index dim) {
  std::vector<OperatorKind> kinds;
  for (const OperatorInfo& info : operators()) {
    if (dim == 1 || !info.scalar_blocks) kinds.push_back(info.kind);
  }
  return kinds;
}

void ProxTest::expect_accurate(const Call& call) {
  Result checked;
  const auto check = [&] {
    Result result = run(call);
    // The oracle is slow, and instruction sets often agree to the bit.
    if (!checked.y.empty() && same_bits(result.y, checked.y) &&
        same_bits(result.dual, checked.dual))
      return;
    EXPECT_TRUE(is_accurate(GetParam(), call, result));
    checked = std::move(result);
  };
  gpu() ? check() : for_each_instruction_set(check);
}

std::vector<Config> configs(const std::vector<Method>& methods, const std::vector<Type>& types) {
  std::vector<Config> all;
  for (const bool gpu : {false, true}) {
    for (const Method method : methods) {
      for (const Type type : types) all.push_back({gpu, method, type});
    }
  }
  return all;
}

}  // namespace batchprox::test
