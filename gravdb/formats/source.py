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
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from engine.runtime import warn
from gravdb.errors import InputError

MAX_BYTES = 4 * 2**30
"""The most that a file may hold, before or after decompression."""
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
class SourceFile:
    """`name` has no folder, and `data` is the original bytes, compressed or not."""

    name: str
    data: bytes = field(repr=False)
    companions: tuple["SourceFile", ...] = ()
    encoding: str | None = None

    @classmethod
    def read(cls, path: Path | str, companions: tuple["SourceFile", ...] = ()) -> "SourceFile":
        path = Path(path)
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{path} is over the limit of {MAX_BYTES >> 30} GiB. Split it.")
            return cls(path.name, path.read_bytes(), companions)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None

    @cached_property
    def hash(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @property
    def suffix(self) -> str:
        """The extension in lower case, without that of the compression: ".csv" for a.CSV.gz."""
        path = PurePath(self.name.lower())
        return PurePath(path.stem).suffix if path.suffix in (".gz", ".xz", ".bz2") else path.suffix

    @property
    def size_limit(self) -> int:
        """The most bytes that this file may decompress to."""
        return min(MAX_BYTES, max(FREE_BYTES, MAX_EXPANSION * len(self.data)))

    @cached_property
    def content(self) -> bytes:
        """The bytes after undoing gzip, xz or bzip2."""
        opener = next((o for magic, o in _OPENERS.items() if self.data.startswith(magic)), None)
        if opener is None:
            return self.data
        parts, size = [], 0
        try:
            with opener(io.BytesIO(self.data)) as stream:
                while size <= self.size_limit and (part := stream.read(2**24)):
                    parts.append(part)
                    size += len(part)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"{self.name} is damaged or cut short: {error}.") from None
        if size > self.size_limit:
            raise InputError(
                f"{self.name} decompresses to more than {self.size_limit >> 20} MiB, the limit "
                "for its size. If it is genuine, decompress it first."
            )
        return b"".join(parts)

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
        return self.content[:size].decode(self._marked_encoding(), "replace").lstrip("\ufeff")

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
            (e for mark, e in _BYTE_ORDER_MARKS.items() if self.content.startswith(mark)), "utf-8"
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
