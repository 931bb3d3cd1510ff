"""A call that is made at once, outside any framework's graph, and answers in the caller's terms."""

import math
from collections.abc import Mapping

import numpy as np

from batchprox import _native
from batchprox._arrays.adapter import Adapter, Array
from batchprox._arrays.adapter_choice import adapter_for
from batchprox._prox.arguments import PROBLEM, SCOPES, VALUE, ProxOptions, Request
from batchprox._prox.batch import lower
from batchprox._prox.native_call import Product, run, shape_taken, strides_of


class DirectCall:
    def __init__(self, request: Request) -> None:
        self.request, self._settings = request, request.settings()
        x, known = request.arrays["x"], ProxOptions.__annotations__
        self.batch = lower(request, adapter_for(x, request.threads, request.options, known))

    def empty(self, name: str) -> Array:
        """A new result. One shaped as x has its layout, if the library then needs no copy."""
        batch, x = self.batch, self.batch.arrays["x"]
        if SCOPES.get(name) == VALUE and strides_of(batch, x) is not None:
            return batch.adapter.empty_like(x, batch.dtype)
        return batch.empty(name)

    def run(self, product: Product, outputs: Mapping[str, Array], check: bool = False) -> None:
        try:
            run(product, self.batch, self._settings, outputs, check)
        except ValueError as error:
            if not hasattr(error, "_parts"):
                raise
            raise ValueError(self._in_callers_terms(*error._parts)) from None

    def solve(self, out: Array, outputs: Mapping[str, Array]) -> Array:
        """Returns the result, fills `outputs`, and warns of flagged problems."""
        adapter, axes = self.batch.adapter, self.batch.axes
        if out is None:
            y = self.empty("y")
        else:
            y = adapter.adopt_output(out)
            self.batch.check_output(y)
            y = adapter.permute_output(y, axes.order)
        check = self.request.options.get("check", not adapter.is_capturing())
        self.run(_native.prox, {"y": y, **outputs}, check)
        return self.give("y", y) if out is None else out

    def give(self, name: str, array: Array) -> Array:
        """A result, with the axes and of the kind that the caller's x has."""
        adapter = self.batch.adapter
        return adapter.give(self.batch.axes.put_back(adapter, array, SCOPES.get(name, PROBLEM)))

    def _in_callers_terms(self, argument: str, position: int, complaint: str) -> str:
        """The library counts a position in the array that it saw, after any broadcasting."""
        request, batch, adapter = self.request, self.batch, self.batch.adapter
        name = "step" if argument == request.op.parameter else argument
        known_as = request.caller_name(name)
        if name not in request.arrays or name == "x":
            return f"{known_as}{f'[{position}]' if position >= 0 else ''} {complaint}"
        given = adapter.to_numpy(adapter.adopt(request.arrays[name]))
        if given.size > 1 and position >= 0:
            # Each entry's own number, sent the way that the entries went, shows where it came from.
            numbers = np.arange(given.size).reshape(given.shape)
            numbers = batch.axes.line_up(Adapter(), known_as, numbers, SCOPES[name])
            number = np.broadcast_to(numbers, shape_taken(batch, name, numbers.shape)).flat[
                position
            ]
            index = tuple(map(int, np.unravel_index(number, given.shape)))
            known_as, given = f"{known_as}{list(index)}", np.asarray(given[index])
        if given.size == 1 and batch.type_of("step") == "float32":
            size = abs(float(given.item().real))
            if 0 < size < float(np.finfo(np.float32).tiny) or 2.0**128 < size < math.inf:
                complaint += " in float32, the type that x is computed in"
        return f"{known_as} {complaint}"
