// The algebra that lets the segments of a long signal be smoothed at the same time.
//
// Seen from outside, a segment is the cost of its own samples as a function of the state s at its
// start, and the state at its end:  A s + c + Σₘ ξₘ uₘ,  where each move ξₘ costs ξₘ² / vₘ.
// That has the form of one sample in smoother-inl.h, so a sweep over segments finds the cost and
// the state at every border. All weights stay sums of positive terms, as they do within a segment.
#pragma once

#include "common/denoise/smoother-inl.h"

namespace batchprox::denoising::gpu {

// From the state at a segment's start to that at its end.
template <int order>
struct Transfer {
  double matrix[order][order];     // A
  double shift[order];             // c
  double direction[order][order];  // uₘ
  double variance[order];          // vₘ

  [[nodiscard]] __device__ static Transfer identity() {
    Transfer transfer{};
#pragma unroll
    for (int i = 0; i < order; ++i) transfer.matrix[i][i] = 1;
    return transfer;
  }
};

// What is known at a segment's start.
template <int order>
struct Border {
  // First for the segment on its own, and then with all that follows it.
  Cost<double, order> cost;
  Transfer<order> transfer;
  double form[order];  // of Smoother::differentiate

  Estimate<double, order> estimate;
};

template <int order>
__device__ __forceinline__ double dot(const double (&a)[order], const double (&b)[order]) {
  double sum = a[0] * b[0];
#pragma unroll
  for (int i = 1; i < order; ++i) sum += a[i] * b[i];
  return sum;
}

// product = form · matrix
template <int order>
__device__ __forceinline__ void multiply(const double (&form)[order],
                                         const double (&matrix)[order][order],
                                         double (&product)[order]) {
#pragma unroll
  for (int j = 0; j < order; ++j) {
    product[j] = form[0] * matrix[0][j];
#pragma unroll
    for (int i = 1; i < order; ++i) product[j] += form[i] * matrix[i][j];
  }
}

// Adds a full row to a triangular sum of rows.
template <int order>
__device__ __forceinline__ void absorb(Cost<double, order>& cost, Row<double, order> row) {
#pragma unroll
  for (int j = order - 1; j >= 0; --j) {
    if (row.weight * row.factor[j] * row.factor[j] > 0) cost.rows[j] = rotate(row, cost.rows[j], j);
  }
}

// Sweeps a segment backward as if the signal ended with it, and composes the steps of the forward
// sweep that would follow.
template <int order>
__device__ __forceinline__ void summarise(const Smoother<OneLane, order>& smoother,
                                          Border<order>& border) {
  constexpr int top = order - 1;
  auto cost = Cost<double, order>::none();
  // The moves of all samples, as the rows of a triangular factor of their covariance.
  auto moves = Cost<double, order>::none();
  auto transfer = Transfer<order>::identity();
  auto next = smoother.read(smoother.samples() - 1);
  for (Index k = smoother.samples() - 1; k >= 0; --k) {
    const auto here = smoother.sample(next);
    if (k > 0) next = smoother.read(k - 1);
    const Spacing<order> step = smoother.spacing(k);
    const Row<double, order> row = cost.rows[top];
    const double kept = 1 / (1 + smoother.freedom(step) * row.weight);
    Row<double, order> move{smoother.freedom(step) * kept, {}, 0};
    const double gain = move.weight * row.weight;
#pragma unroll
    for (int j = 0; j < order; ++j) {
      double (&form)[order] = transfer.matrix[j];
      move.factor[j] = form[top];
      transfer.shift[j] += gain * form[top] * row.target;
#pragma unroll
      for (int i = 0; i < top; ++i) form[i] -= gain * form[top] * row.factor[i];
      form[top] *= kept;
      pull_back(form, step, top);
    }
    smoother.step_back(cost, step, here);
    absorb(moves, move);
  }
#pragma unroll
  for (int m = 0; m < order; ++m) {
    transfer.variance[m] = moves.rows[m].weight;
#pragma unroll
    for (int i = 0; i < order; ++i) transfer.direction[m][i] = moves.rows[m].factor[i];
  }
  border.cost = cost;
  border.transfer = transfer;
}

// The best move from the state y is target − factor·y, and `variance` is the freedom left to it.
template <int order>
struct BestMove {
  double factor[order];
  double target;
  double variance;
};

// Replaces cost(y) by the least cost(y + ξu) + ξ² / variance, taking in one row after another.
template <int order>
__device__ __forceinline__ BestMove<order> minimise_over_move(Cost<double, order>& cost,
                                                              const double (&u)[order],
                                                              double variance) {
  BestMove<order> move{{}, 0, variance};
#pragma unroll
  for (int j = 0; j < order; ++j) {
    Row<double, order>& row = cost.rows[j];
    double reach = u[j];
#pragma unroll
    for (int i = 0; i < j; ++i) reach += row.factor[i] * u[i];
    const double pull = move.variance * row.weight * reach;
    const double kept = 1 / (1 + pull * reach);
#pragma unroll
    for (int i = 0; i < j; ++i) {
      row.factor[i] -= reach * move.factor[i];
      move.factor[i] += pull * kept * row.factor[i];
    }
    move.factor[j] = pull * kept;
    row.target -= reach * move.target;
    move.target += pull * kept * row.target;
    row.weight *= kept;
    move.variance *= kept;
  }
  return move;
}

// Takes `after`, the cost at a segment's end, into the cost and the transfer of its border.
template <int order>
__device__ __forceinline__ Cost<double, order> join(Border<order>& border,
                                                    Cost<double, order> after) {
  Transfer<order>& transfer = border.transfer;
  // From A s + c to the state that the best moves reach.
  auto moved = Transfer<order>::identity();
#pragma unroll
  for (int m = 0; m < order; ++m) {
    double u[order];
#pragma unroll
    for (int j = 0; j < order; ++j) u[j] = transfer.direction[m][j];
    const BestMove<order> move = minimise_over_move(after, u, transfer.variance[m]);
    transfer.variance[m] = move.variance;
#pragma unroll
    for (int j = 0; j < order; ++j) {
      const double direction = transfer.direction[m][j] = dot(moved.matrix[j], u);
      moved.shift[j] += direction * move.target;
#pragma unroll
      for (int i = 0; i < order; ++i) moved.matrix[j][i] -= direction * move.factor[i];
    }
  }
  const Transfer<order> own = transfer;
#pragma unroll
  for (int j = 0; j < order; ++j) {
    multiply(moved.matrix[j], own.matrix, transfer.matrix[j]);
    transfer.shift[j] = moved.shift[j] + dot(moved.matrix[j], own.shift);
  }
  Cost<double, order> cost = border.cost;
#pragma unroll
  for (int j = 0; j < order; ++j) {
    const Row<double, order>& row = after.rows[j];
    Row<double, order> at_start{row.weight, {}, row.target - dot(row.factor, own.shift)};
    multiply(row.factor, own.matrix, at_start.factor);
    absorb(cost, at_start);
  }
  border.cost = cost;
  return cost;
}

// The estimate at a segment's end, from that at its start.
template <int order>
__device__ __forceinline__ Estimate<double, order> carry_across(
    const Transfer<order>& transfer, const Estimate<double, order>& start, bool with_covariance) {
  Estimate<double, order> end{};
#pragma unroll
  for (int j = 0; j < order; ++j) {
    end.state[j] = transfer.shift[j] + dot(transfer.matrix[j], start.state);
    if (!with_covariance) continue;
    double spread[order];
    multiply(transfer.matrix[j], start.covariance.entry, spread);
#pragma unroll
    for (int i = 0; i <= j; ++i) {
      double entry = dot(spread, transfer.matrix[i]);
#pragma unroll
      for (int m = 0; m < order; ++m) {
        entry += transfer.variance[m] * transfer.direction[m][i] * transfer.direction[m][j];
      }
      end.covariance.entry[i][j] = end.covariance.entry[j][i] = entry;
    }
  }
  return end;
}

}  // namespace batchprox::denoising::gpu
