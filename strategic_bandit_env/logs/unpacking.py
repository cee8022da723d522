"""Compressed files, and archives that hold one file."""

import bz2
import contextlib
import gzip
import lzma
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .. import checks
from .columns import listed

_BLOCK = 1 << 20
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: checks.from_pandas_extra("pyarrow").input_stream(
        file, compression="zstd"
    ),
}
_MOST_LAYERS = 3


def first_bytes(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.read(512)


def too_large(limit: int) -> ValueError:
    return ValueError(f"unpacked, it has more than the limit of {limit:,} bytes")


def unpacked(file: Path, scratch: Callable[[], Path], limit: int) -> Path:
    for _ in range(_MOST_LAYERS):
        with contextlib.ExitStack() as stack:
            if not (reopen := _content(file, stack)):
                return file
            size, packed = 0, stack.enter_context(reopen())
            while size <= limit and (block := packed.read(_BLOCK)):  # Before it can fill a disk.
                size += len(block)
            if size > limit:
                raise too_large(limit)
            with reopen() as packed, (file := scratch()).open("wb") as plain:
                shutil.copyfileobj(packed, plain)
    raise ValueError("it is packed too many times over: unpack it first")


def _content(file: Path, stack: contextlib.ExitStack) -> Callable[[], Any] | None:
    """What opens the one file that is packed in `file`, if it is packed."""
    head = first_bytes(file)
    for mark, opener in _STREAMS.items():
        if head.startswith(mark) and (mark != b"BZh" or head[4:10] == b"1AY&SY"):
            return lambda: opener(file)
    if head[257:262] == b"ustar" and 0 in head[:257]:
        tar = stack.enter_context(tarfile.open(file))  # noqa: SIM115
        return lambda: tar.extractfile(_only(each.name for each in tar if each.isfile()))
    if head.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        if "mimetype" in archive.namelist():
            raise ValueError("it is an OpenDocument file: save it as .xlsx or CSV")
        if "[Content_Types].xml" not in archive.namelist():
            return lambda: archive.open(_only(e for e in archive.namelist() if e[-1] != "/"))
    return None


def _only(names: Iterable[str]) -> str:
    """Hidden files, such as those that macOS adds, do not count."""
    files = [each for each in names if not each.rpartition("/")[2].startswith(".")]
    if len(files) != 1:
        shown = listed(list(map(repr, files)), ", ") or "none"
        raise ValueError(f"an archive must hold just one file, and this one has {shown}")
    return files[0]
