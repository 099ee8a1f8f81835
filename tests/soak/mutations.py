"""Seeded damage to a file: to its bytes, words, numbers, lines and encoding."""

import gzip
import io
import re
import struct
import zipfile

NUMBERS = [
    *["nan", "inf", "-inf", "1e999", "1e308", "-1e308", "1e-300", "1e-320", "0", "-0", "-1", "1"],
    *["2", "0.5", "90", "360", "99999", "2147483648", "1e19", "9" * 30, "9" * 5000, "1_0", "٣"],
    *["²", "0x10", "1,5", "1e", ".", "-", "1:2:3:4", "00000000", "99991231", "0001", "9999"],
]
WORDS = [
    *["", " ", "\t", "\n", "\r", "\0", '"', "'", ",", ";", "#", "/", "=", "[", "]", "(", ")", "{}"],
    *["[]", "[[1]]", "true", "${x}", "%s", "\\", "~x/", "é", "\ufeff", "\u2028", "\x0c", "±", "°"],
    *[
        "N/A",
        "(m)",
        "m**9**9",
        "1/0",
        "2020-02-30",
        "24:60",
        "+99:00",
        "EPSG:1",
        "lat",
        "end_of_head",
    ],
]
BINARY = [
    struct.pack(order + kind, value)
    for order in "<>"
    for kind, values in (
        ("i", (0, 1, -1, -4, 70000, 2**31 - 1, -(2**31))),
        ("h", (-1, 32767)),
        ("d", (float("nan"), float("inf"), 0.0, -1.0, 1e300, 1e-300)),
    )
    for value in values
]
ENCODINGS = ["utf-16", "utf-16-le", "utf-32", "utf-8-sig", "latin-1", "cp1251", "cp037", "utf-7"]

_NUMBER = re.compile(rb"[-+]?\d[\d.]*(?:[eEdD][-+]?\d+)?")
_WORD = re.compile(rb'"[^"\n]*"|[^\s,;<>]+')


def mutated(data, random):
    """`data` after one to three changes. A compressed file may be changed inside."""
    if data.startswith(b"\x1f\x8b") and random.random() < 0.5:
        return gzip.compress(mutated(gzip.decompress(data), random), 1, mtime=0)
    if data.startswith(b"PK\x03\x04") and random.random() < 0.6:
        return _changed_member(data, random)
    changes = _OF_BYTES if b"\0" in data[:1000] else _OF_TEXT
    for _ in range(random.choice([1, 1, 2, 3])):
        data = random.choice(changes)(data, random)
    return data


def _changed_member(data, random):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(packed := io.BytesIO(), "w") as new,
    ):
        chosen = random.choice(old.infolist())
        for member in old.infolist():
            content = old.read(member)
            new.writestr(member, mutated(content, random) if member is chosen else content)
    return packed.getvalue()


def _place(data, random):
    """Headers decide the most, so half of the places are near the start."""
    return random.randrange(min(len(data), random.choice([400, len(data)])) + 1)


def _replace_one(pattern, data, random, replacement):
    if not (found := list(pattern.finditer(data[:100_000]))):
        return data
    match = random.choice(found)
    return data[: match.start()] + replacement(match[0]) + data[match.end() :]


def _byte(data, random):
    at = _place(data, random)
    return data[:at] + random.randbytes(1) + data[at + 1 :]


def _binary_number(data, random):
    number = random.choice(BINARY)
    at = _place(data, random) // 4 * 4
    return data[:at] + number + data[at + len(number) :]


def _truncation(data, random):
    return data[: _place(data, random)]


def _gap(data, random):
    at = _place(data, random)
    return data[:at] + data[at + random.randint(1, 20) :]


def _insertion(data, random):
    at = _place(data, random)
    return data[:at] + random.choice(WORDS).encode() + data[at:]


def _number(data, random):
    return _replace_one(_NUMBER, data, random, lambda _: random.choice(NUMBERS).encode())


def _word(data, random):
    others = [*_WORD.findall(data[:2000]), *(word.encode() for word in WORDS + NUMBERS)]
    return _replace_one(_WORD, data, random, lambda _: random.choice(others))


def _repetition(data, random):
    """A long run of a few characters, on which a careless pattern takes quadratic time."""
    at = _place(data, random)
    piece = random.choice([data[at : at + random.randint(1, 4)], random.choice(WORDS).encode()])
    return data[:at] + piece * random.choice([30, 2000, 50_000]) + data[at:]


def _line(data, random):
    lines = data.split(b"\n")
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.randrange(3)):
        lines.insert(random.randint(0, len(lines)), line)
    return b"\n".join(lines)


def _encoding(data, random):
    text = data.decode(errors="replace").replace("\n", random.choice(["\n", "\r\n", "\r"]))
    return text.encode(random.choice(ENCODINGS), "replace")


_OF_BYTES = [_byte, _byte, _byte, _binary_number, _binary_number, _number, _truncation, _gap]
_OF_TEXT = [
    *[_number, _number, _number, _word, _word, _line, _line, _byte, _insertion],
    *[_truncation, _gap, _repetition, _encoding],
]
