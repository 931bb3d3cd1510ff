// The Whittaker smoother, min ‖Lx‖² + q Σ w (x − b)², for one signal in each lane.
//
// This is a banded QR solve by square-root-free Givens rotations, in a basis that keeps it well
// conditioned. The unknowns at sample k are the state s = (x, its first difference, …), so
//
//     sⱼ(k + 1) = sⱼ(k) + spacingⱼ · sⱼ₊₁(k),    with (Lx)ₖ in the place of s_order.
//
// A backward sweep eliminates each (Lx)ₖ in turn, and a forward sweep recovers x. Nothing divides
// by q or by w, so q = 0 gives the least-squares polynomial, and a gap is only a weight of 0.
//
// Highway compiles this once for each instruction set, so it has no include guard: include it
// after group.hpp, inside a namespace within batchprox::denoising. `Lanes` is as OneLane.

template <class Lanes, int order>
class Smoother {
  using V = typename Lanes::Value;
  static constexpr int top = order - 1;

 public:
  // Takes every `stride`-th sample of the signals from `signal` on. `factors` is scratch.
  BATCHPROX_HD Smoother(const Group& group, Index signal, int stride, double* factors)
      : group_(group),
        signal_(signal),
        column_(group.column(signal)),
        stride_(stride),
        samples_(divide_up(group.samples, stride)),
        factors_(factors),
        offset_(Lanes::load(&group(Field::offset, signal))),
        q_(Lanes::load(&group(Field::q, signal))) {}

  template <Pass pass>
  BATCHPROX_HD void run() const {
    const Cost cost = eliminate();
    substitute<pass>(cost);
    if constexpr (pass == Pass::newton) differentiate(cost);
  }

 private:
  // weight · (factor·s − target)²
  struct Row {
    V weight;
    V factor[order];
    V target;
  };
  // The least cost of the samples from k on, given the state at k. Row j ends with a 1 at j.
  struct Cost {
    Row rows[order];
  };
  struct Sample {
    V value;
    V weight;
    V count;
  };
  struct Spacing {
    double level[order];
  };

  [[nodiscard]] BATCHPROX_HD Index position(Index k) const {
    return column_ + k * stride_ * group_.width;
  }

  [[nodiscard]] BATCHPROX_HD Sample sample(Index k) const {
    const V value = Lanes::load(group_.data + position(k));
    V weight = 1.0;
    if (group_.sample_weights != nullptr) weight = Lanes::load(group_.sample_weights + position(k));
    return {Lanes::if_nan(value, 0.0, value - offset_), Lanes::if_nan(value, 0.0, weight),
            Lanes::if_nan(value, 0.0, 1.0)};
  }

  // Differences that reach past the last sample cost nothing, so any spacing but 0 serves there.
  [[nodiscard]] BATCHPROX_HD Spacing spacing(Index k) const {
    Spacing result;
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) {
      const bool timed = group_.time != nullptr && k + j + 1 < samples_;
      result.level[j] =
          timed ? group_.time[(k + j + 1) * stride_] - group_.time[k * stride_] : stride_;
    }
    return result;
  }

  // The top row of the cost after sample k: its factors below the 1, its weight and its target.
  static constexpr int weight_slot = top;
  static constexpr int target_slot = top + 1;
  [[nodiscard]] BATCHPROX_HD double* slot(Index k, int j) const {
    return factors_ + (k * (order + 1) + j) * group_.width;
  }

  BATCHPROX_HD void put(Field field, V value) const {
    Lanes::store(&group_(field, signal_), value);
  }

  // Rotates two rows that end at `end`. Returns the one that still does; `carry` is the other.
  BATCHPROX_HD static Row rotate(Row& carry, const Row& other, int end) {
    const V pivot = carry.factor[end];
    const V other_pivot = other.factor[end];
    const V pull = carry.weight * pivot;
    const V other_pull = other.weight * other_pivot;
    Row row = other;
    row.weight = pull * pivot + other_pull * other_pivot;
    const V inverse = 1.0 / (row.weight + detail::smallest_normal<double>);
    const V share = pull * inverse;
    const V other_share = other_pull * inverse;
    BATCHPROX_UNROLL
    for (int i = 0; i < top; ++i) {
      if (i >= end) continue;
      row.factor[i] = share * carry.factor[i] + other_share * other.factor[i];
      carry.factor[i] = other_pivot * carry.factor[i] - pivot * other.factor[i];
    }
    row.factor[end] = 1.0;
    row.target = share * carry.target + other_share * other.target;
    carry.target = other_pivot * carry.target - pivot * other.target;
    carry.weight = carry.weight * (other.weight * inverse);
    return row;
  }

  // Turns a linear form in the state at k + 1, which ends at `end`, into one in the state at k.
  BATCHPROX_HD static void pull_back(V (&form)[order], const Spacing& step, int end) {
    BATCHPROX_UNROLL
    for (int i = top; i > 0; --i) {
      if (i == end + 1) form[i] = step.level[i - 1] * form[i - 1];
      if (i <= end) form[i] = form[i] + step.level[i - 1] * form[i - 1];
    }
  }

  [[nodiscard]] BATCHPROX_HD static Row unit_row(int end, V weight, V target) {
    Row row;
    row.weight = weight;
    row.target = target;
    BATCHPROX_UNROLL
    for (int i = 0; i < order; ++i) row.factor[i] = i == end ? 1.0 : 0.0;
    return row;
  }

  [[nodiscard]] BATCHPROX_HD Cost eliminate() const {
    Cost cost;
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) cost.rows[j] = unit_row(j, 0.0, 0.0);
    for (Index k = samples_ - 1; k >= 0; --k) {
      const Spacing step = spacing(k);
      Row carry = cost.rows[top];
      BATCHPROX_UNROLL
      for (int i = 0; i < top; ++i) Lanes::store(slot(k, i), carry.factor[i]);
      Lanes::store(slot(k, weight_slot), carry.weight);
      Lanes::store(slot(k, target_slot), carry.target);

      // Only the top row holds (Lx)ₖ, so minimising over it only lightens that row.
      const V freedom = q_ * (step.level[top] * step.level[top]);
      carry.weight = carry.weight / (1.0 + freedom * carry.weight);
      pull_back(carry.factor, step, top);
      BATCHPROX_UNROLL
      for (int j = top; j > 0; --j) {
        pull_back(cost.rows[j - 1].factor, step, j - 1);
        cost.rows[j] = rotate(carry, cost.rows[j - 1], j);
      }
      const Sample here = sample(k);
      cost.rows[0] = rotate(carry, unit_row(0, here.weight, here.value), 0);
    }
    return cost;
  }

  // The block of (W + LᵀL / q)⁻¹ that belongs to one sample's state.
  struct Covariance {
    V entry[order][order];

    // Replaces state j by own · sⱼ − Σᵢ below[i] · sᵢ over i < j, plus independent noise.
    BATCHPROX_HD void mix(int j, V own, const V (&below)[order], V variance) {
      V mixed[order];
      BATCHPROX_UNROLL
      for (int column = 0; column <= j; ++column) {
        mixed[column] = own * entry[j][column];
        BATCHPROX_UNROLL
        for (int i = 0; i < j; ++i) mixed[column] = mixed[column] - below[i] * entry[i][column];
      }
      entry[j][j] = variance + own * mixed[j];
      BATCHPROX_UNROLL
      for (int i = 0; i < j; ++i) {
        entry[j][j] = entry[j][j] - below[i] * mixed[i];
        entry[i][j] = entry[j][i] = mixed[i];
      }
    }

    BATCHPROX_HD void advance(const Spacing& step) {
      BATCHPROX_UNROLL
      for (int j = 0; j < top; ++j) {
        BATCHPROX_UNROLL
        for (int i = 0; i < order; ++i) entry[j][i] = entry[j][i] + step.level[j] * entry[j + 1][i];
        entry[j][j] = entry[j][j] + step.level[j] * entry[j][j + 1];
        BATCHPROX_UNROLL
        for (int i = 0; i < order; ++i) entry[i][j] = entry[j][i];
      }
    }
  };

  template <Pass pass>
  BATCHPROX_HD void substitute(const Cost& cost) const {
    V state[order];
    Covariance covariance{};
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) {
      const Row& row = cost.rows[j];
      state[j] = row.target;
      BATCHPROX_UNROLL
      for (int i = 0; i < j; ++i) state[j] = state[j] - row.factor[i] * state[i];
      if constexpr (pass == Pass::score) covariance.mix(j, 0.0, row.factor, 1.0 / row.weight);
    }

    V residual = 0.0;
    V roughness = 0.0;
    V trace = 0.0;
    V present = 0.0;
    for (Index k = 0; k < samples_; ++k) {
      const Sample here = sample(k);
      const V error = here.value - state[0];
      residual = residual + here.weight * error * error;
      if constexpr (pass == Pass::fit) Lanes::store(group_.data + position(k), offset_ + state[0]);

      const Spacing step = spacing(k);
      const V freedom = q_ * (step.level[top] * step.level[top]);
      const V weight = Lanes::load(slot(k, weight_slot));
      const V kept = 1.0 / (1.0 + freedom * weight);
      const V gain = freedom * (kept * weight);
      V below[order];
      V miss = Lanes::load(slot(k, target_slot)) - state[top];
      BATCHPROX_UNROLL
      for (int i = 0; i < top; ++i) {
        state[i] = state[i] + step.level[i] * state[i + 1];
        const V factor = Lanes::load(slot(k, i));
        miss = miss - factor * state[i];
        below[i] = gain * factor;
      }
      state[top] = state[top] + gain * miss;

      // Lx = q z, and Lᵀz = W (b − x).
      const V z = step.level[top] * (kept * weight) * miss;
      roughness = roughness + (q_ * z) * (q_ * z);
      if constexpr (pass == Pass::newton) Lanes::store(slot(k, target_slot), z);
      if constexpr (pass == Pass::score) {
        present = present + here.count;
        trace = trace + here.weight * covariance.entry[0][0];
        covariance.advance(step);
        covariance.mix(top, kept, below, freedom * kept);
      }
    }
    put(Field::residual, residual);
    put(Field::roughness, roughness);
    if constexpr (pass == Pass::score) {
      put(Field::trace, trace);
      put(Field::present, present);
    }
  }

  // The slope is zᵀL (qW + LᵀL)⁻¹ Lᵀz: a sum of squares, from one more backward sweep.
  BATCHPROX_HD void differentiate(const Cost& cost) const {
    V form[order];
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) form[j] = 0.0;
    V slope = 0.0;
    for (Index k = samples_ - 1; k >= 0; --k) {
      const Spacing step = spacing(k);
      const double reach = step.level[top];
      const V weight = Lanes::load(slot(k, weight_slot));
      const V z = Lanes::load(slot(k, target_slot));
      const V kept = 1.0 / (1.0 + q_ * (reach * reach) * weight);
      const V drive = z + q_ * reach * form[top];
      slope = slope + kept * drive * drive;
      BATCHPROX_UNROLL
      for (int i = 0; i < top; ++i) {
        form[i] = form[i] - kept * weight * reach * Lanes::load(slot(k, i)) * drive;
      }
      form[top] = kept * (form[top] - weight * reach * z);
      pull_back(form, step, top);
    }
    BATCHPROX_UNROLL
    for (int j = top; j >= 0; --j) {
      slope = slope + q_ * form[j] * form[j] / cost.rows[j].weight;
      BATCHPROX_UNROLL
      for (int i = 0; i < j; ++i) form[i] = form[i] - cost.rows[j].factor[i] * form[j];
    }
    put(Field::slope, slope);
  }

  Group group_;
  Index signal_;
  Index column_;
  int stride_;
  Index samples_;
  double* factors_;
  V offset_;
  V q_;
};

template <class Lanes>
BATCHPROX_HD void survey(const Group& group, Index signal) {
  using V = typename Lanes::Value;
  V offset = not_a_number<double>;
  V present = 0.0;
  V mass = 0.0;
  V energy = 0.0;
  V infinite = 0.0;
  Index at = group.column(signal);
  for (Index k = 0; k < group.samples; ++k, at += group.width) {
    const V value = Lanes::load(group.data + at);
    V weight = 1.0;
    if (group.sample_weights != nullptr) weight = Lanes::load(group.sample_weights + at);
    offset = Lanes::if_nan(offset, value, offset);
    present = present + Lanes::if_nan(value, 0.0, 1.0);
    mass = mass + Lanes::if_nan(value, 0.0, weight);
    energy = energy + Lanes::if_nan(value, 0.0, weight * (value - offset) * (value - offset));
    infinite = infinite + Lanes::if_nan(value, 0.0, value * 0.0);
  }
  Lanes::store(&group(Field::offset, signal), offset);
  Lanes::store(&group(Field::present, signal), present);
  Lanes::store(&group(Field::mean_weight, signal), mass / present);
  Lanes::store(&group(Field::energy, signal), energy);
  Lanes::store(&group(Field::infinite, signal), infinite);
}

template <class Lanes, Pass pass>
BATCHPROX_HD void sweep_lanes(const Group& group, Index signal, int stride, double* factors) {
  if constexpr (pass == Pass::survey) {
    survey<Lanes>(group, signal);
  } else if (group.order == 1) {
    Smoother<Lanes, 1>(group, signal, stride, factors).template run<pass>();
  } else if (group.order == 2) {
    Smoother<Lanes, 2>(group, signal, stride, factors).template run<pass>();
  } else {
    Smoother<Lanes, 3>(group, signal, stride, factors).template run<pass>();
  }
}
