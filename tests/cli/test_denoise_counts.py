"""Budgets for the denoising kernels, in the exact counts of the GPU simulator."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

pytestmark = [pytest.mark.device, pytest.mark.simulated]


def events(batchprox, *words, status=0):
    """What the simulator saw: launches, copies and waits."""
    log = Path("counts.jsonl")
    log.unlink(missing_ok=True)
    environment = {"GPUSIM_REPORT": log, "GPUSIM_RACES": 0}
    batchprox(*words, "-o", "x.npy", "--backend", "cuda", env=environment, status=status)
    return [json.loads(line) for line in log.read_text().splitlines()]


def denoise(batchprox, method, iterations):
    flags = ["--lambda", 100, "--tol", 0, "--method", method, "--max-iter", iterations]
    return events(batchprox, "denoise", "b.npy", *flags, status=3)


def totals(seen):
    total = Counter()
    for event in seen:
        if "kernel" not in event:
            total["waits"] += event["call"] == "wait"
            continue
        if "denoise" in event["kernel"]:
            assert event["stack"] == 0, event["kernel"]
            assert event["registers"] <= 128, event["kernel"]
        total.update({name: event[name] for name in ["moved", "touched", "slots", "fp64_slots"]})
        total["launches"] += 1
    return total


def save_signals(*shape):
    b = np.random.default_rng(1).normal(size=shape).astype(np.float32)
    np.save("b.npy", b)
    return b.nbytes


@pytest.mark.parametrize(
    ("method", "few", "many", "samples"),
    [("fb", 2, 34, 256), ("fista", 2, 34, 256), ("direct", 1, 3, 96)],
)
def test_on_chip_traffic_does_not_grow_with_the_iterations(batchprox, method, few, many, samples):
    size = save_signals(1, 15, samples)
    short, long = (totals(denoise(batchprox, method, count)) for count in (few, many))
    print(short, long)
    assert long["slots"] > short["slots"]
    assert short["launches"] == long["launches"] == 1
    assert short["moved"] == long["moved"]
    assert long["touched"] <= 1.05 * 2 * size
    assert long["moved"] <= 2.2 * long["touched"]
    if method != "direct":
        assert short["fp64_slots"] == long["fp64_slots"]


def iteration_and_prox(batchprox):
    """One iteration of `fb` with its share of a certificate, and a prox of the same batch."""
    short, long = (totals(denoise(batchprox, "fb", count)) for count in (1, 17))
    prox = totals(events(batchprox, "prox", "b.npy", "--step", 0.5))
    assert long["waits"] == short["waits"]
    iteration = {name: (long[name] - short[name]) / 16 for name in long}
    print(iteration, prox)
    return iteration, prox


def test_an_iteration_on_chip_issues_in_less_time_than_a_prox_moves_its_data(batchprox):
    h100_slots_per_byte = 0.28
    save_signals(1, 15, 256)
    iteration, prox = iteration_and_prox(batchprox)
    assert iteration["slots"] <= h100_slots_per_byte * prox["touched"]


def test_an_iteration_off_chip_touches_at_most_two_proxes(batchprox):
    save_signals(1, 4, 6000)
    iteration, prox = iteration_and_prox(batchprox)
    assert iteration["touched"] <= 2 * prox["touched"]
    assert iteration["moved"] <= 2.2 * iteration["touched"]
