// Questions about one domain, with the scratch memory that they need.
#pragma once

#include "disperse/region/domain.hpp"

namespace batchprox::dispersion {

// For one thread. "Nearest" is meant in the domain's own units.
class Geometry {
 public:
  explicit Geometry(const Domain& domain);

  void project(std::span<double> x);
  [[nodiscard]] bool contains(Span x);

  // A half-space (a, b), a·y ≤ b, that holds a convex region but not x. None if x, which must be in
  // the domain's box, is in the region.
  [[nodiscard]] std::optional<Vector> cut(Span x);

  // A point of a hull in the user's coordinates, as a mix of the user's own points. Undoing the
  // frame's rotation would instead spill the rounding of a long axis into a short one.
  [[nodiscard]] Vector mix_user_vertices(Span x);

 private:
  [[nodiscard]] Tables<const double> tables();
  void to_own_units(std::span<double> x) const;

  const Domain& domain_;
  TableShape shape_;
  Vector tables_, scratch_;
};

}  // namespace batchprox::dispersion
