// Matrix Market, the limits of the text readers, and SVG.
#include <gmock/gmock.h>
#include <unistd.h>

#include <cmath>
#include <fstream>

#include "io/arrays/matrix_market.hpp"
#include "io/plots/svg.hpp"
#include "io/tables/table.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using namespace std::string_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using Values = std::vector<double>;

template <class Call>
std::string refusal(Call call) {
  try {
    (void)call();
  } catch (const InvalidArgument& error) {
    return error.what();
  }
  return "accepted";
}

CsrMatrix matrix(const std::string& rest) {
  return parse_matrix_market("%%MatrixMarket matrix " + rest, "m.mtx");
}

Values dense(const CsrMatrix& sparse) {
  Values values(sparse.rows * sparse.columns);
  for (Index row = 0; row < sparse.rows; ++row) {
    for (Index i = sparse.row_offsets[row]; i < sparse.row_offsets[row + 1]; ++i) {
      values[row * sparse.columns + sparse.column_indices[i]] = sparse.values[i];
    }
  }
  return values;
}

TEST(MatrixMarket, SortsAndSumsCoordinates) {
  const CsrMatrix read = matrix(
      "Coordinate REAL general\r\n% note\r\n\r\n3 4 4\r\n3 2 1\r\n1 4 -2e0\r\n 1\t1 +.5\r\n3 2 2");
  EXPECT_EQ(read.columns, 4);
  EXPECT_THAT(read.row_offsets, ElementsAre(0, 2, 2, 3));
  EXPECT_THAT(read.column_indices, ElementsAre(0, 3, 1));
  EXPECT_THAT(read.values, ElementsAre(0.5, -2, 3));
}

TEST(MatrixMarket, ExpandsEveryStorage) {
  EXPECT_EQ(dense(matrix("array real general\n2 3\n1\n2\n3\n0\n5\n6\n")),
            (Values{1, 3, 5, 2, 0, 6}));
  EXPECT_EQ(dense(matrix("array integer symmetric\n2 2\n1\n2\n3\n")), (Values{1, 2, 2, 3}));
  EXPECT_EQ(dense(matrix("array real skew-symmetric\n3 3\n1\n2\n3\n")),
            (Values{0, -1, -2, 1, 0, -3, 2, 3, 0}));
  EXPECT_EQ(dense(matrix("coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n")), (Values{1, 1, 1, 0}));
}

TEST(MatrixMarket, RefusesFaultsByLine) {
  for (const auto& fault : std::vector<std::pair<std::string, std::string>>{
           {"coordinate complex general\n", "line 1: the field \"complex\""},
           {"coordinate real general\n", "expected the numbers of rows"},
           {"coordinate real general\n2 2 1\n0 1 1\n",
            "line 3: the row \"0\" must be a whole number from 1 to 2"},
           {"coordinate real general\n2 2 1\n1 1 nan\n", "line 3: \"nan\" must be a finite number"},
           {"coordinate real general\n2 2 1\n1 1 1,500\n", "decimal point"},
           {"coordinate real general\n2 2 2\n1 1 1\n", "ends after 1 of its 2 entries"},
           {"coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "line 4: there are more"},
           {"coordinate real general\n1 1 2\n1 1 1e308\n1 1 1e308\n", "overflow"},
           {"coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "one triangle"},
           {"coordinate real general\n2 2 1000000000000000\n", "only 0 bytes follow"},
           {"coordinate real general\n2000000000 2 0\n", "empty rows"},
           {"array real general\n2147483647 2147483647\n1\n", "only 2 bytes follow"}}) {
    EXPECT_THAT(refusal([&] { return matrix(fault.first); }), HasSubstr(fault.second));
  }
}

TEST(TextLimits, RefuseAFileBeforeItIsReadWhole) {
  const std::string path = testing::TempDir() + "batchprox_limits_" + std::to_string(getpid());
  const auto refusal_of = [&](const std::string& head) {
    std::ofstream(path) << head;
    std::filesystem::resize_file(path, 1 << 29);  // The rest is a hole, which takes no disk.
    return refusal([&] { return Table::read(path); });
  };
  EXPECT_THAT(refusal_of("a\n" + std::string(8192, '1')),
              HasSubstr("line 2 is longer than the limit"));
  EXPECT_THAT(refusal_of(std::string(max_columns, ',') + '\n'),
              HasSubstr("limit of 2000000 columns"));
  std::string prose;
  while (prose.size() < max_line_bytes / 8) prose += "no number in this line\n";
  EXPECT_THAT(refusal_of(prose), HasSubstr("limit of 1000 lines"));
  std::filesystem::remove(path);
  EXPECT_THAT(refusal([&] { return Table::read(path); }), HasSubstr("No such file"));
  EXPECT_THAT(refusal([] { return Table::read(testing::TempDir()); }), HasSubstr("directory"));
}

TEST(TextLimits, BoundTheTitle) {
  std::string title;
  for (Index line = 0; line <= max_title_lines; ++line) title += "words\n";
  EXPECT_THAT(refusal([&] { return Table::parse(title + "1\n", "f"); }), HasSubstr("--skip"));
  EXPECT_EQ(Table::parse(title + "1\n", "f", {.skip = max_title_lines}).rows(), 1);
}

TEST(Svg, KeepsAnyBytesAsText) {
  EXPECT_EQ(svg::escape("<a b=\"c\">&Żµ😀"), "&lt;a b=&quot;c&quot;&gt;&amp;Żµ😀");
  EXPECT_EQ(svg::escape("\0\x1B\xFF\xEF\xBF\xBF\xC3"s), "\uFFFD\uFFFD\uFFFD\uFFFD\uFFFD");
  EXPECT_EQ(svg::escape("\xED\xA0\x80"), "\uFFFD\uFFFD\uFFFD");  // A surrogate.

  const std::string name = "</text><b>";
  svg::Figure figure({.title = name, .subtitle = name});
  figure.add_legend(name, {.stroke = name});
  figure.add_panel({.title = name, .x_label = name, .y_label = name}).label(0, 0, name);
  EXPECT_THAT(figure.str(), testing::Not(HasSubstr("<b>")));
}

TEST(Svg, TicksAreRoundAndDistinctAtAnyScale) {
  const auto labels = [](svg::Range range) {
    std::string all;
    for (const svg::Tick& tick : svg::nice_ticks(range, 4)) all += tick.label + ' ';
    return all;
  };
  EXPECT_EQ(labels({-0.21, 0.6}), "-0.2 0 0.2 0.4 0.6 ");
  EXPECT_EQ(labels({5e6, 5e6 + 2}), "5000000.0 5000000.5 5000001.0 5000001.5 5000002.0 ");
  EXPECT_EQ(labels({0, 4e-9}), "0 1e-09 2e-09 3e-09 4e-09 ");
  EXPECT_EQ(labels({-1.7e308, 1.7e308}), "-1e+308 0 1e+308 ");
  EXPECT_EQ(labels({20, 20}), "19.0 19.5 20.0 20.5 21.0 ");
  EXPECT_EQ(labels({}), "0 0.2 0.4 0.6 0.8 1.0 ");
}

TEST(Svg, LongSeriesStaySmallAndKeepTheirSpikes) {
  Values y(200'000);
  y[100'001] = 1;
  svg::Figure figure({.panel_width = 100, .panel_height = 50});
  figure.add_panel({.x = {0, 2e5}, .y = {0, 1}}).line({}, y, {});
  EXPECT_LT(figure.str().size(), 5000U);
  EXPECT_THAT(figure.str(), HasSubstr("L50 0L"));
}

TEST(Svg, LinesBreakAtGapsAndMapsKeepCirclesRound) {
  svg::Figure figure({.panel_width = 400, .panel_height = 100});
  figure.add_panel({.x = {0, 4}, .y = {0, 1}}).line({}, Values{0, 1, NAN, 1, NAN}, {});
  figure.add_panel({.x = {0, 1}, .y = {0, 1}, .equal_scale = true}).circle(0.5, 0.5, 0.25, {});
  EXPECT_THAT(figure.str(), HasSubstr("\"M0 100L100 0M300 0h0\""));
  EXPECT_THAT(figure.str(), HasSubstr(R"(cx="200" cy="50" rx="25" ry="25")"));
}

}  // namespace
}  // namespace batchprox::io
