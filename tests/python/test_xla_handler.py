"""The CUDA handler for JAX, called as XLA calls it. JAX itself cannot run on the simulator.

The structures are those of xla/ffi/api/c_api.h.
"""

import ctypes as c

import dlpack_producer
import numpy as np
import pytest
from dlpack_producer import GpuArray, fetch, new_stream

import batchprox as bp
from batchprox._prox.arguments import OPERATORS

pytestmark = pytest.mark.device
pytest.importorskip("jaxlib")
F32, S64, SCALAR, STRING = 11, 5, 3, 4
PROX, JVP, VJP = range(3)


def words(*values):
    """A structure of 64-bit fields. The few 32-bit ones that are used are padded to that."""
    return (c.c_int64 * len(values))(*values)


class Xla:
    """The part of XLA's runtime that the handler calls back."""

    def __init__(self, stream):
        self.kept, self.errors, self.allocated, self.freed = [], [], [], []

        def create_error(arguments):
            self.errors.append((c.string_at(arguments[2]).decode(), arguments[3] & 0xFF))
            return 1

        def get_stream(arguments):
            arguments[3] = stream

        def allocate(arguments):
            arguments[5] = dlpack_producer.allocate(arguments[3])
            self.allocated.append(arguments[5])

        def free(arguments):
            self.freed.append(arguments[4])

        callback = c.CFUNCTYPE(c.c_void_p, c.POINTER(c.c_int64))
        table = [0] * 24
        for slot, function in {6: create_error, 10: get_stream, 15: allocate, 16: free}.items():
            self.kept.append(callback(function))
            table[slot] = c.cast(self.kept[-1], c.c_void_p).value
        self.api = self.at(words(*table))

    def at(self, structure):
        self.kept.append(structure)
        return c.addressof(structure)

    def text(self, value):
        return self.at(words(self.at(c.create_string_buffer(value.encode())), len(value)))

    def buffers(self, arrays):
        each = [
            self.at(words(48, 0, F32, a.address, a.host.ndim, self.at(words(*a.host.shape))))
            for a in arrays.values()
        ]
        return (
            40,
            0,
            len(each),
            self.at((c.c_int * len(each))(*[1] * len(each))),
            self.at(words(*each)),
        )

    def call(self, product, name, inputs, results, method=0):
        numbers = {"product": product, "kind": OPERATORS[name].kind, "method": method}
        numbers |= {"at_most": 0, "masked_as_zeros": 0, "threads": 0}
        values = {key: self.at(words(S64, self.at(words(n)))) for key, n in numbers.items()}
        values["arrays"] = self.text(" ".join([*inputs, *results]))
        types = self.at((c.c_int * len(values))(*[SCALAR] * len(numbers), STRING))
        names = self.at(words(*map(self.text, values)))
        attributes = (48, 0, len(values), types, names, self.at(words(*values.values())))
        execute = 3
        frame = words(
            176,
            0,
            self.api,
            0,
            execute,
            *self.buffers(inputs),
            *self.buffers(results),
            *attributes,
            0,
        )
        address = dlpack_producer.capsule_pointer(bp._native.xla_handlers["CUDA"], None)
        return c.CFUNCTYPE(c.c_void_p, c.c_void_p)(address)(frame)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5, equal_nan=False, strict=True)


def test_a_result_and_its_gradient_on_xlas_stream(random):
    stream = new_stream()
    xla = Xla(stream)
    x, cotangent = random.normal(size=(2, 3, 20, 2)).astype(np.float32)
    step = np.float32([0.5, 1, 2]).reshape(3, 1, 1)
    arrays = {"x": x, "step": step, "y": 0 * x, "dy": cotangent, "dx": 0 * x}
    arrays["saved"] = np.zeros((3, bp._native.saved_per_problem, 1), np.float32)
    on_gpu = {name: GpuArray(array, stream) for name, array in arrays.items()}

    def some(names):
        return {name: on_gpu[name] for name in names.split()}

    assert xla.call(PROX, "l2inf", some("x step"), some("y saved")) is None
    assert xla.call(VJP, "l2inf", some("x step saved dy"), some("dx")) is None
    close(fetch(on_gpu["y"], stream), bp.prox_l2inf(x, step))
    close(fetch(on_gpu["dx"], stream), bp.prox_vjp("l2inf", x, step, cotangent=cotangent).x)

    assert xla.call(PROX, "simplex", some("x"), some("y")) is not None
    assert xla.errors == [("dim is 2; simplex needs dim 1", 3)]


def test_the_workspace_comes_from_xla_and_goes_back(random):
    stream = new_stream()
    xla, x = Xla(stream), random.normal(size=(40_000, 1)).astype(np.float32)
    y = GpuArray(0 * x, stream)
    assert xla.call(PROX, "simplex", {"x": GpuArray(x, stream)}, {"y": y}, method=1) is None
    assert xla.freed == xla.allocated != []
    close(fetch(y, stream), bp.project_simplex(x, axis=0))
