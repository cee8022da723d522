"""Save agents as JSON, and load them again.

Loading builds only classes that are marked `storable`, and never runs code from a file.
"""

from pathlib import Path
from typing import Any, TypeVar

from strategic_bandit_env.game import Agent, Honest, Profile, as_agent, others
from strategic_bandit_env.support import Json, PathLike, checks, defaults, storage

Kind = TypeVar("Kind", bound=type[Agent])

_KINDS: dict[str, Any] = {"Honest": Honest}
"""The classes that a file may name, by their names."""
ZOO = Path(__file__).with_name("zoo")
"""The pretrained agents: a folder for each of `defaults.PRETRAINED`, with a file for each arm."""


def storable(kind: Kind) -> Kind:
    """Mark a class of agents as one that files may hold, by its name and its `_fields`."""
    _KINDS[kind.__name__] = kind
    return kind


def can_save(agent: Agent) -> bool:
    """Return whether `agent` is of a `storable` class, as are its members if it is a mixture."""
    parts = vars(agent).get("agents", ())
    return type(agent) in _KINDS.values() and all(map(can_save, parts))


def to_json(agent: Agent) -> Json:
    """Return `agent`, and any agents within it, as JSON. Raises ValueError if it has no such form.

    Only agents of a `storable` class have one.
    """
    if not can_save(agent):
        raise ValueError(f"only scripted agents and policies can be saved, got {agent!r}")
    fields = agent._fields()
    if "agent" in fields:
        fields["agent"] = to_json(fields["agent"])
    if "agents" in fields:
        fields["agents"] = list(map(to_json, fields["agents"]))
    return {"kind": type(agent).__name__, **fields}


def rivals_to_json(rivals: Profile) -> Json:
    """Return the JSON of each of the `rivals` by arm name, or None for one that cannot be saved.

    A policy's settings and learning curve are left out, as they are not needed to play it.
    """
    stored: Json = {}
    for name, entry in rivals.items():
        agent = as_agent(entry)
        stored[name] = to_json(agent) if can_save(agent) else None
        if stored[name] and "curve" in stored[name]:
            stored[name].update(settings={}, curve=[])
    return stored


def from_json(description: Json) -> Agent:
    """Rebuild an agent, and any agents within it, from the `description` that `to_json` gave."""
    fields = dict(description)
    if "agent" in fields:
        fields["agent"] = from_json(fields["agent"])
    if "agents" in fields:
        fields["agents"] = list(map(from_json, fields["agents"]))
    agent: Agent = _KINDS[fields.pop("kind")](**fields)
    return agent


def save(agent: Agent, path: PathLike, *, settings: Json | None = None) -> None:
    """Write an agent to a JSON file, which `load` reads back.

    Args:
        agent: A policy, a scripted agent, or a mixture of those.
        path: The file to write. Missing folders are made, and an existing file is replaced.
        settings: The settings that the agent is meant for, as JSON to store beside it. The default
            is a policy's own `settings`, and none for any other agent.

    Raises:
        ValueError: The agent has no JSON form, as a Python function has none.
        OSError: The file could not be written.
    """
    stored = to_json(agent)
    if settings is None:
        settings = stored.get("settings", {})
    storage.save(
        path, "agent", {"env": "strategic_bandit_v0", "settings": settings, "agent": stored}
    )


def load(path: PathLike) -> Agent:
    """Read an agent from a JSON file. Nothing in the file is run as code.

    Args:
        path: A file that `save` or a command wrote. Unless there is such a file, `path` may name a
            `pretrained` agent, as in "s-se-liar", or one arm of several, as in
            "s-se-selfplay/arm_1".

    Returns:
        The policy, scripted agent or mixture that the file holds.

    Raises:
        FileNotFoundError: `path` is neither a file nor the name of a pretrained agent.
        ValueError: The file is damaged, holds no agent, or is of another format version. Or `path`
            names pretrained agents, but does not single out one of their arms.
    """
    return load_with_settings(path)[0]


def pretrained(name: str) -> dict[str, Agent]:
    """Load trained agents that come with the package. All were trained on the default instance.

    Each is from seed 0, and these are their names:

    - "s-se-liar": the PPO policy for arm_0 that the default audit finds.
    - "s-se-selfplay" and "s-se-critical-selfplay": the PPO arms at the end of self-play under those
      two mechanisms.
    - "s-se-no-regret": the average strategies of no-regret arms.

    Args:
        name: One of the names above.

    Returns:
        The agents by arm name, as `simulate` and `evaluate` take them.

    Raises:
        ValueError: `name` is not one of the names above.
    """
    if name not in defaults.PRETRAINED:
        raise checks.unknown("pretrained agent", name, defaults.PRETRAINED)
    return {file.stem: load(file) for file in sorted((ZOO / name).glob("*.json"))}


def load_with_settings(path: PathLike) -> tuple[Agent, Json]:
    """Return the agent at `path` and the settings that were stored with it.

    `path` and the errors are those of `load`. For a pretrained agent, the settings also have the
    other arms that come with it, as JSON under "rival_agents".
    """
    name, _, arm = str(path).partition("/")
    if isinstance(path, str) and name in defaults.PRETRAINED and not Path(path).is_file():
        profile = pretrained(name)
        if not arm and len(profile) == 1:
            (arm,) = profile
        if arm not in profile:
            raise checks.unknown("pretrained agent", path, [f"{name}/{each}" for each in profile])
        agent, settings = load_with_settings(ZOO / name / f"{arm}.json")
        return agent, settings | {"rival_agents": rivals_to_json(others(profile, arm))}
    if not (Path(path).suffix or Path(path).exists()):
        names = ", ".join(defaults.PRETRAINED)
        raise FileNotFoundError(f"{path} is neither a file nor a pretrained agent: {names}")
    if Path(path).suffix == ".zip":
        raise ValueError(
            f"{path} is not JSON. If it is an SB3 model, open it in Python with its algorithm's "
            "load, and give the model to evaluate"
        )
    document = storage.load(path, "agent")
    try:
        agent, settings = from_json(document["agent"]), dict(document["settings"])
        vars(agent)["_made_for"] = settings.get("game")
        return agent, settings
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not hold a valid agent: {error!r}") from None
