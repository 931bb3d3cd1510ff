#include "io/file_format.hpp"

#include <algorithm>
#include <array>

#include "core/check.hpp"
#include "io/error.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

using namespace std::string_view_literals;

struct Format {
  // What a file opens with, and something else that its first bytes or its path hold.
  std::string_view opening, clue;
  std::string_view name;
  // The Python function that reads it, if there is one, and any other way out.
  std::string_view reader, advice = {};
};

constexpr std::string_view save_sheet = "save the sheet as CSV", unpack = "unpack it first";

// The first that fits counts, so a format that is built on another stands before it.
constexpr std::array<Format, 21> formats{{
    {"PK\3\4", ".npy", "a NumPy .npz archive", "numpy.load"},
    {"PK\3\4", ".zip", "a zip archive", {}, unpack},
    {"PK\3\4", ".ods", "an OpenDocument spreadsheet", "pandas.read_excel", save_sheet},
    {"PK\3\4", {}, "an Excel workbook (xlsx)", "pandas.read_excel", save_sheet},
    {"\xD0\xCF\x11\xE0", {}, "an Excel workbook (xls)", "pandas.read_excel", save_sheet},
    {"\x93NUMPY", {}, "a NumPy array", {}, "give it the ending .npy"},
    {"PAR1\x15", {}, "a Parquet file", "pandas.read_parquet"},
    {"ARROW1\0"sv, {}, "an Arrow (Feather) file", "pandas.read_feather"},
    {"CDF\1", {}, "a netCDF file", "xarray.open_dataset"},
    {"CDF\2", {}, "a netCDF file", "xarray.open_dataset"},
    {"CDF\5", {}, "a netCDF file", "xarray.open_dataset"},
    {"\x89HDF", ".nc", "a netCDF file", "xarray.open_dataset"},
    {"\x89HDF", {}, "an HDF5 file", "h5py.File"},
    {"MATLAB 7.3 MAT-file", {}, "a MATLAB MAT file, in HDF5", "h5py.File"},
    {"MATLAB 5.0 MAT-file", {}, "a MATLAB MAT file", "scipy.io.loadmat"},
    {"RIFF", "WAVE", "a WAV file", "scipy.io.wavfile.read"},
    {"\xFF\x42IOSEMI", {}, "a BDF recording", "mne.io.read_raw_bdf"},
    {"\x1F\x8B", {}, "compressed with gzip", {}, unpack},
    {"BZh", "1AY&SY", "compressed with bzip2", {}, unpack},
    {"\xFD\x37zXZ", {}, "compressed with xz", {}, unpack},
    {"\x28\xB5\x2F\xFD", {}, "compressed with zstd", {}, unpack},
}};

constexpr Format edf{"0       ", {}, "an EDF recording", "mne.io.read_raw_edf"};

// EDF opens with text that could be a table's, but has no line end and a date at a fixed place.
bool is_edf(std::string_view head) {
  constexpr std::size_t header_bytes = 256, date = 168;
  return head.starts_with(edf.opening) && head.size() >= header_bytes &&
         head.find_first_of("\r\n") >= header_bytes && head[date + 2] == '.' &&
         head[date + 5] == '.';
}

[[noreturn]] void refuse_format(const Format& format, std::string_view path) {
  std::string ways(format.advice);
  if (!format.reader.empty()) {
    std::string literal;
    for (const char c : path) literal.append(c == '"' || c == '\\' ? 1 : 0, '\\') += c;
    ways += detail::message(ways.empty() ? "" : ", or ", "read it in Python with ", format.reader,
                            "(\"", literal, "\") and pass the data to the batchprox package");
  }
  throw InputError(detail::message(path, " is not text: it is ", format.name, "; ", ways));
}

}  // namespace

bool is_gzip_path(std::string_view path) { return lower_case(path).ends_with(".gz"); }

std::string format_ending(std::string_view path) {
  if (is_gzip_path(path)) path.remove_suffix(3);
  const std::size_t dot = path.find_last_of("./");
  return dot == std::string_view::npos || path[dot] == '/' ? "" : lower_case(path.substr(dot));
}

void refuse_binary_input(std::string_view head, std::string_view path) {
  head = head.substr(0, 256);
  if (is_edf(head)) refuse_format(edf, path);
  for (const Format& format : formats) {
    if (!head.starts_with(format.opening)) continue;
    if (head.find(format.clue) != std::string_view::npos ||
        format_ending(path).starts_with(format.clue)) {
      refuse_format(format, path);
    }
  }
}

void refuse_foreign_output(std::string_view path) {
  static constexpr std::array foreign{
      ".xlsx"sv,  ".xlsm"sv,   ".xls"sv, ".ods"sv,     ".parquet"sv, ".pq"sv,   ".feather"sv,
      ".arrow"sv, ".nc"sv,     ".nc4"sv, ".h5"sv,      ".hdf"sv,     ".hdf5"sv, ".edf"sv,
      ".bdf"sv,   ".zarr"sv,   ".wav"sv, ".mat"sv,     ".npz"sv,     ".pkl"sv,  ".pickle"sv,
      ".pt"sv,    ".sqlite"sv, ".zip"sv, ".bz2"sv,     ".xz"sv,      ".zst"sv,  ".7z"sv,
      ".tar"sv,   ".tgz"sv,    ".png"sv, ".jpg"sv,     ".pdf"sv,     ".tif"sv,  ".tiff"sv,
      ".xml"sv,   ".html"sv,   ".shp"sv, ".gpkg"sv,    ".kml"sv,     ".kmz"sv,  ".gpx"sv,
      ".gml"sv,   ".wkb"sv,    ".fgb"sv, ".topojson"sv};
  const std::string ending = format_ending(path);
  if (std::ranges::find(foreign, ending) == foreign.end()) return;
  throw InputError(detail::message("cannot write ", path, ": batchprox does not write ", ending,
                                   " files; write .csv or .npy, and convert that"));
}

}  // namespace batchprox::io
