"""The results of a run, and the files that they are saved as."""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from strategic_bandit_env import __version__, agents
from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import can_save, rivals_to_json
from strategic_bandit_env.display import notebook
from strategic_bandit_env.display.terminal import plain_text, warn
from strategic_bandit_env.game import Agent, ExternalAgent, Profile, others
from strategic_bandit_env.logs import Log
from strategic_bandit_env.support import Json, PathLike, storage
from strategic_bandit_env.support.notices import kept_warnings

from ..records.verdicts import Study
from ..reports import REPORTS, draw, summarise
from .folders import RESULTS, RunFolder

_LIBRARIES = ("numpy", "numba", "scipy", "pettingzoo", "stable-baselines3", "torch")
"""The libraries whose versions are recorded with every result."""


class Results(dict[str, Any]):
    """What a study found: the JSON document of its run as a dict, with the agents attached.

    The studies and `load_results` return this. It prints as tables, and shows as tables in a
    notebook. The keys depend on the study, and docs/reference.md lists the main ones. Every
    document also has "settings", "versions" and "warnings".

    Args:
        document: The JSON document of a run.

    Attributes:
        policies: The PPO policies, by arm. Those of further seeds have keys such as "arm_0-seed1".
        strategies: The best deviation that was found for each arm.
        profile: Each arm's strategy where a search for an equilibrium, or no-regret play, ended.
        folder: The folder in which all of this is saved, or None if it was not saved.
    """

    def __init__(self, document: Json) -> None:
        super().__init__(document)
        self.policies: dict[str, Policy] = {}
        self.strategies: dict[str, Agent] = {}
        self.profile: dict[str, Agent] = {}
        self.folder: Path | None = None

    @property
    def kind(self) -> str:
        """The name of the study or command that gave these results, such as "audit"."""
        return str(self["format"]).partition("/")[2]

    def __str__(self) -> str:
        return plain_text(summarise(self.kind, self))

    def __repr__(self) -> str:
        return str(self) if "format" in self else super().__repr__()

    def _repr_html_(self) -> str:
        hint = (
            "See .to_frame() and .figures()." if REPORTS[self.kind].figures else "See .to_frame()."
        )
        return notebook.as_html(summarise(self.kind, self), hint)

    def figures(self) -> notebook.Figures:
        """Draw the figures of the report.

        Returns:
            A dict of matplotlib figures by name. It is empty if this kind of run has none.
        """
        return notebook.Figures(draw(self.kind, self))

    def to_frame(self) -> Any:
        """Convert the main list of the results to a table.

        The columns are named as in the JSON. `gain` and `strategy` are those of the best deviation.
        Where the arm has a `strategy` of its own, the deviation is `best_strategy` instead. An
        interval becomes two columns, such as `gain_low` and `gain_high`.

        Returns:
            A pandas `DataFrame` with a row for each arm. For `compare` there is a row for each
            mechanism, for `reproduce` one for each claim, for `sweep` one for each arm of each
            cell, and for `design` one for each candidate.
        """
        return notebook.frame(REPORTS[self.kind].rows(self))


_RESPONSES = {
    "exploitability": ("strategies/", "policies/"),
    "selfplay": ("strategies/",),
    "equilibrium": ("strategies/",),
}
"""For each kind of run, the folders of agents whose gains are over a profile, not honest play."""


@dataclasses.dataclass(frozen=True)
class _Unsaved(ExternalAgent):
    """Stands in a loaded profile for an agent with no file, lest its arm turn honest."""

    arm: str
    words: str
    hold: int = 1

    def act(self, observations: Any) -> NoReturn:
        raise ValueError(
            f"the profile's {self.arm} {self.words}, which could not be saved: "
            "put that agent back into the profile, in Python"
        )

    def __str__(self) -> str:
        return self.words


def assemble(
    kind: str, result: Study, settings: Json, command: str | None, logs: Sequence[Log]
) -> Results:
    """Turn a study's record into `Results`, adding what it takes to reproduce them.

    Args:
        kind: The name of the study.
        result: What the study found.
        settings: Everything that decided the result.
        command: The command line of the run, if it had one.
        logs: The logs that the arms came from, if any.

    Returns:
        The document just as it would be read back from its file, with no agents attached yet.
    """
    document = {
        **result.to_json(),
        "warnings": list(dict.fromkeys([*result.warnings, *kept_warnings()])),
        "data": [" ".join([str(log), *log.warnings]) for log in logs],
        "settings": settings,
        "command": command and storage.encodable(command),
        "versions": _versions(),
    }
    return Results(json.loads(json.dumps(storage.stamped(kind, document))))


def _versions() -> dict[str, str]:
    """Return the installed versions of this package, of Python, and of the main libraries."""
    found = ((name, importlib.metadata.distributions(name=name)) for name in _LIBRARIES)
    libraries = {name: each.version for name, all_ in found for each in itertools.islice(all_, 1)}
    return {"strategic-bandit-env": __version__, "python": platform.python_version(), **libraries}


class SaveError(OSError):
    """A run is finished, but its files could not be written. `results` holds all that it found."""

    results: Results


@contextlib.contextmanager
def saving(results: Results) -> Iterator[None]:
    """Turn any error within this context into a `SaveError` that carries the `results`.

    Whatever goes wrong with the files, the results must still reach the user.
    """
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
        failure = SaveError(
            f"the run finished, but could not be saved: {cause}. Put that right and run the same "
            "command again, without --overwrite, to go on from the parts that were kept; or "
            "choose another folder with --out."
        )
        failure.results = results
        failure.add_note(f"{summarise(results.kind, results).headline} See this error's `results`.")
        raise failure from error


def publish(results: Results, folder: RunFolder, rivals: Profile, texts: Mapping[str, str]) -> None:
    """Save a finished run: its report, its agents, any further files, and last its results.

    Args:
        results: What the run found. This sets their `folder`.
        folder: The run's folder.
        rivals: The agents against which the saved agents played. Each agent's file names these and
            the game, so that it can be replayed by itself.
        texts: The text of further files to write, by file name.
    """
    from ..reports.page import write_report

    folder.check_owner()
    failed = bool(results.get("failed"))
    if earlier := folder.set_aside_earlier(failed=failed):
        warning = f"The last table had cells of other settings or code. It is in {earlier}."
        results["warnings"].append(warning)
        warn(warning)
    for name, text in texts.items():
        storage.write_text(folder.work / name, text)
    groups: dict[str, Mapping[str, Agent]] = {
        "policies": results.policies,
        "strategies": results.strategies,
        "profile": results.profile,
    }
    members = {
        f"{group}/{name}.json": name
        for group in groups
        for name, agent in groups[group].items()
        if can_save(agent)  # A user's own agent may have no JSON form, and then gets no file.
    }
    models = {
        f"policies/{name}.zip": model
        for name, agent in results.policies.items()
        # A policy with no JSON form, such as a recurrent one, is saved in SB3's own format.
        if (model := getattr(agent, "model", None))
    }
    folder.claim([*texts, *write_report(results.kind, results, folder.work), *members, *models])
    for file, model in models.items():
        with storage.replacing(folder.work / file) as scratch, scratch.open("wb") as opened:
            model.save(opened)
    for file, name in members.items():
        arm, dash, seed = name.partition("-")
        # An agent of a profile has the rest of that among its rivals. And each seed of self-play
        # has rivals of its own.
        near = {**rivals, **results.profile} if file.startswith("profile/") else rivals
        met = {each: near.get(each + dash + seed, near[each]) for each in near if "-" not in each}
        settings = {
            "game": results["settings"]["game"],
            "arm": arm,
            "rival_agents": rivals_to_json(others(met, arm)),
        }
        if file.startswith(_RESPONSES.get(results.kind, ())):
            settings["baseline"] = rivals_to_json({arm: met[arm]})[arm]
        agents.save(groups[file.partition("/")[0]][name], folder.work / file, settings=settings)
    if unsaved := {arm: str(e) for arm, e in results.profile.items() if not can_save(e)}:
        results["unsaved_profile"] = unsaved
    folder.finish(results, failed=failed)
    results.folder = folder.path


def load_results(path: PathLike) -> Results:
    """Open a saved run, with its agents. Nothing in the files is run as code.

    Args:
        path: The run's folder, or the results.json in it.

    Returns:
        The run's results, with every agent that was saved as JSON attached.

    Raises:
        FileNotFoundError: There is no such file, or the folder holds no finished run.
        ValueError: A file is damaged, is not the result of a run, or has a format version that this
            release does not read.
    """
    file = Path(path) / RESULTS if Path(path).is_dir() else Path(path)
    results = Results(storage.load(file, *REPORTS))
    results.folder = file.parent
    policies, results.strategies, results.profile = (
        {each.stem: agents.load(each) for each in sorted(file.parent.glob(f"{group}/arm_*.json"))}
        for group in ("policies", "strategies", "profile")
    )
    results.profile |= {k: _Unsaved(k, e) for k, e in results.get("unsaved_profile", {}).items()}
    results.policies = {name: each for name, each in policies.items() if isinstance(each, Policy)}
    return results
