"""An adapter gives one array library the operations that a call needs. This is NumPy's."""

import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from batchprox import _native

# Inside the package: an array of whichever library the call's adapter serves.
Array: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]


class Shaped(Protocol):
    """An array of any library: NumPy, torch, JAX, CuPy, Dask, pandas, xarray or polars."""

    @property
    def shape(self) -> Sequence[Any]: ...


# A step, a radius, weights, a bound or a centre.
Operand: TypeAlias = complex | Sequence[Any] | Shaped

# The kind of array that goes in and comes out. A list leaves it open, and gives a NumPy array.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    ArrayT = TypeVar("ArrayT", bound=Shaped, default=NDArray[Any])
else:
    from typing import TypeVar

    ArrayT = TypeVar("ArrayT", bound=Shaped)

# For each type that is computed on as it is, the type of one of its real parts.
ELEMENTS = {name: name for name in ("float16", "bfloat16", "float32", "float64")} | {
    "complex64": "float32",
    "complex128": "float64",
}
_WHOLE = ("int", "uint", "bool")
_PYTHON_NUMBERS = (float, int, bool, Decimal, type(None))
_PANDAS_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
# A dtype's own `name` is worked out anew each time, at the cost of a small call.
_NAMES = {np.dtype(name): name for name in ELEMENTS if name != "bfloat16"}


class Placing(TypedDict, total=False):
    """The keywords that say where a call runs."""

    backend: Literal["auto", "cpu", "cuda"]
    devices: Sequence[int] | Literal["all"] | None
    max_memory: int | str | None
    stream: Any


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing an optional library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def namespace_of(array: Array) -> Any:
    """The library that an array belongs to."""
    if hasattr(array, "__array_namespace__"):
        return array.__array_namespace__()
    return sys.modules.get(type(array).__module__.partition(".")[0])


def stream_address(stream: Any) -> int:
    address = getattr(stream, "cuda_stream", getattr(stream, "ptr", stream))
    if not isinstance(address, int) or address < 0:
        raise TypeError(f"stream is {stream!r}, but must be a torch or CuPy stream, or its address")
    return address


def _bytes(size: int | str | None) -> int | None:
    if not isinstance(size, str):
        return size
    count = 0 if size == "0" else _native.parse_size(size)
    if count is None:
        raise ValueError(f"max_memory is {size!r}, but must be a size such as '256M'")
    return count


def placement(options: Placing, on_gpu: bool) -> tuple[Sequence[int] | None, int | None]:
    """The GPUs that host data pass through, or None for no such way; and the memory for it."""
    backend, devices = options.get("backend", "auto"), options.get("devices")
    if backend not in ("auto", "cpu", "cuda"):
        raise ValueError(f"backend is {backend!r}, but must be 'auto', 'cpu' or 'cuda'")
    max_memory = _bytes(options.get("max_memory"))
    if on_gpu and (backend == "cpu" or devices is not None):
        raise ValueError("an array on a GPU is solved there; drop backend and devices")
    if on_gpu or backend == "cpu" or (backend == "auto" and devices is None):
        return None, None
    if isinstance(devices, str) and devices == "all":
        return list(range(_native.device_count())), max_memory
    return devices or [], max_memory


def _check_columns(name: str, value: object) -> None:
    """Refuses dates and text, which a frame would turn into numbers along with the rest."""
    faulty = []
    if is_a(value, "polars", "DataFrame"):
        types = cast(Any, value).schema.items()
        faulty = [(label, kind) for label, kind in types if kind.to_python() not in _PYTHON_NUMBERS]
    elif is_a(value, "pandas", "DataFrame") or is_a(value, "pandas", "Series"):
        pandas = sys.modules["pandas"]
        frame = pandas.DataFrame(value)
        others = frame.loc[:, [kind.kind not in "biufc" for kind in frame.dtypes]].astype(object)
        kinds = ((label, pandas.api.types.infer_dtype(column)) for label, column in others.items())
        faulty = [(label, kind) for label, kind in kinds if kind not in _PANDAS_NUMBERS]
    for label, kind in faulty:
        raise TypeError(f"{name} holds {kind} in the column {label!r}, but must hold only numbers")


class Adapter:
    """Host memory, as NumPy arrays. Types go by their NumPy names."""

    def __init__(self, like: Array = None) -> None:
        self.like = like
        # The keywords that tell the compiled module where to run.
        self.place: dict[str, object] = {}

    def adopt(self, value: Array) -> Array:
        """`value` as an array of this adapter, without a copy where that can be."""
        if type(value) is np.ndarray:
            return value
        if is_a(value, "numpy.ma", "MaskedArray"):
            return np.where(value.mask, np.nan, value.data)
        if is_a(value, "pandas", "DataFrame") or is_a(value, "pandas", "Series"):
            plain = value.to_numpy()
            return value.to_numpy(float, na_value=np.nan) if plain.dtype == object else plain
        if is_a(value, "polars", "DataFrame") or is_a(value, "polars", "Series"):
            plain = value.to_numpy()
            is_mixed = plain.dtype == object and plain.ndim == 2
            return value.cast(float).to_numpy() if is_mixed else plain
        if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
            return np.from_dlpack(value)
        return np.asarray(value)

    def type_of(self, array: Array) -> str:
        return _NAMES.get(array.dtype) or str(array.dtype.name)

    def permute(self, array: Array, order: Sequence[int]) -> Array:
        return array.transpose(order)

    def reshape(self, array: Array, shape: Shape) -> Array:
        return array.reshape(shape)

    def broadcast(self, array: Array, shape: Shape) -> Array:
        return np.broadcast_to(array, shape)

    def contiguous(self, array: Array, dtype: str) -> Array:
        array = np.asarray(array, dtype, order="C")
        return array if array.flags.aligned else array.copy()

    def can_receive(self, array: Array) -> bool:
        """Whether the library can write straight into an array."""
        return bool(array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative)

    def steps(self, array: Array) -> Sequence[int] | None:
        """An array's strides in elements, or None if the library cannot use it where it lies."""
        if not (array.flags.aligned and array.dtype.isnative):
            return None
        return [stride // array.itemsize for stride in array.strides]

    def refuse_in_capture(self, array: Array) -> None:
        """Comes before a copy of `array` that the caller will not see."""

    def adopt_output(self, out: Array) -> Array:
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
        if not out.flags.writeable:
            raise ValueError("out is read-only")
        return out

    def permute_output(self, out: Array, order: Sequence[int]) -> Array:
        """As `permute`, but never a copy."""
        return self.permute(out, order)

    def assign(self, out: Array, array: Array) -> None:
        out[...] = array

    def empty(self, shape: Shape, dtype: str) -> Array:
        return np.empty(shape, dtype)

    def empty_like(self, array: Array, dtype: str) -> Array:
        """With the axes in the same order in memory."""
        return np.empty_like(array, dtype)

    def memory(self, array: Array) -> object:
        """An array without gaps, as the compiled module takes it."""
        return array.ravel("K")

    def number(self, array: Array) -> float | None:
        """An array's only entry, if that lies where the host can read it without waiting."""
        return float(array.item()) if isinstance(array, np.ndarray) and array.size == 1 else None

    def is_capturing(self) -> bool:
        """Whether the call is being recorded in a CUDA graph."""
        return False

    def hold_while_queued(self, arrays: object) -> None:
        """Keeps `arrays` alive until the call that was just made has ended."""

    def release_finished(self) -> None:
        """Lets go of the arrays of the calls that have ended."""

    def to_numpy(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def give(self, array: Array) -> Array:
        """An array of this adapter as the kind that the caller passed."""
        if hasattr(self.like, "__dlpack__") and not isinstance(self.like, np.ndarray):
            convert = getattr(namespace_of(self.like), "asarray", None)
            return convert(array) if convert else array
        return array

    def numeric(self, name: str, value: Array, *, complex_ok: bool = False) -> tuple[Array, str]:
        """Adopts an argument, and returns it with the type to compute in."""
        if type(value) is not np.ndarray:
            _check_columns(name, value)
        array = self.adopt(value)
        dtype = self.type_of(array)
        if dtype.startswith(_WHOLE):
            return array, "float64"
        if dtype not in ELEMENTS or (dtype != ELEMENTS[dtype] and not complex_ok):
            kinds = "real or complex" if complex_ok else "real"
            raise TypeError(f"{name} holds {dtype}, but must hold {kinds} numbers of 16 to 64 bits")
        return array, dtype

    def fitted(self, name: str, value: Array, dtype: str, shapes: Sequence[Shape]) -> object:
        """An argument's memory, broadcast to the first of `shapes` that it fits."""
        if value is None:
            return None
        array, _ = self.numeric(name, value, complex_ok=dtype.startswith("complex"))
        given = tuple(array.shape)
        for shape in shapes:
            if given == shape:
                return self.memory(self.contiguous(array, dtype))
            if fits(given, shape):
                return self.memory(self.contiguous(self.broadcast(array, shape), dtype))
        raise ValueError(f"{name} has shape {given}, which does not broadcast to {shapes[-1]}")

    def per_problem(self, name: str, value: Array, dtype: str, batch: Shape) -> object:
        if isinstance(value, float | int | np.floating | np.integer):
            return float(value)
        return self.fitted(name, value, dtype, [(), batch])

    def choose_backend(self, threads: int | None, options: Placing) -> None:
        """By default a call runs where its data are."""
        self.place["threads"] = threads
        if options:
            devices, max_memory = placement(options, "device" in self.place)
            self.place.update(devices=devices, max_memory=max_memory)


def fits(given: Shape, shape: Shape) -> bool:
    """Whether `given` broadcasts to `shape`."""
    pairs = zip(reversed(given), reversed(shape), strict=False)
    return len(given) <= len(shape) and all(have in (1, want) for have, want in pairs)
