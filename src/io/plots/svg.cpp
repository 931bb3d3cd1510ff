#include "io/plots/svg.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "core/check.hpp"
#include "io/text_file.hpp"

namespace batchprox::io::svg {
namespace {

// The space around a panel's axes, and the mean width of a character, in pixels.
constexpr double margin_left = 84, margin_right = 28, margin_top = 26, margin_bottom = 42;
constexpr double character_width = 6.6;

std::string number(double value, std::chars_format format, int precision) {
  std::array<char, 64> digits{};
  return {
      digits.data(),
      std::to_chars(digits.data(), digits.data() + digits.size(), value, format, precision).ptr};
}

// A length or a position. Far outside the picture, renderers lose precision or give up.
std::string px(double value) {
  std::string text = number(std::clamp(value, -1e7, 1e7), std::chars_format::fixed, 2);
  text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text;
}

std::string attribute(std::string_view name, std::string_view value) {
  return ' ' + std::string(name) + "=\"" + escape(value) + '"';
}
std::string attribute(std::string_view name, double value) { return attribute(name, px(value)); }

std::string attributes(const Style& style) {
  return attribute("stroke", style.stroke) + attribute("fill", style.fill) +
         attribute("stroke-width", style.width) +
         (style.opacity < 1 ? attribute("opacity", style.opacity) : "") +
         (style.dashed ? attribute("stroke-dasharray", "6 4") : "");
}

std::string point(double x, double y) { return px(x) + ' ' + px(y); }

std::string path(const std::string& steps, const Style& style) {
  return steps.empty() ? "" : "<path d=\"" + steps + '"' + attributes(style) + "/>\n";
}

std::string disc(double x, double y, double radius, const std::string& extra = {}) {
  return "<circle" + attribute("cx", x) + attribute("cy", y) + attribute("r", radius) + extra +
         "/>\n";
}

std::string text_at(double x, double y, std::string_view anchor, std::string_view text,
                    const std::string& extra = {}) {
  if (text.empty()) return {};
  return "<text" + attribute("x", x) + attribute("y", y) + attribute("text-anchor", anchor) +
         extra + '>' + escape(text) + "</text>\n";
}

bool starts_character(char byte) { return (byte & 0xC0) != 0x80; }

double text_width(std::string_view text) {
  return character_width * static_cast<double>(std::ranges::count_if(text, starts_character));
}

// Cuts text that would run far past `width` pixels.
std::string fitted(std::string_view text, double width) {
  if (text_width(text) <= width) return std::string(text);
  std::size_t end = 0;
  for (double used = character_width; used <= width; ++end)
    used += character_width * starts_character(text[end]);
  while (end > 0 && !starts_character(text[end])) --end;
  return std::string(text.substr(0, end)) + "\u2026";
}

// Halves keep the length of a range finite, whatever its ends.
double half_length(Range range) { return range.high / 2 - range.low / 2; }
double share_of(Range range, double value) {
  return (value / 2 - range.low / 2) / half_length(range);
}

Range widened(Range range, double by) {
  constexpr double largest = std::numeric_limits<double>::max();
  return {std::max(range.low - by, -largest), std::min(range.high + by, largest)};
}

void check_lengths(View<const double> x, View<const double> y) {
  detail::check_size("x", x.size(), y.size(), "one for each y");
}

}  // namespace

std::string escape(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const auto [value, bytes] = first_code_point(text);
    if (value == '&') {
      out += "&amp;";
    } else if (value == '<') {
      out += "&lt;";
    } else if (value == '>') {
      out += "&gt;";
    } else if (value == '"') {
      out += "&quot;";
    } else if (value == '\t' || value == '\n' || value == '\r') {
      out += ' ';
    } else if (value < 0x20 || value == 0xFFFE || value == 0xFFFF) {
      out += "\uFFFD";
    } else {
      out += text.substr(0, bytes);
    }
    text.remove_prefix(std::max(bytes, 1));
  }
  return out;
}

Range& Range::include(double value) {
  if (std::isfinite(value)) {
    low = std::min(low, value);
    high = std::max(high, value);
  }
  return *this;
}

Range& Range::include(View<const double> values) {
  for (const double value : values) include(value);
  return *this;
}

Range Range::padded(double share) const {
  if (!std::isfinite(low) || !std::isfinite(high) || low > high) return {0, 1};
  const double size = std::max(std::abs(low), std::abs(high));
  if (size < 1e-290) return {-1, 1};
  // What differs only by rounding is drawn as a constant.
  if (half_length(*this) < 1e-13 * size) return widened(*this, 0.05 * size);
  return widened(*this, 2 * share * half_length(*this));
}

std::vector<Tick> nice_ticks(Range range, int count) {
  range = range.padded(0);
  const double rough = half_length(range) / std::max(count, 2) * 2;
  int exponent = static_cast<int>(std::floor(std::log10(rough)));
  const double mantissa = rough / std::pow(10.0, exponent);
  int multiple = mantissa < 1.5 ? 1 : mantissa < 3.2 ? 2 : 5;
  if (mantissa >= 7) {
    multiple = 1;
    ++exponent;
  }
  const double step = multiple * std::pow(10.0, exponent);
  const double size = std::max({std::abs(range.low), std::abs(range.high), step});
  const int magnitude = static_cast<int>(std::floor(std::log10(size)));
  const bool fixed = magnitude >= -4 && (magnitude < 7 || (magnitude < 15 && exponent < 4));

  std::vector<Tick> ticks;
  constexpr double slack = 1e-9;
  const auto last = static_cast<Index>(std::floor(range.high / step + slack));
  for (auto i = static_cast<Index>(std::ceil(range.low / step - slack)); i <= last; ++i) {
    const double value = static_cast<double>(i) * step;
    ticks.push_back(
        {value, i == 0  ? "0"
                : fixed ? number(value, std::chars_format::fixed, std::max(0, -exponent))
                        : number(value, std::chars_format::scientific, magnitude - exponent)});
  }
  return ticks;
}

Panel::Panel(Axes axes, double width, double height)
    : axes_(std::move(axes)), width_(width), height_(height) {
  axes_.x = axes_.x.padded(0);
  axes_.y = axes_.y.padded(0);
  if (!axes_.equal_scale) return;
  const double scale = std::max(half_length(axes_.x) / width, half_length(axes_.y) / height);
  axes_.x = widened(axes_.x, scale * width - half_length(axes_.x));
  axes_.y = widened(axes_.y, scale * height - half_length(axes_.y));
}

double Panel::pixel_x(double x) const { return width_ * share_of(axes_.x, x); }
double Panel::pixel_y(double y) const { return height_ * (1 - share_of(axes_.y, y)); }

void Panel::line(View<const double> x, View<const double> y, const Style& style) {
  if (!x.empty()) check_lengths(x, y);
  const auto across = [&](Index i) { return pixel_x(x.empty() ? static_cast<double>(i) : x[i]); };
  const auto drawn = [&](Index i) {
    return i >= 0 && i < y.size() && std::isfinite(y[i]) && std::isfinite(across(i));
  };
  std::string steps;
  Index previous = -1;
  for (Index first = 0; first < y.size(); ++first) {
    if (!drawn(first)) continue;
    // A gap within one pixel column cannot be seen, and does not end the run.
    const double column = std::floor(across(first));
    Index last = first, lowest = first, highest = first;
    for (Index i = first + 1; i < y.size() && (!drawn(i) || std::floor(across(i)) == column); ++i) {
      if (!drawn(i)) continue;
      last = i;
      if (y[i] < y[lowest]) lowest = i;
      if (y[i] > y[highest]) highest = i;
    }
    for (const Index i : {first, std::min(lowest, highest), std::max(lowest, highest), last}) {
      if (i == previous) continue;
      steps += (i == first && !drawn(i - 1) ? 'M' : 'L') + point(across(i), pixel_y(y[i]));
      previous = i;
    }
    if (first == last && !drawn(first - 1) && !drawn(first + 1)) steps += "h0";  // A dot.
    first = last;
  }
  marks_ += path(steps, style);
}

void Panel::markers(View<const double> x, View<const double> y, double radius, const Style& style) {
  check_lengths(x, y);
  const auto columns = static_cast<Index>(width_) + 1, rows = static_cast<Index>(height_) + 1;
  std::vector<bool> taken(columns * rows);
  marks_ += "<g" + attributes(style) + ">\n";
  for (Index i = 0; i < x.size(); ++i) {
    const double across = pixel_x(x[i]), down = pixel_y(y[i]);
    if (!(across > -1 && across <= width_ && down > -1 && down <= height_)) continue;
    const Index pixel = static_cast<Index>(down) * columns + static_cast<Index>(across);
    if (!taken[pixel]) marks_ += disc(across, down, radius);
    taken[pixel] = true;
  }
  marks_ += "</g>\n";
}

void Panel::circle(double x, double y, double radius, const Style& style) {
  if (!std::isfinite(x) || !std::isfinite(y) || !std::isfinite(radius)) return;
  marks_ += "<ellipse" + attribute("cx", pixel_x(x)) + attribute("cy", pixel_y(y)) +
            attribute("rx", width_ * (radius / 2 / half_length(axes_.x))) +
            attribute("ry", height_ * (radius / 2 / half_length(axes_.y))) + attributes(style) +
            "/>\n";
}

void Panel::polygon(View<const double> x, View<const double> y, const Style& style) {
  check_lengths(x, y);
  std::string steps;
  for (Index i = 0; i < x.size(); ++i) {
    if (!std::isfinite(x[i]) || !std::isfinite(y[i])) continue;
    steps += (steps.empty() ? 'M' : 'L') + point(pixel_x(x[i]), pixel_y(y[i]));
  }
  if (!steps.empty()) marks_ += path(steps + 'Z', style);
}

void Panel::label(double x, double y, std::string_view text) {
  if (!std::isfinite(x) || !std::isfinite(y)) return;
  const std::string shown = fitted(text, width_ / 2);
  const bool left = pixel_x(x) + 7 + text_width(shown) > width_;
  const double across = pixel_x(x) + (left ? -7 : 7),
               down = pixel_y(y) + (pixel_y(y) < 20 ? 15 : -6);
  // A white outline underneath keeps the text legible over other marks. It is an element of its own
  // because some viewers ignore paint-order.
  const char* const anchor = left ? "end" : "start";
  marks_ += text_at(across, down, anchor, shown, R"( stroke="white" stroke-width="3")");
  marks_ += text_at(across, down, anchor, shown);
}

std::string Panel::frame() const {
  std::string grid, labels;
  for (const auto& [value, label] : nice_ticks(axes_.x, static_cast<int>(width_ / 100))) {
    grid += 'M' + point(pixel_x(value), 0) + 'V' + px(height_);
    labels += text_at(pixel_x(value), height_ + 15, "middle", label);
  }
  for (const auto& [value, label] : nice_ticks(
           axes_.y, static_cast<int>(axes_.equal_scale ? height_ / 100 : 2 + height_ / 80))) {
    grid += 'M' + point(0, pixel_y(value)) + 'H' + px(width_);
    labels += text_at(-6, pixel_y(value) + 4, "end", label);
  }
  const std::string size = attribute("width", width_) + attribute("height", height_);
  return path(grid, {.stroke = "#e6e6e6"}) + "<g font-size=\"11\" fill=\"#555\">\n" + labels +
         "</g>\n" + "<svg" + size + " overflow=\"hidden\">\n" + marks_ + "</svg>\n" +  //
         "<rect" + size + attributes({.stroke = "#888"}) + "/>\n" +
         text_at(0, -7, "start", fitted(axes_.title, width_ * 0.9), " font-weight=\"bold\"") +
         text_at(width_ / 2, height_ + 32, "middle", fitted(axes_.x_label, width_)) +
         text_at(-height_ / 2, 16 - margin_left, "middle",
                 fitted(axes_.y_label, height_ + margin_top), " transform=\"rotate(-90)\"");
}

Panel& Figure::add_panel(Axes axes) {
  return panels_.emplace_back(std::move(axes), layout_.panel_width, layout_.panel_height);
}

void Figure::add_legend(std::string name, Style style) {
  legend_.emplace_back(std::move(name), std::move(style));
}

std::string Figure::str() const {
  const Index columns = std::max(layout_.columns, 1);
  const double cell_width = margin_left + layout_.panel_width + margin_right;
  const double cell_height = margin_top + layout_.panel_height + margin_bottom;
  const double width = static_cast<double>(columns) * cell_width, room = width - margin_left;

  std::string body;
  double top = 6;
  if (!layout_.title.empty()) {
    body += text_at(margin_left, top += 20, "start", fitted(layout_.title, room * 0.7),
                    R"( font-size="16" font-weight="bold")");
  }
  if (!layout_.subtitle.empty()) {
    body +=
        text_at(margin_left, top += 19, "start", fitted(layout_.subtitle, room), " fill=\"#555\"");
  }
  double left = width;
  for (const auto& [name, style] : legend_) {
    if (left + 28 + text_width(name) > width) {
      left = margin_left;
      top += 20;
    }
    body += style.fill == "none" ? path('M' + point(left, top - 4) + "h20", style)
                                 : disc(left + 14, top - 4, 5, attributes(style));
    body += text_at(left + 26, top, "start", name);
    left += 46 + text_width(name);
  }
  top += 4;
  for (Index i = 0; i < std::ssize(panels_); ++i) {
    const Index row = i / columns;
    body += "<g transform=\"translate(" +
            point(static_cast<double>(i % columns) * cell_width + margin_left,
                  top + static_cast<double>(row) * cell_height + margin_top) +
            ")\">\n" + panels_[i].frame() + "</g>\n";
  }

  const Index rows = (std::ssize(panels_) + columns - 1) / columns;
  const double height = top + static_cast<double>(rows) * cell_height;
  const std::string size = attribute("width", width) + attribute("height", height);
  return "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<svg xmlns=\"http://www.w3.org/2000/svg\"" +
         size + attribute("viewBox", "0 0 " + point(width, height)) +
         R"( font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#222" stroke-linejoin="round" stroke-linecap="round">)" +
         "\n<title>" + escape(layout_.title) + "</title>\n<rect" + size + " fill=\"white\"/>\n" +
         body + "</svg>\n";
}

}  // namespace batchprox::io::svg
