"""Cases of the CUDA prox, drawn at random, in the words that `batchprox bench --case` reads."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

BLOCK_OPERATORS = ["sq-l2inf", "neg-sq-l2inf", "l2inf", "sq-l21", "l21-ball", "l21"]
SCALAR_OPERATORS = ["simplex", "capped-simplex", "l1-box", "entmax15"]
SORTING_OPERATORS = ["sq-l2inf", "neg-sq-l2inf", "l2inf", "sq-l21", "l21-ball"]
DIMS = [2, 3, 4, 6, 8, 16, 17, 64, 256]
MOST_ON_CHIP = 16384


class Draw(random.Random):
    def between(self, low: float, high: float) -> float:
        """Spread evenly over the logarithm."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def blocks(self, low: float, high: float) -> int:
        """Half of all lengths are round, as people's are."""
        count = round(self.between(max(low, 1), high))
        unit = 1 << max(count.bit_length() - 3, 0)
        return count // unit * unit if self.random() < 0.5 else count

    def dim(self) -> int:
        return 1 if self.random() < 0.6 else self.choice(DIMS)

    def on_chip(self, dim: int, most: int = MOST_ON_CHIP) -> int:
        return self.blocks(4 / dim, most / dim)

    def operator(self, blocks: int, dim: int, among: list[str] | None = None) -> str:
        """An operator with a step, and bounds that can reach it."""
        name = self.choice(among or BLOCK_OPERATORS + (SCALAR_OPERATORS if dim == 1 else []))
        step = self.between(1e-3, 1e3)
        if name == "neg-sq-l2inf":
            step = self.between(1e-3, 0.24)
        elif name == "capped-simplex":
            return f"{name} step={blocks * self.between(0.005, 0.25):.3g} upper=1"
        elif name == "l1-box":
            return (
                f"{name} step={blocks * self.between(0.005, 0.25):.3g} lower=0 upper=1 center=own"
            )
        return name if name == "entmax15" else f"{name} step={step:.3g}"

    def data(self) -> str:
        return self.choice(["normal", "normal", "uniform", "outlier", "zipf"])

    def problem(self, dim: int, most: int = MOST_ON_CHIP, among: list[str] | None = None) -> str:
        blocks = self.on_chip(dim, most)
        return f"{blocks}x{dim} {self.operator(blocks, dim, among)} {self.data()}"


def on_chip(words: list[str], most: int = MOST_ON_CHIP) -> Callable[[Draw], str]:
    def case(draw: Draw) -> str:
        extra = draw.choice(words)
        while True:
            text = draw.problem(draw.dim(), most)
            refused = (
                "entmax15" if "weights" in extra else "capped-simplex" if "center" in extra else "?"
            )
            if refused not in text:
                return f"{text} {extra}".strip()

    return case


def long_row(draw: Draw) -> str:
    name = draw.choice(["simplex", "simplex", "entmax15", "l21-ball", "sq-l2inf", "l2inf"])
    step = "" if name == "entmax15" else f" step={draw.between(0.01, 2):.3g}"
    kind = draw.choice(["float32", "float32", "bfloat16", "float16", "float64"])
    return f"{draw.blocks(40_000, 500_000)}x1 {name}{step} {kind}"


def ragged(draw: Draw) -> str:
    most = round(draw.between(10, 2000))
    return f"1-{most}x1 {draw.operator(most, 1, [*BLOCK_OPERATORS, 'simplex', 'entmax15'])}"


@dataclass(frozen=True)
class Path:
    """A kind of call, and the copies on an A100 that half and nine in ten of its cases aim for."""

    title: str
    draw: Callable[[Draw], str]
    median: float
    nine_in_ten: float
    # The median of a path that is far from its aim. The alarm then guards this from getting worse.
    reached: float | None = None


PATHS = {
    "float32": Path("float32", on_chip([""]), 1.1, 1.4),
    "float64": Path("float64", on_chip(["float64"], 8192), 1.1, 1.4),
    "weights": Path(
        "weights or a centre",
        on_chip(["weights=shared", "weights=own", "center=shared", "center=own"]),
        1.1,
        1.4,
    ),
    "strides": Path("planar strides", on_chip(["planar"], 1024), 1.1, 1.4),
    "derivatives": Path("VJP and JVP", on_chip(["vjp saved", "vjp", "jvp saved", "jvp"]), 1.1, 1.4),
    "half": Path("float16 and bfloat16", on_chip(["float16", "bfloat16"]), 1.2, 1.5, reached=1.8),
    "long": Path("long rows with few active blocks", long_row, 1.15, 1.3),
    "ragged": Path("ragged", ragged, 1.6, 2),
    "sort-scalars": Path(
        "`sort` at dim 1", lambda draw: f"{draw.problem(1, among=SORTING_OPERATORS)} sort", 4, 6
    ),
    "sort-blocks": Path(
        "`sort` from dim 8",
        lambda draw: f"{draw.problem(draw.choice(DIMS[4:]), among=SORTING_OPERATORS)} sort",
        1.6,
        2,
    ),
}


def drawn_cases(path: str, seed: int, count: int) -> Iterator[str]:
    draw = Draw(f"{path} {seed}")
    return (PATHS[path].draw(draw) for _ in range(count))


# Everyday data that could cost more than normal data: a call, and the words that change its data.
MOST_OVER_NORMAL = 3
SLOW_DATA = [
    ("capped-simplex 4096x1 step=4 upper=1", "outlier"),
    ("capped-simplex 4096x1 step=4 upper=1", "zipf"),
    ("capped-simplex 128x1 step=8 upper=1", "causal"),
    ("simplex 1024x1 step=1", "masked"),
    ("simplex 1024x1 step=1", "least"),
    ("simplex 1024x1 step=1", "nan"),
    ("sq-l2inf 1024x1", "scale=1e-12"),
    ("sq-l2inf 1024x1", "scale=1e25"),
    ("sq-l2inf 64x8", "scale=1e-12"),
    ("sq-l2inf 64x8", "scale=1e25"),
    ("sq-l2inf 1024x1", "step=0"),
    ("l21-ball 1024x1", "step=inf"),
    ("simplex 50257x1 step=1", "causal"),
    ("simplex 50257x1 step=1", "masked"),
    ("simplex 50257x1 step=1", "nan"),
    ("simplex 50257x1 step=1", "zipf"),
    ("sq-l2inf 50257x1", "step=0"),
    ("sq-l2inf 10x1", "1-20x1"),
]
