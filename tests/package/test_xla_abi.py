"""Our declarations of XLA's C interface, beside the header of the installed jaxlib."""

import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

# Our structure and its field, and then XLA's.
FIELDS = """
Allocate context DeviceMemory_Allocate_Args ctx
Allocate size DeviceMemory_Allocate_Args size
Allocate alignment DeviceMemory_Allocate_Args alignment
Allocate data DeviceMemory_Allocate_Args data
Api create_error Api XLA_FFI_Error_Create
Api destroy_error Api XLA_FFI_Error_Destroy
Api get_stream Api XLA_FFI_Stream_Get
Api allocate Api XLA_FFI_DeviceMemory_Allocate
Api free Api XLA_FFI_DeviceMemory_Free
CallFrame api CallFrame api
CallFrame context CallFrame ctx
DestroyError error Error_Destroy_Args error
Free context DeviceMemory_Free_Args ctx
Free size DeviceMemory_Free_Args size
Free data DeviceMemory_Free_Args data
GetStream context Stream_Get_Args ctx
GetStream stream Stream_Get_Args stream
"""


def test_the_layouts_that_only_a_gpu_uses_are_those_of_jaxlib():
    """JAX's tests on the CPU go through all the others."""
    if (jaxlib := find_spec("jaxlib")) is None:
        pytest.skip("no jaxlib")
    source = ["#include <xla/ffi/api/c_api.h>", "#include <xla_abi.hpp>"]
    for ours, field, theirs, their_field in map(str.split, FIELDS.strip().splitlines()):
        source.append(
            f"static_assert(offsetof(batchprox::python::xla::{ours}, {field})"
            f" == offsetof(XLA_FFI_{theirs}, {their_field}));"
        )
    headers = ["-isystem", Path(jaxlib.origin).with_name("include")]
    headers += ["-I", Path(__file__).parents[2] / "python" / "binding"]
    command = ["g++", "-std=c++20", "-fsyntax-only", *headers, "-xc++", "-"]
    subprocess.run(command, input="\n".join(source), text=True, check=True)
