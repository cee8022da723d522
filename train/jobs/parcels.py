"""Work on its way to another process, with the user's code as it was loaded here.

A worker that imported the user's files would run them as they are by then, and on a cluster it
may not have them at all.
"""

import contextlib
import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import cloudpickle

from strategic_bandit_env import __version__, sources
from strategic_bandit_env.fingerprints import Fingerprint
from strategic_bandit_env.hosting.base import CompiledMechanism
from strategic_bandit_env.storage import Json

_PACKING = threading.Lock()  # cloudpickle's list of modules to copy is global.
_CACHED_FUNCTION = type(functools.cache(len))


def own_code() -> Json:
    """Which copy of this package a result comes from."""
    return {"version": __version__, "package": sources.package_digest()}


class Parcel:
    """Pickles as a function that does `work`. It is packed only when it is sent."""

    def __init__(self, work: Callable[[], Json]) -> None:
        self._work = work

    def __call__(self) -> Json:
        return self._work()

    def __reduce__(self) -> tuple[Any, ...]:
        with _PACKING:
            try:
                packed, stamps = _pack(self._work, copy_code=True)
            except (pickle.PicklingError, TypeError):  # A module holds an open file, or the like.
                packed, stamps = _pack(self._work, copy_code=False)
        return functools.partial, (_open, own_code(), stamps, packed)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, copy_code: bool) -> None:
        super().__init__(file)
        self._copy_code = copy_code
        self.modules: dict[str, ModuleType] = {}
        self.late_imports: dict[str, ModuleType] = {}
        self.cleanup = contextlib.ExitStack()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CompiledMechanism):
            self._take_along(Fingerprint(value))
        elif isinstance(value, ModuleType) and self._copy_code and value.__name__ in self.modules:
            # cloudpickle's own way cannot copy modules that refer to each other.
            members = {name: each for name, each in vars(value).items() if name != "__builtins__"}
            return ModuleType, (value.__name__,), members
        elif isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        elif isinstance(value, _CACHED_FUNCTION) and value.__module__ in (
            *self.modules,
            "__main__",
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)

    def _take_along(self, code: Fingerprint) -> None:
        self.modules |= code.modules
        if self._copy_code:
            self.late_imports |= code.late_imports
            for name in code.modules.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(code.modules[name])
                self.cleanup.callback(cloudpickle.unregister_pickle_by_value, code.modules[name])


def _cached(function: Callable[..., Any], parameters: Json) -> Any:
    return functools.lru_cache(**parameters)(function)


def _pack(work: Callable[[], Json], *, copy_code: bool) -> tuple[bytes, dict[str, str]]:
    file = io.BytesIO()
    packer = _Packer(file, copy_code)
    with packer.cleanup:
        packer.dump((work, packer.late_imports))  # The second is filled while the first is packed.
    return file.getvalue(), {name: sources.stamp(each) for name, each in packer.modules.items()}


def _open(sender: Json, stamps: Mapping[str, str], packed: bytes) -> Json:
    if sender != own_code():
        raise ValueError(
            f"a worker has another copy of strategic-bandit-env ({own_code()}) than the process "
            f"that started the run ({sender}): install the same one everywhere, and run again"
        )
    for name in _differing(stamps):  # Left from an earlier run on a long-lived worker.
        del sys.modules[name]
    work, late_imports = pickle.loads(packed)
    try:
        with _importable(late_imports):
            result: Json = work()
    except SystemExit as error:  # The sender would raise it, and end as if all had gone well.
        raise ValueError("code that ran in a worker process called exit()") from error
    if edited := _differing(stamps):  # What could not be copied was read from its file.
        raise ValueError(f"the module {edited[0]} was edited during the run: run again")
    return result


def _differing(stamps: Mapping[str, str]) -> list[str]:
    loaded = stamps.keys() & sys.modules.keys()
    return sorted(name for name in loaded if sources.stamp(sys.modules[name]) != stamps[name])


@contextlib.contextmanager
def _importable(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    replaced = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name in modules:
            del sys.modules[name]
        sys.modules.update(replaced)
