"""What the tests of batchprox denoise share."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

SIGNALS = Path(__file__).parents[1] / "signals"


class Run:
    """One run on a table, with the file before and after."""

    def __init__(self, batchprox, source, *flags, **layout):
        self.source = SIGNALS / source if (SIGNALS / source).exists() else Path(source)
        self.report = batchprox.json("denoise", self.source, "-o", "x.txt", *flags)
        self.columns = self.report["columns"]
        self.notes = "\n".join(self.report["notes"])
        self.warnings = "\n".join(self.report["warnings"])
        self.layout = layout
        self._written = Path("x.txt").read_bytes()

    @property
    def before(self):
        return pd.read_csv(self.source, **self.layout)

    @property
    def after(self):
        return pd.read_csv(io.BytesIO(self._written), **self.layout)

    def change(self, column):
        return np.sqrt(
            np.mean((self.after[column].to_numpy() - self.before[column].to_numpy()) ** 2)
        )

    def changed_columns(self):
        before, after = self.before, self.after
        return [name for name in before if not before[name].equals(after[name])]

    def kept_lines(self):
        """The numbers, from 1, of the lines that are as they were."""
        lines = (text.splitlines() for text in (self.source.read_bytes(), self._written))
        return {k + 1 for k, (old, new) in enumerate(zip(*lines, strict=True)) if old == new}


def wave(count, noise=0.05, seed=0):
    return np.sin(np.arange(count) / 8) + noise * np.random.default_rng(seed).normal(size=count)


def save(**columns):
    pd.DataFrame(columns).to_csv("b.csv", index=False)
    return "b.csv"


def whittaker(b, lam, weights=1.0, order=2):
    weights = np.where(np.isnan(b), 0, weights)
    d = np.diff(np.eye(len(b)), order, axis=0)
    return np.linalg.solve(np.diag(weights) + lam * d.T @ d, weights * np.nan_to_num(b))


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)
