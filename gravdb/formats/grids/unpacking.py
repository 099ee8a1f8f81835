"""Grid files on disk and out of their archives, for libraries that read them by windows."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gravdb.bands import LazyArray, Scratch, scratch_errors
from gravdb.errors import InputError
from gravdb.formats.source import PIECE, SourceFile, Stream

GDAL_CACHE: dict[str, Any] = {"GDAL_CACHEMAX": 2**28}
"""The setting for the bytes of blocks that GDAL keeps, in place of 5% of the machine's memory."""
NODES_PER_BYTE = 10_000
"""More than compression gives a real grid. A header that claims so many is likely damaged."""
_MOST_OPEN = 64
"""Of the tiles of a mosaic. Some systems allow a process only 256 open files."""
_GRIDS_IN_ARCHIVES = (
    *(".tif", ".tiff", ".hgt", ".nc", ".nc4", ".grd", ".asc", ".xyz"),
    *(".gtx", ".byn", ".bin", ".gri", ".isg", ".gdf", ".mnt"),
)


class Workshop:
    """The scratch files and open datasets of one import. Its lazy arrays end with it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._open: dict[object, tuple[ExitStack, Any]] = {}
        self.scratch = Scratch()

    def new_path(self, name: str) -> Path:
        """A path in an empty folder, where GDAL finds no other file to take for a sidecar."""
        with scratch_errors():
            return Path(tempfile.mkdtemp(dir=self._folder), PurePath(name).name)

    def unpacked(self, file: SourceFile) -> SourceFile:
        """The file on disk, without its gzip, xz or bzip2. It is copied only if it has to be."""
        if file.path is None:
            file = replace(file, origin=self._written(file.pieces()))
        if file.is_compressed:
            packed, file = file, replace(file, origin=self._written(file.decompressed()))
            self._discard(packed)
        return file

    def linked(self, file: SourceFile, name: str) -> Path:
        """An unpacked file under another name, and alone in its folder."""
        assert file.path is not None
        link = self.new_path(name)
        with scratch_errors():
            try:
                link.symlink_to(file.path)
            except OSError:  # Windows allows it only to some users.
                shutil.copyfile(file.path, link)
        return link

    def members(self, file: SourceFile, beside: Callable[[str], list[str]]) -> list[SourceFile]:
        """The grids in an unpacked zip archive by name, or else the file itself.

        `beside` gives the names that the companions of a grid would have.
        """
        if file.start(4) != b"PK\x03\x04":
            return [file]
        assert file.path is not None
        try:
            with zipfile.ZipFile(file.path) as archive:
                if sum(each.file_size for each in archive.infolist()) > file.size_limit:
                    raise InputError(f"{file.name} unpacks to over {file.size_limit >> 20} MiB.")
                names = {name.lower(): name for name in archive.namelist()}
                grids = []
                for name in sorted(filter(_is_grid, archive.namelist())):
                    others = [names[each] for each in beside(name.lower()) if each in names]
                    companions = tuple(self._member(archive, each) for each in others)
                    grids.append(replace(self._member(archive, name), companions=companions))
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{file.name} is a damaged or locked zip archive: {error}.") from None
        if not grids:
            raise InputError(
                f"{file.name} holds no file that is named as a grid, such as .tif, .hgt or .nc. "
                "Unpack it, and import the grid itself."
            )
        self._discard(file)
        return grids

    def lazy(
        self,
        shape: tuple[int, int],
        dtype: DTypeLike,
        opened: Callable[[], AbstractContextManager[Any]],
        read: Callable[[Any, int, int], np.ndarray],
    ) -> LazyArray:
        """The array of which `read(dataset, start, stop)` gives the rows.

        The dataset is opened for the first read, and closed once as many rows as it has are read.
        """
        key, unread = object(), shape[0]

        def rows(start: int, stop: int) -> np.ndarray:
            nonlocal unread
            if key not in self._open:
                if len(self._open) >= _MOST_OPEN:
                    self._close(next(reversed(self._open)))  # The others are needed sooner.
                with ExitStack() as stack:
                    dataset = stack.enter_context(opened())
                    self._open[key] = stack.pop_all(), dataset
            values = read(self._open[key][1], start, stop)
            unread -= stop - start
            if unread <= 0:
                unread = shape[0]
                self._close(key)
            return values

        return LazyArray(shape, dtype, rows)

    def close(self) -> None:
        for key in list(self._open):
            self._close(key)

    def _close(self, key: object) -> None:
        self._open.pop(key)[0].close()

    def _member(self, archive: zipfile.ZipFile, name: str) -> SourceFile:
        with archive.open(name) as member:
            pieces = iter(partial(member.read, PIECE), b"")
            return SourceFile(PurePath(name).name, self._written(pieces))

    def _written(self, pieces: Iterable[bytes]) -> Stream:
        path = self.new_path("copy")
        with scratch_errors(), path.open("wb") as copy:
            copy.writelines(pieces)
        return Stream.of(path)

    def _discard(self, file: SourceFile) -> None:
        """Delete a file if it is a scratch copy."""
        if file.path is not None and file.path.is_relative_to(self._folder):
            file.path.unlink()


@contextmanager
def workshop() -> Iterator[Workshop]:
    """A `Workshop`, whose files are deleted whatever happens."""
    with scratch_errors():
        folder = tempfile.TemporaryDirectory(prefix="gravdb-", ignore_cleanup_errors=True)
    with folder:
        shop = Workshop(Path(folder.name).absolute())
        try:
            yield shop
        finally:
            shop.close()


def require_whole_tiff(path: Path) -> None:
    """Raise OSError unless a tiled TIFF that GDAL wrote has all its blocks.

    GDAL does not report a write that fails when a file is closed, as on a full disk.
    """
    import rasterio

    size = path.stat().st_size
    with suppress(rasterio.errors.RasterioError), rasterio.open(path) as file:

        def is_written(row: int, column: int) -> bool:
            offset, length = (
                int(file.get_tag_item(f"BLOCK_{what}_{column}_{row}", "TIFF", bidx=1) or 0)
                for what in ("OFFSET", "SIZE")
            )
            return 0 < offset < offset + length <= size

        if all(is_written(*block) for block, _ in file.block_windows(1)):
            return
    raise OSError("it came out incomplete, as when the disk is full")


def _is_grid(name: str) -> bool:
    return "__MACOSX" not in name and SourceFile(name, b"").suffix in _GRIDS_IN_ARCHIVES
