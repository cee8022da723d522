"""Sending work to another process, which must run the user's code as it was loaded here.

A worker that imported the user's files would run them as they are by then, and on a cluster it may
not have them at all. So the text of those files travels with the work. The worker checks that each
mechanism arrives with the same *fingerprint*, which is a checksum of its code and values. If that
fails, the worker raises `Undeliverable`, and the sender does the work itself.
"""

import contextlib
import dataclasses
import functools
import importlib.abc
import importlib.util
import io
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from typing import Any

import cloudpickle

from strategic_bandit_env import __version__
from strategic_bandit_env.mechanisms import CompiledMechanism
from strategic_bandit_env.play import Mode
from strategic_bandit_env.support import Json, notices, provenance
from strategic_bandit_env.support.fingerprints import Fingerprint


class Undeliverable(Exception):
    """The work cannot be rebuilt in another process as it is in this one."""


def own_code() -> Json:
    """Return the version and the checksum of this copy of the package."""
    return {"version": __version__, "package": provenance.package_digest()}


class PickledCall:
    """A function that does `work`, and takes the user's code along when it is sent to a worker.

    The work is packed only when this object is pickled.
    """

    def __init__(self, work: Callable[[], Any]) -> None:
        self._work = work

    def __call__(self) -> Any:
        """Do the work in this process, and return its result."""
        return self._work()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a function that unpacks and does the work, or else raises `Undeliverable`."""
        file = io.BytesIO()
        packer = _Packer(file)
        try:
            packer.dump((self._work, packer.mechanisms))  # The list fills while the work is packed.
        except Exception as error:
            return functools.partial, (_refuse, f"it cannot be pickled ({error})")
        return functools.partial, (_open, own_code(), Mode.current(), packer.files, file.getvalue())

    def result(self, future: Any) -> Any:
        """Return the result of `future`. If the work could not be delivered, do it here instead."""
        try:
            return future.result()
        except Undeliverable as cause:
            notices.say_once(f"Your code runs in this process alone, not on the workers: {cause}.")
            return self()


@dataclasses.dataclass(frozen=True)
class _File(importlib.abc.SourceLoader):
    """The text of one of the user's modules, and the loader that imports it from that text."""

    name: str
    path: str
    text: bytes
    package_folders: list[str] | None
    """The module's `__path__` if it is a package, and otherwise None."""

    def get_filename(self, fullname: str) -> str:
        return self.path

    def get_data(self, path: str) -> bytes:
        return self.text


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that notes each mechanism that it packs.

    Attributes:
        mechanisms: Each mechanism that was packed, with the digest of its fingerprint.
        files: The text of the user's modules that those mechanisms depend on, by module name.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.mechanisms: list[tuple[CompiledMechanism, str]] = []
        self.files: dict[str, _File] = {}

    def reducer_override(self, value: Any) -> Any:
        """Note `value` if it is a mechanism, and then pickle it as cloudpickle would."""
        if isinstance(value, CompiledMechanism):
            code = Fingerprint(value)
            self.mechanisms.append((value, code.digest))
            for name, module in code.all_modules.items():
                path, folders = vars(module).get("__file__"), vars(module).get("__path__")
                if path is None or path.endswith(".py"):
                    text = provenance.text(module)
                    self.files[name] = _File(name, path or "", text, folders and list(folders))
        return super().reducer_override(value)


class _Finder(importlib.abc.MetaPathFinder):
    """An import hook that serves the modules in `files` from their text, and not from the disk."""

    def __init__(self, files: dict[str, _File]) -> None:
        self._files = files

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: Any = None
    ) -> ModuleSpec | None:
        if (file := self._files.get(fullname)) is None:
            return None
        spec = ModuleSpec(fullname, file, origin=file.path or None)
        spec.has_location, spec.submodule_search_locations = bool(file.path), file.package_folders
        return spec


def _refuse(cause: str) -> Json:
    """Raise `Undeliverable`. A worker calls this in place of work that could not be pickled."""
    raise Undeliverable(cause)


def _open(sender: Json, mode: Mode, files: dict[str, _File], packed: bytes) -> Any:
    """Unpack some work in a worker process, do it, and return its result.

    Args:
        sender: The version and the checksum of the sender's copy of this package.
        mode: Which mechanisms the sender plays in Python. This process will do the same.
        files: The text of the user's modules, by module name.
        packed: The pickled work, with its mechanisms and their fingerprints.

    Raises:
        Undeliverable: The work cannot be rebuilt here as it was in the sender.
        ValueError: This process has another copy of the package, or the work called `exit()`.
    """
    if sender != own_code():
        raise ValueError(
            f"a worker has another copy of strategic-bandit-env ({own_code()}) than the process "
            f"that started the run ({sender}): install the same one everywhere, and run again"
        )
    mode.adopt()
    with _importing_from(files), notices.quietly():
        loaded = files.keys() & sys.modules.keys()
        try:
            if any(provenance.text(sys.modules[name]) != files[name].text for name in loaded):
                raise Undeliverable("an earlier run left other code")
            work = _unpack(packed)
        except Undeliverable:  # Earlier work may have changed the modules, so import them afresh.
            for name in files:
                sys.modules.pop(name, None)
            work = _unpack(packed)
        try:
            return work()
        except SystemExit as error:  # The sender would raise it, and end as if all had gone well.
            raise ValueError("code that ran in a worker process called exit()") from error


def _unpack(packed: bytes) -> Any:
    """Unpickle the work in `packed`, and check that its mechanisms have kept their fingerprints.

    Raises `Undeliverable` if loading fails, or if a fingerprint differs from the sender's.
    """
    try:
        work, mechanisms = pickle.loads(packed)
    except (Exception, SystemExit) as error:
        raise Undeliverable(f"loading it there raised {type(error).__name__}: {error}") from None
    if any(Fingerprint(mechanism).digest != digest for mechanism, digest in mechanisms):
        raise Undeliverable("it holds values here that importing it again does not give")
    return work


@contextlib.contextmanager
def _importing_from(files: dict[str, _File]) -> Iterator[None]:
    """Within this context, import the modules in `files` from their text, and not from the disk."""
    sys.meta_path.insert(0, finder := _Finder(files))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
