"""How kernel functions are compiled, and where their machine code is cached."""

import contextlib
import gc
import hashlib
from collections.abc import Callable
from functools import cache, singledispatch
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload

if TYPE_CHECKING:
    from functools import _SingleDispatchCallable

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

#: False under NUMBA_DISABLE_JIT=1.
COMPILING = not numba.config.DISABLE_JIT


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """numba would optimise each function, and make machine code of it, again in each caller.

    Here an inner function stays as it was lowered. An entry point links all that it calls, once.
    """

    is_entry_point = False
    attributes: tuple[str, ...] = ()

    @property
    def codegen(self) -> Any:
        """Without machine code, there is nothing for numba to tie Python objects to."""
        return self._codegen if self.is_entry_point else SimpleNamespace(set_env=lambda *_: None)

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.add_function_attribute(attribute)
        self._final_module.link_in(module)

    def finalize(self) -> None:
        if not self.is_entry_point:
            self._finalized = True
            return
        libraries = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:  # The list grows as it is read, and ends with the last callee.
            if isinstance(library, _Library):
                libraries += [new for new in library._linking_libraries if new not in libraries]
        own = {function.name for function in self.get_defined_functions()}
        for library in dict.fromkeys(libraries):
            is_bare = isinstance(library, _Library)
            module = library._final_module if is_bare else library._get_module_for_linking()
            self._final_module.link_in(module, preserve=True)
        for function in self.get_defined_functions():
            if function.name not in own:
                function.linkage = "internal"
        self._optimise()
        self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> Any:
        return super().get_pointer_to_function(name) if self.is_entry_point else 0

    def _optimise(self) -> None:
        """Loops here run a few times each, so unrolling them would cost more than it saves."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.loop_interleaving = True, False
        tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        library.is_entry_point = not self.state.flags.no_cpython_wrapper
        if not library.is_entry_point:
            library.attributes = getattr(function, "llvm_attributes", ("alwaysinline",))
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


# Without numba's runtime there is no allocation, and so no reference counting in the loop.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "pipeline_class": _Compiler,
}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def _inner(*attributes: str) -> Callable[[Function], Function]:
    def declare(function: Function) -> Function:
        vars(function)["llvm_attributes"] = attributes
        return cast(Function, numba.njit(**_INNER)(function))

    return declare


#: For a function that only other compiled functions call. It is kept small, to compile quickly.
compiled = _inner("noinline", "optsize")
#: The same, for one whose loops are long enough to be worth vector instructions.
vectorised = _inner("noinline")
#: The same, for a short one, or one on the path of every observation.
inlined = _inner("alwaysinline")


def generic(function: Callable[..., Result]) -> "_SingleDispatchCallable[Result]":
    """A function of one part, with a version for each kind of part: add one with `.register`.

    The version is chosen while compiling, so a sensor's kernel holds only those that it uses.
    """
    versions = singledispatch(function)

    @overload(versions, jit_options=_INNER, strict=False)  # type: ignore[untyped-decorator]
    def _choose(part: Any) -> Any:
        return versions.dispatch(part.part)

    return versions


def entry_point(function: Function, *arguments: Any, announce: Callable[[], None]) -> Function:
    """Load a function for Python to call, or else announce and compile it. It runs without the GIL.

    `arguments` are examples. Later calls are not checked: they must have the same types.
    """
    if not COMPILING:
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        dispatcher._cache = _KernelCache(function, announce)
    except RuntimeError:  # No folder is writable: compile at every start.
        announce()
    _dispatchers.append(dispatcher)
    was_collecting = gc.isenabled()
    gc.disable()  # Compiling makes millions of objects, and little garbage.
    try:
        return cast(Function, dispatcher.compile(tuple(map(numba.typeof, arguments))))
    finally:
        if was_collecting:
            gc.enable()


def would_be_cached(function: Callable[..., Any]) -> bool:
    """Whether an entry point has yet to be compiled, and another process could leave it here."""
    try:
        return COMPILING and not _KernelCache(function, lambda: None).has_files()
    except RuntimeError:
        return False


_dispatchers: list[Any] = []  # They own the machine code.


@cache
def _source_digest() -> str:
    package = Path(__file__).parent
    shared = ("state", "layout", "definition", "sections", "fields")
    sources = [*sorted(package.rglob("*.py")), *(package.parent / f"{name}.py" for name in shared)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, made to depend on every kernel source, and never fatal.

    numba picks the folder: NUMBA_CACHE_DIR, else beside the sources, else the user's cache.
    """

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._on_miss = on_miss
        # A file name for each source and processor, so that processes which compile at the same
        # time can only ever replace a file with its equal.
        target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
        processor = hashlib.sha256(repr(target).encode()).hexdigest()[:8]
        self._cache_file = IndexDataCacheFile(
            cache_path=self.cache_path,
            filename_base=f"{self._impl.filename_base}-{_source_digest()}-{processor}",
            source_stamp=_source_digest(),
        )

    def has_files(self) -> bool:
        return Path(self._cache_file._index_path).exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, scipy.linalg included. Machine code
        # that is already built needs none of it.
        try:
            if loaded := self._load_overload(sig, target_context):
                return loaded
        except Exception:  # A damaged file is compiled afresh.
            with contextlib.suppress(OSError):
                self.flush()
        self._on_miss()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
