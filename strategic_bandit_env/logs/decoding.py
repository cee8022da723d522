"""Which encoding a file is in."""

import codecs
from pathlib import Path

import charset_normalizer

from ..storage import PathLike

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_WESTERN = "cp1252"
_SAMPLE_LINES = 2_000


def detect_encoding(path: Path) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. A file does not say which code page it is in."""
    with path.open("rb") as file:
        head = file.read(1_000)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, False
    if head.startswith(_OLD_WORKBOOK):
        raise ValueError(
            "it is an Excel workbook of the old kind, or a locked one: save it as .xlsx"
        )
    if head.count(0) > len(head) / 10:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"), False
    sample = _lines_beyond_utf8(path)
    if not sample:
        return "utf-8", False
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accented letters fit many code pages equally well, and then the commonest one wins.
    if best is None or any(
        _WESTERN in match.could_be_from_charset and match.chaos <= best.chaos for match in matches
    ):
        return _WESTERN, True
    return best.encoding, True


def _lines_beyond_utf8(path: Path) -> bytes:
    """A sample of the lines that are not UTF-8. Refuses a file whose other lines clearly are."""
    invalid: list[tuple[int, bytes]] = []
    valid = 0
    with path.open("rb") as file:
        for row, line in enumerate(file, start=1):
            if line.isascii():
                continue
            try:
                line.decode()
                valid += 1
            except UnicodeDecodeError:
                invalid.append((row, line))
                if len(invalid) == _SAMPLE_LINES:
                    break
    # Text in a code page is now and then valid UTF-8 by chance, but not as often as not.
    if valid >= len(invalid) > 0:
        raise ValueError(f"row {invalid[0][0]}: it has bytes that are not UTF-8, unlike other rows")
    return b"".join(line for _, line in invalid)


def read_text(path: PathLike) -> str:
    """A small text file, however it was saved."""
    return Path(path).read_text(detect_encoding(Path(path))[0])
