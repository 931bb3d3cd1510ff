// Denoising: of arrays, and of frames, through the front end that the command line uses.
#include <algorithm>

#include "call.hpp"
#include "columns.hpp"
#include "core/check.hpp"
#include "signals/direction.hpp"
#include "signals/sentinels.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::python {
namespace {

using signals::Remarks;
using Indices = std::vector<Index>;

// A list of (whether to warn, text).
nb::list to_python(Remarks& remarks) {
  nb::list all;
  for (const auto& [level, text] : remarks.take()) {
    all.append(nb::make_tuple(level == signals::Remark::Level::warning, text));
  }
  return all;
}

// The keywords that every denoising call has.
class DenoiseCall : public Call {
 public:
  explicit DenoiseCall(nb::handle keywords)
      : Call(keywords), float32(get<std::string>("element") == "float32") {
    for (const nb::handle fields : find("operators")) {
      Call& matrix = parts_.emplace_back(fields);
      matrices_.push_back({matrix.get<Index>("rows"), matrix.get<Index>("columns"),
                           matrix.view<const Index>("offsets"), matrix.view<const Index>("indices"),
                           matrix.view<const double>("values")});
    }
    const auto name = get<std::string>("method");
    const auto method = find_denoise_method(name);
    if (!method) detail::refuse("method is '", name, "', but must be auto, direct, fb or fista");
    smoothing = {.order = get<int>("order"),
                 .operators = matrices_,
                 .method = *method,
                 .tolerance = optional<double>("tol"),
                 .max_iterations = optional<Index>("max_iter"),
                 .sentinels = get<bool>("sentinels"),
                 .robust = get<bool>("robust"),
                 .max_gap = optional<Index>("max_gap"),
                 .host = Cpu{std::max(get<int>("threads"), 0)},
                 .style = Remarks::Style::keywords};
    if (find("lam").is_valid()) lambda = per_problem<double>("lam");
  }

  // All but λ, which on a GPU may be a number in host memory or an array in the GPU's.
  template <class T>
  signals::SignalBatch<T> batch(const SignalShape& shape) {
    return {.shape = shape,
            .values = view<T>("out_x"),
            .time = view<const double>("time"),
            .weights = view<const double>("weights"),
            .noise = view<const double>("noise"),
            .sample_weights = view<const T>("sample_weights"),
            .start = view<const T>("start"),
            .chosen_weights = view<T>("out_sample_weights")};
  }

  [[nodiscard]] View<const double> lambda_on_host() const {
    if (!lambda) return {};
    return lambda->values.empty() ? View<const double>(&lambda->value, 1) : lambda->values;
  }

  template <class T>
  DenoiseOptions<T> outputs() {
    return {.method = smoothing.method,
            .tolerance = smoothing.tolerance,
            .max_iterations = smoothing.max_iterations,
            .objective = view<double>("out_objective"),
            .gap = view<double>("out_gap"),
            .iterations = view<Index>("out_iterations"),
            .converged = view<std::uint8_t>("out_converged"),
            .status = view<Status>("out_status"),
            .lambda = view<double>("out_lam"),
            .weights = view<double>("out_weights"),
            .removed = view<double>("out_removed"),
            .noise = view<double>("out_noise"),
            .skip_empty = true};
  }

  // Writes the reports to the output arrays, and remarks on them.
  void deliver(const signals::Reports& reports, signals::Naming naming, Remarks& remarks) {
    const DenoiseOptions<double> out = outputs<double>();
    for (Index i = 0; i < std::ssize(reports.problems); ++i) {
      const signals::ProblemReport& report = reports.problems[i];
      out.objective[i] = report.objective;
      out.gap[i] = report.gap;
      out.iterations[i] = report.iterations;
      out.converged[i] = report.converged ? 1 : 0;
      out.status[i] = report.status;
      out.lambda[i] = report.lambda;
    }
    signals::Review review(std::move(naming));
    for (Index i = 0; i < std::ssize(reports.signals); ++i) {
      const signals::SignalReport& report = reports.signals[i];
      out.weights[i] = report.weight;
      out.removed[i] = report.findings.removed;
      out.noise[i] = report.noise;
      review.add(report);
    }
    review.conclude(remarks);
  }

  // The method that ran, and the remarks.
  [[nodiscard]] nb::tuple result(Remarks& remarks) const {
    return nb::make_tuple(method_name(signals::settings_of(smoothing, float32).method),
                          to_python(remarks));
  }

  bool float32;
  signals::Smoothing smoothing;
  std::optional<PerProblem<double>> lambda;

 private:
  std::deque<Call> parts_;
  std::vector<SparseMatrix> matrices_;
};

// Data on a GPU come here only if the front end has nothing to do to them.
template <class T>
void denoise_on_gpu(DenoiseCall& call, const signals::SignalBatch<T>& batch) {
  DenoiseModel<T> model = model_of(call.smoothing, batch);
  model.lambda = call.lambda;
  DenoiseOptions<T> options = call.outputs<T>();
  options.start = batch.start;
  options.sample_weights = batch.chosen_weights;
  options.progress = answer_signals();
  const auto b = call.view<const T>("b");
  call.run([&](const Backend& backend) {
    denoise(backend, model, batch.shape, b, batch.values, options);
  });
}

template <class T>
void denoise_array(DenoiseCall& call, Remarks& remarks) {
  const SignalShape shape{call.get<Index>("problems"), call.get<Index>("signals"),
                          call.get<Index>("samples")};
  const auto extents = call.get<Indices>("extents");
  signals::SignalBatch<T> batch = call.batch<T>(shape);
  if (call.find("device").is_valid()) return denoise_on_gpu(call, batch);

  batch.lambda = call.lambda_on_host();
  const auto b = call.view<const T>("b");
  const Progress progress = answer_signals();
  signals::Reports reports;
  call.run([&](const Backend& backend) {
    std::ranges::copy(b, batch.values.begin());
    reports = denoise_batch(backend, call.smoothing, batch, progress);
  });
  signals::remark_on_pooling(batch.time, remarks);
  call.deliver(reports, signals::name_by_position(extents, call.get<Index>("axis")), remarks);
}

template <class T>
void check_last_axis(DenoiseCall& call) {
  const auto b = call.view<const T>("b");
  signals::check_last_axis(
      call.get<Indices>("extents"), [&](Index i) { return b[i]; },
      Remarks(Remarks::Style::keywords));
}

template <class T>
bool is_plain(DenoiseCall& call) {
  const auto b = call.view<const T>("b");
  const auto time = call.view<const double>("time");
  const Index samples = call.get<Index>("samples");
  bool plain =
      !call.smoothing.robust && signals::is_ordered(time) && signals::Moves(time).ties == 0;
  const nb::gil_scoped_release unlocked;
  for (Index first = 0; plain && first < b.size(); first += samples) {
    plain = signals::is_plain(call.smoothing, b.slice(first, samples));
  }
  return plain;
}

// The signals of a frame. Python has them chosen, shapes the other arguments to fit, and solves.
class FrameSignals {
 public:
  explicit FrameSignals(const nb::kwargs& keywords)
      : cells_(keywords["cells"], PyBUF_C_CONTIGUOUS), text_(keywords["text"]) {
    read_sheet(Call(keywords));
  }

  [[nodiscard]] bool are_rows() const { return signals::signals_are_rows(sheet, remarks_); }

  void choose(const nb::kwargs& keywords) {
    const DenoiseCall call(keywords);
    signals::Request request{.signals = call.get<Indices>("columns"),
                             .time = call.get<Indices>("time_columns"),
                             .group = call.get<Indices>("group_columns"),
                             .sample_weights = call.get<Indices>("weight_columns"),
                             .finds_groups = call.get<bool>("finds_groups"),
                             .uses_axis = call.get<bool>("uses_axis"),
                             .each = call.get<bool>("each"),
                             .lambda_given = call.get<bool>("lambda_given"),
                             .weights_given = call.get<bool>("weights_given"),
                             .time_unit = call.get<std::string>("time_unit")};
    if (const auto order = call.optional<std::string>("date_order")) {
      if (order != "dmy" && order != "mdy") call.refuse_value("date_order");
      request.date_order = order == "dmy" ? io::DateOrder::day_first : io::DateOrder::month_first;
    }
    selection = select_signals(sheet, request, call.smoothing, remarks_);
  }

  // `out_x` holds the signals in float64, and gets the result.
  nb::tuple solve(const nb::kwargs& keywords) {
    DenoiseCall call(keywords);
    auto whole = call.batch<double>({1, std::ssize(selection.signals), sheet.rows});
    whole.lambda = call.lambda_on_host();
    if (whole.sample_weights.empty()) whole.sample_weights = selection.sample_weights;
    const Progress progress = answer_signals();
    signals::Reports reports;
    call.run([&](const Backend& backend) {
      reports = denoise_sheet(backend, call.smoothing, selection, whole, call.float32, progress);
    });
    call.deliver(reports, name_by_column(sheet, selection), remarks_);
    return call.result(remarks_);
  }

  signals::Sheet sheet;
  signals::Selection selection;

 private:
  void read_sheet(const Call& call) {
    sheet = {.source = "the frame",
             .columns = nb::cast<const FrameColumns&>(call.find("rules")).all,
             .rows = call.get<Index>("rows"),
             .transposed = call.get<bool>("transposed"),
             .index_columns = call.get<Index>("index_columns"),
             .date_columns = call.get<Indices>("date_columns")};
    const Index all = std::ssize(sheet.columns), own = all - sheet.index_columns;
    for (Index c = 0; c < all; ++c) {
      io::ColumnKind& kind = sheet.columns[c].kind;
      if (c < own && sheet.transposed) kind = io::ColumnKind::signal;
      // The levels of the index follow the frame's own columns, and are never signals.
      if (c >= own && kind == io::ColumnKind::signal) {
        kind = c + 1 == all ? io::ColumnKind::axis : io::ColumnKind::index;
      }
    }
    sheet.value = [cells = cells_.view<const double>(), rows = sheet.rows](
                      Index row, Index column) { return cells[column * rows + row]; };
    sheet.text = [this](Index row, Index column) {
      return nb::cast<std::string>(text_(row, column));
    };
    sheet.where = [this](Index row, Index column) {
      return detail::message("position ", row, " of ", sheet.name(column));
    };
  }

  HostBuffer cells_;
  nb::object text_;
  Remarks remarks_{Remarks::Style::keywords};
};

void bind_frame_signals(nb::module_& module) {
  nb::class_<FrameSignals>(module, "FrameSignals")
      .def(nb::init<const nb::kwargs&>())
      .def("are_rows", &FrameSignals::are_rows)
      .def("choose", &FrameSignals::choose)
      .def("solve", &FrameSignals::solve)
      .def("signals", [](const FrameSignals& self) { return self.selection.signals; })
      .def("group_columns", [](const FrameSignals& self) { return self.selection.group_columns; })
      .def("groups",
           [](const FrameSignals& self) {
             nb::list groups;
             for (const auto& [name, rows] : self.selection.groups) {
               groups.append(nb::make_tuple(name, rows[0]));
             }
             return groups;
           })
      .def("to_plot", [](const FrameSignals& self, Index group) {
        const Indices& rows = self.selection.groups.at(group).rows;
        const auto [label, x] = axis_to_plot(self.sheet, self.selection.axis, rows);
        return nb::make_tuple(rows, label, x);
      });
}

}  // namespace

void bind_denoise(nb::module_& module) {
  module.def("denoise", [](const nb::kwargs& keywords) {
    DenoiseCall call(keywords);
    Remarks remarks(Remarks::Style::keywords);
    (call.float32 ? denoise_array<float> : denoise_array<double>)(call, remarks);
    return call.result(remarks);
  });
  module.def("check_last_axis", [](const nb::kwargs& keywords) {
    DenoiseCall call(keywords);
    (call.float32 ? check_last_axis<float> : check_last_axis<double>)(call);
  });
  module.def("is_plain", [](const nb::kwargs& keywords) {
    DenoiseCall call(keywords);
    return (call.float32 ? is_plain<float> : is_plain<double>)(call);
  });
  module.def("seconds_in", [](std::string_view unit, nb::handle dates) {
    return signals::seconds_in(unit, HostBuffer(dates, PyBUF_C_CONTIGUOUS).view<const double>(),
                               Remarks(Remarks::Style::keywords));
  });
  module.def("is_uneven", [](const std::string& name, nb::handle coordinate, bool lambda_given) {
    const HostBuffer buffer(coordinate, PyBUF_C_CONTIGUOUS);
    const auto axis = buffer.view<const double>();
    if (lambda_given && signals::unevenness(axis) > signals::far_from_even) {
      signals::refuse_uneven(name, name, Remarks(Remarks::Style::keywords));
    }
    return !lambda_given && signals::has_abrupt_steps(axis);
  });
  module.def("find_sentinels", [](nb::handle values) {
    return signals::find_sentinels(HostBuffer(values, PyBUF_C_CONTIGUOUS).view<const double>());
  });
  bind_frame_signals(module);
}

}  // namespace batchprox::python
