#include "columns.hpp"

#include "io/tables/column_choice.hpp"
#include "io/tables/column_kind.hpp"

namespace batchprox::python {

FrameColumns::FrameColumns(const std::vector<std::string>& names, nb::handle values) {
  const HostBuffer buffer(values, PyBUF_C_CONTIGUOUS);
  const auto cells = buffer.view<const double>();
  const Index rows = names.empty() ? 0 : cells.size() / std::ssize(names);
  for (const std::string& name : names) {
    all.push_back(name.empty() ? io::Column() : io::named_column(name));
  }
  io::classify(all, [&](Index c) { return io::Series{cells.data() + c * rows, rows}; });
}

void bind_columns(nb::module_& module) {
  nb::class_<FrameColumns>(module, "Columns")
      .def(nb::init<const std::vector<std::string>&, nb::handle>())
      .def("select",
           [](const FrameColumns& self, std::string_view list, std::string_view keyword) {
             return io::select_columns(self.all, list, {keyword, "the frame"});
           })
      .def("coordinates",
           [](const FrameColumns& self, const std::vector<Index>& weights) {
             return io::guess_coordinates(
                 self.all, weights.empty() ? std::nullopt : std::optional(weights[0]));
           })
      .def("samples", [](const FrameColumns& self, const std::vector<bool>& has_numeric_name) {
        return io::guess_samples(self.all, has_numeric_name);
      });
}

}  // namespace batchprox::python
