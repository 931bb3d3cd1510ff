#include "io/tables/table.hpp"

#include <gmock/gmock.h>

#include <bit>
#include <cmath>
#include <random>

#include "io/text_file.hpp"
#include "support/support.hpp"

namespace batchprox::io {
namespace {

using namespace std::string_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::ThrowsMessage;
using Indices = std::vector<Index>;
using Values = std::vector<double>;

Table parse(const std::string& text, const TableOptions& options = {}) {
  return Table::parse(text, "f.csv", options);
}

// Each column's name, then its values if it is a signal or else its kind: "t:axis|y=1 2 nan".
std::string digest(const Table& table) {
  std::ostringstream out;
  out.precision(12);
  for (Index c = 0; c < std::ssize(table.columns()); ++c) {
    const Column& column = table.columns()[c];
    out << (c > 0 ? "|" : "") << (column.named ? column.name : "");
    out << std::array{"=", ":axis", ":index", ":text", ":empty"}[static_cast<int>(column.kind)];
    if (column.kind != ColumnKind::signal) continue;
    const char* space = "";
    for (const double value : table.numbers(c)) out << std::exchange(space, " ") << value;
  }
  return out.str();
}

struct Case {
  const char* name;
  std::string text, expected;
  TableOptions options = {};
};

void PrintTo(const Case& given, std::ostream* out) { *out << given.name; }

const std::string clean = "a,b\n1.5,-2\n3,4.25\n";
const std::string named = "a=1.5 3|b=-2 4.25";
const std::string unnamed = "=1.5 3|=-2 4.25";

class TableReads : public testing::TestWithParam<Case> {};

TEST_P(TableReads, AndWritesBackInItsLayout) {
  const Case& given = GetParam();
  const Table table = parse(given.text, given.options);
  ASSERT_EQ(digest(table), given.expected);

  const Indices signals = table.columns_of(ColumnKind::signal);
  Values values = table.numbers(signals);
  EXPECT_EQ(table.rewritten(signals, values), given.text);
  for (double& value : values) value = std::isnan(value) ? 0.1 : value / 7 + 0.01;
  EXPECT_EQ(parse(table.rewritten(signals, values), given.options).numbers(signals), values);
}

const std::vector<Case> readable{
    {"Clean", clean, named},
    {"NoLastLineEnd", "a,b\n1.5,-2\n3,4.25", named},
    {"CrLf", "a,b\r\n1.5,-2\r\n3,4.25\r\n", named},
    {"Cr", "a,b\r1.5,-2\r3,4.25\r", named},
    {"Utf8Mark", "\uFEFF" + clean, named},
    {"Utf16", encode("\uFEFF" + clean, "UTF-16LE"), named},
    {"Utf16Unmarked", encode(clean, "UTF-16BE"), named, {.encoding = "UTF-16BE"}},
    {"CodePage", "\xB5V,\x80\n1.5,-2\n3,4.25\n", "\xB5V=1.5 3|\x80=-2 4.25"},
    {"GivenEncoding", "\xA3\n1\n", "Ł=1", {.encoding = "windows-1250"}},
    {"Semicolons", "sep=;\na;b\n1,5;-2\n3;4,25\n", named},
    {"Tabs", "a\tb\n1,5\t-2\n3\t4,25\n", named},
    {"Blanks", "  a    b\n  1.5 \t-2 \n  3  4.25\n", named},
    {"BlanksAndDecimalCommas", "a b\n1,5 -2\n3 4,25\n", named},
    {"BlanksInNames", "a (V) b (g)\n1 2\n", "a (V)=1|b (g)=2"},
    {"AlignedNames", "left arm  right arm\n1  2\n", "left arm=1|right arm=2"},
    {"Padding", "a, b\n1.5 , -2\n 3,\t4.25\n", named},
    {"Quotes", "\"a\",\"b\"\n\"1.5\",\"-2\"\n\"3\",\"4.25\"\n", named},
    {"QuotedDecimalCommas", "a,b\n\"1,5\",-2\n3,\"4,25\"\n", named},
    {"QuotedText", "\"a \"\"x\"\", y\",b\n1,\"p,\nq\"\n2,5\" nail\n", "a \"x\", y=1 2|b:text"},
    {"NoHeader", "1.5,-2\n3,4.25\n", unnamed},
    {"TitleWithoutHeader", "Run 5 of 7\n1.5,-2\n3,4.25\n", unnamed},
    {"Titles", "My \"data\nRate,250\n\n" + clean, named},
    {"PaddedTitle", "Report,\n,\n" + clean, named},
    {"Comments", "# one\n% two, 3\na,b\n1.5,-2\n#7,8\n3,4.25\n", named},
    {"HeaderInComment", "# a b\n1.5 -2\n3 4.25\n", named},
    {"MarksInLabels", "id,v\n#1,5\n#2,3\n", "id:text|v=5 3"},
    {"EmptyRows", "\na,b\n\n1.5,-2\n,\n  \n3,4.25\n\n", named},
    {"Ruler", "a    b\n---  ---\n1.5  -2\n3    4.25\n", named},
    {"Footers", clean + "Total,2.25\n\nExported today\n", named},
    {"TrailingDelimiters", "a,b\n1.5,-2,\n3,4.25,\n", named},
    {"UnitRow", "a,b\nmV,[g]\n1,2\n", "a (mV)=1|b [g]=2"},
    {"Missing", "a,b\nNA,\n1,nan\n,2\n#N/A,3\n", "a=nan 1 nan nan|b=nan nan 2 3"},
    {"MissingInOneColumn", "a\n1\n\"\"\n3\n", "a=1 nan 3"},
    {"GivenMissing", "a\n1\n-999.0\nbad\n", "a=1 nan nan", {.missing = {"-999", "bad"}}},
    {"Spellings", "a\n+1\n\u22122\n.5\n1E2\n1.5D+01\n", "a=1 -2 0.5 100 15"},
    {"Thousands", "a;b\n1.234,5;1 000\n2,5;12'345\n", "a=1234.5 2.5|b=1000 12345"},
    {"QuotedThousands", "a,b\n\"1,234\",0.5\n", "a=1234|b=0.5"},
    {"MarksByColumn", "a;b\n1.5;-2\n3;4,25\n", named},
    {"IntegersAfterCommaAndSpace", "1, 2\n3, 4.5\n", "=1 3|=2 4.5"},
    {"UnitsTwice", "a (V),x_km\nV,km\n1,2\n", "a (V)=1|x_km=2"},
    {"OneColumnWithDecimalCommas", "a\n1,5\n2,05\n", "a=1.5 2.05"},
    {"GivenDecimalComma", "a\n1,5\n2,5\n", "a=1.5 2.5", {.decimal = ','}},
    {"TwoIntegerColumns", "100,100\n100,200\n", "=100 100|=100 200"},
    {"PandasIndex", ",0,1\n0,5,6\n1,3,8\n2,4,1\n3,9,2\n", ":index|0=5 3 4 9|1=6 8 1 2"},
    {"PandasNames", "0,1,2\n0.5,1.5,2.5\n", "0=0.5|1=1.5|2=2.5"},
    {"RowNames", "\"a\" \"b\"\n\"p\" 1.5 -2\n\"q\" 3 4.25\n", ":text|" + named},
    {"NumbersAsNames", "Wavelength,1,2\n400,5,6\n402,3,4\n", "Wavelength=400 402|1=5 3|2=6 4"},
    {"NumbersAsNamesOverClock", "Time,1\n12:00,5.5\n12:01,3\n", "Time:text|1=5.5 3"},
    {"GivenHeader", "400,402\n1.5,2\n", "400=1.5|402=2", {.header = 1}},
    {"GivenNoHeader", "0,1,2\n0.5,1.5,2.5\n", "=0 0.5|=1 1.5|=2 2.5", {.header = 0}},
    {"GivenSkip", "7,8\n" + clean, named, {.skip = 1}},
    {"Kinds", "ID,TIME,note,reaction time,e\n7,0,p,3,\n2,1,q,1,\n5,3,r,2,\n",
     "ID:index|TIME=0 1 3|note:text|reaction time=3 1 2|e:empty"},
    {"UnitsInComment", "#a b\n#mV g\n1 2\n", "a (mV)=1|b (g)=2"},
    {"Rows",
     "name,brix,400,402,404,class\np,9,1,5,2,x\nq,8,7,3,4,y\n",
     "name:axis|p=1 5 2|q=7 3 4",
     {.rows = true}},
    {"SectionTitles", "a,b\n1) Hold\n1.5,-2\n2) Ramp\n3,4.25\n", named},
    {"SectionTitlesBetweenBlanks", "a b\n1.5 -2\nstep 2 of the run\n3 4.25\n", named},
    {"HeaderAgain", "a,b\n1.5,-2\na,b\n3,4.25\n", named},
    {"LabelWithoutNumbers", "who,v\nAnn,1\nBob,\nCid,2\n", "who:text|v=1 nan 2"},
    {"FirstRowWithoutNumbers", "who,v\nAnn,NA\nBob,1\nCid,2\n", "who:text|v=nan 1 2"},
    {"FirstDateWithoutNumbers", "day,v\n2020-01-01,\n2020-01-02,1\n", "day:text|v=nan 1"},
    {"DashesAsSomeUnits", "who,v\n,-\nAnn,1\n", "who:text|v=1"},
    {"ZerosInTitle", "Device\0\0\0\0\n"s + clean, named},
    {"DashesAsUnits", "a,b\n-,-\n1.5,-2\n3,4.25\n", named},
    {"SettingsAboveTwoColumns", "Name,Test\nUnit,V\n" + clean, named},
    {"NamesAboveUnitsAndMore", "a,b,c\nV,kg,m/s\nSmp,Avg,Max\n1,2,3\n",
     "a (V)=1|b (kg)=2|c (m/s)=3"},
    {"RateAndLabelsAboveNames", "Run,,,\n120,,,\nheel,,toe,\nP,Q,P,Q\n1,2,3,4\n",
     "heel P=1|heel Q=2|toe P=3|toe Q=4"},
    {"HeaderShortOfOneName", "Date,a\n2020-01,1,2\n2020-02,3,4\n", "Date:text|a=1 3|=2 4"},
    {"RowsWithoutLabels", "1.5,3\n-2,4.25\n", unnamed, {.rows = true}},
};
INSTANTIATE_TEST_SUITE_P(, TableReads, testing::ValuesIn(readable),
                         testing::PrintToStringParamName());

class TableRefuses : public testing::TestWithParam<Case> {};

TEST_P(TableRefuses, NamingTheCause) {
  EXPECT_THAT([] { digest(parse(GetParam().text, GetParam().options)); },
              ThrowsMessage<InvalidArgument>(testing::ContainsRegex(GetParam().expected)));
}

const std::vector<Case> unreadable{
    {"Empty", "\n", "f.csv is empty"},
    {"HeaderAlone", "a,b\n", "no row of numbers"},
    {"Workbook", "PK\3\4rest", "save the sheet as CSV"},
    {"Binary", "a,b\n1,2\n3,4\n5,6\0\n"s, "line 4 holds a zero byte"},
    {"CutUtf16", encode("\uFEFFa\n1\n", "UTF-16LE") + "2", "line 3 is not valid UTF-16LE"},
    {"Utf16Unmarked", encode(clean, "UTF-16LE"), "zero byte.*--encoding"},
    {"UnknownEncoding", clean, "--encoding \"runes\"", {.encoding = "runes"}},
    {"ShortRow", clean + "5\n6,7\n", "line 4 has 1 cell where the table has 2"},
    {"ShortLastRow", clean + "5", "line 4 has 1 cell"},
    {"ShortFirstRow", "a,b,c\n1,2\n1,2,3\n", "line 2 has 2 cells"},
    {"LongRow", clean + "5,6,7\n", "line 4 has 3 cells"},
    {"Slip", clean + "5,6O\n", "line 4, column 2 ..b..: .6O. is not a finite number"},
    {"SlipInFirstRow", "a,b\nl,2\n3,4\n5,6\n", "line 2, column 1"},
    {"SlipWithoutHeader", "1,2x\n3,4\n5,6\n", "line 1, column 2.*--header"},
    {"Infinity", clean + "1e999,1\n", "line 4, column 1"},
    {"TextInPlaceOfARow", clean + "fault,fault\n5,6\n", "line 4"},
    {"AnotherDelimiter", clean + "5;6\n7,8\n", "line 4"},
    {"ShortLabelledRow", "who,a,b\nAnn,1,2\nBobby,3\nCid,4,5\n", "line 3 has 2 cells"},
    {"Parquet", "PAR1\x15rest", "Parquet file.*pandas.read_parquet..f.csv"},
    {"NetCdf", "CDF\1rest", "netCDF.*xarray.open_dataset"},
    {"Hdf5", "\x89HDF\r\n", "HDF5.*h5py.File"},
    {"Wav", "RIFF1234WAVEfmt ", "WAV.*wavfile.read"},
    {"Mat", "MATLAB 5.0 MAT-file, Platform", "MAT file.*loadmat"},
    {"Npz", "PK\3\4....arr_0.npy", "npz.*numpy.load"},
    {"Edf", "0" + std::string(167, ' ') + "01.02.24" + std::string(80, ' '), "EDF.*read_raw_edf"},
    {"OneColumnOrTwo", "a\n1,5\n2,5\n", "line 2, column 1.*--decimal comma.*--delimiter comma"},
    {"DecimalsOrThousands", "a\tb\n1\t1,234\n", "line 2, column 2.*--decimal"},
    {"BothMarks", "a;b\n1,5;2\n3.5;4\n", "line 2, column 1.*line 3.*--decimal"},
    {"SpreadsheetError", clean + "#DIV/0!,1\n", "line 4, column 1"},
    {"SpreadsheetErrorFirst", "a\n#DIV/0!\n1\n2\n", "line 2, column 1"},
    {"CommentsAndHeaderAlone", "%Rate = 8\nIndex, Channel 0 (V), Channel 1\n", "no row of numbers"},
    {"HeaderTooLong", clean, "--header 3 leaves no rows", {.header = 3}},
    {"DigitAsDelimiter", clean, "--delimiter", {.delimiter = '5'}},
};
INSTANTIATE_TEST_SUITE_P(, TableRefuses, testing::ValuesIn(unreadable),
                         testing::PrintToStringParamName());

TEST(Table, FindsADecimalCommaFarDownTheFile) {
  std::string text = "a;b\n";
  for (int row = 0; row < 20000; ++row) text += "1;2\n";
  EXPECT_EQ(parse(text + "1;2,125\n").numbers(1).back(), 2.125);
}

TEST(Table, LongFilesReadTheSameWhereverTheyAreCut) {
  for (const std::string rest : {"x\r\n", "x\r", "x\n\n# note\n", "\"x\n7,y\n8,\"\n"}) {
    std::string text = "v,note\n";
    Values expected;
    for (int row = 0; row < 70000; ++row) {
      expected.push_back(row % 97);
      text += std::to_string(row % 97) + ',' + rest;
    }
    EXPECT_EQ(parse(text + "The end\n").numbers(0), expected);
    EXPECT_THAT([&] { parse(text + "5;6\n" + text.substr(7)); },
                ThrowsMessage<InvalidArgument>(HasSubstr("5;6")));
    EXPECT_EQ(parse(text + "pause\n" + text.substr(7)).rows(), 140000);
  }
}

TEST(Table, TellsOfItsGuesses) {
  EXPECT_THAT(parse(clean).notes(), testing::IsEmpty());
  EXPECT_THAT(parse("a,b\n1,2.5 km\n").notes(), ElementsAre(HasSubstr("move the unit")));
  EXPECT_THAT(parse("a,b\n1,00M\n2,00R\n3,JFK\n").notes(), testing::IsEmpty());
  EXPECT_TRUE(parse("1,5\n2,5\n").may_be_one_column());
  EXPECT_THAT(parse(clean + "pause\n5,6\n").notes(), ElementsAre(HasSubstr("line 4")));
  EXPECT_THAT(parse(clean + "End\n").notes(), ElementsAre(HasSubstr("line 4")));
}

TEST(Table, SelectsByNameInAnyCasePositionAndRange) {
  const Table table = parse("Time (s);Żar;x-y;7;a;A;p,q\n1;2;3;4;5;6;7\n");
  EXPECT_THAT(table.select("time, żAR,X-Y,\"7\",A", "--columns"), ElementsAre(0, 1, 2, 3, 5));
  EXPECT_THAT(table.select("7,2-4", "--columns"), ElementsAre(6, 1, 2, 3));
  EXPECT_THAT(table.select("time-2,6-", "--columns"), ElementsAre(0, 1, 5, 6));
  EXPECT_EQ(table.find("p,q", "--time"), 6);
  for (const auto& [list, cause] : {std::pair{"zz", "has no column \"zz\"; its columns are 1 to 7"},
                                    {"0", "has no column"},
                                    {"2-9", "has no column"},
                                    {"3-2", "backwards"},
                                    {"1,time", "twice"}}) {
    const std::string words = list;
    EXPECT_THAT([&] { (void)table.select(words, "--columns"); },
                ThrowsMessage<InvalidArgument>(HasSubstr(cause)));
  }
  EXPECT_THAT(
      [] { (void)parse("v,v\n1,2\n").find("v", "--time"); },
      ThrowsMessage<InvalidArgument>(HasSubstr("--time: \"v\" names both columns 1 and 2")));
}

TEST(Table, TakesUnitsFromNames) {
  const Table table = parse("Gyro X (deg/s),U [mV],x_km,acc_v\n1,2,3,4\n");
  std::string parts;
  for (const Column& column : table.columns()) parts += column.quantity + ':' + column.unit + '|';
  EXPECT_EQ(parts, "Gyro X:deg/s|U:mV|x:km|acc_v:|");
}

TEST(Table, ChangesOnlyTheChosenCells) {
  const Table table =
      parse("% note\r\nt; y ;who\r\n0,10; \"1,0\" ;\"a;b\"\r\n\r\n0,20;;c\r\n0,30;7,00;d");
  EXPECT_EQ(table.rewritten(Indices{1}, std::vector<float>{0.1F, -2.5F, 7}),
            "% note\r\nt; y ;who\r\n0,10; \"0,1\" ;\"a;b\"\r\n\r\n0,20;-2,5;c\r\n0,30;7,00;d");
  EXPECT_EQ(table.text(0, 2), "a;b");
  EXPECT_EQ(table.where(1, 1), "f.csv, line 5, column 2 (\"y\")");
}

TEST(Table, NewTablesKeepEveryBitAndName) {
  const std::vector<std::string> names{"# a,\"b\"", "c\nd"};
  std::mt19937_64 random(1);
  Values values(400);
  for (double& value : values) value = std::bit_cast<double>(random() & ~(std::uint64_t{1} << 52));
  const Table table = parse(format_table(names, values));
  EXPECT_EQ(table.numbers(Indices{0, 1}), values);
  EXPECT_EQ(table.columns()[0].name, names[0]);
  EXPECT_EQ(table.columns()[1].name, names[1]);
}

TEST(Table, NumbersRoundAsStrtodDoes) {
  std::mt19937_64 random(1);
  std::string text;
  Values expected;
  for (int row = 0; row < 40000; ++row) {
    std::string cell = std::to_string(random()).substr(0, 20 - random() % (row % 2 == 0 ? 5 : 20));
    cell.insert(random() % (cell.size() + 1), ".").insert(0, random() % 2, '-');
    expected.push_back(std::stod(cell));
    text += cell + '\n';
  }
  EXPECT_EQ(parse(text).numbers(0), expected);
}

TEST(Table, ReadsRealFiles) {
  struct File {
    const char* name;
    bool transposed;
    Index rows, numeric;
    const char* column;
    double first_value;
  };
  if (!test::data_file("")) GTEST_SKIP() << "BATCHPROX_DATA is not set";
  for (const File& file : std::vector<File>{
           {"signals/ecg_ptb.csv", false, 10000, 16, "i", -0.2445},
           {"signals/imu_xio.csv", false, 4000, 10, "Gyroscope X (deg/s)", 0.01644619},
           {"signals/nir_abs_plastic.csv", false, 228, 501, "\"0\"", 1454},
           {"signals/nir_honey.csv", true, 450, 166, "1.5% GLU (G) a", -3.97e-2},
           {"signals/eeg_openbci.txt", false, 2500, 23, "EXG Channel 0", 61379.36},
           {"points/poland_towns.csv", false, 327, 4, "x_km", 98.99},
           {"points/drezner_100.csv", false, 100, 2, "x", 0.00097},
           {"points/drezner_1000.csv", false, 1000, 2, "x", 0.00097},
           {"whittaker/nmr_with_weights_and_x.csv", false, 1024, 4, "column 2", -12.06249},
           {"whittaker/output_only_y_2e4_2.csv", false, 1024, 1, "column 1", -10.3616134362783}}) {
    SCOPED_TRACE(file.name);
    const Table table =
        Table::read(test::data_file(file.name).value_or(""), {.rows = file.transposed});
    EXPECT_EQ(table.rows(), file.rows);
    EXPECT_EQ(std::ssize(table.columns_of(ColumnKind::signal)), file.numeric);
    EXPECT_EQ(table.numbers(table.select(file.column, "--columns"))[0], file.first_value);
  }
}

}  // namespace
}  // namespace batchprox::io
