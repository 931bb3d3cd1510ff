// One problem of any size, with SIMD along it, and threads within it if it is large.
#pragma once

#include <optional>

#include "cpu/prox/plan.hpp"

namespace batchprox::cpu {

template <class T>
class Row {
 public:
  // Takes the norms.
  Row(const Plan<T>& plan, Index problem);

  // Solves the problem, and writes its results or its derivative.
  void run() {
    const Solution<T> solution = solve();
    plan_.derivative != nullptr ? differentiate(solution) : write(solution);
  }

 private:
  template <class Body>
  void for_each_part(Index parts, Index grain, Body&& body) const;
  [[nodiscard]] Span span(Index within, Index count) const;
  template <class Body>
  void for_each_span(bool writing, Body&& body);
  template <class Body>
  void for_each_chunk(bool writing, T scale, Body&& body);
  [[nodiscard]] Ahead ahead_of(Span part, bool writing) const;
  void measure();
  const T* magnitudes(Index within, Index count) const;
  Blocks<T> chunk(Index which, T scale, Ahead& ahead);
  Survey<T> careful_survey() const;
  Bracket<T> sampled_bracket(const Solution<T>& solution) const;
  Candidates<T> gather_whole(const Solution<T>& solution);
  Candidates<T> gather_chunks(const Solution<T>& solution, Bracket<T> bracket);
  Candidates<T> gather(const Solution<T>& solution);
  bool search(Candidates<T> candidates, Solution<T>& solution);
  Solution<T> solve();
  void write(const Solution<T>& solution);
  void differentiate(const Solution<T>& solution);

  const Plan<T>& plan_;
  const Batch<T>& batch_;
  Index problem_;
  Extent extent_;
  Index chunk_blocks_;
  Index chunks_;
  // A small problem runs on one thread, and fetches the next one all along its way.
  bool small_;
  Ahead ahead_;
  T* norms_ = nullptr;
  // A problem of one chunk keeps it from the search to the results.
  std::optional<Blocks<T>> whole_;
  T whole_scale_ = 1;
};

}  // namespace batchprox::cpu
