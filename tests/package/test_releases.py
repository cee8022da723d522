"""A program written against any release keeps working, and plays the same games."""

import json

import pytest
import release
from helpers import DATA

RELEASES = {file.stem: json.loads(file.read_text()) for file in (DATA / "releases").glob("*.json")}

CHANGED = {("episodes", "2000", "None"), ("rules", "None", "True")}
"""The defaults that have changed, as CHANGELOG.md explains: the name, the old and the new value."""


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


def breaks(before, now):
    """The ways in which a call that fitted the parameters `before` could fail or differ `now`."""
    if now is None:
        return ["it is no longer callable"]
    old, new = ({name: default for name, _, default in each} for each in (before, now))
    found = [f"{name} is gone" for name in old.keys() - new.keys()]
    found += [
        f"the default of {name} changed"
        for name in old.keys() & new.keys()
        if old[name] not in ("required", new[name]) and (name, old[name], new[name]) not in CHANGED
    ]
    found += [
        f"{name} is new and required"
        for name, kind, default in now
        if name not in old and default == "required" and not kind.startswith("VAR")
    ]
    if positional(now)[: len(positional(before))] != positional(before):
        found.append("the positions changed")
    return found


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3: None, False),
        (lambda a: None, True),
        (lambda a, b=2: None, True),
        (lambda a, c=2, b=1: None, True),
        (lambda a, *, b=1: None, True),
        (lambda a, b=1, *, c: None, True),
    ],
)
def test_what_counts_as_a_break(now, broken):
    before = release.parameters(lambda a, b=1: None)
    assert bool(breaks(before, release.parameters(now))) == broken


@pytest.mark.parametrize("version", RELEASES)
def test_names_and_their_arguments_remain(version):
    before, now = RELEASES[version]["names"], release.names()
    assert not before.keys() - now.keys()
    found = {name: breaks(old, now[name]) for name, old in before.items() if old is not None}
    assert not {name: e for name, e in found.items() if e}


@pytest.mark.parametrize("version", RELEASES)
def test_commands_and_their_flags_remain(version):
    now = release.flags()
    for command, flags in RELEASES[version]["flags"].items():
        assert flags.items() <= now[command].items()


@pytest.mark.parametrize(
    ("version", "mechanism"), [(v, name) for v in RELEASES for name in RELEASES[v]["games"]]
)
def test_seeded_games_repeat(version, mechanism):
    now = release.games(mechanism)
    for name, before in RELEASES[version]["games"][mechanism].items():
        # Logarithms may differ in their last bit between C libraries.
        expected = before if name == "order" else pytest.approx(before, rel=1e-12, abs=1e-9)
        assert now[name] == expected, name
