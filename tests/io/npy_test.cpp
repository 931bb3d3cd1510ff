// .npy and output files. The command line's tests add files that NumPy itself wrote.
#include "io/arrays/npy.hpp"

#include <gmock/gmock.h>
#include <unistd.h>

#include <cmath>
#include <filesystem>
#include <fstream>
#include <numeric>

namespace batchprox::io {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::ThrowsMessage;

template <class T = char>
NpyReader from(const std::string& dictionary, const std::vector<T>& data = {}) {
  std::string bytes = std::string("\x93NUMPY\1") + '\0' + static_cast<char>(dictionary.size()) +
                      static_cast<char>(dictionary.size() >> 8) + dictionary;
  bytes.append(reinterpret_cast<const char*>(data.data()), data.size() * sizeof(T));
  return {"a.npy", bytes};
}

std::string header(const std::string& type, const std::string& shape, bool fortran = false) {
  return "{'descr': '" + type + "', 'fortran_order': " + (fortran ? "True" : "False") +
         ", 'shape': " + shape + ", }\n";
}

TEST(Npy, WidensEveryFloat16) {
  std::vector<std::uint16_t> bits(1 << 16);
  std::iota(bits.begin(), bits.end(), 0);
  const auto values = from(header("<f2", "(65536,)"), bits).read_all<double>();
  for (const int half : bits) {
    const int exponent = half >> 10 & 31;
    const int fraction = half & 1023;
    if (exponent == 31) {
      ASSERT_TRUE(fraction == 0 ? std::isinf(values[half]) : std::isnan(values[half])) << half;
    } else {
      ASSERT_EQ(std::abs(values[half]),
                std::ldexp(fraction + (exponent > 0 ? 1024 : 0), std::max(exponent, 1) - 25));
    }
    ASSERT_EQ(std::signbit(values[half]), half >= 0x8000) << half;
  }
}

TEST(Npy, ReadsAnyPartOfAFortranArray) {
  // Few rows are read through; many are read column by column, in several tiles.
  for (const Index rows : {1, 3, 6000}) {
    std::vector<float> stored;
    for (Index k = 0; k < 7; ++k) {
      for (Index j = 0; j < 3; ++j) {
        for (Index i = 0; i < rows; ++i) {
          const auto place = static_cast<float>(2 * ((i * 3 + j) * 7 + k));
          stored.insert(stored.end(), {place, place + 1});
        }
      }
    }
    const NpyReader reader = from(header("<c8", shape_text({rows, 3, 7}), true), stored);
    for (const Index first : {Index{0}, Index{5}, reader.size() / 2, reader.size() - 1}) {
      for (const Index count : {Index{1}, (reader.size() - first) / 3, reader.size() - first}) {
        std::vector<float> part(count);
        std::vector<float> expected(count);
        std::iota(expected.begin(), expected.end(), first);
        reader.read(first, part);
        EXPECT_TRUE(part == expected) << rows << " rows, " << count << " from " << first;
      }
    }
  }
}

TEST(Npy, ReadsTheHeadersOfOtherWriters) {
  const auto reader = from(R"({"shape":(2L,1L),"fortran_order":False,"descr":"=i2"})",
                           std::vector<std::int16_t>{-3, 4});
  EXPECT_THAT(reader.shape(), testing::ElementsAre(2, 1));
  EXPECT_THAT(reader.read_all<Index>(), testing::ElementsAre(-3, 4));
}

TEST(Npy, RefusesFaultyHeaders) {
  std::string many = "(";
  for (int i = 0; i < 65; ++i) many += "1,";
  const std::vector<std::pair<std::string, const char*>> cases = {
      {header("<f4", "(1000000000000000,)"), "is cut off"},
      {header("<f4", "(4294967296, 4294967296)"), "too large"},
      {header("<f4", "(0, 4294967296, 4294967296)"), "too large"},
      {header("<f4", "(99999999999999999999,)"), "not a count"},
      {header("<f4", "(-1,)"), "not a count"},
      {header("<f4", many + ")"), "more than 64 dimensions"},
      {header("<f3", "()"), "element type '<f3'"},
      {header("", "()"), "element type ''"},
      {"{'descr': '<f4', 'shape': ()}", "missing"},
      {"{'shape': (), 'shape': ()}", "repeated"},
      {"{'descr", "damaged"},
      {"", "damaged"}};
  for (const auto& faulty : cases) {
    EXPECT_THAT([&] { from(faulty.first); }, ThrowsMessage<InputError>(HasSubstr(faulty.second)))
        << faulty.first;
  }
}

TEST(Npy, RefusesAFileCutOffAnywhere) {
  const std::string whole = npy_preamble(npy_type<float>(), {2}) + std::string(8, '\0');
  EXPECT_EQ(NpyReader("a.npy", whole).size(), 2);
  for (std::size_t length = 1; length < whole.size(); ++length) {
    EXPECT_THAT([&] { NpyReader("a.npy", whole.substr(0, length)); },
                ThrowsMessage<InputError>(HasSubstr("a.npy is cut off")));
  }
}

class OutputFiles : public testing::Test {
 protected:
  OutputFiles() {
    fs::create_directory(folder);
    std::ofstream(first) << "earlier";
  }
  ~OutputFiles() override { fs::remove_all(folder); }

  static std::string content(const fs::path& path) {
    std::string word;
    std::ifstream(path) >> word;
    return word;
  }
  [[nodiscard]] Index files() const { return std::distance(fs::directory_iterator(folder), {}); }

  fs::path folder = fs::temp_directory_path() / ("batchprox-outputs-" + std::to_string(::getpid()));
  fs::path first = folder / "first";
  fs::path second = folder / "second";
};

TEST_F(OutputFiles, LeaveNothingWithoutACommit) {
  OutputFile(first).write("new");
  EXPECT_EQ(content(first), "earlier");
  EXPECT_EQ(files(), 1);
}

TEST_F(OutputFiles, AreAllTakenBackIfOneCannotBeNamed) {
  {
    OutputFile one(first);
    OutputFile two(second);
    one.write("new");
    fs::create_directory(second);
    EXPECT_THROW(OutputFile::commit_together({&one, &two}), SystemError);
  }
  EXPECT_EQ(content(first), "earlier");
  EXPECT_EQ(files(), 2);
}

TEST_F(OutputFiles, KeepLinksAndPermissions) {
  const auto owner_only = fs::perms::owner_read | fs::perms::owner_write;
  fs::permissions(first, owner_only);
  fs::create_symlink("first", second);
  OutputFile file(second);
  file.write("new");
  file.commit();
  EXPECT_TRUE(fs::is_symlink(second));
  EXPECT_EQ(content(first), "new");
  EXPECT_EQ(fs::status(first).permissions(), owner_only);
  EXPECT_EQ(files(), 2);
}

TEST_F(OutputFiles, RefuseASecondWriter) {
  OutputFile file(first);
  file.write("new");
  EXPECT_THAT([&] { OutputFile{first}; }, ThrowsMessage<InputError>(HasSubstr("another run")));
  file.commit();
  EXPECT_EQ(content(first), "new");
}

}  // namespace
}  // namespace batchprox::io
