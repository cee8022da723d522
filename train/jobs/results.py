"""The results of a run, and the files that they are saved as."""

import importlib.metadata
import json
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from strategic_bandit_env import __version__, agents, storage
from strategic_bandit_env.agents import Agent, Policy
from strategic_bandit_env.agents.files import rivals_to_json
from strategic_bandit_env.logs import Log
from strategic_bandit_env.seats import Profile, others
from strategic_bandit_env.storage import Json, PathLike

from ..reports import KINDS, summarise
from ..reports.terminal import plain_text
from .folders import RESULTS, RunFolder

_LIBRARIES = ("numpy", "numba", "scipy", "pettingzoo", "stable-baselines3", "torch", "cma")


class Results(dict[str, Any]):
    """The JSON document of a run, as the command line prints it. `print` gives its tables.

    Attributes:
        policies: The PPO policies, by arm. Further training seeds are "arm_0-seed1" and so on.
        strategies: The best deviation found for each arm.
        folder: Where all of it is saved, if anywhere.
    """

    def __init__(self, document: Json) -> None:
        super().__init__(document)
        self.policies: dict[str, Policy] = {}
        self.strategies: dict[str, Agent] = {}
        self.folder: Path | None = None

    @property
    def kind(self) -> str:
        return str(self["format"]).partition("/")[2]

    def __str__(self) -> str:
        return plain_text(summarise(self.kind, self))


def assemble(
    kind: str, content: Json, settings: Json, command: str | None, logs: Sequence[Log]
) -> Results:
    """`content`, with what it takes to reproduce it."""
    document = {
        **content,
        "data": [" ".join([str(log), *log.warnings]) for log in logs],
        "settings": settings,
        "command": command,
        "versions": _versions(),
    }
    return Results(json.loads(json.dumps(storage.stamped(kind, document))))


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"strategic-bandit-env": __version__, "python": platform.python_version(), **libraries}


def publish(results: Results, folder: RunFolder, rivals: Profile, written: list[str]) -> None:
    """Save a run. Each agent's file names the game and the rivals, so that it replays alone."""
    from ..reports.page import write_report

    groups: dict[str, Mapping[str, Agent]] = {
        "policies": results.policies,
        "strategies": results.strategies,
    }
    members = {f"{group}/{name}.json": name for group in groups for name in groups[group]}
    folder.claim([*written, *write_report(results.kind, results, folder.path), *members])
    for file, name in members.items():
        arm = name.partition("-")[0]
        settings = {
            "game": results["settings"]["game"],
            "arm": arm,
            "rival_agents": rivals_to_json(others(rivals, arm)),
        }
        agents.save(groups[file.partition("/")[0]][name], folder.path / file, settings=settings)
    folder.finish(results)
    results.folder = folder.path


def load_results(path: PathLike) -> Results:
    """Open a saved run from its folder, or from the results.json in it."""
    file = Path(path) / RESULTS if Path(path).is_dir() else Path(path)
    results = Results(storage.load(file, *KINDS))
    results.folder = file.parent
    policies, strategies = (
        {each.stem: agents.load(each) for each in sorted(file.parent.glob(f"{group}/arm_*.json"))}
        for group in ("policies", "strategies")
    )
    results.policies = {name: each for name, each in policies.items() if isinstance(each, Policy)}
    results.strategies = strategies
    return results
