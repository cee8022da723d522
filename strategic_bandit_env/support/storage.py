"""Files: versioned JSON that is written whole or not at all, and the text that users bring."""

import contextlib
import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from . import Json, PathLike

FORMAT_VERSION = 1
"""Raise it when a stored file changes its meaning, and migrate the older ones in `load`."""

_PREFIX = "strategic-bandit/"
_ENCODINGS = [
    "ascii",
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "gb18030",
]
_ENCODINGS += [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)]


class DamagedFileError(ValueError):
    """A stored file was cut short or altered."""


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` once it is completely written."""
    target = Path(path)
    scratch = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:  # It names the scratch file, or on a full disk none at all.
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def encodable(text: str) -> str:
    """`text` with the bytes of a file name that is not UTF-8 spelled out, as in caf\\xe9."""
    return re.sub("[\ud800-\udfff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:02x}", text)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(encodable(text).encode())


def digest(content: object) -> str:
    """A checksum of JSON content that does not depend on its layout."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def stamped(kind: str, content: Json) -> Json:
    """`content` with the name and version of its format."""
    return {"format": _PREFIX + kind, "format_version": FORMAT_VERSION, **content}


def save(path: PathLike, kind: str, content: Json) -> None:
    document = json.loads(json.dumps(stamped(kind, content), allow_nan=False))
    write_text(path, json.dumps({**document, "sha256": digest(document)}, indent=1) + "\n")


def load(path: PathLike, *kinds: str) -> Json:
    """Read what `save` wrote as one of `kinds`. Nothing in the file is ever run."""
    wanted = " or ".join(kinds)
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise DamagedFileError(f"{path} is damaged, or is no {wanted} file: {error}") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found not in [_PREFIX + kind for kind in kinds]:
        raise ValueError(f"{path} is no {wanted} file: its format is {found!r}")
    version = document.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads {FORMAT_VERSION}. "
            "If a newer release wrote it, upgrade strategic-bandit-env."
        )
    if document.pop("sha256", None) != digest(document):
        raise DamagedFileError(f"{path} is damaged: its content does not match its checksum")
    return dict(document)


def encoding_of(data: bytes) -> str:
    """The name of the encoding that a user's text is in. A Windows code page is only a guess."""
    import chardet

    how: Json = {"include_encodings": _ENCODINGS, "max_bytes": len(data) + 1, "compat_names": False}
    if encoding := chardet.detect(data, **how)["encoding"]:
        return encoding
    raise ValueError("it is not text: save a workbook as .xlsx, and keep a packed file's suffix")


def read_text(path: PathLike) -> str:
    """A user's text file, however it was saved."""
    data = Path(path).read_bytes()
    return data.decode(encoding_of(data))
