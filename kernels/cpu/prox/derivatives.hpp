// The chain rule of batchprox/detail/derivative.hpp for a solved tile: one pass sums the blocks'
// pulls on the threshold, and a second writes their responses.
#pragma once

#include "cpu/prox/results.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

template <class T>
class Differentiation {
 public:
  explicit Differentiation(Tile<T>& tile) : tile_(tile), derivative_(*tile.call.derivative) {}

  void run() {
    const Index dim = tile_.batch.dim;
    if (dim > 1) {
      along_ = project_direction();
      factors_ = factors_of(tile_);
      own_ = tile_.scratch.template take<T>(tile_.total_blocks);
      radial_ = tile_.scratch.template take<T>(tile_.total_blocks);
    }
    auto* sums = tile_.scratch.template take<Sums>(tile_.chunks * tile_.groups);
    drifts_ = tile_.scratch.template take<Drift<V>>(tile_.groups);
    Inputs whole{};
    tile_.for_each_chunk(Pass::reading, [&](const Chunk<T>& chunk) {
      const Inputs inputs = inputs_of(chunk);
      if (tile_.chunks == 1) whole = inputs;
      sum_pulls(inputs, chunk, sums + chunk.number);
    });
    find_drifts(sums);
    tile_.for_each_chunk(Pass::writing, [&](const Chunk<T>& chunk) {
      respond(tile_.chunks == 1 ? whole : inputs_of(chunk), chunk);
    });
    if (dim > 1 && derivative_.response != nullptr) respond_in_values();
  }

 private:
  using V = Vec<T>;

  // A chunk's arrays, as arranged. An absent tangent is null.
  struct Inputs {
    DerivativeArrays<T> slopes;
    const T* along;
    const T* weight_tangent;
    const T* lower_tangent;
    const T* upper_tangent;

    [[nodiscard]] BATCHPROX_HD BlockTangents<V> tangents(Index i) const {
      const auto at = [=](const T* array) { return array != nullptr ? V::load(array + i) : 0; };
      return {at(weight_tangent), at(lower_tangent), at(upper_tangent)};
    }
  };

  struct Sums {
    ActiveSums<V> pulls;
    V term_change;
    ActiveSums<V> step_pulls = {};
  };

  [[nodiscard]] bool moves_step_in_terms() const {
    return tile_.call.loops.step_in_terms &&
           (derivative_.step_tangent || derivative_.step_gradient != nullptr);
  }

  [[nodiscard]] const T* direction_of(const Part& part) const {
    if (derivative_.direction != nullptr) return tile_.read_values(part, {derivative_.direction});
    T* zeros = part.scratch.take<T>(part.count);
    fill(zeros, part.count, T{0});
    return zeros;
  }

  // out = function(v, u) for each value of a span, from its direction and its block's unit vector.
  // `prepare(read)` makes that function for a block, as in map_values.
  template <class Prepare>
  void map_directions(const Span& span, T* out, Prepare prepare) const {
    const T* x = tile_.read_x(span);
    const T* v = direction_of(span);
    const T* norms = tile_.norms + span.first_block;
    map_values(span.blocks, span.dim, out, span.cursor, [=](auto read) {
      using Number = decltype(read(norms));
      return [=, unit = Normaliser<Number>(read(norms)), function = prepare(read)](Index i) {
        return function(load<Number>(v + i), unit(load<Number>(x + i)));
      };
    });
  }

  // The direction's part along each block.
  const T* project_direction() {
    return tile_.reduce_blocks(
        [&](const Span& span, T* out) {
          T* products = span.scratch.take<T>(span.count);
          map_directions(span, products,
                         [](auto /*read*/) { return [](auto v, auto u) { return times(u, v); }; });
          block_totals(products, span.blocks, span.dim, out, span.cursor);
        },
        [](const T* parts, Index count) {
          CompensatedSum<T> sum;
          for (Index i = 0; i < count; ++i) sum.add(parts[i]);
          return sum.total;
        });
  }

  [[nodiscard]] Inputs inputs_of(const Chunk<T>& chunk) const {
    const bool all = derivative_.has_block_tangents() || derivative_.has_block_gradients() ||
                     moves_step_in_terms();
    const auto array = [&](bool wanted) {
      return wanted ? chunk.scratch.template take<T>(tile_.arranged_count(chunk)) : nullptr;
    };
    const auto partials = [&] {
      return PartialArrays<T>{array(true), array(true), array(all),
                              array(all),  array(all),  array(all)};
    };
    const auto tangent = [&](Shareable<const T*> given) {
      return given ? tile_.arranged(chunk, tile_.locate(given, chunk)) : nullptr;
    };
    const Inputs inputs{
        {partials(), partials()},
        tile_.arranged(chunk, along_ != nullptr ? along_ + chunk.start : direction_of(chunk)),
        tangent(derivative_.weight_tangent),
        tangent(derivative_.lower_tangent),
        tangent(derivative_.upper_tangent)};
    tile_.call.loops.partials(chunk.blocks, tile_.attempts, tile_.steps, tile_.batch.has_lower,
                              inputs.slopes, chunk.cursor);
    return inputs;
  }

  // Sums part(i) over the vectors of a group, in runs that keep the error from growing.
  template <class Part>
  BATCHPROX_LOOP static ActiveSums<V> sum_group(Index start, Index length, Part part) {
    constexpr Index run = 16 * lanes<T>;
    LongSums<V> total;
    for (Index first = 0; first < length; first += run) {
      ActiveSums<V> sums;
      for (Index next = first; next < smaller(first + run, length); next += lanes<T>) {
        const Index at = smaller(next, last_vector<T>(length));
        ActiveSums<V> one = part(start + at);
        if (next + lanes<T> > length) {
          const auto fresh = VecMask<T>::first(length - at) && !VecMask<T>::first(next - at);
          one = {select(fresh, one.moment, 0), select(fresh, one.slope, 0)};
        }
        sums = sums + one;
      }
      total.add(sums);
    }
    return total.total();
  }

  void sum_pulls(const Inputs& in, const Chunk<T>& chunk, Sums* sums) const {
    const Index length = chunk.blocks.length;
    for (Index group = 0; group < tile_.groups; ++group) {
      const auto sum = [&](bool wanted, auto part) {
        return wanted ? sum_group(group * length, length, part) : ActiveSums<V>{};
      };
      sums[group] = {
          sum(true, [in](Index i) { return pull(in.slopes.at(i), V::load(in.along + i)); }),
          sum(derivative_.has_block_tangents(),
              [&](Index i) {
                return ActiveSums<V>{in.tangents(i).change_of(in.slopes.term.at(i))};
              })
              .moment,
          sum(moves_step_in_terms(),
              [&](Index i) { return step_pull(in.slopes.at(i), V::load(in.along + i)); })};
    }
  }

  BATCHPROX_LOOP void find_drifts(Sums* sums) const {
    const bool in_lanes = tile_.call.in_lanes;
    if (!in_lanes) {
      LongSums<V> pulls;
      LongSums<V> step_pulls;
      CompensatedSum<V> term_change;
      for (Index chunk = 0; chunk < tile_.chunks; ++chunk) {
        pulls.add(sums[chunk].pulls);
        step_pulls.add(sums[chunk].step_pulls);
        term_change.add(sums[chunk].term_change);
      }
      sums[0] = {sum_of_lanes(pulls.total()), term_change.total.sum_of_lanes(),
                 sum_of_lanes(step_pulls.total())};
    }
    for (Index group = 0; group < tile_.groups; ++group) {
      T numbers[4][lanes<T>] = {};
      const ActiveSums<V>& pulls = sums[group].pulls;
      const ActiveSums<V>& step_pulls = sums[group].step_pulls;
      const V& term_change = sums[group].term_change;
      for (Index lane = 0; lane < smaller(lanes<T>, tile_.problems - group * lanes<T>); ++lane) {
        const Index own = group * lanes<T> + lane;
        const Index problem = tile_.first_problem + own;
        const Drift<T> drift = with_family(tile_.batch.kind, [&](auto rule) {
          return derivative_.drift(
              rule, problem, tile_.batch.parameters(problem), tile_.outcome(own),
              {pulls.moment.lane(lane), pulls.slope.lane(lane)}, term_change.lane(lane), true,
              {step_pulls.moment.lane(lane), step_pulls.slope.lane(lane)});
        });
        numbers[0][lane] = drift.adjoint;
        numbers[1][lane] = drift.threshold;
        numbers[2][lane] = drift.per_mass;
        numbers[3][lane] = drift.step;
      }
      const auto vector = [&](int k) { return in_lanes ? V::load(numbers[k]) : V(numbers[k][0]); };
      drifts_[group] = {vector(0), vector(1), vector(2), vector(3)};
    }
  }

  // out = function(i, drift), for each vector of a chunk.
  template <class Function>
  BATCHPROX_LOOP void map(const Chunk<T>& chunk, T* out, Function function) const {
    const Index length = chunk.blocks.length;
    LocalCursor cursor(chunk.cursor);
    for (Index group = 0; group < tile_.groups; ++group) {
      const Drift<V> drift = drifts_[group];
      map_vectors(length, out + group * length, cursor,
                  [&](Index i) { return function(group * length + i, drift); });
    }
  }

  void respond(const Inputs& in, const Chunk<T>& chunk) const {
    const auto write = [&](T* rows, auto function) {
      tile_.write_arranged(chunk, rows, [&](T* out) { map(chunk, out, function); });
    };
    const auto write_gradient = [&](T* array, const T* of_result, const T* of_term) {
      if (array == nullptr) return;
      write(array + tile_.extent.first + chunk.start, [=](Index i, const Drift<V>& drift) {
        return gradient(V::load(of_result + i), V::load(of_term + i), drift, V::load(in.along + i));
      });
    };
    write_gradient(derivative_.weight_gradient, in.slopes.result.weight, in.slopes.term.weight);
    write_gradient(derivative_.lower_gradient, in.slopes.result.lower, in.slopes.term.lower);
    write_gradient(derivative_.upper_gradient, in.slopes.result.upper, in.slopes.term.upper);
    if (derivative_.response == nullptr) return;

    const bool adds = derivative_.has_block_tangents() || derivative_.step_tangent;
    const auto with_added = [=](V linear, Index i, const Drift<V>& drift) {
      return adds ? linear + added_response(in.slopes.at(i), drift, in.tangents(i)) : linear;
    };
    if (tile_.batch.dim == 1) {
      return tile_.write_values(chunk, derivative_.response, nullptr, [&](T* rows) {
        write(rows, [=](Index i, const Drift<V>& drift) {
          return with_added(response(in.slopes.at(i), drift, V::load(in.along + i)), i, drift);
        });
      });
    }
    const auto linear = [=, norms = chunk.blocks.value,
                         factors = tile_.arranged(chunk, factors_ + chunk.start)](
                            Index i, const Drift<V>& drift) {
      return block_response(in.slopes.at(i), drift, V::load(norms + i), V::load(factors + i),
                            V::load(in.along + i));
    };
    write(own_ + chunk.start, [=](Index i, const Drift<V>& drift) { return linear(i, drift).own; });
    write(radial_ + chunk.start, [=](Index i, const Drift<V>& drift) {
      return with_added(linear(i, drift).radial, i, drift);
    });
  }

  void respond_in_values() const {
    tile_.for_each_span(Pass::writing, [&](const Span& span) {
      const T* own = own_ + span.first_block;
      const T* radial = radial_ + span.first_block;
      tile_.write_values(span, derivative_.response, nullptr, [&](T* out) {
        map_directions(span, out, [=](auto read) {
          return Response<decltype(read(own))>{read(own), read(radial)};
        });
      });
    });
  }

  Tile<T>& tile_;
  const Derivative<T>& derivative_;
  Drift<V>* drifts_ = nullptr;  // for each group
  const T* along_ = nullptr;    // These four are for each block, above dim 1.
  const T* factors_ = nullptr;
  T* own_ = nullptr;
  T* radial_ = nullptr;
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
