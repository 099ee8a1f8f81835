"""A file as it was delivered: its name and bytes, decompressed and decoded on request."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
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

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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

    def text(self) -> str:
        """The content as text: in the stated encoding, by its byte-order mark, or as UTF-8.

        Failing those, the likeliest code page is used, with a warning.
        """
        marked = next((e for m, e in _MARKS.items() if self.content.startswith(m)), "utf-8-sig")
        try:
            return self.content.decode(self.encoding or marked)
        except (UnicodeDecodeError, LookupError) as error:
            if self.encoding:
                raise InputError(f"Cannot read {self.name} as {self.encoding}: {error}.") from None
        from charset_normalizer import from_bytes

        # A few accents among ASCII are too little for statistics, and are most often western.
        western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", self.content)
        match = None if western else from_bytes(self.content).best()
        if match is None and not western:
            raise InputError(f"{self.name} is not text in any known encoding. Save it as UTF-8.")
        encoding = match.encoding if match else "cp1252"
        warn(f"{self.name} is not UTF-8, and was read as {encoding}. Check its accented letters.")
        return self.content.decode(encoding)
