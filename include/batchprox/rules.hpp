// The operators, as the kernels see them. Each turns a problem into the equation of threshold.hpp
// and says what the threshold t then does to a block.
#pragma once

#include "batchprox/threshold.hpp"

namespace batchprox::rules {

/// How a weight ω enters the key r = κ‖x‖. The slope is always c = 1/κ².
enum class Weighting {
  root,     ///< κ = √ω
  linear,   ///< κ = ω
  inverse,  ///< κ = 1/ω
};

/// A block keeps its direction, and its key r becomes:
enum class Effect {
  cap,       ///< min(r, t)
  subtract,  ///< (r − t)₊
};

struct Form {
  Weighting weighting;
  Effect effect;
  bool negated = false;         ///< The key is −κ‖x‖.
  bool floored = false;         ///< A negative t acts as 0.
  bool signed_scalars = false;  ///< The key is κx, for dim 1.
};

// Besides its form, a rule gives its equation, that equation's derivative in the step, and the
// function's value at the result, from t and the mass a + b·t.

/// The prox of λ max ωᵢ‖xᵢ‖²:  yᵢ = xᵢ min(1, t/rᵢ).
struct SqL2Inf {
  static constexpr const char* name = "sq-l2inf";
  static constexpr const char* parameter = "step";
  BATCHPROX_HD static constexpr Form form() { return {Weighting::root, Effect::cap}; }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, 2 * step};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*step*/) {
    return {0, 2};
  }
  template <class T>
  BATCHPROX_HD static T value(T t, T /*mass*/) {
    return t * t;
  }
};

/// The prox of μ max −ωᵢ‖xᵢ‖², for μ < 1/(2 max ω):  yᵢ = xᵢ max(1, t/rᵢ), with t, rᵢ ≤ 0.
struct NegSqL2Inf {
  static constexpr const char* name = "neg-sq-l2inf";
  static constexpr const char* parameter = "step";
  BATCHPROX_HD static constexpr Form form() {
    return {.weighting = Weighting::root, .effect = Effect::cap, .negated = true};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, -2 * step};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*step*/) {
    return {0, -2};
  }
  template <class T>
  BATCHPROX_HD static T value(T t, T /*mass*/) {
    return -t * t;
  }
};

/// The prox of λ max ωᵢ‖xᵢ‖:  yᵢ = xᵢ min(1, t₊/rᵢ).
struct L2Inf {
  static constexpr const char* name = "l2inf";
  static constexpr const char* parameter = "step";
  BATCHPROX_HD static constexpr Form form() {
    return {.weighting = Weighting::linear, .effect = Effect::cap, .floored = true};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {step, 0};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*step*/) {
    return {1, 0};
  }
  template <class T>
  BATCHPROX_HD static T value(T t, T /*mass*/) {
    return t;
  }
};

/// The prox of λ (Σ ωᵢ‖xᵢ‖)²:  yᵢ = xᵢ (1 − t/rᵢ)₊.
struct SqL21 {
  static constexpr const char* name = "sq-l21";
  static constexpr const char* parameter = "step";
  BATCHPROX_HD static constexpr Form form() { return {Weighting::inverse, Effect::subtract}; }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, detail::reciprocal(2 * step)};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T step) {
    return {0, -1 / (2 * step * step)};
  }
  template <class T>
  BATCHPROX_HD static T value(T /*t*/, T mass) {
    return mass * mass;
  }
};

/// The projection onto Σ ωᵢ‖yᵢ‖ ≤ R:  yᵢ = xᵢ (1 − t₊/rᵢ)₊.
struct L21Ball {
  static constexpr const char* name = "l21-ball";
  static constexpr const char* parameter = "radius";
  BATCHPROX_HD static constexpr Form form() {
    return {.weighting = Weighting::inverse, .effect = Effect::subtract, .floored = true};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T radius) {
    return {radius, 0};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*radius*/) {
    return {1, 0};
  }
  template <class T>
  BATCHPROX_HD static T value(T /*t*/, T /*mass*/) {
    return 0;
  }
};

/// The projection onto y ≥ 0, Σ ωᵢyᵢ = R:  yᵢ = ωᵢ (rᵢ − t)₊.
struct Simplex {
  static constexpr const char* name = "simplex";
  static constexpr const char* parameter = "radius";
  BATCHPROX_HD static constexpr Form form() {
    return {.weighting = Weighting::inverse, .effect = Effect::subtract, .signed_scalars = true};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T radius) {
    return {radius, 0};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*radius*/) {
    return {1, 0};
  }
  template <class T>
  BATCHPROX_HD static T value(T /*t*/, T /*mass*/) {
    return 0;
  }
};

}  // namespace batchprox::rules
