// Reading a CSV file that is in the page cache, from its path to its columns of numbers.
#include <benchmark/benchmark.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cmath>
#include <fstream>
#include <random>

#include "io/tables/table.hpp"

namespace {

using batchprox::Index;
namespace io = batchprox::io;

constexpr Index columns = 16, rows = 250'000;

// Writes noise with `decimals` places, and returns the values written, column after column.
std::vector<double> write_table(const std::filesystem::path& path, int decimals, char delimiter,
                                char decimal) {
  std::vector<double> values(columns * rows);
  std::mt19937_64 random(1);
  std::normal_distribution<double> noise;
  std::ofstream file(path);
  for (Index c = 0; c < columns; ++c) file << "lead" << c << (c + 1 < columns ? delimiter : '\n');
  for (Index row = 0; row < rows; ++row) {
    for (Index c = 0; c < columns; ++c) {
      std::array<char, 32> cell{};
      char* end =
          std::to_chars(cell.begin(), cell.end(), noise(random), std::chars_format::fixed, decimals)
              .ptr;
      std::from_chars(cell.begin(), end, values[c * rows + row]);
      *(end - decimals - 1) = decimal;
      *end++ = c + 1 < columns ? delimiter : '\n';
      file.write(cell.data(), end - cell.data());
    }
  }
  return values;
}

void read_table(benchmark::State& state, int decimals, char delimiter, char decimal) {
  const auto path =
      std::filesystem::temp_directory_path() / ("batchprox_bench_" + std::to_string(getpid()));
  const auto read = [&] {
    const io::Table table = io::Table::read(path);
    return table.numbers(table.columns_of(io::ColumnKind::signal));
  };
  if (const auto written = write_table(path, decimals, delimiter, decimal); read() != written) {
    state.SkipWithError("the values read are not those written");
  }
  for ([[maybe_unused]] auto iteration : state) benchmark::DoNotOptimize(read());
  const auto bytes = static_cast<double>(std::filesystem::file_size(path));
  state.counters["MB"] = {bytes / 1e6, benchmark::Counter::kIsIterationInvariantRate};
  std::filesystem::remove(path);
}

void settings(benchmark::internal::Benchmark* run) {
  run->Iterations(5)->UseRealTime()->Unit(benchmark::kMillisecond);
}

BENCHMARK_CAPTURE(read_table, 4_decimals, 4, ',', '.')->Apply(settings);
BENCHMARK_CAPTURE(read_table, 8_decimals, 8, ',', '.')->Apply(settings);
BENCHMARK_CAPTURE(read_table, 16_decimals, 16, ',', '.')->Apply(settings);
BENCHMARK_CAPTURE(read_table, 4_decimals_after_comma, 4, ';', ',')->Apply(settings);

}  // namespace

BENCHMARK_MAIN();
