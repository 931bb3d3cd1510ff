// Small dense linear programs: maximise c·z over a box, under rows that are added as they are
// found to matter.
//
// The proof solves one of these in each cell, in about a microsecond in the plane, and needs a
// bound that holds whatever rounding did. General solvers offer neither.
#pragma once

#include "disperse/vectors.hpp"

namespace batchprox::dispersion {

// The dual simplex method with bound flips, on a condensed tableau. Entries should be near 1.
class LinearProgram {
 public:
  enum class Outcome { optimal, infeasible, unfinished };

  // Forgets all rows. Where the cost is 0, z begins at the side to which `lean` points.
  void reset(const Cell& box, Span cost, Span lean);

  // Adds row·z ≤ side, or row·z = side.
  void add_row(Span row, double side, bool equality = false);

  // Goes on from the last solution. `infeasible` is proved from the rows as they were given.
  Outcome solve();

  [[nodiscard]] Span solution() const { return {value_.data(), cost_.size()}; }

  // An upper bound on the optimum, by weak duality from the rows as they were given.
  [[nodiscard]] double bound() const;

 private:
  struct Breakpoint {
    double ratio;
    int column;
  };

  [[nodiscard]] int columns() const { return tableau_.width; }
  [[nodiscard]] double violation(int variable) const;
  [[nodiscard]] int leaving_row() const;
  [[nodiscard]] int entering_column(int row);
  [[nodiscard]] bool proves_infeasible(int row) const;
  [[nodiscard]] double dual_value(Vector cost, Span multipliers) const;
  void move(int column, double distance);
  void pivot(int row, int column);

  Matrix given_;
  Vector cost_;
  // Per variable: the entries of z, then the value of each row.
  Vector lower_, upper_, value_;
  // basic_[i] = Σ tableau_[i][k] · free_[k], with every free variable at one of its bounds.
  Matrix tableau_;
  std::vector<int> basic_, free_;
  Vector reduced_cost_;
  std::vector<Breakpoint> breakpoints_;
};

}  // namespace batchprox::dispersion
