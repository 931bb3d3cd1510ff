// batchprox disperse
#include <algorithm>

#include "cli/disperse/region.hpp"
#include "cli/disperse/sites.hpp"
#include "cli/table_flags.hpp"
#include "core/check.hpp"
#include "disperse/policy.hpp"

namespace batchprox::cli {
namespace {

DisperseOptions read_options(const Context& context, const question::Question& question) {
  const Arguments& arguments = context.arguments;
  DisperseOptions options;
  options.method = static_cast<DisperseMethod>(arguments.choice("--method", {"auto", "paper"}));
  options.starts = arguments.integer("--starts", 1);
  options.seed = arguments.integer("--seed", 0).value_or(0);
  options.max_iter = arguments.integer("--max-iter", 0);
  options.max_cells = arguments.integer("--max-cells", 0);
  options.top = arguments.integer("--top", 1).value_or(1);
  options.place = arguments.integer("--place", 1).value_or(1);
  options.geographic = question.on_globe();
  options.scale = arguments.has("--scale");
  for (const auto& [flag, option] : {std::pair{"--tol", &options.tol},
                                     {"--placed-weight", &options.placed_weight},
                                     {"--smoothing", &options.smoothing},
                                     {"--decay", &options.decay},
                                     {"--penalty", &options.penalty}}) {
    *option = arguments.number(flag).value_or(*option);
    detail::check_positive(flag, *option);
  }
  for (const std::string_view flag : {"--smoothing", "--decay", "--penalty"}) {
    if (arguments.has(flag) && options.method != DisperseMethod::paper) {
      detail::refuse(flag, " belongs to the paper's method; add --method paper");
    }
  }
  // The points are always read in float64, or an offset would cost their detail.
  if (arguments.has("--dtype")) {
    options.precision = context.use_float32() ? SearchPrecision::float32 : SearchPrecision::float64;
  }
  return options;
}

Work estimate(const PointFile& file, const DisperseOptions& options) {
  const auto real = [](Index count) { return static_cast<double>(count); };
  const double values = real(file.problems) * real(file.points) * real(file.dim + 8);
  // A search that only gives the proof a first value is too short to be worth a GPU.
  if (options.geographic ||
      (dispersion::policy::proof_leads(file.dim, options) && !options.starts)) {
    return {};
  }
  const double steps = real(options.starts.value_or(256)) * real(options.max_iter.value_or(100));
  return {.bytes = 4 * values * real(options.place),
          .core_seconds = 1e-10 * values * steps * real(options.place)};
}

Backend choose_backend(Context& context, const PointFile& file, const DisperseOptions& options) {
  Backend backend = context.backend(estimate(file, options));
  if (!options.geographic || std::holds_alternative<Cpu>(backend)) return backend;
  context.console.note("the globe has no GPU search; the proof finds the point, on the CPU");
  return context.cpu();
}

// Of the first problem, which stands for the batch.
void explain_weights(Console& console, const PointFile& file) {
  const std::vector<double> weights = file.weights({0, 1});
  if (std::ranges::adjacent_find(weights, std::not_equal_to()) != weights.end()) {
    console.note(
        "a heavier point lets the site come closer; to keep it farther from some points, give them "
        "smaller weights, such as 1/population");
  }
}

// Results pass between ranks as plain numbers. One walk both writes and reads them.
template <class Transfer>
void walk(std::vector<Dispersion>& results, Transfer transfer) {
  const auto each = [&](auto& list, const auto& visit) {
    std::size_t size = list.size();
    transfer(size);
    list.resize(size);
    for (auto& element : list) visit(element);
  };
  const auto site = [&](Site& one) {
    each(one.x, transfer);
    each(one.nearest, transfer);
    transfer(one.objective);
    transfer(one.distance);
  };
  each(results, [&](Dispersion& result) {
    each(result.placed, [&](Placement& placement) {
      site(placement);
      each(placement.maxima, site);
      transfer(placement.upper_bound);
      transfer(placement.certified);
      transfer(placement.starts);
      transfer(placement.cells);
    });
    static_cast<Placement&>(result) = result.placed[0];
  });
}

std::vector<Dispersion> gather(std::vector<Dispersion> own) {
  std::vector<double> numbers;
  walk(own, [&](auto value) { numbers.push_back(static_cast<double>(value)); });
  numbers = cluster::gather(numbers);
  std::vector<Dispersion> all;
  for (auto next = numbers.begin(); cluster::leads() && next != numbers.end();) {
    std::vector<Dispersion> part;
    walk(part, [&]<class T>(T& value) { value = static_cast<T>(*next++); });
    std::move(part.begin(), part.end(), std::back_inserter(all));
  }
  return all;
}

// Ranks share the problems if there are enough, and otherwise each problem's starts.
std::vector<Dispersion> solve(Context& context, const Backend& backend, const PointFile& file,
                              const Region& region, DisperseOptions options) {
  const bool by_problem = file.problems >= cluster::size();
  const cluster::Span own =
      by_problem ? cluster::share(file.problems) : cluster::Span{0, file.problems};
  if (!by_problem) options.shared = {cluster::rank(), cluster::size(), cluster::gather<double>};

  // The points are held about four times over, beside each thread's lists and the best ends.
  const Index held = file.points + std::min(options.place, Index{1} << 40) + 255;
  const Index bytes = detail::checked_product("a problem", {held, file.dim + 8, 32});
  context.require_memory("one problem", bytes);
  // Ranks that share starts must cut alike, whatever their memory.
  const Index chunk = by_problem ? std::max<Index>(context.memory_limit() / bytes, 1) : 1;

  const Progress bar = context.console.progress();
  question::Question question = file.question;
  std::vector<Dispersion> results;
  for (Index done = 0; done < own.count; done += chunk) {
    const cluster::Span part{own.first + done, std::min(chunk, own.count - done)};
    options.progress = [&](double share) {
      const double finished = static_cast<double>(done) + share * static_cast<double>(part.count);
      return !bar || bar(finished / static_cast<double>(own.count));
    };
    const std::vector<double> coordinates = file.coordinates(part);
    const std::vector<double> weights = file.weights(part);
    question.where = [&](Index problem, Index point) {
      return file.where(part.first + problem, point);
    };
    std::vector<Dispersion> solved =
        question::answer(question, backend,
                         PointSets<double>{part.count, file.points, file.dim, coordinates, weights},
                         region, options);
    std::move(solved.begin(), solved.end(), std::back_inserter(results));
  }
  context.console.clear_bar();
  if (by_problem && cluster::size() > 1) return gather(std::move(results));
  return results;
}

Exit run_disperse(Context& context) {
  const Arguments& arguments = context.arguments;
  PointFile file(context);
  const DisperseOptions options = read_options(context, file.question);
  const Region region = read_region(context, options, file.question, file.dim);
  file.name_axes();
  if (arguments.has("--caption") && !arguments.has("--plot"))
    detail::refuse("--caption needs --plot");
  const std::string output = arguments.text("--output");
  check_sites_path(output, file);
  if (arguments.has("--plot") && file.dim != 2) {
    detail::refuse("--plot needs planar points, and these have ", counted(file.dim, "coordinate"));
  }
  const Backend backend = choose_backend(context, file, options);
  std::optional<io::OutputFile> sites;
  std::optional<io::OutputFile> picture;
  if (cluster::leads() && arguments.has("--output")) sites.emplace(output);
  if (cluster::leads() && arguments.has("--plot")) picture.emplace(arguments.text("--plot"));

  const std::vector<Dispersion> results = solve(context, backend, file, region, options);
  cluster::barrier();
  if (!cluster::leads()) return Exit::done;

  const DisperseRun finished{file, region, options, backend, results};
  if (sites) write_sites(*sites, output, finished);
  if (picture) picture->write(plot(finished, arguments.text("--caption")));
  context.commit.add({sites ? &*sites : nullptr, picture ? &*picture : nullptr});
  explain_weights(context.console, file);
  report(context.console, finished);
  return Exit::done;
}

const Registration disperse_command({
    .name = "disperse",
    .help = "Find the point of a region that is farthest from given points",
    .flags = with_table_flags({
        {"POINTS", "FILE",
         "A table with a point per row, GeoJSON, or .npy of shape ([problems,] points, dim)"},
        {"--columns", "LIST", "The coordinates' columns: names, or positions from 1"},
        {"--weights", "COLUMN|V", "A weight for each point; a light point pushes farther"},
        {"--names", "COLUMN", "The points' names (default: the first column of text)"},
        {"--box", "LO:HI[,LO:HI...]", "The region is a box (default: the points' bounding box)"},
        {"--ball", "C1,C2,...:R", "The region is a ball"},
        {"--hull", "", "The region is the points' convex hull"},
        {"--polytope", "FILE", "The region has a row a1 ... an, b for each a.x <= b"},
        {"--polygon", "FILE", "The region is a polygon: GeoJSON, WKT or a table of vertices"},
        {"--geographic", "", "Points are longitude, latitude; distances are great circles in km"},
        {"--no-geographic", "", "Columns named as longitude and latitude are planar"},
        {"--scale", "", "Measure each axis as a share of the region's range on it"},
        {"--no-scale", "", "Axes of very different ranges are in one unit"},
        {"--no-check", "", "A far point or region is meant, and shapes of no use may be left out"},
        {"--top", "K", "List the K best distinct local maxima"},
        {"--place", "K", "Place K points, each far from all before it"},
        {"--placed-weight", "W", "The weight of a placed point (default 1)"},
        {"--starts", "K", "Starts of the search (default: grows with the points)"},
        {"--seed", "S", "Seed of the starts (default 0)"},
        {"--max-iter", "K", "Steps from each start (default up to 100; 2000 for paper)"},
        {"--tol", "T", "Relative gap at which a result is certified (default 1e-8)"},
        {"--max-cells", "K", "Budget of the proof; 0 skips it"},
        {"--method", "auto|paper", "The default search, or the paper's iteration"},
        {"--smoothing", "C", "For paper: the first step, at most 0.25 (default 0.25)"},
        {"--decay", "ALPHA", "For paper: step k is C / k^ALPHA (default 0.25)"},
        {"--penalty", "LAMBDA", "For paper: the pull back to the region (default 10)"},
        {"-o,--output", "FILE", "Write the points found, as a table, .npy, .geojson or .wkt",
         Flag::output},
        {"--plot", "FILE.svg", "Draw the region, the points and the empty circle", Flag::output},
        {"--caption", "TEXT", "A line under the plot's title, as for the credit of its data"},
    }),
    .run = run_disperse,
});

}  // namespace
}  // namespace batchprox::cli
