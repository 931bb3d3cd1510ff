// The operators and their derivatives, and the rule that matches their arguments with x.
#include <nanobind/stl/array.h>

#include <algorithm>
#include <array>
#include <bit>

#include "call.hpp"
#include "core/broadcast.hpp"
#include "operator_call.hpp"
#include "prox/defaults.hpp"

namespace batchprox::python {
namespace {

// Python holds `Strides` as a list, which it only compares and passes back.
using StrideNumbers = std::array<Index, sizeof(Strides) / sizeof(Index)>;

std::optional<StrideNumbers> strides_as_numbers(const std::vector<Index>& extents,
                                                const std::vector<Index>& steps, int batch_rank,
                                                int block_rank) {
  const auto strides = strides_for(extents, steps, batch_rank, block_rank);
  if (!strides) return std::nullopt;
  return std::bit_cast<StrideNumbers>(*strides);
}

Element element_of(const Call& call) {
  const auto name = call.get<std::string_view>("element");
  if (name == "float32") return Element::float32;
  if (name == "float64") return Element::float64;
  if (name == "float16") return Element::float16;
  if (name == "bfloat16") return Element::bfloat16;
  call.refuse_value("element");
}

// With `host_status`, returns the bytes of the problems' statuses if any is flagged. A small call
// then needs no array for them.
template <Product product>
nb::object apply(const nb::dict& keywords) {
  Call call(keywords);
  const auto problems = call.get<Index>("problems");
  std::vector<Status> status(call.get<bool>("host_status") ? problems : 0);
  const View<std::byte> status_bytes(reinterpret_cast<std::byte*>(status.data()),
                                     std::ssize(status) * Index{sizeof(Status)});
  const auto array = [&](const char* name, bool written) {
    const bool own = !status.empty() && std::string_view(name) == "status";
    return own ? status_bytes : call.bytes(name, written);
  };
  OperatorCall request{.product = product,
                       .element = element_of(call),
                       .kind = static_cast<OperatorKind>(call.get<int>("kind")),
                       .method = static_cast<Method>(call.get<int>("method")),
                       .at_most = call.get<bool>("at_most"),
                       .masked_as_zeros = call.get<bool>("masked_as_zeros"),
                       .step = call.get<double>("common_step", 1),
                       .lower = call.optional<double>("common_lower"),
                       .upper = call.optional<double>("common_upper"),
                       .problems = problems,
                       .blocks = call.get<Index>("blocks"),
                       .dim = call.get<Index>("dim"),
                       .strides = std::bit_cast<Strides>(call.get<StrideNumbers>("strides")),
                       .array = array,
                       .allocate = {}};
  nb::object workspace;
  if (const nb::handle allocator = call.find("allocator"); allocator.is_valid()) {
    request.allocate = [&workspace, allocator](std::size_t bytes) {
      View<std::byte> memory;
      with_gil([&] {
        workspace = allocator(bytes);
        memory = bytes_at(workspace);
      });
      return memory;
    };
  }
  call.run(request.bind());
  if (std::ranges::count(status, Status::ok) == std::ssize(status)) return nb::none();
  return nb::bytes(status_bytes.data(), status_bytes.size());
}

// An extent that Python compares and multiplies, since under a compiler it may be symbolic.
struct Extent {
  nb::object value;

  explicit Extent(nb::object given) : value(std::move(given)) {}
  explicit Extent(int number) : value(nb::int_(number)) {}
  bool operator==(const Extent& other) const { return value.equal(other.value); }
  Extent operator*(const Extent& other) const { return Extent(value * other.value); }
};

// Returns (shape, order), or None.
nb::object broadcast_reading(const std::vector<nb::object>& given,
                             const std::vector<nb::object>& x_shape, const std::vector<int>& axes) {
  const auto reading =
      detail::broadcast_reading(std::vector<Extent>(given.begin(), given.end()),
                                std::vector<Extent>(x_shape.begin(), x_shape.end()), axes);
  if (!reading) return nb::none();
  nb::list shape;
  for (const Extent& extent : reading->shape) shape.append(extent.value);
  return nb::make_tuple(nb::tuple(shape), reading->order);
}

nb::dict describe_operator(const OperatorInfo& info) {
  nb::dict fields;
  fields["kind"] = static_cast<int>(info.kind);
  fields["name"] = info.name;
  fields["parameter"] = info.parameter;
  fields["scalar_blocks"] = info.scalar_blocks;
  fields["has_weights"] = info.weights;
  fields["sorts"] = info.sorts;
  fields["has_dual"] = info.dual;
  fields["default_lower"] = info.default_lower;
  fields["default_upper"] = info.default_upper;
  fields["default_step"] = detail::default_step(info);
  fields["is_mapping"] = detail::is_mapping(info);
  return fields;
}

}  // namespace

void bind_operators(nb::module_& module) {
  nb::list described;
  for (const OperatorInfo& info : operators()) described.append(describe_operator(info));
  module.attr("operators") = described;
  module.attr("saved_per_problem") = saved_per_problem;
  module.def("prox", apply<Product::prox>);
  module.def("jvp", apply<Product::jvp>);
  module.def("vjp", apply<Product::vjp>);
  module.def("strides_for", strides_as_numbers);
  module.def("broadcast_reading", broadcast_reading);
}

}  // namespace batchprox::python
