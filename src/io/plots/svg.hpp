// Charts as SVG: a grid of panels with axes, drawn on in data coordinates.
// Any bytes may be given as text. Points that are not finite are left out.
#pragma once

#include <deque>
#include <limits>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::io::svg {

/// `text` as XML character data or an attribute's value. What XML cannot hold becomes U+FFFD.
[[nodiscard]] std::string escape(std::string_view text);

/// An interval that starts empty and grows to hold the finite values that it is shown.
struct Range {
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();

  Range& include(double value);
  Range& include(View<const double> values);
  /// Wider by `share` of its length at each end, and never empty or a single point.
  [[nodiscard]] Range padded(double share = 0.05) const;
};

struct Tick {
  double value;
  std::string label;
};

/// About `count` multiples of 1, 2 or 5 times a power of ten, with labels that tell them apart.
[[nodiscard]] std::vector<Tick> nice_ticks(Range range, int count);

/// Colours are CSS colours, and lengths are pixels.
struct Style {
  std::string stroke = "none";
  std::string fill = "none";
  double width = 1;
  double opacity = 1;
  bool dashed = false;
};

struct Axes {
  std::string title = {};
  std::string x_label = {};
  std::string y_label = {};
  Range x = {};
  Range y = {};
  /// Widens one range so that a unit is as long on both axes, as a map needs.
  bool equal_scale = false;
};

/// One pair of axes. What is drawn is clipped to them, later over earlier.
class Panel {
 public:
  Panel(Axes axes, double width, double height);

  /// A series, broken at NaNs. Each run of samples within one pixel column is cut down to its
  /// first, lowest, highest and last, so a million samples look the same and stay small.
  /// An empty `x` stands for 0, 1, 2, ...
  void line(View<const double> x, View<const double> y, const Style& style);
  /// Dots of `radius` pixels. Of those that fall on one pixel, one is drawn.
  void markers(View<const double> x, View<const double> y, double radius, const Style& style);
  /// `radius` is in data units.
  void circle(double x, double y, double radius, const Style& style);
  void polygon(View<const double> x, View<const double> y, const Style& style);
  /// Text beside a point, on the side where there is room.
  void label(double x, double y, std::string_view text);

 private:
  friend class Figure;
  [[nodiscard]] double pixel_x(double x) const;
  [[nodiscard]] double pixel_y(double y) const;
  [[nodiscard]] std::string frame() const;

  Axes axes_;
  double width_, height_;
  std::string marks_;
};

struct Layout {
  std::string title = {};
  std::string subtitle = {};
  int columns = 1;
  /// The area inside each panel's axes.
  double panel_width = 800;
  double panel_height = 140;
};

class Figure {
 public:
  explicit Figure(Layout layout) : layout_(std::move(layout)) {}

  /// The next panel, row by row. The reference lasts as long as the figure.
  Panel& add_panel(Axes axes);
  /// An entry of the legend under the title: a dot if the style has a fill, or else a line.
  void add_legend(std::string name, Style style);
  /// The whole document.
  [[nodiscard]] std::string str() const;

 private:
  Layout layout_;
  std::deque<Panel> panels_;
  std::vector<std::pair<std::string, Style>> legend_;
};

}  // namespace batchprox::io::svg
