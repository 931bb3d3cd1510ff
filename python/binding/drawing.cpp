// Charts described in Python, drawn by the command line's SVG toolkit.
#include "call.hpp"
#include "io/svg.hpp"

namespace batchprox::python {
namespace {

namespace svg = io::svg;

// `marks` holds (kind, x, y, colour, name in the legend): a "line", "dots" or a "polygon".
void add_panel(svg::Figure& figure, nb::handle keywords, bool with_legend) {
  const Call panel(keywords);
  std::deque<HostBuffer> buffers;
  svg::Range x_range, y_range;
  for (const nb::handle mark : panel.find("marks")) {
    x_range.include(buffers.emplace_back(mark[1], PyBUF_C_CONTIGUOUS).view<const double>());
    y_range.include(buffers.emplace_back(mark[2], PyBUF_C_CONTIGUOUS).view<const double>());
  }
  const bool map = panel.get<bool>("map");
  svg::Panel& drawn = figure.add_panel({.title = panel.get<std::string>("title"),
                                        .x_label = panel.get<std::string>("x_label"),
                                        .x = x_range.padded(map ? 0.05 : 0),
                                        .y = y_range.padded(),
                                        .equal_scale = map});
  auto buffer = buffers.begin();
  for (const nb::handle mark : panel.find("marks")) {
    const auto x = buffer++->view<const double>(), y = buffer++->view<const double>();
    const auto kind = nb::cast<std::string>(mark[0]), colour = nb::cast<std::string>(mark[3]);
    const svg::Style style =
        kind == "line" ? svg::Style{.stroke = colour} : svg::Style{.fill = colour};
    if (kind == "line") drawn.line(x, y, style);
    if (kind == "dots") drawn.markers(x, y, 3, style);
    if (kind == "polygon") drawn.polygon(x, y, style);
    if (with_legend && !mark[4].is_none()) figure.add_legend(nb::cast<std::string>(mark[4]), style);
  }
}

}  // namespace

void bind_drawing(nb::module_& module) {
  module.def("draw", [](const std::string& title, double height, const nb::list& panels) {
    svg::Figure figure({.title = title, .panel_height = height});
    for (std::size_t i = 0; i < panels.size(); ++i) add_panel(figure, panels[i], i == 0);
    return figure.str();
  });
}

}  // namespace batchprox::python
