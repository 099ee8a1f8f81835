"""A file as it was delivered: its name and bytes, decompressed and decoded on request."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
import tomllib
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from engine.runtime import warn
from gravdb.errors import InputError

MAX_BYTES = 4 * 2**30
"""The most that a file may hold, before or after decompression, if it is read whole."""
PIECE = 2**24
"""The bytes that are read at once of a file that is streamed."""
MAX_EXPANSION = 200
"""The most that a file may grow by decompression, once it is past `FREE_BYTES`."""
FREE_BYTES = 128 * 2**20
MAX_LINE = 1_000_000
"""The most characters in a line. Only the values of a grid may stand in a longer one."""
_MAX_TOML_LINE = 10 * MAX_LINE

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 850, 866, 874, 932, 949, 950)] + ["gbk"]
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_TOML_HINTS = {
    "[\xa0\u202f\u200b]": "It holds a no-break space, as text copied from a page does: retype it.",
    "[“”„‘’]": "Use straight quotes.",
    r'".*\\': "Write a path with forward slashes, or between single quotes.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
    r"=\s*[^\s\"'\[{]*[^\W\d]": "Text needs quotes, and true and false are in lower case.",
}


def require_short_lines(name: str, text: str, longest: int = MAX_LINE) -> None:
    """Refuse a text with a line of more than `longest` characters."""
    start = 0
    while len(text) - start > longest:
        end = text.rfind("\n", start, start + longest + 1)
        if end < 0:
            number = text.count("\n", 0, start) + 1
            raise InputError(
                f"{name}, line {number}, is longer than the limit of {longest:,} characters. "
                "Check that it is the right file, and that it has not lost its line ends."
            )
        start = end + 1


@dataclass(frozen=True)
class Stream:
    """Bytes that are not held in memory. `pieces` reads them anew each time."""

    pieces: Callable[[], Iterator[bytes]]
    hash: str | None = None
    """If it is known without reading them."""
    path: Path | None = None
    state: tuple[int, int, int] | None = None
    """The size, time and number that the file at `path` had at first."""

    @classmethod
    def of(cls, path: Path) -> "Stream":
        """The bytes of a file on disk."""

        def pieces() -> Iterator[bytes]:
            with _reading(path), path.open("rb") as file:
                while piece := file.read(PIECE):
                    yield piece

        return cls(pieces, None, path.absolute(), _state(path))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _state(path: Path) -> tuple[int, int, int]:
    with _reading(path):
        status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


def _require_small(name: str | Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_BYTES >> 30} GiB. Split it.")


@dataclass(frozen=True)
class SourceFile:
    """`name` has no folder, and `origin` has the original bytes, compressed or not."""

    name: str
    origin: bytes | Stream = field(repr=False)
    companions: tuple["SourceFile", ...] = ()
    encoding: str | None = None

    @classmethod
    def read(cls, path: Path | str, companions: tuple["SourceFile", ...] = ()) -> "SourceFile":
        """A file that is read now, and held in memory."""
        path = Path(path)
        with _reading(path):
            _require_small(path, path.stat().st_size)
            return cls(path.name, path.read_bytes(), companions)

    @classmethod
    def streamed(cls, path: Path | str, companions: tuple["SourceFile", ...] = ()) -> "SourceFile":
        """A file that stays on disk. A pipe can be read only once, so it is held."""
        path = Path(path)
        with _reading(path):
            if not path.is_file():
                return cls.read(path, companions)
        return cls(path.name, Stream.of(path), companions)

    @property
    def path(self) -> Path | None:
        """Where the bytes are, if they stayed on disk."""
        return self.origin.path if isinstance(self.origin, Stream) else None

    @property
    def size(self) -> int:
        """The number of original bytes."""
        if isinstance(self.origin, bytes):
            return len(self.origin)
        return self.origin.state[0] if self.origin.state else sum(map(len, self.pieces()))

    @cached_property
    def data(self) -> bytes:
        """All the original bytes."""
        if isinstance(self.origin, bytes):
            return self.origin
        _require_small(self.name, self.size)
        return b"".join(self.pieces())

    def pieces(self) -> Iterator[bytes]:
        """The original bytes, a few megabytes at a time."""
        if isinstance(self.origin, Stream):
            return self.origin.pieces()
        return (self.data[start : start + PIECE] for start in range(0, self.size, PIECE))

    @cached_property
    def hash(self) -> str:
        if isinstance(self.origin, Stream) and self.origin.hash:
            return self.origin.hash
        digest = hashlib.sha256()
        for piece in self.pieces():
            digest.update(piece)
        return digest.hexdigest()

    def changed(self) -> InputError:
        """The error for a file that is no longer what was hashed."""
        return InputError(f"{self.name} changed while it was read. Import it once it is complete.")

    def require_unchanged(self) -> None:
        """Refuse a file on disk that was written to or replaced since it was first seen."""
        origin = self.origin
        if isinstance(origin, Stream) and origin.path and _state(origin.path) != origin.state:
            raise self.changed()

    @property
    def suffix(self) -> str:
        """The extension in lower case, without that of the compression: ".csv" for a.CSV.gz."""
        path = PurePath(self.name.lower())
        return PurePath(path.stem).suffix if path.suffix in (".gz", ".xz", ".bz2") else path.suffix

    @property
    def size_limit(self) -> int:
        """The most bytes that this file may decompress to."""
        limit = max(FREE_BYTES, MAX_EXPANSION * self.size)
        return limit if self.path else min(MAX_BYTES, limit)

    @property
    def is_compressed(self) -> bool:
        """Whether it is in gzip, xz or bzip2."""
        return self._original_start(8).startswith(tuple(_OPENERS))

    def decompressed(self) -> Iterator[bytes]:
        """The content of a file that `is_compressed`, a few megabytes at a time."""
        start, size = self._original_start(8), 0
        opener = next(o for magic, o in _OPENERS.items() if start.startswith(magic))
        try:
            with opener(self.path or io.BytesIO(self.data)) as stream:
                while size <= self.size_limit and (piece := stream.read(PIECE)):
                    size += len(piece)
                    yield piece
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"{self.name} is damaged or cut short: {error}.") from None
        if size > self.size_limit:
            raise InputError(
                f"{self.name} decompresses to more than {self.size_limit >> 20} MiB, the limit "
                "for its size. If it is genuine, decompress it first."
            )

    @cached_property
    def content(self) -> bytes:
        """The bytes after undoing gzip, xz or bzip2."""
        if not self.is_compressed:
            return self.data
        return b"".join(replace(self, origin=self.data).decompressed())

    def start(self, size: int) -> bytes:
        """The first `size` bytes of the content."""
        return self.content[:size] if self.is_compressed else self._original_start(size)

    def _original_start(self, size: int) -> bytes:
        if self.path is None:
            return self.data[:size]
        with _reading(self.path), self.path.open("rb") as file:
            return file.read(size)

    def text(self, longest_line: int | None = MAX_LINE) -> str:
        """The content as text, with line feeds for line ends.

        It is in the stated encoding, that of its byte-order mark, or UTF-8. Failing those, the
        likeliest code page is used, with a warning.
        """
        encoding = self.encoding or self._marked_encoding()
        try:
            text = self.content.decode(encoding)
        except (UnicodeDecodeError, LookupError) as error:
            if self.encoding or encoding != "utf-8":
                raise InputError(f"Cannot read {self.name} as {encoding}: {error}.") from None
            text = self._guessed_text()
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if longest_line is not None:
            require_short_lines(self.name, text, longest_line)
        return text.removeprefix("\ufeff").rstrip("\x1a")

    def first_text(self, size: int) -> str:
        """The first `size` bytes as text, decoded well enough to recognise a format."""
        return self.start(size).decode(self._marked_encoding(), "replace").lstrip("\ufeff")

    def toml(self) -> dict[str, Any]:
        """The content as a TOML document. A mistake is shown with its line."""
        text = self.text(_MAX_TOML_LINE)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            number = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(number[1]) - 1].strip(" ")[:1000] if number else ""
            hints = (hint for sign, hint in _TOML_HINTS.items() if re.search(sign, line))
            shown = f" in `{line[:120]}`" if line else ""
            raise InputError(
                f"{self.name} is not valid TOML: {error}{shown}. {next(hints, '')}".strip()
            ) from None
        except ValueError:
            raise InputError(f"{self.name} holds a number with too many digits.") from None
        except RecursionError:
            raise InputError(f"{self.name} holds brackets that are nested too deeply.") from None

    def _marked_encoding(self) -> str:
        return next(
            (e for mark, e in _BYTE_ORDER_MARKS.items() if self.start(4).startswith(mark)), "utf-8"
        )

    def _guessed_text(self) -> str:
        mixed = self.content.decode("utf-8", "surrogateescape")
        stray = len(_NOT_UTF8.findall(mixed))
        if len(re.findall("[^\0-\x7f]", mixed)) > 2 * stray:
            warn(f"{self.name} has {stray:,} bytes that are not UTF-8. They were read as cp1252.")
            return _NOT_UTF8.sub(
                lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), mixed
            )
        encoding = "cp1252"
        # A few accents among ASCII are too little for statistics, and are most often western.
        if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", self.content):
            from charset_normalizer import from_bytes

            if (match := from_bytes(self.content, cp_isolation=_CODE_PAGES).best()) is None:
                raise InputError(f"{self.name} is not text in a known encoding. Save it as UTF-8.")
            encoding = match.encoding
        warn(
            f"{self.name} is not UTF-8, and was read as {encoding}. If letters come out wrong, "
            "save it as UTF-8, or for a table of points give --encoding."
        )
        return self.content.decode(encoding)
