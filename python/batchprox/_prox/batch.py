"""One call of the library, made at once on arrays whose memory is at hand."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from batchprox import _native
from batchprox._arrays.adapter import ELEMENTS, Adapter, Array, Shape, is_a
from batchprox._arrays.adapter_choice import adapter_for
from batchprox._prox.arguments import (
    PROBLEM,
    SCOPES,
    VALUE,
    Axes,
    ProxOptions,
    Request,
    check_options,
    check_output,
    reading,
    stored_shape,
)
from batchprox._status import warn_of_flags


class Batch:
    """A request's arrays, converted to the types and the order that the library takes."""

    def __init__(self, request: Request) -> None:
        op, options, x = request.op, request.options, request.arrays["x"]
        method = check_options(op, options)
        self.request = request
        self.adapter = adapter = adapter_for(
            x, request.threads, options, ProxOptions.__annotations__
        )
        if is_a(x, "numpy.ma", "MaskedArray") and x.dtype.kind != "c":
            x = np.where(x.mask, -np.inf, x.data)
        x, self.dtype = adapter.numeric("x", x, complex_ok=not op.scalar_blocks)
        element = ELEMENTS[self.dtype]
        self.real = "float64" if element == "float64" else "float32"
        self.offsets = options.get("offsets")
        self.axes = axes = Axes(op, tuple(x.shape), request.axis, self.offsets is not None)
        self.batch = axes.batch
        self.keywords: dict[str, object] = {
            **adapter.place,
            "kind": op.kind,
            "element": element,
            "method": method,
            "at_most": bool(request.at_most),
            "masked_as_zeros": request.masked_as_zeros,
            "blocks": axes.blocks,
            "dim": axes.dim * (1 if element == self.dtype else 2),
            "x": adapter.memory(adapter.contiguous(self._permuted(x, axes.order), self.dtype)),
        }
        if self.offsets is not None:
            self.offsets = adapter.adopt(self.offsets)
            axes.check_offsets(tuple(self.offsets.shape), adapter.type_of(self.offsets))
            self.batch = (self.offsets.shape[0] - 1,)
            self.keywords["offsets"] = adapter.memory(adapter.contiguous(self.offsets, "int64"))
        self.keywords["problems"] = math.prod(self.batch)
        for name, value in request.arrays.items():
            if name == "step" and isinstance(value, float | int | np.floating | np.integer):
                self.keywords["common_step"] = float(value)
            elif name != "x":
                dtype = self.type_of(name)
                array, _ = adapter.numeric(
                    request.caller_name(name), value, complex_ok=dtype.startswith("complex")
                )
                array = adapter.contiguous(self._lined_up(name, array, adapter), dtype)
                self.keywords[name] = adapter.memory(array)

    def type_of(self, name: str) -> str:
        return self.dtype if SCOPES[name] == VALUE else self.real

    def shape_of(self, scope: int) -> Shape:
        return self.batch if scope == PROBLEM else self.axes.shape[: self.axes.ranks[scope]]

    def _permuted(self, array: Array, order: list[int]) -> Array:
        return array if self.axes.in_order else self.adapter.permute(array, order)

    def _lined_up(self, name: str, array: Array, adapter: Adapter) -> Array:
        scope = SCOPES[name]
        spanned = self.axes.spanned(scope, self.offsets)
        shape, order = reading(self.request.caller_name(name), tuple(array.shape), *spanned)
        array = adapter.permute(adapter.reshape(array, shape), order)
        given = tuple(array.shape)
        stored = stored_shape(name, given, self.shape_of(scope), self.axes.ranks[PROBLEM])
        return array if stored == given else adapter.broadcast(array, stored)

    def run(self, product: Callable[[dict[str, object]], Any], outputs: dict[str, Array]) -> Any:
        for name, array in outputs.items():
            self.keywords[name] = self.adapter.memory(array)
        try:
            returned = product(self.keywords)
        except ValueError as error:
            raise self._in_callers_terms(error) from None
        self.adapter.hold_while_queued(self.keywords)
        return returned

    def _in_callers_terms(self, error: ValueError) -> ValueError:
        if not hasattr(error, "_parts"):
            return error
        argument, position, complaint = error._parts
        name = "step" if argument == self.request.op.parameter else argument
        if name not in self.request.arrays or name == "x":
            place = f"[{position}]" if position >= 0 else ""
            return ValueError(f"{self.request.caller_name(name)}{place} {complaint}")
        given = self.adapter.adopt(self.request.arrays[name])
        place, count = "", math.prod(given.shape)
        if position >= 0 and count > 1:
            # Each entry's own number, sent the way that the entries went, shows where it came from.
            numbers = np.arange(count).reshape(tuple(given.shape))
            number = self._lined_up(name, numbers, Adapter()).flat[position]
            index = tuple(map(int, np.unravel_index(number, numbers.shape)))
            place, given = str(list(index)), self.adapter.to_numpy(given)[index]
        if (place or count == 1) and self.real == "float32":
            size = abs(float(np.ravel(given if place else self.adapter.to_numpy(given))[0].real))
            if 0 < size < float(np.finfo(np.float32).tiny) or 2.0**128 < size < math.inf:
                complaint += " in float32, the type that x is computed in"
        return ValueError(f"{self.request.caller_name(name)}{place} {complaint}")

    def empty(self, name: str) -> Array:
        return self.adapter.empty(self.shape_of(SCOPES[name]), self.type_of(name))

    def give(self, array: Array, scope: int) -> Array:
        """A result, with the axes and of the kind that the caller's x has."""
        if scope != PROBLEM:
            array = self._permuted(array, self.axes.back(scope))
        return self.adapter.give(array)

    def _target(self, out: Array) -> tuple[Array, Array]:
        """The array that the library writes, and the one that it must then be copied to, if any."""
        if out is not None:
            out = self.adapter.adopt_output(out)
            check_output(self.adapter.type_of(out), tuple(out.shape), self.dtype, self.axes)
            out = self._permuted(out, self.axes.order)
            if self.adapter.can_receive(out):
                return out, None
        return self.empty("y"), out

    def solve(self, out: Array, outputs: dict[str, Array]) -> Array:
        """Returns the result, fills `outputs`, and warns of flagged problems."""
        y, strided_out = self._target(out)
        check = self.request.options.get("check", True)
        if check and "status" not in outputs:
            if "device" in self.keywords:
                outputs["status"] = self.adapter.empty(self.batch, "int32")
            else:
                self.keywords["host_status"] = True
        flagged = self.run(_native.prox, {"y": y, **outputs})
        if strided_out is not None:
            self.adapter.assign(strided_out, y)
        if flagged is not None:
            warn_of_flags(np.frombuffer(flagged, np.int32).reshape(self.batch))
        elif check and "status" in outputs:
            warn_of_flags(self.adapter.to_numpy(outputs["status"]))
            self.adapter.release_finished()
        return self.give(y, VALUE) if out is None else out
