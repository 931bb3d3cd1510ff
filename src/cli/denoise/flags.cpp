#include "cli/denoise/flags.hpp"

#include "core/check.hpp"
#include "io/file_format.hpp"
#include "io/gzip.hpp"
#include "io/tables/rounding.hpp"

namespace batchprox::cli {
namespace {

using detail::message;
using detail::refuse;

void check_combinations(const Arguments& arguments) {
  for (const std::string_view flag : {"--noise", "--chosen-weights", "--noise-level"}) {
    arguments.at_most_one_of({"--lambda", flag});
  }
  for (const std::string_view flag : {"--chosen-weights", "--removed", "--noise-level"}) {
    if (!arguments.has(flag) || io::is_npy_path(arguments.text(flag))) continue;
    refuse(flag, " is ", arguments.text(flag),
           "; it writes an array, so its name must end in .npy");
  }
  for (const std::string_view flag : {"--order", "--time", "--sample-weights", "--robust"}) {
    if (arguments.text(flag) != "none") arguments.at_most_one_of({"--operator", flag});
  }
  if (arguments.has("--weights") && !arguments.has("--lambda")) {
    refuse("--weights needs --lambda; without it, each signal is smoothed on its own");
  }
  if (arguments.has("--operator") && !arguments.has("--lambda")) {
    refuse("--operator needs --lambda, which can be chosen for differences only");
  }
}

}  // namespace

BatchValues trailing_values(const Arguments& arguments, std::string_view flag,
                            const std::vector<Index>& full, Index width, Index spread,
                            std::string_view rule) {
  std::optional<io::NpyReader> array = arguments.array(flag);
  if (!array) return {};
  if (array->size() == 1 && spread > 0) {
    return {std::vector(spread, array->read_all<double>()[0]), width};
  }
  const auto without_ones = [](std::vector<Index> extents) {
    std::erase(extents, 1);
    return extents;
  };
  const std::vector<Index> given = without_ones(array->shape());
  for (auto from = full.end(); from != full.begin();) {
    if (given != without_ones({--from, full.end()})) continue;
    const bool shared = !without_ones({full.begin(), from}).empty();
    if (shared || full[0] == 0) return {array->read_all<double>(), width};
    return {std::move(*array), width};
  }
  refuse(flag, " has the shape ", io::shape_text(array->shape()), "; it must be ", rule);
}

DenoiseParameters::DenoiseParameters(const Arguments& arguments, Index problems, Index signals) {
  const std::string per_signal =
      message("one number, ", signals, " (one per signal) or (problems, signals)");
  lambda = arguments.has("--each")
               ? trailing_values(arguments, "--lambda", {problems, signals}, 1, 1, per_signal)
               : trailing_values(arguments, "--lambda", {problems}, 1, 1,
                                 message("one number, or ", problems, " (one per problem)"));
  weights = trailing_values(arguments, "--weights", {problems, signals}, 1, signals, per_signal);
  noise = trailing_values(arguments, "--noise", {problems, signals}, 1, 1, per_signal);
}

DenoiseFlags::DenoiseFlags(const Context& context)
    : arguments(context.arguments),
      input(arguments.text("IN")),
      output(arguments.text("--output")),
      plot(arguments.text("--plot")),
      each(arguments.has("--each")),
      lambda_given(arguments.has("--lambda")),
      time_given(arguments.has("--time") && arguments.text("--time") != "none"),
      digits_(arguments.integer("--digits", 1, 17)) {
  check_combinations(arguments);
  if (arguments.has("--plot") && io::format_ending(plot) != ".svg") {
    refuse("--plot is ", plot, "; the plot is SVG, so its name must end in .svg");
  }
  io::refuse_foreign_output(output);
  for (const std::string_view ending : {".json", ".svg"}) {
    if (io::format_ending(output) != ending) continue;
    refuse("--output is ", output,
           ", but the result is a table or a .npy array; see --json and --plot");
  }
  for (const std::string& file : arguments.texts("--operator")) {
    matrices_.push_back(io::read_matrix_market(file));
  }
  for (const io::CsrMatrix& m : matrices_) {
    operators_.push_back({m.rows, m.columns, m.row_offsets, m.column_indices, m.values});
  }
  smoothing = {.order = static_cast<int>(arguments.integer("--order", 1, 3).value_or(2)),
               .operators = operators_,
               .method = static_cast<DenoiseMethod>(
                   arguments.choice("--method", {"auto", "direct", "fb", "fista"})),
               .tolerance = arguments.number("--tol"),
               .max_iterations = arguments.integer("--max-iter", 1),
               .sentinels = !arguments.has("--no-sentinels"),
               .robust = arguments.has("--robust"),
               .max_gap = arguments.integer("--max-gap", 0),
               .host = context.cpu()};
  if (smoothing.method == DenoiseMethod::direct && !operators_.empty()) {
    refuse("--method direct needs differences; with --operator use fista or fb");
  }
  if (!lambda_given && !smoothing.takes_gaps()) {
    refuse("--method ", method_name(smoothing.method), " needs --lambda");
  }
  if (const double tolerance = smoothing.tolerance.value_or(0);
      !(tolerance >= 0 && tolerance < 1)) {
    refuse("--tol is ", tolerance, "; it must be at least 0 and below 1");
  }
  for (const std::string_view flag : {"--sample-weights", "--robust"}) {
    if (!arguments.has(flag) || smoothing.takes_gaps()) continue;
    refuse(flag, " needs --method direct, not ", method_name(smoothing.method));
  }
}

void DenoiseFlags::check_operators(const SignalShape& shape) const {
  const std::vector<std::string> files = arguments.texts("--operator");
  if (files.size() > 1 && std::ssize(files) != shape.signals) {
    refuse("--operator names ", files.size(), " files; it must name 1",
           each ? " with --each" : message(", or ", shape.signals, " (one per signal)"));
  }
  for (std::size_t i = 0; i < files.size(); ++i) {
    if (operators_[i].columns == shape.samples) continue;
    refuse("--operator ", files[i], " has ", counted(operators_[i].columns, "column"),
           "; it must have ", shape.samples, " (one per sample)");
  }
}

void DenoiseFlags::refuse_gap(const std::string& place) const {
  throw io::InputError(message(place, " is a gap; only --method direct fills gaps",
                               operators_.empty() ? "" : ", and it takes no --operator"));
}

io::NpyReader DenoiseFlags::open_like_result(std::string_view flag,
                                             const std::vector<Index>& shape) const {
  io::NpyReader file = open_array(arguments.text(flag));
  if (file.shape() != shape || file.type().is_complex()) {
    refuse(flag, " is ", file.type().name(), " of shape ", io::shape_text(file.shape()),
           "; it must be real, of the result's shape ", io::shape_text(shape));
  }
  return file;
}

void DenoiseFlags::round(View<const double> data, View<double> results) const {
  digits_ ? io::round_to_digits(data, results, static_cast<int>(*digits_))
          : io::round_like(data, results);
}

Work DenoiseFlags::work(const SignalShape& shape, bool float32) const {
  const bool direct = smoothing.takes_gaps();
  const auto values = static_cast<double>(shape.total_values());
  const double seconds_per_value = (lambda_given ? 0 : 4e-7) + (direct ? 1e-7 : 1e-6);
  return {2 * values * (float32 ? 4 : 8), values * seconds_per_value};
}

std::string DenoiseFlags::model_text() const {
  if (!operators_.empty()) {
    return operators_.size() == 1 ? "one given operator" : "a given operator for each signal";
  }
  return message(time_given ? "divided " : "", "differences of order ", smoothing.order,
                 arguments.has("--sample-weights") ? ", with sample weights" : "",
                 smoothing.robust ? ", robust" : "");
}

io::NpyReader open_array(const std::string& path, Index max_bytes) {
  if (!io::is_gzip_path(path)) return io::NpyReader(path);
  return {path, io::InputStream(path, max_bytes).read_all()};
}

bool names_array(std::string_view path) { return io::format_ending(path) == ".npy"; }

}  // namespace batchprox::cli
