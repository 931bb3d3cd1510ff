#include "prox/harness.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <sstream>
#include <utility>

#include "batchprox/detail/storage.hpp"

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

// Where each value of a call lies.
std::vector<Index> positions(const Call& call) {
  const Strides& strides = call.strides;
  const Index run = strides.run_problems > 0 ? strides.run_problems : call.problems;
  std::vector<Index> all;
  for (Index problem = 0; problem < call.problems; ++problem) {
    const Index origin = problem / run * strides.run + problem % run * strides.problem;
    for (Index i = 0; i < call.blocks * call.dim; ++i)
      all.push_back(origin + i / call.dim * strides.block + i % call.dim * strides.value);
  }
  return all;
}

bool is_strided(const Call& call) { return Shape{.strides = call.strides}.strided(); }

// An array like x in the call's layout. The gaps hold NaN, which would show if they were read.
Doubles laid_out(const Call& call, const Doubles& values) {
  if (!is_strided(call) || values.size() != call.x.size()) return values;
  const std::vector<Index> places = positions(call);
  Doubles array(std::ranges::max(places) + 1, nan);
  for (std::size_t i = 0; i < places.size(); ++i) array[places[i]] = values[i];
  return array;
}

Doubles in_order(const Call& call, Doubles array) {
  if (!is_strided(call)) return array;
  Doubles values;
  for (const Index place : positions(call)) values.push_back(std::exchange(array[place], nan));
  EXPECT_TRUE(same_bits(array, Doubles(array.size(), nan))) << "a gap was written";
  return values;
}

Backend backend_for(const Config& config, const Call& call) {
  if (config.gpu) return Cuda{};
  if (call.staged_memory > 0) return Staged{.max_memory = call.staged_memory};
  return Cpu{call.threads};
}

template <template <class> class Argument, class T>
Argument<T> number_or_view(const Call& call, const Doubles& values, Stored<T>& stored) {
  if (values.size() == 1 && !call.numbers_as_views) return values[0];
  return stored.view();
}

template <class T>
struct Arguments {
  Arguments(const Config& config, const Call& call)
      : x(config.gpu, laid_out(call, call.x), call.misalign),
        center(config.gpu, laid_out(call, call.center)),
        steps(config.gpu, call.steps),
        weights(config.gpu, call.weights),
        lower(config.gpu, call.lower),
        upper(config.gpu, call.upper),
        offsets(config.gpu, call.offsets),
        block_offsets(config.gpu, call.block_offsets),
        backend(backend_for(config, call)),
        op{call.kind,
           number_or_view<PerProblem>(call, call.steps, steps),
           weights.view(),
           center.view(),
           number_or_view<PerBlock>(call, call.lower, lower),
           number_or_view<PerBlock>(call, call.upper, upper),
           call.at_most,
           call.masked_as_zeros},
        shape{call.problems, call.blocks, call.dim, offsets, call.strides, block_offsets} {}

  Stored<T> x;
  Stored<T> center;
  Stored<Real<T>> steps;
  Stored<Real<T>> weights;
  Stored<Real<T>> lower;
  Stored<Real<T>> upper;
  Mirror<Index> offsets;
  Mirror<Index> block_offsets;
  Backend backend;
  Operator<T> op;
  Shape shape;
};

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
  const auto own = [&](const Doubles& values, Index each) {
    const bool whole = std::ssize(values) == first_block(problems) * each;
    return whole ? part(values, first * each, last * each) : values;
  };
  return {.kind = kind,
          .blocks = last - first,
          .dim = dim,
          .x = own(x, dim),
          .steps = {steps[steps.size() > 1 ? problem : 0]},
          .weights = own(weights, 1),
          .center = own(center, dim),
          .lower = own(lower, 1),
          .upper = own(upper, 1),
          .at_most = at_most,
          .masked_as_zeros = masked_as_zeros,
          .numbers_as_views = numbers_as_views};
}

Result run(const Config& config, const Call& call) {
  return with_type(config.type, [&]<class T>(T) {
    Arguments<T> in(config, call);
    const Index problems = call.only_y || call.only_status ? 0 : call.problems;
    Stored<T> y(config.gpu, laid_out(call, Doubles(call.x.size(), unwritten)), call.misalign);
    const bool has_dual = problems > 0 && !call.without_dual && operator_info(call.kind).dual;
    Stored<Real<T>> dual(config.gpu, Doubles(has_dual ? in.shape.total_blocks() : 0, unwritten));
    Stored<Real<T>> saved(config.gpu, Doubles(problems * saved_per_problem, unwritten));
    Stored<Real<T>> threshold(config.gpu, Doubles(problems, unwritten));
    Stored<Real<T>> value(config.gpu, Doubles(problems, unwritten));
    Mirror<Index> index(config.gpu, std::vector<Index>(call.without_dual ? 0 : problems, -1));
    Mirror<Status> status(config.gpu,
                          std::vector<Status>(call.only_y ? 0 : call.problems, Status::infeasible));
    Stored<T>& out = call.in_place ? in.x : y;
    prox(in.backend, in.op, in.shape, in.x.view(), out.view(),
         {config.method, dual.view(), threshold.view(), index, value.view(), status, saved.view()});
    return Result{in_order(call, out.get()),
                  dual.get(),
                  threshold.get(),
                  value.get(),
                  index.get(),
                  status.get(),
                  saved.get()};
  });
}

Doubles run_jvp(const Config& config, const Call& call, const Slopes& tangents,
                const Doubles& saved) {
  return with_type(config.type, [&]<class T>(T) {
    Arguments<T> in(config, call);
    Stored<T> dx(config.gpu, laid_out(call, tangents.x));
    Stored<Real<T>> dstep(config.gpu, tangents.step);
    Stored<Real<T>> dweights(config.gpu, tangents.weights);
    Stored<Real<T>> dlower(config.gpu, tangents.lower);
    Stored<Real<T>> dupper(config.gpu, tangents.upper);
    Stored<Real<T>> solutions(config.gpu, saved);
    Stored<T> dy(config.gpu, laid_out(call, Doubles(call.x.size(), unwritten)));
    Stored<T>& out = call.in_place ? dx : dy;
    prox_jvp(in.backend, in.op, in.shape, in.x.view(),
             {dx.view(), dstep.view(), dweights.view(), dlower.view(), dupper.view()}, out.view(),
             solutions.view());
    return in_order(call, out.get());
  });
}

Slopes run_vjp(const Config& config, const Call& call, const Doubles& cotangent,
               const Doubles& saved) {
  return with_type(config.type, [&]<class T>(T) {
    Arguments<T> in(config, call);
    Stored<T> given(config.gpu, laid_out(call, cotangent));
    Stored<T> x(config.gpu, laid_out(call, Doubles(call.x.size(), unwritten)));
    Stored<Real<T>> step(config.gpu, Doubles(call.problems, unwritten));
    const OperatorInfo& info = operator_info(call.kind);
    const auto per_block = [&](bool applies) {
      return Doubles(applies ? in.shape.total_blocks() : 0, unwritten);
    };
    Stored<Real<T>> weights(config.gpu, per_block(info.weights));
    Stored<Real<T>> lower(config.gpu, per_block(info.lower));
    Stored<Real<T>> upper(config.gpu, per_block(info.upper));
    Stored<Real<T>> solutions(config.gpu, saved);
    prox_vjp(in.backend, in.op, in.shape, in.x.view(), given.view(),
             {x.view(), step.view(), weights.view(), lower.view(), upper.view()}, solutions.view());
    return Slopes{in_order(call, x.get()), step.get(), weights.get(), lower.get(), upper.get()};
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
  if (weight_decades > 0 && operator_info(call.kind).weights)
    call.weights = decades(blocks, -weight_decades / 2, weight_decades / 2);
  // Half of the steps are where many blocks are near the threshold.
  call.steps = decades(call.problems, -8, 8);
  for (Index i = 0; i < call.problems; i += 2) call.steps[i] = decades(1, -1.5, 3)[0];
  bound(call, Bounds::per_block);
  if (call.kind != OperatorKind::neg_sq_l2inf) return;
  for (double& step : call.steps)
    step = 0.4995 * step / (1 + step) * std::pow(10.0, -weight_decades / 2);
}

void Random::bound(Call& call, Bounds form) {
  const OperatorInfo& info = operator_info(call.kind);
  if (!info.upper) return;
  const Index blocks = call.first_block(call.problems);
  const Index count = form == Bounds::per_block ? blocks : form == Bounds::shared ? call.blocks : 1;
  call.numbers_as_views = form == Bounds::view_of_one;
  call.upper = uniform(count, 0.3, 1.5);
  if (info.lower && info.center) call.lower = uniform(count, -1.5, -0.3);
  if (info.center) call.center = uniform(blocks, -0.25, 0.25);
  call.steps = uniform(call.problems, 0.01, 0.95);
  for (Index problem = 0; problem < call.problems; ++problem) {
    const Call one = call.alone(problem);
    double capacity = 0;
    for (Index i = 0; i < one.blocks; ++i)
      capacity += (one.weights.empty() ? 1 : one.weights[i]) * one.upper[i % one.upper.size()];
    // Two radii in three fill a good part of the box, and the third hardly any of it.
    call.steps[problem] *= capacity * (problem % 3 == 2 ? decades(1, -6, -1)[0] : 1);
  }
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

std::vector<OperatorKind> every_kind(Index dim) {
  std::vector<OperatorKind> kinds;
  for (const OperatorInfo& info : operators()) {
    if (info.kind >= OperatorKind::entmax) break;
    if (dim == 1 || !info.scalar_blocks) kinds.push_back(info.kind);
  }
  return kinds;
}

std::vector<OperatorKind> kinds_for(Index dim) {
  std::vector<OperatorKind> kinds = every_kind(dim);
  std::erase_if(kinds, [](OperatorKind kind) { return !operator_info(kind).sorts; });
  return kinds;
}

std::vector<OperatorKind> sortless_kinds(Index dim) {
  std::vector<OperatorKind> kinds = every_kind(dim);
  std::erase_if(kinds, [](OperatorKind kind) { return operator_info(kind).sorts; });
  return kinds;
}

std::string summary(const Call& call) {
  std::ostringstream out;
  out << operator_info(call.kind).name << ", " << call.blocks << " x " << call.dim;
  if (!call.steps.empty()) out << ", step " << call.steps[0];
  out << (call.weights.empty() ? "" : ", weighted") << (call.at_most ? ", at most" : "");
  return out.str();
}

Result ProxTest::run(const Call& call) {
  const Config& config = GetParam();
  Result result = test::run(config, call);
  const bool may_be_direct =
      config.method != Method::sort && config.type != Type::float64 && call.dim == 1;
  if (call.only_y || (config.gpu && !may_be_direct)) return result;
  Call plainer = call;
  plainer.without_dual = true;
  const Result again = test::run(config, plainer);
  for (const auto member : {&Result::y, &Result::threshold, &Result::value, &Result::saved})
    EXPECT_TRUE(same_bits(again.*member, result.*member)) << summary(call);
  EXPECT_EQ(again.status, result.status) << summary(call);
  return result;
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

void ProxTest::expect_differentiable(const Call& call, Random& random) {
  SCOPED_TRACE(summary(call));
  const auto like = [&](const Doubles& values) { return random.normal(std::ssize(values)); };
  const Slopes d{like(call.x), like(call.steps), like(call.weights)};
  const auto at = [&](double h) {
    Call moved = call;
    moved.x = plus(rounded(call.x, GetParam().type), h, d.x);
    moved.steps = plus(rounded(call.steps, GetParam().type), h, d.step);
    moved.weights = plus(rounded(call.weights, GetParam().type), h, d.weights);
    return test::run({false, Method::newton, Type::float64}, moved).y;
  };
  const Doubles expected = times(0.5e7, plus(at(1e-7), -1, at(-1e-7)));
  const double size = 1 + std::sqrt(dot(expected, expected));
  const Doubles v = like(call.x);
  // A gradient is per problem or per block of the batch, even where the argument is shared.
  const auto along = [](const Doubles& gradient, const Doubles& tangent) {
    double sum = 0;
    for (std::size_t i = 0; i < gradient.size() && !tangent.empty(); ++i)
      sum += gradient[i] * tangent[i % tangent.size()];
    return sum;
  };
  for (const Doubles& saved : {Doubles{}, run(call).saved}) {
    const Doubles dy = run_jvp(GetParam(), call, d, saved);
    EXPECT_TRUE(near(dy, expected, (single() ? 1e-5 : 1e-7) * size));
    const Slopes g = run_vjp(GetParam(), call, v, saved);
    EXPECT_NEAR(along(g.x, d.x) + along(g.step, d.step) + along(g.weights, d.weights), dot(v, dy),
                256 * epsilon() * size);
  }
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
