"""Hands a batch's memory to the compiled module, with copies only where it needs them."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from batchprox import _native
from batchprox._arrays.adapter import ELEMENTS, Array, Shape
from batchprox._prox.arguments import BLOCK, NUMBERS, PROBLEM, SCOPES, VALUE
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


def strides_of(batch: Batch, array: Array) -> list[int] | None:
    """The library's strides for an array shaped as x, if this call can have them."""
    axes, adapter = batch.axes, batch.adapter
    if axes.is_ragged or axes.has_unequal_blocks or adapter.place.get("devices") is not None:
        return None
    shape, steps = tuple(array.shape), adapter.steps(array)
    if steps is None:
        return None
    if batch.is_complex:
        shape, steps = (*shape, 2), [*(2 * step for step in steps), 1]
    return _native.strides_for(shape, steps, axes.ranks[PROBLEM], axes.ranks[BLOCK])


def _input(batch: Batch, name: str, array: Array, model: Array, strides: list[int] | None) -> Array:
    """With `strides`, an array shaped as x is laid out as `model`. Any other is contiguous."""
    adapter, dtype, given = batch.adapter, batch.type_of(name), tuple(array.shape)
    if (taken := shape_taken(batch, name, given)) != given:
        array = adapter.broadcast(array, taken)
    if strides is None or SCOPES.get(name) != VALUE or taken != batch.axes.shape:
        return adapter.contiguous(array, dtype)
    if adapter.type_of(array) == dtype and strides_of(batch, array) == strides:
        return array
    adapter.refuse_in_capture(array)
    copy = adapter.empty_like(model, dtype)
    is_at_hand = adapter.steps(array) is not None
    adapter.assign(copy, array if is_at_hand else adapter.contiguous(array, dtype))
    return copy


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
    written, model, strides = dict(outputs), None, None
    for name, array in outputs.items():
        if adapter.can_receive(array):
            continue
        # The one result that is shaped as x sets the layout of the call.
        if SCOPES.get(name) == VALUE and (strides := strides_of(batch, array)) is not None:
            model, keywords["strides"] = array, strides
        else:
            adapter.refuse_in_capture(array)
            written[name] = batch.empty(name)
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
            keywords[name] = adapter.memory(_input(batch, name, array, model, strides))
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
