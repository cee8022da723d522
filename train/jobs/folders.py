"""The folder of one run, which is claimed before the work starts and filled as parts finish.

A *part* is a piece of the run's work whose result is kept, so that an interrupted run can go on.
The folder's *manifest*, run.json, says which run the folder belongs to. A *cumulative* run is a
sweep or a design: its parts are the cells of a grid, and they stay there for later runs to reuse.
"""

import contextlib
import itertools
import shutil
from pathlib import Path
from typing import Any

import filelock

from strategic_bandit_env.support import Json, PathLike, storage

RESULTS = "results.json"
"""The file that a run writes last. A folder that has it holds a finished run."""
NAME_LENGTH = 24
"""The number of hexadecimal digits in the name of a cumulative run's part."""
_MANIFEST = "run.json"
_LOCK = ".strategic-bandit-lock"
_PARTS = ".strategic-bandit-parts"
"""The subfolder for an ordinary run's parts. It is deleted when the run finishes."""
_CELLS = "cells"
"""The subfolder for a cumulative run's parts, which stays."""
_NEW = ".strategic-bandit-new"
"""The subfolder in which a run works until it can replace an earlier one."""
_NAMES = (RESULTS, "report.html", "table.csv", "figures", "policies", "strategies", "profile")
"""The files and folders that a run may write, and so must not replace unless it is told to."""


class NextFree:
    """A value for `RunOptions.out` that stands for the first free numbered folder within `parent`.

    An audit tries audit-1, audit-2 and so on. A folder counts as free if it is new, or holds this
    same run unfinished.
    """

    def __init__(self, parent: PathLike) -> None:
        self.parent = Path(parent)


class RunFolder:
    """A run's hold on its folder.

    It resumes an unfinished run with the same settings, and replaces nothing else unless it is told
    to. The run owns the folder until it calls `release`. The lock is the operating system's, so it
    also ends when the process dies.

    Attributes:
        path: The folder in which the finished run will be.
        work: The folder in which the run writes its files. A run that replaces another works in a
            hidden folder within `path`, so that the old run stays whole until the new one is.
    """

    def __init__(
        self,
        out: PathLike | NextFree,
        kind: str,
        settings: Json,
        overwrite: bool = False,
        *,
        cumulative: bool = False,
    ) -> None:
        """Claim the folder.

        Args:
            out: The folder, or a `NextFree` to have one chosen.
            kind: The name of the study.
            settings: Everything that decides the results. An ordinary run resumes only with the
                same.
            overwrite: Whether to replace an earlier run in the folder.
            cumulative: Whether the run may reuse the parts of any earlier run of its kind.

        Raises:
            FileExistsError: Another run is using the folder. Or the folder holds an earlier run, or
                files that this run would replace, and `overwrite` is False.
            ValueError: `out` is a file.
        """
        self._cumulative, self._parts = cumulative, _CELLS if cumulative else _PARTS
        self._used: set[str] = set()
        self._exact: Json = {"kind": kind, "settings_digest": storage.digest(settings)}
        self._manifest = {"kind": kind} if cumulative else self._exact
        if isinstance(out, NextFree):
            paths = (out.parent / f"{kind}-{number}" for number in itertools.count(1))
            self.path = next(path for path in paths if self._take_if_free(path))
        else:
            self.path = Path(out)
            if self.path.exists() and not self.path.is_dir():
                raise ValueError(f"{self.path} is a file, but the output needs a folder")
            if not self._lock(self.path):
                raise FileExistsError(
                    f"{self.path} is in use by a run that is still going. "
                    "Wait for it to end, or choose another folder."
                )
        try:
            self._begin(overwrite)
        except BaseException:
            with contextlib.suppress(OSError):
                (self.path / _NEW).rmdir()  # This removes the folder only if it is empty.
            self.release()
            raise

    def _lock(self, path: Path) -> bool:
        """Create the folder `path` if need be, and try to lock it. Return whether that worked."""
        path.mkdir(parents=True, exist_ok=True)
        self._held = filelock.FileLock(path / _LOCK, thread_local=False)
        try:
            self._held.acquire(blocking=False)
        except filelock.Timeout:
            return False
        return True

    def release(self) -> None:
        """Unlock the folder, so that another run may use it."""
        self._held.release()

    def _take_if_free(self, path: Path) -> bool:
        """Lock `path` if it is new, or holds this same run unfinished and without an owner.

        Return whether the folder was taken.
        """
        if path.exists() and not self._resumes(path):
            return False
        if not self._lock(path):
            return False
        # Look again, as another run may have used the folder just before this one got the lock.
        if self._resumes(path) or not (path / _MANIFEST).exists():
            return True
        self.release()
        return False

    def _begin(self, overwrite: bool) -> None:
        """Decide whether the run starts anew, resumes, or replaces another, and set `work` to suit.

        A run that does not resume writes its manifest. Raises FileExistsError if the folder holds
        an earlier run, or files with the names of this run's outputs, unless told to `overwrite`
        them.
        """
        earlier, self.work = (self.path / _MANIFEST).exists(), self.path
        taken = [name for name in _NAMES if (self.path / name).exists()]
        if overwrite and (earlier or taken):
            self.work, self._manifest = self.path / _NEW, self._exact
            shutil.rmtree(self.work, ignore_errors=True)
        elif self._resumes(self.path / _NEW, self._exact):
            # This very run was told to overwrite, and was interrupted. No other may finish that.
            self.work, self._manifest = self.path / _NEW, self._exact
            return
        elif self._resumes(self.path):
            return
        elif earlier:
            raise FileExistsError(
                f"{self.path} holds an earlier run. "
                "Choose another folder, or pass --overwrite (overwrite=True) to replace it."
            )
        elif taken:
            raise FileExistsError(
                f"{self.path} already has {taken[0]}. "
                "Choose another folder, or pass --overwrite (overwrite=True) to write there."
            )
        storage.save(self.work / _MANIFEST, "run", self._manifest)

    def check_owner(self) -> None:
        """Raise FileExistsError if the folder has come to belong to another run.

        Deleting a folder deletes its lock too, so another run may have moved in since.
        """
        home = self.work if self.work.exists() else self.path
        if (home / _MANIFEST).exists() and not self._resumes(home):
            raise FileExistsError(f"another run has taken over {self.path}")

    def _resumes(self, path: Path, manifest: Json | None = None) -> bool:
        """Return whether the folder `path` holds a run that this one can go on with.

        The manifest there must agree with `manifest`, which by default is this run's own. The run
        there must also be unfinished, unless it is cumulative.
        """
        try:
            found = storage.load(path / _MANIFEST, "run")
        except (OSError, ValueError):
            return False
        finished = (path / RESULTS).exists()
        return (manifest or self._manifest).items() <= found.items() and (
            self._cumulative or not finished
        )

    def _clear(self, further: str | None = None) -> None:
        """Remove what the run in `path` wrote, and leave the user's own files.

        `further` is a glob pattern for more files to remove, besides those in that run's manifest.
        """
        written: set[str] = set()
        with contextlib.suppress(FileNotFoundError, ValueError):
            written.update(storage.load(self.path / _MANIFEST, "run").get("files", []))
        (self.path / RESULTS).unlink(missing_ok=True)  # From here on it counts as unfinished.
        files = [e for e in self.path.rglob("*") if e.relative_to(self.path).as_posix() in written]
        for file in (*files, *(self.path.glob(further) if further else ())):
            file.unlink(missing_ok=True)
        shutil.rmtree(self.path / _PARTS, ignore_errors=True)

    def abandon(self) -> None:
        """Leave the folder as if this run had never begun."""
        if self.work != self.path:
            shutil.rmtree(self.work, ignore_errors=True)
            return self.release()
        self._clear()
        (self.path / _MANIFEST).unlink(missing_ok=True)
        self.release()
        with contextlib.suppress(OSError):  # It stays if the user has files there.
            (self.path / _LOCK).unlink(missing_ok=True)
            self.path.rmdir()

    def load_part(self, name: str) -> Json | None:
        """Return what an earlier try saved for the part called `name`, under the key "result".

        Return None if there is no such file, or if it is damaged or belongs to another run.
        """
        try:
            part = storage.load(self.work / self._parts / f"{name}.json", "part")
        except (FileNotFoundError, ValueError):
            return None
        if not (self._manifest | {"name": name}).items() <= part.items():
            return None
        self._used.add(name)
        return part

    def save_part(self, name: str, result: Any) -> None:
        """Save the JSON `result` of the finished part called `name`, for a later try to reuse."""
        self._used.add(name)
        self.check_owner()
        content = {**self._manifest, "name": name, "result": result}
        storage.save(self.work / self._parts / f"{name}.json", "part", content)

    def set_aside_earlier(self, *, failed: bool) -> Path | None:
        """Copy the last results of a cumulative run to earlier-N/, if they would be lost.

        Nothing is lost if this run has all their parts, or if it was told to overwrite them and
        none of its parts has `failed`. Returns the folder of the copy, if one was made.
        """
        if not (self.path / RESULTS).exists() or (self.work != self.path and not failed):
            return None
        with contextlib.suppress(OSError, KeyError, ValueError):
            if self._used.issuperset(storage.load(self.path / _MANIFEST, "run")["parts"]):
                return None
        folders = (self.path / f"earlier-{number}" for number in itertools.count(1))
        earlier = next(folder for folder in folders if not folder.exists())
        for name in filter(lambda each: (self.path / each).is_file(), _NAMES):
            with storage.replacing(earlier / name) as scratch:
                shutil.copy(self.path / name, scratch)
        return earlier

    def claim(self, files: list[str]) -> None:
        """List the run's output `files` in its manifest, so that overwriting removes just these."""
        parts = {"parts": sorted(self._used)} if self._cumulative else {}
        storage.save(self.work / _MANIFEST, "run", self._manifest | {"files": files} | parts)

    def finish(self, results: Json, *, failed: bool) -> None:
        """Write the results, which marks the run as finished. It then replaces any earlier run.

        If some of its parts have `failed`, the cells of an earlier cumulative run are left there.
        """
        storage.save(self.work / RESULTS, self._manifest["kind"], results)
        shutil.rmtree(self.work / _PARTS, ignore_errors=True)
        if self.work == self.path:
            return
        files = [each.relative_to(self.work) for each in self.work.rglob("*") if each.is_file()]
        for file in files:  # Whatever can fail for lack of space comes before anything is removed.
            (self.path / file).parent.mkdir(parents=True, exist_ok=True)
        self._clear(
            f"{_CELLS}/{'[0-9a-f]' * NAME_LENGTH}.json" if self._cumulative and not failed else None
        )
        for file in sorted(files, key=lambda each: each == Path(RESULTS)):
            (self.work / file).replace(self.path / file)
        shutil.rmtree(self.work)
