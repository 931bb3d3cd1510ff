#include "cli/denoise_input.hpp"

#include <algorithm>
#include <cmath>

#include "cli/table_flags.hpp"
#include "core/check.hpp"

namespace batchprox::cli {
namespace {

using detail::message;
using detail::refuse;

bool contains(const std::vector<Index>& list, Index value) {
  return std::find(list.begin(), list.end(), value) != list.end();
}

// A flag's numbers, whose shape is the end of `full`, from the last extent to all of them.
// With `spread`, one number stands for that many.
BatchValues trailing_values(const Arguments& arguments, std::string_view flag,
                            const std::vector<Index>& full, Index spread, std::string_view rule) {
  std::optional<io::NpyReader> array = arguments.array(flag);
  if (!array) return {};
  if (array->size() == 1 && spread > 0) return std::vector(spread, array->read_all<double>()[0]);
  const auto without_ones = [](std::vector<Index> extents) {
    std::erase(extents, 1);
    return extents;
  };
  const std::vector<Index> given = without_ones(array->shape());
  for (auto from = full.end(); from != full.begin();) {
    if (given != without_ones({--from, full.end()})) continue;
    if (from != full.begin() || full[0] == 0) return array->read_all<double>();
    const Index per_problem = array->size() / full[0];
    return {std::move(*array), per_problem};
  }
  refuse(flag, " has the shape ", io::shape_text(array->shape()), "; it must be ", rule);
}

// Whether one step between samples is more than 1.5 times another.
bool is_uneven(const std::vector<double>& time) {
  double least = INFINITY;
  double greatest = 0;
  for (std::size_t k = 1; k < time.size(); ++k) {
    least = std::fmin(least, std::abs(time[k] - time[k - 1]));
    greatest = std::fmax(greatest, std::abs(time[k] - time[k - 1]));
  }
  return greatest > 1.5 * least;
}

}  // namespace

DenoiseInput::DenoiseInput(Context& context) : path(context.arguments.text("IN")) {
  read_flags(context.arguments);
  if (io::is_npy_path(path)) {
    read_array(context);
  } else {
    read_table(context);
  }
  read_parameters(context.arguments);
}

std::string DenoiseInput::signal_name(Index signal) const {
  return table ? table->columns()[columns[signal]].name : message("signal ", signal + 1);
}

bool DenoiseInput::takes_gaps() const {
  return method == DenoiseMethod::direct ||
         (method == DenoiseMethod::automatic && operators.empty());
}

template <class T>
void DenoiseInput::check_gaps(View<const T> values, Index first_problem) const {
  if (takes_gaps()) return;
  const T* const gap =
      std::find_if(values.begin(), values.end(), [](T x) { return std::isnan(x); });
  if (gap == values.end()) return;
  const Index sample = (gap - values.begin()) % shape.samples;
  const Index signal = (gap - values.begin()) / shape.samples;
  const std::string place = table ? table->where(sample, columns[signal])
                                  : message(path, " at [", first_problem + signal / shape.signals,
                                            ", ", signal % shape.signals, ", ", sample, "]");
  throw io::InputError(message(place, " is a gap; only --method direct fills gaps",
                               operators.empty() ? "" : ", and it takes no --operator"));
}

template void DenoiseInput::check_gaps(View<const float>, Index) const;
template void DenoiseInput::check_gaps(View<const double>, Index) const;

void DenoiseInput::read_flags(const Arguments& arguments) {
  arguments.at_most_one_of({"--lambda", "--noise"});
  arguments.at_most_one_of({"--operator", "--order"});
  arguments.at_most_one_of({"--operator", "--time"});
  arguments.at_most_one_of({"--operator", "--sample-weights"});
  if (arguments.has("--weights") && !arguments.has("--lambda")) {
    refuse("--weights needs --lambda; with neither, both are chosen");
  }
  if (arguments.has("--operator") && !arguments.has("--lambda")) {
    refuse("--operator needs --lambda, which can be chosen for differences only");
  }
  order = static_cast<int>(arguments.integer("--order", 1, 3).value_or(order));
  method =
      static_cast<DenoiseMethod>(arguments.choice("--method", {"auto", "direct", "fb", "fista"}));
  if (method == DenoiseMethod::direct && arguments.has("--operator")) {
    refuse("--method direct needs differences; with --operator use fista or fb");
  }
  tolerance = arguments.number("--tol");
  if (tolerance && !(*tolerance >= 0 && *tolerance < 1)) {
    refuse("--tol is ", *tolerance, "; it must be at least 0 and below 1");
  }
  max_iterations = arguments.integer("--max-iter", 1);
  for (const std::string& file : arguments.texts("--operator")) {
    operators.push_back(io::read_matrix_market(file));
  }
  if (arguments.has("--sample-weights") && !takes_gaps()) {
    refuse("--sample-weights needs --method direct, not ", method_name(method));
  }
}

void DenoiseInput::read_array(Context& context) {
  const Arguments& arguments = context.arguments;
  io::NpyReader file(path);
  array_shape = file.shape();
  if (file.type().is_complex()) refuse(path, " is ", file.type().name(), "; signals must be real");
  if (array_shape.empty() || array_shape.size() > 3) {
    refuse(path, " has the shape ", io::shape_text(array_shape),
           "; it must be (problems, signals, samples), (signals, samples) or (samples,)");
  }
  if (arguments.has("--columns"))
    refuse("--columns picks from a table, and ", path, " is an array");
  std::vector<Index> full(3 - array_shape.size(), 1);
  full.insert(full.end(), array_shape.begin(), array_shape.end());
  shape = {full[0], full[1], full[2]};
  if (shape.signals == 0 || shape.samples == 0) {
    refuse(path, " has the shape ", io::shape_text(array_shape), "; a problem must have samples");
  }
  float32 = context.use_float32(file);
  scattered = file.fortran_order();
  signals = {std::move(file), shape.signals * shape.samples};
  time = arguments.numbers("--time");
  if (arguments.has("--time")) {
    detail::check_size("--time", static_cast<Index>(time.size()), shape.samples, "one per sample");
  }
  sample_weights =
      trailing_values(arguments, "--sample-weights", full, 0,
                      message("(samples,), (signals, samples) or all of ", io::shape_text(full)));
}

void DenoiseInput::read_table(Context& context) {
  const Arguments& arguments = context.arguments;
  io::TableOptions options = table_options(arguments);
  options.rows = arguments.has("--rows");
  const io::Table& source = table.emplace(io::Table::read(path, options));
  for (const std::string& note : source.notes()) context.console.note(note);
  float32 = context.use_float32();

  std::vector<Index> weight_columns;
  if (arguments.has("--sample-weights")) {
    weight_columns = source.select(arguments.text("--sample-weights"), "--sample-weights");
  }
  std::vector<Index> reserved = weight_columns;
  if (arguments.has("--time")) {
    reserved.push_back(source.find(arguments.text("--time"), "--time"));
    read_time_column(reserved.back());
  }
  choose_columns(arguments, reserved);
  shape = {1, static_cast<Index>(columns.size()), source.rows()};
  array_shape = {shape.signals, shape.samples};
  read_weight_columns(weight_columns);

  std::vector<double> values = source.numbers(columns);
  check_enough_samples(values);
  signals = std::move(values);
  survey_layout(context.console);

  const std::string guess = arguments.text("--start");
  if (guess.empty() || io::is_npy_path(guess)) return;
  const io::Table earlier = io::Table::read(guess, options);
  if (earlier.rows() != source.rows() || earlier.columns().size() != source.columns().size()) {
    refuse("--start ", guess, " has ", counted(earlier.rows(), "sample"), " of ",
           earlier.columns().size(), " series; it must be laid out as ", path);
  }
  start = earlier.numbers(columns);
}

// NOLINTBEGIN(bugprone-unchecked-optional-access): these serve read_table alone.

void DenoiseInput::choose_columns(const Arguments& arguments, const std::vector<Index>& reserved) {
  if (arguments.has("--columns")) {
    columns = table->select(arguments.text("--columns"), "--columns");
    for (const Index column : reserved) {
      if (!contains(columns, column)) continue;
      refuse("--columns includes \"", table->columns()[column].name,
             "\", which --time or --sample-weights also names");
    }
  } else {
    columns = table->columns_of(io::ColumnKind::signal);
    std::erase_if(columns, [&](Index column) { return contains(reserved, column); });
  }
  if (columns.empty()) {
    refuse(path, " seems to hold only time, indexes and text; name its signals with --columns",
           arguments.has("--rows") ? "" : ", or give --rows if each is a row");
  }
  for (const Index column : table->columns_of(io::ColumnKind::axis)) {
    if (!axis && !contains(columns, column)) axis = column;
  }
}

void DenoiseInput::read_time_column(Index column) {
  axis = column;
  time = table->numbers(column);
  for (std::size_t k = 0; k < time.size(); ++k) {
    if (std::isnan(time[k])) {
      refuse(table->where(k, column), " is empty; --time needs a value for every sample");
    }
    if (k > 0 && (time[1] > time[0] ? time[k] <= time[k - 1] : time[k] >= time[k - 1])) {
      refuse(table->where(k, column), " is ", time[k], ", after ", time[k - 1],
             "; --time must rise throughout, or fall throughout");
    }
  }
}

void DenoiseInput::read_weight_columns(const std::vector<Index>& weight_columns) {
  if (weight_columns.empty()) return;
  if (weight_columns.size() > 1 && weight_columns.size() != columns.size()) {
    refuse("--sample-weights names ", weight_columns.size(), " columns; it must name 1, or ",
           columns.size(), " (one per signal)");
  }
  std::vector<double> values = table->numbers(weight_columns);
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (values[i] >= 0) continue;
    refuse(table->where(i % shape.samples, weight_columns[i / shape.samples]), " is ",
           std::isnan(values[i]) ? "empty" : message(values[i]),
           "; a sample weight must be 0 or more");
  }
  sample_weights = std::move(values);
}

void DenoiseInput::check_enough_samples(const std::vector<double>& values) const {
  if (!operators.empty()) return;
  if (shape.samples <= order) {
    refuse(path, " has signals of ", counted(shape.samples, "sample"), "; --order ", order,
           " needs at least ", order + 1, ". --rows says whether signals are rows or columns");
  }
  std::vector<double> w;
  sample_weights.read(0, 1, w);
  for (Index signal = 0; signal < shape.signals; ++signal) {
    Index present = 0;
    for (Index i = signal * shape.samples; i < (signal + 1) * shape.samples; ++i) {
      present += !std::isnan(values[i]) && (w.empty() || w[i % w.size()] > 0) ? 1 : 0;
    }
    if (present >= order) continue;
    refuse(path, ": \"", signal_name(signal), "\" has ", counted(present, "sample"),
           " besides its gaps, and --order ", order, " needs ", order,
           "; leave it out with --columns");
  }
}

void DenoiseInput::survey_layout(Console& console) {
  if (!axis && shape.signals > shape.samples) {
    console.note(message("there are more signals (", shape.signals, ") than samples (",
                         shape.samples, "); --rows says whether signals are rows or columns"));
  }
  if (!axis) return;
  std::vector<double> values;
  try {
    values = table->numbers(*axis);
  } catch (const InvalidArgument&) {
    return;  // Text in a column that is only passed through is no fault.
  }
  axis_is_ordered =
      std::none_of(values.begin(), values.end(), [](double t) { return std::isnan(t); }) &&
      (std::is_sorted(values.begin(), values.end()) ||
       std::is_sorted(values.rbegin(), values.rend()));
  if (time.empty() && operators.empty() && is_uneven(values)) {
    const bool usable =
        axis_is_ordered && std::adjacent_find(values.begin(), values.end()) == values.end();
    console.note(message("\"", table->columns()[*axis].name, "\" is far from evenly spaced, and ",
                         "the samples are taken as even",
                         usable ? message("; --time ", *axis + 1, " uses its spacing") : ""));
  }
}

// NOLINTEND(bugprone-unchecked-optional-access)

void DenoiseInput::read_parameters(const Arguments& arguments) {
  const std::string per_signal =
      message("one number, ", shape.signals, " (one per signal) or (problems, signals)");
  const std::vector<Index> all_signals{shape.problems, shape.signals};
  lambda = trailing_values(arguments, "--lambda", {shape.problems}, 1,
                           message("one number, or ", shape.problems, " (one per problem)"));
  weights = trailing_values(arguments, "--weights", all_signals, shape.signals, per_signal);
  noise = trailing_values(arguments, "--noise", all_signals, 1, per_signal);

  if (arguments.has("--start") && start.empty()) {
    io::NpyReader file(arguments.text("--start"));
    if (file.shape() != array_shape || file.type().is_complex()) {
      refuse("--start is ", file.type().name(), " of shape ", io::shape_text(file.shape()),
             "; it must be real, of the result's shape ", io::shape_text(array_shape));
    }
    start = {std::move(file), shape.signals * shape.samples};
  }

  const std::vector<std::string> files = arguments.texts("--operator");
  if (files.size() > 1 && static_cast<Index>(files.size()) != shape.signals) {
    refuse("--operator names ", files.size(), " files; it must name 1, or ", shape.signals,
           " (one per signal)");
  }
  for (std::size_t i = 0; i < files.size(); ++i) {
    if (operators[i].columns == shape.samples) continue;
    refuse("--operator ", files[i], " has ", counted(operators[i].columns, "column"),
           "; it must have ", shape.samples, " (one per sample)");
  }
}

}  // namespace batchprox::cli
