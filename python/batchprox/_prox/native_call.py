"""Hands a batch's memory to the compiled module, with copies only where it needs them."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from batchprox._arrays.adapter import ELEMENTS, Array, Shape
from batchprox._prox.arguments import NUMBERS, PROBLEM, SCOPES
from batchprox._prox.axes import stored_shape
from batchprox._prox.batch import Batch
from batchprox._status import warn_of_flags

# The compiled module's prox, jvp or vjp.
Product: TypeAlias = Callable[[dict[str, object]], bytes | None]


def shape_taken(batch: Batch, name: str, given: Shape) -> Shape:
    """The shape that the library sees of a lined-up array."""
    if name not in SCOPES:
        return given
    return stored_shape(name, given, batch.shape_of(name), batch.axes.ranks[PROBLEM])


def _input(batch: Batch, name: str, array: Array) -> object:
    adapter, given = batch.adapter, tuple(array.shape)
    if (taken := shape_taken(batch, name, given)) != given:
        array = adapter.broadcast(array, taken)
    return adapter.memory(adapter.contiguous(array, batch.type_of(name)))


def run(
    product: Product,
    batch: Batch,
    settings: Mapping[str, Any],
    outputs: Mapping[str, Array],
    check: bool = False,
) -> None:
    """Fills `outputs`, whose axes are in the library's order. `check` warns of flagged problems."""
    adapter, problems = batch.adapter, batch.axes.shapes[PROBLEM]
    if check and adapter.is_capturing():
        raise ValueError("check=True waits for the result, which a graph capture cannot do")
    keywords = {
        **settings,
        **adapter.place,
        "element": ELEMENTS[batch.dtype],
        "problems": math.prod(problems),
        "blocks": batch.axes.blocks,
        "dim": batch.dim,
    }
    written = {
        name: array if adapter.can_receive(array) else batch.empty(name)
        for name, array in outputs.items()
    }
    if check and "status" not in written:
        if "device" in keywords:
            written["status"] = batch.empty("status")
        else:
            keywords["host_status"] = True
    for name, value in batch.numbers.items():
        keywords[f"common_{name}"] = value
    for name, array in batch.arrays.items():
        if name in NUMBERS and (number := adapter.number(array)) is not None:
            keywords[f"common_{name}"] = number
        else:
            keywords[name] = _input(batch, name, array)
    for name, array in written.items():
        keywords[name] = adapter.memory(array)

    flagged = product(keywords)
    for name, array in outputs.items():
        if written[name] is not array:
            adapter.assign(array, written[name])
    adapter.hold_while_queued((batch, outputs, keywords))
    if flagged is not None:
        warn_of_flags(np.frombuffer(flagged, np.int32).reshape(problems))
    elif check and "status" in written:
        warn_of_flags(adapter.to_numpy(written["status"]))
        adapter.release_finished()
