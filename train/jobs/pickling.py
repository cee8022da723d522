"""Work on its way to another process, which must run the user's code as it was loaded here.

A worker that imported the user's files would run them as they are by then, and on a cluster it may
not have them at all. So their text travels too, and the worker checks that it arrives at the same
fingerprint. If it cannot, it raises `Undeliverable`, and the sender does the work itself.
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
    """Which copy of this package a result comes from."""
    return {"version": __version__, "package": provenance.package_digest()}


class PickledCall:
    """Pickles as a function that does `work`. It is packed only when it is sent."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._work = work

    def __call__(self) -> Any:
        return self._work()

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        packer = _Packer(file)
        try:
            packer.dump((self._work, packer.mechanisms))  # The list fills while the work is packed.
        except Exception as error:
            return functools.partial, (_refuse, f"it cannot be pickled ({error})")
        return functools.partial, (_open, own_code(), Mode.current(), packer.files, file.getvalue())

    def result(self, future: Any) -> Any:
        """What the worker found, or what this process finds in its place."""
        try:
            return future.result()
        except Undeliverable as cause:
            notices.say_once(f"Your code runs in this process alone, not on the workers: {cause}.")
            return self()


@dataclasses.dataclass(frozen=True)
class _File(importlib.abc.SourceLoader):
    """A module's text, from which a worker imports it."""

    name: str
    path: str
    text: bytes
    package_folders: list[str] | None

    def get_filename(self, fullname: str) -> str:
        return self.path

    def get_data(self, path: str) -> bytes:
        return self.text


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes each mechanism that it packs, with its fingerprint and its files."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.mechanisms: list[tuple[CompiledMechanism, str]] = []
        self.files: dict[str, _File] = {}

    def reducer_override(self, value: Any) -> Any:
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
    raise Undeliverable(cause)


def _open(sender: Json, mode: Mode, files: dict[str, _File], packed: bytes) -> Any:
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
    try:
        work, mechanisms = pickle.loads(packed)
    except (Exception, SystemExit) as error:
        raise Undeliverable(f"loading it there raised {type(error).__name__}: {error}") from None
    if any(Fingerprint(mechanism).digest != digest for mechanism, digest in mechanisms):
        raise Undeliverable("it holds values here that importing it again does not give")
    return work


@contextlib.contextmanager
def _importing_from(files: dict[str, _File]) -> Iterator[None]:
    sys.meta_path.insert(0, finder := _Finder(files))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
