"""The decorator for numba kernels, with a cache that is keyed on their sources.

numba's own cache does not notice an edit to a helper or constant in another file. This one
lives in the user's cache folder (or $NUMBA_CACHE_DIR), under a digest of the kernel's module and
every engine module that it imports. So it never serves stale code, and it works from a read-only
install.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
import platformdirs
from numba.core import caching

F = TypeVar("F", bound=Callable[..., Any])

prange: Callable[..., range] = numba.prange

_IMPORT = re.compile(r"^(?:from|import) (engine[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_ROOT = Path(__file__).parent.parent


def kernel(*, parallel: bool = False, **options: Any) -> Callable[[F], F]:
    """Compile a function in nopython mode, cached, without the GIL or checks for zero division.

    A `parallel` kernel must not reduce across its `prange`: the order of the sum, and so the
    result, would depend on the number of threads. Nor may `fastmath` allow more than "contract":
    with "reassoc", a kernel that was just compiled and its cached copy round differently.
    """

    def decorate(function: F) -> F:
        compiled = numba.njit(parallel=parallel, nogil=True, error_model="numpy", **options)(
            function
        )
        with suppress(RuntimeError):  # No writable folder: compile on each run.
            compiled._cache = _Cache(function)
        return cast(F, compiled)

    return decorate


@cache
def source_digest(path: Path, root: Path = _ROOT) -> str:
    """A digest of the module at `path` and of the engine modules it imports, at any depth."""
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


class _Locator(caching.UserWideCacheLocator):
    def get_source_stamp(self) -> str:
        return source_digest(Path(self._py_file))

    def get_cache_path(self) -> str:
        base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("gravdb")
        return str(Path(base, f"{Path(self._py_file).stem}-{self.get_source_stamp()}"))


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes: ClassVar[list] = [_Locator]  # type: ignore[misc]


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation
