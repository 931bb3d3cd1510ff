#include "disperse/model.hpp"

#include <algorithm>

namespace batchprox::dispersion {
namespace {

// Keeps rounding from cutting away a flat polytope.
constexpr double cut_slack = 16 * epsilon;

}  // namespace

Model::Model(const Instance& instance)
    : instance_(instance), domain_(instance.domain()), geometry_(domain_) {}

ModelOptimum Model::from_below(Span origin, const Cell& cell, Subset points) {
  origin_.assign(origin.begin(), origin.end());
  lift_ = 0;
  return maximise(cell, points, -infinity);
}

ModelOptimum Model::from_above(const Cell& cell, Subset points, double cutoff) {
  origin_ = cell.center();
  lift_ = cell.squared_farthest(origin_);
  return maximise(cell, points, cutoff);
}

// Points and faces join the program only when its solution breaks them.
ModelOptimum Model::maximise(const Cell& cell, Subset points, double cutoff) {
  const int dim = instance_.dim();
  pieces_.clear();
  choose_pieces(origin_, infinity, points);
  begin(cell, false);

  int cuts_left = domain_.faces.size() + (domain_.kind == RegionKind::custom ? 8 + 4 * dim : 1);
  if (domain_.kind == RegionKind::ball && norm(origin_) > 0) {
    Vector tangent = origin_;
    scale(tangent, 1 / norm(origin_));
    tangent.push_back(domain_.radius());
    add_cut(tangent);
  }

  ModelOptimum optimum;
  for (bool with_vertices = false;;) {
    const Simplex::Outcome outcome = program_.solve();
    if (outcome == Simplex::Outcome::infeasible) return {};
    optimum.x = solution(cell);
    optimum.inside = with_vertices;
    const double level = base_ + height_ * program_.solution()[dim];
    if (outcome == Simplex::Outcome::unfinished || level <= cutoff) break;

    const std::size_t known = pieces_.size();
    if (choose_pieces(optimum.x, level, points)) {
      for (std::size_t k = known; k < pieces_.size(); ++k) add_piece(pieces_[k]);
    } else if (domain_.kind == RegionKind::hull) {
      optimum.inside = with_vertices || geometry_.contains(optimum.x);
      if (optimum.inside) break;
      with_vertices = true;
      begin(cell, true);
    } else {
      const std::optional<Vector> cut = geometry_.cut(optimum.x);
      optimum.inside = !cut;
      if (optimum.inside || cuts_left-- == 0) break;
      add_cut(*cut);
    }
  }
  optimum.bound = base_ + height_ * program_.bound();
  return optimum;
}

// Scales the program by the lowest piece, which is the first, and adds every piece chosen so far.
void Model::begin(const Cell& cell, bool with_vertices) {
  const int dim = instance_.dim();
  const int columns = dim + 1 + (with_vertices ? domain_.faces.size() : 0);
  const Span lowest = instance_.point(pieces_[0].point);
  const double weight = instance_.weight(pieces_[0].point);
  const double squared = squared_distance(origin_, lowest);
  length_ = std::max(cell.width(cell.widest_axis()), epsilon);
  base_ = weight * (squared + lift_);
  height_ = weight * length_ * std::max(2 * std::sqrt(squared), length_);

  bounds_.lower.assign(columns, 0);
  bounds_.upper.assign(columns, 1);
  cost_.assign(columns, 0);
  row_.assign(columns, 0);
  for (int axis = 0; axis < dim; ++axis) {
    bounds_.lower[axis] = (cell.lower[axis] - origin_[axis]) / length_;
    bounds_.upper[axis] = (cell.upper[axis] - origin_[axis]) / length_;
    row_[axis] = origin_[axis] - lowest[axis];
  }
  // The level is at least 0 and at most what the lowest piece allows, with room to spare.
  bounds_.lower[dim] = -base_ / height_ - 1;
  bounds_.upper[dim] = std::sqrt(dim) + 1;
  cost_[dim] = 1;
  program_.reset(bounds_, cost_, row_);

  if (with_vertices) add_vertex_rows();
  for (const Piece piece : pieces_) add_piece(piece);
}

// Appends the lowest few new pieces that lie below `level` at x, lowest first.
bool Model::choose_pieces(Span x, double level, Subset points) {
  const double plain = lift_ - squared_distance(x, origin_);
  const bool on_ball = domain_.kind == RegionKind::ball && lift_ > 0;
  const double spherical = on_ball ? square(domain_.radius()) - dot(x, x) : infinity;
  const double shift = std::min(plain, spherical);
  if (level < infinity) level -= 1e-13 * height_ + 8 * epsilon * std::abs(level);

  low_.clear();
  for (const int i : points) {
    const double value = instance_.weight(i) * (squared_distance(x, instance_.point(i)) + shift);
    if (value < level) low_.push_back({value, i});
  }
  const auto end = low_.begin() + std::min<Index>(std::ssize(low_), instance_.dim() + 2);
  std::partial_sort(low_.begin(), end, low_.end(),
                    [](const Low& a, const Low& b) { return a.value < b.value; });
  const std::size_t known = pieces_.size();
  for (auto low = low_.begin(); low != end; ++low) {
    const Piece piece{low->point, spherical < plain};
    if (std::find(pieces_.begin(), pieces_.end(), piece) == pieces_.end()) pieces_.push_back(piece);
  }
  return pieces_.size() > known;
}

// level ≤ value + gradient·y
void Model::add_piece(Piece piece) {
  const int dim = instance_.dim();
  const Span point = instance_.point(piece.point);
  const double weight = instance_.weight(piece.point);
  const double lift =
      piece.spherical ? square(domain_.radius()) - dot(origin_, origin_) + cut_slack : lift_;
  const double value = weight * (squared_distance(origin_, point) + lift);
  const double slope = 2 * weight * length_ / height_;

  std::fill(row_.begin(), row_.end(), 0);
  for (int axis = 0; axis < dim; ++axis) {
    row_[axis] = slope * (point[axis] - (piece.spherical ? 0 : origin_[axis]));
  }
  row_[dim] = 1;
  const double shrink = 1 / norm(row_);
  scale(row_, shrink);
  program_.add_row(row_, shrink * (value - base_) / height_);
}

void Model::add_cut(Span cut) {
  std::copy(cut.begin(), cut.end(), row_.begin());
  row_.back() = 0;
  program_.add_row(row_, (cut.back() + cut_slack - dot(origin_, cut)) / length_);
}

// x is a mix of the vertices, with shares that sum to 1.
void Model::add_vertex_rows() {
  const int dim = instance_.dim();
  const std::span<double> shares = std::span(row_).subspan(dim + 1);
  for (int axis = 0; axis <= dim; ++axis) {
    std::fill(row_.begin(), row_.end(), 0);
    if (axis == dim) {
      std::fill(shares.begin(), shares.end(), 1);
    } else if (const double width = domain_.box.width(axis); width > 0) {
      row_[axis] = -length_ / width;
      for (int j = 0; j < std::ssize(shares); ++j) {
        shares[j] = (domain_.faces[j][axis] - origin_[axis]) / width;
      }
    }
    program_.add_row(row_, axis == dim ? 1 : 0, true);
  }
}

Vector Model::solution(const Cell& cell) const {
  const int dim = instance_.dim();
  const Span z = program_.solution();
  Vector x = origin_;
  if (std::ssize(z) == dim + 1) {
    for (int axis = 0; axis < dim; ++axis) {
      x[axis] = z[axis] <= bounds_.lower[axis]   ? cell.lower[axis]
                : z[axis] >= bounds_.upper[axis] ? cell.upper[axis]
                                                 : x[axis] + length_ * z[axis];
    }
    cell.clamp(x);
    return x;
  }
  // From the shares, so that x is in the hull whatever the program's rounding.
  std::fill(x.begin(), x.end(), 0);
  double total = 0;
  for (int j = 0; j < std::ssize(z) - dim - 1; ++j) {
    if (const double share = z[dim + 1 + j]; share > 0) {
      add_scaled(x, share, domain_.faces[j]);
      total += share;
    }
  }
  if (!(total > 0)) return domain_.middle;
  scale(x, 1 / total);
  return x;
}

}  // namespace batchprox::dispersion
