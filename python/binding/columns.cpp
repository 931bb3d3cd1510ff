// A frame's columns, under the rules that choose a table's.
#include "call.hpp"
#include "io/column_choice.hpp"
#include "io/column_kind.hpp"

namespace batchprox::python {
namespace {

struct FrameColumns {
  // `values` holds one float64 column after another, with +∞ for a cell that is no number.
  FrameColumns(const std::vector<std::string>& names, nb::handle values) {
    const HostBuffer buffer(values, PyBUF_C_CONTIGUOUS);
    const auto cells = buffer.view<const double>();
    const Index rows = names.empty() ? 0 : cells.size() / std::ssize(names);
    for (const std::string& name : names) {
      all.push_back(name.empty() ? io::Column() : io::named_column(name));
    }
    io::classify(all, [&](Index c) { return io::Series{cells.data() + c * rows, rows}; });
  }

  [[nodiscard]] std::vector<Index> signals() const {
    std::vector<Index> found;
    for (Index c = 0; c < std::ssize(all); ++c) {
      if (all[c].kind == io::ColumnKind::signal) found.push_back(c);
    }
    return found;
  }

  std::vector<io::Column> all;
};

}  // namespace

void bind_columns(nb::module_& module) {
  nb::class_<FrameColumns>(module, "Columns")
      .def(nb::init<const std::vector<std::string>&, nb::handle>())
      .def("signals", &FrameColumns::signals)
      .def("select",
           [](const FrameColumns& self, std::string_view list, std::string_view keyword) {
             return io::select_columns(self.all, list, {keyword, "the frame"});
           })
      .def("coordinates",
           [](const FrameColumns& self, const std::vector<Index>& weights) {
             return io::guess_coordinates(
                 self.all, weights.empty() ? std::nullopt : std::optional(weights[0]));
           })
      .def("are_angles",
           [](const FrameColumns& self, const std::vector<Index>& chosen) {
             return io::are_angles(self.all, chosen);
           })
      .def("samples", [](const FrameColumns& self, const std::vector<bool>& has_numeric_name) {
        return io::guess_samples(self.all, has_numeric_name);
      });
}

}  // namespace batchprox::python
