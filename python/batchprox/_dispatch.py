"""Chooses a call's space by its main argument."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._dlpack import DlpackSpace, gpu_of
from ._space import Array, Placing, Space, is_a


def space_for(
    data: Array, threads: int | None, options: Mapping[str, Any], known: Iterable[str] = ()
) -> Space:
    """`options` may hold the keywords of `Placing`, and those in `known`."""
    for name in options:
        if name not in Placing.__annotations__ and name not in known:
            raise TypeError(f"unexpected keyword argument {name!r}")
    if is_a(data, "torch", "Tensor"):
        from ._torch_space import TorchSpace

        space: Space = TorchSpace(data, options.get("stream"))
    elif (device := gpu_of(data)) is not None:
        space = DlpackSpace(data, device, options.get("stream"))
    else:
        space = Space(data)
    space.choose_backend(threads, cast(Placing, options))
    return space


def solver_type(found: str, asked: DTypeLike | None) -> str:
    """The type that a solver works on, for data of the type `found`."""
    if asked is None:
        return "float64" if found == "float64" else "float32"
    from_torch = is_a(asked, "torch", "dtype")
    name = str(asked).removeprefix("torch.") if from_torch else np.dtype(asked).name
    if name not in ("float32", "float64"):
        raise ValueError(f"dtype is {name}, but must be float32 or float64")
    return name


def on_host(name: str, value: Array) -> NDArray[np.float64]:
    """An argument that the library takes in host memory on every back end."""
    space = space_for(value, None, {})
    return np.asarray(space.to_numpy(space.numeric(name, value)[0]), np.float64, order="C")
