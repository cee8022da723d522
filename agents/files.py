"""Agents as JSON. Loading builds only classes marked `storable`, and runs nothing from a file."""

from pathlib import Path
from typing import Any, TypeVar

from strategic_bandit_env.game import Agent, Honest, Profile, as_agent, others
from strategic_bandit_env.support import Json, PathLike, checks, defaults, storage

Kind = TypeVar("Kind", bound=type[Agent])

_KINDS: dict[str, Any] = {"Honest": Honest}
ZOO = Path(__file__).with_name("zoo")
"""It has a folder for each of `defaults.PRETRAINED`, with a file for each arm."""


def storable(kind: Kind) -> Kind:
    """Let files hold agents of this class, as its name and its `_fields`."""
    _KINDS[kind.__name__] = kind
    return kind


def can_save(agent: Agent) -> bool:
    parts = vars(agent).get("agents", ())
    return type(agent) in _KINDS.values() and all(map(can_save, parts))


def to_json(agent: Agent) -> Json:
    if not can_save(agent):
        raise ValueError(f"only scripted agents and policies can be saved, got {agent!r}")
    fields = agent._fields()
    if "agent" in fields:
        fields["agent"] = to_json(fields["agent"])
    if "agents" in fields:
        fields["agents"] = list(map(to_json, fields["agents"]))
    return {"kind": type(agent).__name__, **fields}


def rivals_to_json(rivals: Profile) -> Json:
    """Rivals as far as they can be saved, else None. A policy's own history is left out."""
    stored: Json = {}
    for name, entry in rivals.items():
        agent = as_agent(entry)
        stored[name] = to_json(agent) if can_save(agent) else None
        if stored[name] and "curve" in stored[name]:
            stored[name].update(settings={}, curve=[])
    return stored


def from_json(description: Json) -> Agent:
    fields = dict(description)
    if "agent" in fields:
        fields["agent"] = from_json(fields["agent"])
    if "agents" in fields:
        fields["agents"] = list(map(from_json, fields["agents"]))
    agent: Agent = _KINDS[fields.pop("kind")](**fields)
    return agent


def save(agent: Agent, path: PathLike, *, settings: Json | None = None) -> None:
    """Write a policy or a scripted agent to `path`, with the `settings` that it is meant for."""
    stored = to_json(agent)
    if settings is None:
        settings = stored.get("settings", {})
    storage.save(
        path, "agent", {"env": "strategic_bandit_v0", "settings": settings, "agent": stored}
    )


def load(path: PathLike) -> Agent:
    """Read a policy or a scripted agent. A damaged file raises ValueError.

    Unless there is such a file, `path` may name a `pretrained` agent: "s-se-liar", or one arm of
    several, as in "s-se-selfplay/arm_1".
    """
    return load_with_settings(path)[0]


def pretrained(name: str) -> dict[str, Agent]:
    """Agents that come with the package, by arm. All were trained on the default instance.

    "s-se-liar" is the PPO policy for arm_0 that the default audit finds. "s-se-selfplay" and
    "s-se-critical-selfplay" are the PPO arms at the end of self-play under those mechanisms, and
    "s-se-no-regret" has the average strategies of no-regret arms. Each is from seed 0.
    """
    if name not in defaults.PRETRAINED:
        raise checks.unknown("pretrained agent", name, defaults.PRETRAINED)
    return {file.stem: load(file) for file in sorted((ZOO / name).glob("*.json"))}


def load_with_settings(path: PathLike) -> tuple[Agent, Json]:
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
