"""How kernel functions are compiled, and where their machine code is cached."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from thetastream.estimation.layout import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

#: Where a part stands in a flat array, as `vector` and `matrix` take it.
PLACE = np.dtype([("start", np.int64), ("rows", np.int64), ("columns", np.int64)])

#: A numpy record, whose fields compiled code reads and writes as attributes.
Record = Any


class _OptimiseOnce(Compiler):  # type: ignore[misc]
    """numba would optimise a function again in each caller. Only entry points need it.

    They take private copies of what they call, or they would be linked to the unoptimised code.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()

        def finish() -> None:
            if not self.state.flags.no_cpython_wrapper:
                for callee in library.get_defined_functions():
                    if callee.linkage.name == "linkonce_odr":
                        callee.linkage = "internal"
                _optimise(library._final_module, library.codegen._tm)

        library._optimize_final_module = finish
        self.state.library = library
        return super().compile_extra(function)


def _optimise(module: Any, machine: Any) -> None:
    """Loops here run a few times each, so unrolling them would cost more than it saves."""
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.loop_interleaving, tuning.loop_unrolling = True, False, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


# Without numba's runtime there is no allocation, and so no reference counting in the loop.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _OptimiseOnce,
}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """A function that only other compiled functions may call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """`compiled`, for a function on the path of every observation."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def _part_of(dimensions: int) -> Callable[[Floats, Record], Floats]:
    """A compiled function that views an array from `place.start`, as a vector or a matrix.

    Slicing and reshaping would do the same, but without its runtime numba cannot return a slice.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba.np.arrayobj import populate_array

        source = context.make_array(signature.args[0])(context, builder, arguments[0])
        place = builder.bitcast(arguments[1], context.get_value_type(numba.int64).as_pointer())
        start, rows, columns = (
            builder.load(builder.gep(place, [place.type.pointee(i)])) for i in range(3)
        )
        size = start.type(8)
        shape = [rows, columns] if dimensions == 2 else [builder.mul(rows, columns)]
        strides = [builder.mul(columns, size), size][-dimensions:]
        view = context.make_array(signature.return_type)(context, builder)
        populate_array(view, builder.gep(source.data, [start]), shape, strides, size, None)
        return view._getvalue()

    def declare(_: Any, array: Any, place: Any) -> Any:
        return _argument_type(dimensions)(array, place), generate

    return cast(Callable[[Floats, Record], Floats], intrinsic(declare))


vector, matrix = _part_of(1), _part_of(2)


def entry_point(function: Function, *dimensions: int | type) -> Function:
    """Compile or load a function for Python to call. It runs without the GIL.

    Each argument is described by its number of dimensions (0 for a float), or by `int` for an array
    of int64. Calls are not checked: arrays must be C-contiguous and of the right type.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile at every start.
        dispatcher._cache = _KernelCache(function)
    signature = tuple(_argument_type(dimension) for dimension in dimensions)
    _dispatchers.append(dispatcher)
    return cast(Function, dispatcher.compile(signature))


_dispatchers: list[Any] = []  # They own the machine code.


def _argument_type(dimension: int | type) -> Any:
    if dimension is int:
        return numba.int64[::1]
    return numba.types.Array(numba.float64, dimension, "C") if dimension else numba.float64


@cache
def _source_digest() -> str:
    package = Path(__file__).parent
    shared = [package.parent / name for name in ("state.py", "layout.py", "definition.py")]
    sources = [*sorted(package.glob("*.py")), *shared]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, made to depend on every kernel source, and never fatal.

    numba picks the folder: NUMBA_CACHE_DIR, else beside the sources, else the user's cache.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # A file name for each source and processor, so that processes which compile at the same
        # time can only ever replace a file with its equal.
        target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
        processor = hashlib.sha256(repr(target).encode()).hexdigest()[:8]
        self._cache_file = IndexDataCacheFile(
            cache_path=self.cache_path,
            filename_base=f"{self._impl.filename_base}-{_source_digest()}-{processor}",
            source_stamp=_source_digest(),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, scipy.linalg included. Machine code
        # that is already built needs none of it.
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # A damaged file is compiled afresh.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
