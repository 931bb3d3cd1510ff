#include "batchprox/disperse.hpp"

#include <algorithm>
#include <memory>

#include "batchprox/device.hpp"
#include "cpu/parallel.hpp"
#include "disperse/check.hpp"
#include "disperse/finish.hpp"
#include "disperse/policy.hpp"

namespace batchprox::dispersion {
namespace {

// The share of the progress that the search counts for.
constexpr double search_share = 0.75;

template <class T>
Input read_problem(const PointSets<T>& sets, Index problem) {
  const Index values = sets.points * sets.dim;
  const View<const T> points = sets.coordinates.slice(problem * values, values);
  const Index first_weight = sets.weights.size() == sets.points ? 0 : problem * sets.points;
  const View<const T> weights = sets.weights.slice(first_weight, sets.points);
  return {{static_cast<int>(sets.dim), {points.begin(), points.end()}},
          weights.empty() ? Vector(sets.points, 1) : Vector(weights.begin(), weights.end())};
}

// Solves a batch group by group, so that memory beyond the results stays bounded.
class Solver {
 public:
  Solver(const Backend& backend, const Region& region, const DisperseOptions& options,
         bool input_is_float64)
      : backend_(backend),
        region_(region),
        options_(options),
        in_float64_(options.precision == SearchPrecision::automatic
                        ? paper() && input_is_float64
                        : options.precision == SearchPrecision::float64),
        pulse_(options.progress) {}

  std::vector<Dispersion> solve(Index problems, Index points, int dim,
                                const std::function<Input(Index)>& read) {
    if (is_fixed(region_)) fixed_ = std::make_shared<Domain>(make_domain(region_, {dim}));
    std::vector<Dispersion> results(problems);
    share_ = 1 / (static_cast<double>(problems) * static_cast<double>(options_.place));
    const Index size = policy::group_size(points + options_.place, dim, options_.top);
    for (Index first = 0; first < problems; first += size) {
      std::vector<Problem> group(std::min(size, problems - first));
      for_each(group, [&](Problem& problem, Index k) {
        problem.input = read(first + k);
        problem.domain =
            fixed_ ? fixed_ : std::make_shared<Domain>(make_domain(region_, problem.input.points));
        problem.result = &results[first + k];
      });
      for (Index placed = 0; placed < options_.place; ++placed) place_one(group, points + placed);
    }
    pulse_.finish();
    return results;
  }

 private:
  struct Problem {
    Input input;
    std::shared_ptr<const Domain> domain;
    std::unique_ptr<const Instance> instance;
    Dispersion* result = nullptr;
  };

  [[nodiscard]] bool paper() const { return options_.method == DisperseMethod::paper; }

  template <class Body>
  void for_each(std::vector<Problem>& group, Body body) const {
    cpu::parallel_for(host_of(backend_), std::ssize(group), 1, [&](Index first, Index last) {
      for (Index k = first; k < last; ++k) body(group[k], k);
    });
  }

  // Places a point in each problem, and adds it to that problem's input.
  void place_one(std::vector<Problem>& group, Index points) {
    std::vector<const Instance*> instances(group.size());
    for_each(group, [&](Problem& problem, Index k) {
      problem.instance = std::make_unique<Instance>(problem.input, *problem.domain);
      instances[k] = problem.instance.get();
    });
    const bool costly = paper() || group[0].domain->faces.size() > 0;
    const Index starts = options_.starts.value_or(policy::starts(points, costly));
    const double share = share_ * search_share * static_cast<double>(group.size());
    const auto ends = search(backend_, {instances, starts, in_float64_, share}, options_, pulse_);

    for_each(group, [&](Problem& problem, Index k) {
      Placement placement =
          finish(host_of(backend_), problem.input, *problem.instance, ends[k], options_, pulse_);
      placement.starts = starts;
      problem.input.points.append(placement.x);
      problem.input.weights.push_back(options_.placed_weight);
      if (problem.result->placed.empty()) static_cast<Placement&>(*problem.result) = placement;
      problem.result->placed.push_back(std::move(placement));
      pulse_.advance(share_ * (1 - search_share));
    });
  }

  const Backend& backend_;
  const Region& region_;
  const DisperseOptions& options_;
  bool in_float64_;
  Pulse pulse_;
  std::shared_ptr<const Domain> fixed_;
  double share_ = 0;  // Of the progress, for one placement in one problem.
};

}  // namespace
}  // namespace batchprox::dispersion

namespace batchprox::detail {

template <class T>
std::vector<Dispersion> disperse(const Backend& backend, const PointSets<T>& sets,
                                 const Region& region, const DisperseOptions& options) {
  dispersion::check_arguments(backend, sets, region, options);

  PointSets<T> host = sets;
  std::vector<T> copy;
  if (const auto* gpu = std::get_if<Cuda>(&backend)) {
    copy.resize(sets.coordinates.size() + sets.weights.size());
    T* next = copy.data();
    for (View<const T>* view : {&host.coordinates, &host.weights}) {
      copy_bytes(next, view->data(), view->size() * sizeof(T), gpu->stream);
      *view = {next, view->size()};
      next += view->size();
    }
    synchronize(gpu->stream);
  }
  dispersion::check_data(host, options);

  dispersion::Solver solver(backend, region, options, std::is_same_v<T, double>);
  return solver.solve(host.problems, host.points, static_cast<int>(host.dim),
                      [&](Index problem) { return dispersion::read_problem(host, problem); });
}

template std::vector<Dispersion> disperse(const Backend&, const PointSets<float>&, const Region&,
                                          const DisperseOptions&);
template std::vector<Dispersion> disperse(const Backend&, const PointSets<double>&, const Region&,
                                          const DisperseOptions&);

}  // namespace batchprox::detail
