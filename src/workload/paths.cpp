#include "workload/paths.hpp"

#include <algorithm>
#include <cmath>
#include <string>

namespace batchprox::workload {
namespace {

using enum OperatorKind;

constexpr std::size_t brief_cases = 3;

// The ways to call an operator on a case's shape: each is that case with an operator and its
// arguments filled in.
using Uses = std::vector<Case> (*)(const Case&);

// The operators that take only a step or a radius, at a small, a middling and a large one.
std::vector<Case> plain_uses(const Case& base) {
  std::vector<OperatorKind> kinds = {sq_l2inf, l21_ball, simplex, sq_l21, l2inf, neg_sq_l2inf};
  if (base.method != Method::sort) kinds.push_back(l21);
  constexpr double steps[] = {0.5, 1e3, 1e-3};
  // With weights up to 2, neg-sq-l2inf needs a step below 1/4.
  constexpr double negative_steps[] = {0.1, 0.24, 1e-3};
  std::vector<Case> uses;
  for (std::size_t round = 0; round < std::size(steps); ++round) {
    for (std::size_t i = 0; i < kinds.size(); ++i) {
      Case& use = uses.emplace_back(base);
      use.kind = kinds[i] == simplex && base.size.dim > 1 ? l21_ball : kinds[i];
      use.step = (use.kind == neg_sq_l2inf ? negative_steps : steps)[(i + round) % 3];
    }
  }
  return uses;
}

// The operators whose equation is not piecewise linear and convex, as their users call them.
std::vector<Case> searching_uses(const Case& base) {
  const auto length = static_cast<double>(base.size.blocks);
  // A power of two, so that the case's text is short.
  const double share = std::exp2(-std::floor(std::log2(length)));
  const auto use = [&](OperatorKind kind, double radius, double scale) {
    Case spec = base;
    spec.kind = kind;
    spec.step = radius;
    spec.scale = scale;
    if (kind != entmax15) spec.upper = 1;
    if (kind == l1_box) {
      spec.lower = 0;
      spec.center = Sharing::own;
    }
    return spec;
  };
  const double top_k = std::ceil(length / 20);
  // No asset may hold more than a few times its equal share.
  Case portfolio = use(capped_simplex, 1, 4 * share);
  portfolio.upper = 4 * share;
  Case budget = use(capped_simplex, std::ceil(length / 8), 1);
  budget.bounds = Sharing::own;
  budget.at_most = true;
  return {use(capped_simplex, top_k, 1),
          use(l1_box, 1 / share / 256, 0.1),  // a small step of an l1 attack on an image
          use(entmax15, 1, 1),
          portfolio,
          use(l1_box, top_k, 1),  // a large one, which takes many pixels to their bounds
          use(entmax15, 1, 0.1),
          use(capped_simplex, top_k, 10),  // a nearly hard top-k
          budget,
          use(entmax15, 1, 5)};
}

std::vector<Case> with_each(const Case& base, std::initializer_list<OperatorKind> kinds) {
  std::vector<Case> uses;
  for (const OperatorKind kind : kinds) {
    Case& use = uses.emplace_back(base);
    use.kind = kind;
    use.step = kind == entmax ? 1.25 : 1;
  }
  return uses;
}

std::vector<Case> vocabulary_uses(const Case& base) { return with_each(base, {simplex, entmax15}); }

std::vector<Case> other_uses(const Case& base) {
  return with_each(base, {l2inf_ball, entmax, soc, slope, permutahedron});
}

struct Recipe {
  std::string_view name;
  std::string_view title;
  // The commonest shapes come first.
  std::vector<std::string_view> shapes;
  std::vector<std::string_view> variants = {""};
  std::size_t cases_per_shape = 1;
  Uses uses = plain_uses;
};

std::vector<Recipe> recipes() {
  return {{.name = "float32",
           .title = "float32, up to 16,384 values a problem",
           .shapes = {"1024x1", "64x8",  "16x1",   "4x1",    "9x1",    "17x1",    "48x1", "65x1",
                      "100x1",  "385x1", "2048x1", "2081x1", "4096x1", "16384x1", "8x2",  "512x2",
                      "256x4",  "32x16", "128x64", "15x256", "4x4096", "8192x2"},
           .variants = {"", "", "", "uniform"}},
          {.name = "odd",
           .title = "the same at odd sizes, with statuses",
           .shapes = {"11x1", "3000x1", "500x6", "3x1", "333x1", "10001x1", "21x2", "37x3",
                      "1000x3", "20x7", "12x17", "33x63"},
           .variants = {"statuses"}},
          {.name = "weighted",
           .title = "with shared or own weights, or a centre",
           .shapes = {"1024x1", "64x8", "100x1", "4x1", "16x1", "33x1", "129x1", "512x1", "1057x1",
                      "4096x1", "16384x1", "21x2", "37x3", "15x256", "128x64"},
           .variants = {"weights=shared", "weights=own", "center=own", "weights=shared",
                        "center=shared"}},
          {.name = "half",
           .title = "float16 and bfloat16",
           .shapes = {"1024x1", "64x8", "16x1", "48x1", "49x1", "100x1", "768x1", "769x1", "2048x1",
                      "2049x1", "16384x1", "37x3", "15x256"},
           .variants = {"bfloat16", "float16"}},
          {.name = "float64",
           .title = "float64",
           .shapes = {"1024x1", "64x8", "16x1", "4x1", "24x1", "25x1", "100x1", "384x1", "8192x1",
                      "16384x1", "8x2", "37x3", "15x256"},
           .variants = {"float64"}},
          {.name = "derivatives",
           .title = "VJP and JVP",
           .shapes = {"1024x1", "64x8", "16x1", "4x1", "32x1", "33x1", "100x1", "512x1", "513x1",
                      "2048x1", "2049x1", "16384x1", "8x2", "37x3", "15x256", "128x64"},
           .variants = {"vjp saved", "vjp", "jvp", "jvp saved"}},
          {.name = "long",
           .title = "longer rows",
           .shapes = {"50257x1", "1048576x1", "20000x4", "16385x1", "32768x1", "32769x1",
                      "196608x1", "196609x1"},
           .cases_per_shape = 2},
          {.name = "vocabulary",
           .title = "sparsemax and entmax over a vocabulary, in half types",
           .shapes = {"50257x1", "128256x1", "32000x1", "262144x1"},
           .variants = {"bfloat16", "float16", "bfloat16"},
           .uses = vocabulary_uses},
          {.name = "strides",
           .title = "problems that lie side by side, as planes and columns do",
           .shapes = {"100x1", "1x3", "16x1", "1024x1", "8x2", "37x3"},
           .variants = {"planar"}},
          {.name = "others",
           .title = "l2inf-ball, entmax, soc, slope and permutahedron",
           .shapes = {"1024x1", "100x1", "16x1"},
           .cases_per_shape = 5,
           .uses = other_uses},
          {.name = "ragged",
           .title = "ragged, lengths 1-400",
           .shapes = {"1-400x1"},
           .cases_per_shape = 7},
          {.name = "sort-blocks",
           .title = "sort, on chip, dim 8 or more",
           .shapes = {"64x8", "15x256", "128x64", "8x8", "256x8", "33x16", "2048x8"},
           .variants = {"sort"}},
          {.name = "sort-scalars",
           .title = "sort, on chip, dim 1",
           .shapes = {"1024x1", "16x1", "64x1", "100x1", "257x1", "4096x1"},
           .variants = {"sort"}},
          {.name = "searching",
           .title = "capped-simplex, l1-box and entmax15",
           .shapes = {"1024x1", "3072x1", "512x1", "500x1", "784x1", "100x1", "64x1", "16x1",
                      "32x1", "33x1", "48x1", "49x1", "256x1", "2048x1", "2049x1", "1025x1",
                      "8192x1", "16384x1"},
           .uses = searching_uses},
          {.name = "small",
           .title = "small batches",
           .shapes = {"16x1 problems=4096", "1024x1 problems=256"},
           .cases_per_shape = 3}};
}

std::vector<Case> cases_of(const Recipe& recipe, Coverage coverage) {
  std::vector<Case> cases;
  for (const std::string_view shape : recipe.shapes) {
    for (std::size_t turn = 0;; ++turn) {
      const std::string_view variant = recipe.variants[cases.size() % recipe.variants.size()];
      const auto uses = recipe.uses(parse_case(std::string(shape).append(" ").append(variant)));
      if (turn == recipe.cases_per_shape) break;
      cases.push_back(uses[cases.size() % uses.size()]);
      if (coverage == Coverage::brief && cases.size() == brief_cases) return cases;
    }
  }
  return cases;
}

}  // namespace

std::vector<Path> paths(Coverage coverage) {
  std::vector<Path> all;
  for (const Recipe& recipe : recipes())
    all.push_back({recipe.name, recipe.title, cases_of(recipe, coverage)});
  return all;
}

}  // namespace batchprox::workload
