"""Chooses a call's adapter by its main argument."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from batchprox._arrays.adapter import Adapter, Array, Placing, is_a
from batchprox._arrays.dlpack import DlpackAdapter
from batchprox._arrays.gpu import gpu_of


def adapter_for(
    data: Array, threads: int | None, options: Mapping[str, Any], known: Iterable[str] = ()
) -> Adapter:
    """For a call that reads memory at once. `options` may hold `Placing`'s keywords and `known`."""
    for name in options:
        if name not in Placing.__annotations__ and name not in known:
            raise TypeError(f"unexpected keyword argument {name!r}")
    stream = options.get("stream")
    adapter: Adapter
    if is_a(data, "torch", "Tensor"):
        from batchprox._arrays.torch_adapter import TorchAdapter, refuse_recording

        refuse_recording()
        adapter = TorchAdapter(data).on_current_stream(stream)
    elif (device := gpu_of(data)) is None:
        adapter = Adapter(data)
    elif is_a(data, "cupy", "ndarray"):
        from batchprox._arrays.cupy_adapter import CupyAdapter

        adapter = CupyAdapter(data, device, stream)
    else:
        adapter = DlpackAdapter(data, device, stream)
    adapter.choose_backend(threads, cast(Placing, options))
    return adapter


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
    adapter = adapter_for(value, None, {})
    return np.asarray(adapter.to_numpy(adapter.numeric(name, value)[0]), np.float64, order="C")
