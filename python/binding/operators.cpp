// The operators and their derivatives.

#include "batchprox/prox.hpp"
#include "call.hpp"

namespace batchprox::python {
namespace {

enum class Product { prox, jvp, vjp };

template <class T>
void apply_to(Product product, Call& call) {
  using R = Real<T>;
  const Operator<T> op{.kind = static_cast<OperatorKind>(call.get<int>("kind")),
                       .step = call.per_problem<R>("step"),
                       .weights = call.view<const R>("weights"),
                       .center = call.view<const T>("center")};
  const Shape shape{call.get<Index>("problems"), call.get<Index>("blocks"), call.get<Index>("dim"),
                    call.view<const Index>("offsets")};
  const auto x = call.view<const T>("x");
  const auto y = call.view<T>("y");
  if (product == Product::prox) {
    const ProxOptions<T> options{.method = static_cast<Method>(call.get<int>("method")),
                                 .dual = call.view<R>("dual"),
                                 .threshold = call.view<R>("threshold"),
                                 .index = call.view<Index>("index"),
                                 .value = call.view<R>("value"),
                                 .status = call.view<Status>("status")};
    call.run([&](const Backend& backend) { prox(backend, op, shape, x, y, options); });
  } else if (product == Product::jvp) {
    const Tangents<T> tangents{call.view<const T>("dx"), call.view<const R>("dstep"),
                               call.view<const R>("dweights")};
    call.run([&](const Backend& backend) { prox_jvp(backend, op, shape, x, tangents, y); });
  } else {
    const auto cotangent = call.view<const T>("cotangent");
    const Gradients<T> gradients{y, call.view<R>("dstep"), call.view<R>("dweights")};
    call.run(
        [&](const Backend& backend) { prox_vjp(backend, op, shape, x, cotangent, gradients); });
  }
}

template <Product product>
void apply(const nb::kwargs& keywords) {
  Call call(keywords);
  const auto element = call.get<std::string>("element");
  if (element == "float32") return apply_to<float>(product, call);
  if (element == "float64") return apply_to<double>(product, call);
  if (element == "float16") return apply_to<Float16>(product, call);
  if (element == "bfloat16") return apply_to<BFloat16>(product, call);
  call.refuse_value("element");
}

}  // namespace

void bind_operators(nb::module_& module) {
  nb::list names;
  for (const OperatorInfo& info : operators()) {
    names.append(nb::make_tuple(info.name, info.parameter, info.scalar_blocks));
  }
  module.attr("operators") = names;
  module.def("prox", apply<Product::prox>);
  module.def("jvp", apply<Product::jvp>);
  module.def("vjp", apply<Product::vjp>);
}

}  // namespace batchprox::python
