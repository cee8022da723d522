"""Reading and writing files: our own versioned JSON, and the text files that users bring.

A file is written whole or not at all. A stored JSON file names its *kind*, such as "agent" or
"run", and carries a format version and a checksum.
"""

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
"""The version of the stored files.

Raise it when a stored file changes its meaning, and migrate the older files in `load`.
"""

_PREFIX = "strategic-bandit/"
"""The start of a stored file's `format`, which goes on with the file's kind."""
# The encodings among which `encoding_of` chooses. The Windows code pages are added below.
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
    """Yield a scratch path, whose file takes the place of `path` once it is completely written.

    Missing folders are made. If writing fails, `path` is left as it was, and an OSError names
    `path` and not the scratch file.
    """
    target = Path(path)
    scratch = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:  # This error names the scratch file, or on a full disk no file.
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def encodable(text: str) -> str:
    """Return `text` in a form that UTF-8 can encode.

    Python keeps the bytes of a file name that is not UTF-8 as lone surrogates. They are spelled out
    here, as in caf\\xe9.
    """
    return re.sub("[\ud800-\udfff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:02x}", text)


def write_text(path: PathLike, text: str) -> None:
    """Write `text` to `path` as UTF-8, either whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_bytes(encodable(text).encode())


def digest(content: object) -> str:
    """Return a checksum of JSON `content` that depends on neither layout nor the order of keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def stamped(kind: str, content: Json) -> Json:
    """Return `content` with two more keys, which name its `kind` of format and the version."""
    return {"format": _PREFIX + kind, "format_version": FORMAT_VERSION, **content}


def save(path: PathLike, kind: str, content: Json) -> None:
    """Write `content` to `path` as a JSON file of this `kind`, with a version and a checksum.

    Raises:
        ValueError: The content holds NaN or an infinity, which JSON does not allow.
    """
    document = json.loads(json.dumps(stamped(kind, content), allow_nan=False))
    write_text(path, json.dumps({**document, "sha256": digest(document)}, indent=1) + "\n")


def load(path: PathLike, *kinds: str) -> Json:
    """Read a file that `save` wrote. Nothing in the file is ever run.

    Args:
        path: The file.
        *kinds: The kinds of file that the caller accepts.

    Returns:
        The content, with its format and version but without its checksum.

    Raises:
        DamagedFileError: The file is not JSON, or does not match its checksum.
        ValueError: The file is of another kind, or has another format version.
    """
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
    """Return the name of the encoding that the text in `data` is in.

    If the result is a Windows code page, it is only a guess.

    Raises:
        ValueError: The data is not text.
    """
    import chardet

    how: Json = {"include_encodings": _ENCODINGS, "max_bytes": len(data) + 1, "compat_names": False}
    if encoding := chardet.detect(data, **how)["encoding"]:
        return encoding
    raise ValueError("it is not text: save a workbook as .xlsx, and keep a packed file's suffix")


def read_text(path: PathLike) -> str:
    """Return the text of the user's file at `path`, in whichever encoding it was saved."""
    data = Path(path).read_bytes()
    return data.decode(encoding_of(data))
