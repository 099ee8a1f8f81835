"""The decorator for numba kernels, with a cache that is keyed on their sources.

numba's own cache does not notice an edit to a helper or constant in another file. This one
lives in the user's cache folder (or $NUMBA_CACHE_DIR), under a digest of the kernel's module and
every engine module that it imports. So it never serves stale code, and it works from a read-only
install.

It is built on private classes of numba. If a release of numba changes them, kernels are compiled
without a cache, and one warning says so.
"""

import hashlib
import os
import re
import warnings
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
import platformdirs

from engine.resources import threads_are_lost
from engine.runtime import COMPILE_LISTENERS

F = TypeVar("F", bound=Callable[..., Any])

prange: Callable[..., range] = numba.prange

_IMPORT = re.compile(r"^(?:from|import) (engine[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_ROOT = Path(__file__).parent.parent
_warned = False


def kernel(*, parallel: bool = False, **options: Any) -> Callable[[F], F]:
    """Compile a function in nopython mode, cached, without the GIL or checks for zero division.

    A `parallel` kernel must not reduce across its `prange`: the order of the sum, and so the
    result, would depend on the number of threads. Nor may `fastmath` allow more than "contract":
    with "reassoc", a kernel that was just compiled and its cached copy round differently.

    Parameters
    ----------
    parallel : bool
        Whether loops over `prange` run on several threads. Such a kernel is called from Python,
        and not from another kernel. In a fork that has lost its threads, it runs on one.
    **options : Any
        Further options for `numba.njit`.
    """

    @cache
    def compiled(function: Callable[..., Any], threaded: bool) -> Any:
        result = numba.njit(parallel=threaded, nogil=True, error_model="numpy", **options)(function)
        if result is not function:  # NUMBA_DISABLE_JIT returns the function itself.
            _attach_cache(result, function, "-parallel" if threaded else "")
        return result

    def decorate(function: F) -> F:
        if not parallel:
            return cast(F, compiled(function, False))
        compiled(function, True)  # Its cache is keyed on the sources as they are now.

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return compiled(function, not threads_are_lost())(*args, **kwargs)

        return cast(F, call)

    return decorate


@cache
def source_digest(path: Path, root: Path = _ROOT) -> str:
    """A digest of the module at `path` and of the engine modules it imports, at any depth.

    Parameters
    ----------
    path : Path
        The module's source file.
    root : Path
        The folder that holds the `engine` package.

    Returns
    -------
    str
        20 hexadecimal digits.
    """
    sources: dict[Path, str] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        if file in sources or not file.is_file():
            continue
        sources[file] = file.read_text(encoding="utf-8")
        for module, names in _IMPORT.findall(sources[file]):
            base = root.joinpath(*module.split("."))
            waiting += [base.with_suffix(".py"), base / "__init__.py"]
            waiting += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return hashlib.sha256("\0".join(sorted(sources.values())).encode()).hexdigest()[:20]


def _attach_cache(compiled: Any, function: Callable[..., Any], variant: str) -> None:
    """Give the compiled form of `function` a cache, or leave it without one if that fails."""
    try:
        compiled._cache = _GuardedCache(_source_keyed_cache(function, variant), compiled._cache)
    except Exception as error:
        no_writable_folder = isinstance(error, RuntimeError) and "no locator" in str(error)
        if not no_writable_folder:
            _warn_once(error)


def _source_keyed_cache(function: Callable[..., Any], variant: str) -> Any:
    """numba's cache for `function`, in a folder that is named for the digest of its sources."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, UserWideCacheLocator
    from numba.core.runtime import rtsys

    source = Path(function.__code__.co_filename)
    digest = source_digest(source)
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("gravdb")
    folder = str(Path(base, f"{source.stem}-{digest}{variant}"))

    class Locator(UserWideCacheLocator):
        def get_source_stamp(self) -> str:
            return digest

        def get_cache_path(self) -> str:
            return folder

    class Implementation(CompileResultCacheImpl):
        _locator_classes: ClassVar[list] = [Locator]  # type: ignore[misc]

    class Cache(FunctionCache):
        _impl_class = Implementation

        def load_overload(self, signature: Any, context: Any) -> Any:
            # numba's own method first loads all that compiling needs, which takes 0.3 s.
            rtsys.initialize(context)
            found = None
            with self._guard_against_spurious_io_errors():
                found = self._load_overload(signature, context)
            if found is None:
                for listener in COMPILE_LISTENERS:
                    listener()
            return found

    keyed = Cache(function)
    # If numba renamed what is overridden above, this would be its own cache, which can be stale.
    if keyed.cache_path != folder:
        raise RuntimeError(f"numba chose the folder {keyed.cache_path} in place of {folder}")
    return keyed


class _GuardedCache:
    """Passes numba's calls to a cache. Once a call fails, they go to `no_cache` instead."""

    def __init__(self, keyed: Any, no_cache: Any) -> None:
        self._active, self._no_cache = keyed, no_cache

    def __getattr__(self, name: str) -> Any:
        if not callable(getattr(self._no_cache, name, None)):
            return getattr(self._active, name)

        def guarded(*args: Any, **kwargs: Any) -> Any:
            try:
                return getattr(self._active, name)(*args, **kwargs)
            except Exception as error:
                self._active = self._no_cache
                _warn_once(error)
                return getattr(self._no_cache, name)(*args, **kwargs)

        return guarded


def _warn_once(error: Exception) -> None:
    global _warned
    if _warned:
        return
    _warned = True
    warnings.warn(
        f"The kernel cache does not work with numba {numba.__version__} "
        f"({type(error).__name__}: {error}). Kernels are compiled without a cache, so each run "
        "starts more slowly. Results are the same. If numba was upgraded, go back to the earlier "
        "version; otherwise check the cache folder.",
        RuntimeWarning,
        stacklevel=2,
    )
