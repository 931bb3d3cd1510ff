#include "batchprox/disperse.hpp"

#include <algorithm>
#include <memory>

#include "cpu/parallel.hpp"
#include "disperse/check.hpp"
#include "disperse/placer.hpp"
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

// Solves a batch chunk by chunk, so that memory beyond the results stays bounded.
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
        progress_(options.progress) {}

  std::vector<Dispersion> solve(Index problems, Index points, int dim,
                                const std::function<Input(Index)>& read) {
    if (is_fixed(region_, points, options_)) {
      fixed_ = std::make_shared<Domain>(make_domain(region_, {dim}, options_));
    }
    std::vector<Dispersion> results(problems);
    share_ = 1 / (static_cast<double>(problems) * static_cast<double>(options_.place));
    const Index size = policy::chunk_size(points, dim, options_);
    for (Index first = 0; first < problems; first += size) {
      std::vector<Problem> chunk(std::min(size, problems - first));
      for_each(chunk, [&](Problem& problem, Index k) {
        problem.result = &results[first + k];
        begin(problem, read(first + k));
      });
      const Index placed_at_once = points == 0 ? 1 : 0;
      for (Index placed = placed_at_once; placed < options_.place; ++placed) {
        place_one(chunk, placed == placed_at_once);
      }
    }
    progress_.finish();
    return results;
  }

 private:
  struct Problem {
    std::shared_ptr<const Domain> domain;
    std::unique_ptr<Placer> placer;
    Dispersion* result = nullptr;

    void record(Placement placement) const {
      if (result->placed.empty()) static_cast<Placement&>(*result) = placement;
      result->placed.push_back(std::move(placement));
    }
  };

  [[nodiscard]] bool paper() const { return options_.method == DisperseMethod::paper; }

  template <class Body>
  void for_each(std::vector<Problem>& chunk, Body body) const {
    cpu::parallel_for(host_of(backend_), std::ssize(chunk), 1, [&](Index first, Index last) {
      for (Index k = first; k < last; ++k) body(chunk[k], k);
    });
  }

  void begin(Problem& problem, Input input) {
    problem.domain =
        fixed_ ? fixed_ : std::make_shared<Domain>(make_domain(region_, input.points, options_));
    if (input.weights.empty()) {
      // With nothing to keep away from, every site is optimal.
      const Site middle{fixed_->to_user(fixed_->middle), infinity, infinity, {}};
      problem.record({middle, infinity, true, {middle}});
      input.points.append(middle.x);
      input.weights.push_back(options_.placed_weight);
      progress_.advance(share_);
    }
    problem.placer = std::make_unique<Placer>(std::move(input), *problem.domain, options_);
  }

  // Places a point in each problem.
  void place_one(std::vector<Problem>& chunk, bool is_first) {
    const Domain& domain = *chunk[0].domain;
    const bool proof_leads = policy::proof_leads(domain.user_dim(), options_);
    const bool searched = !options_.geographic && (is_first || !proof_leads || options_.starts);
    const double searched_share = searched ? search_share * share_ : 0;
    Index starts = 0;
    std::vector<std::vector<End>> ends(chunk.size());
    if (searched) {
      std::vector<const Instance*> instances(chunk.size());
      std::ranges::transform(chunk, instances.begin(),
                             [](const Problem& problem) { return &problem.placer->instance(); });
      const bool costly = paper() || domain.faces.size() > 0;
      starts = options_.starts.value_or(policy::starts(instances[0]->size(), costly, proof_leads));
      const double share = searched_share * static_cast<double>(chunk.size());
      const bool brief = proof_leads && !options_.starts;
      ends = search(backend_, {instances, starts, in_float64_, share, brief}, options_, progress_);
    }

    for_each(chunk, [&](Problem& problem, Index k) {
      Placement placement = problem.placer->place(host_of(backend_), ends[k], progress_);
      placement.starts = starts;
      problem.record(std::move(placement));
      progress_.advance(share_ - searched_share);
    });
  }

  const Backend& backend_;
  const Region& region_;
  const DisperseOptions& options_;
  bool in_float64_;
  ProgressReporter progress_;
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

  std::vector<T> copy;
  const PointSets<T> host = dispersion::on_host(backend, sets, copy);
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
