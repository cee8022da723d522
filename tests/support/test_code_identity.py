"""A result is filed under the code that ran, and compiled code is reused only for that code."""

import os
import pickle
import shutil
import subprocess
import sys
import textwrap

import cloudpickle
import numba
import pytest
from numba.extending import register_jitable

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms import CompiledMechanism, Mechanism, Rules, kernel, uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import provenance, storage
from strategic_bandit_env.support.fingerprints import Fingerprint
from strategic_bandit_env.train import RunOptions, sweep
from strategic_bandit_env.train.jobs import Run, pickling

RULE = """
from strategic_bandit_env.mechanisms import SSE
{top}

class Flat(SSE):
    def bonus(self, arm):
        {inside}
        return arm.default_bonus if arm.won else {prize}
"""
CACHED = "import functools\nfrom .prize import PRIZE\n@functools.cache\ndef prize(): return PRIZE"
ENUM = """
import enum
from .prize import PRIZE
class E(enum.Enum):
    A = PRIZE
    def __init__(self, value): self.worth = value
    def prize(self): return self.worth * (self in PAID)
PAID = {E.A}
"""
ROUTES = {
    "relative": ("from .prize import PRIZE", "", "PRIZE"),
    "absolute": ("from pkg.prize import PRIZE", "", "PRIZE"),
    "module": ("import pkg.prize", "", "pkg.prize.PRIZE"),
    "function": ("from .prize import prize", "", "prize()"),
    "cached": (CACHED, "", "prize()"),
    "proxy": (
        "import types, pkg.prize as p\nT = types.MappingProxyType({'PRIZE': p.PRIZE})",
        "",
        "T['PRIZE']",
    ),
    "by name": ("from .prize import PRIZE", "", "globals()['PRIZE']"),
    "locked": ("import threading\nfrom .prize import PRIZE\nL = threading.Lock()", "L", "PRIZE"),
    "in a set": (ENUM, "", "E.A.prize()"),
    "dynamic": ("import importlib", "", "importlib.import_module('pkg.prize').PRIZE"),
    "late": ("", "from .prize import PRIZE", "PRIZE"),
    "late module": ("", "from pkg import prize", "prize.PRIZE"),
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Writes pkg.rules:Flat, and returns a function that edits the prize in pkg.prize."""

    def set_prize(prize):
        (tmp_path / "pkg" / "prize.py").write_text(f"PRIZE = {prize}\ndef prize(): return PRIZE")

    def write(top, inside, prize):
        (tmp_path / "pkg").mkdir()
        (tmp_path / "pkg" / "__init__.py").touch()
        (tmp_path / "pkg" / "rules.py").write_text(RULE.format(top=top, inside=inside, prize=prize))
        set_prize(5)
        return set_prize

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield write
    unload()


def unload():
    for name in [name for name in sys.modules if name.partition(".")[0] == "pkg"]:
        del sys.modules[name]


def flat():
    return Game.create([0.9, 0.1], 100, "pkg.rules:Flat")


def losers_bonus(game):
    return {"bonus": simulate(game, episodes=1).bonuses[0, 1]}


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_changes_the_digest_by_whatever_route_it_is_reached(package, route):
    set_prize = package(*ROUTES[route])
    before = flat().describe()
    assert flat().describe() == before
    set_prize(7)
    assert flat().describe() != before
    assert losers_bonus(flat()) == {"bonus": 7}


@pytest.mark.parametrize("route", ROUTES)
def test_a_worker_runs_the_code_as_it_was_loaded(package, route):
    set_prize = package(*ROUTES[route])
    game = flat()
    set_prize(5000)
    packed = pickle.dumps(pickling.PickledCall(lambda: losers_bonus(game)))
    unload()
    assert pickle.loads(packed)() == {"bonus": 5}


def test_a_value_that_was_set_in_memory_keeps_the_work_in_this_process(package, capsys):
    package(*ROUTES["absolute"])
    game = flat()
    sys.modules["pkg.rules"].PRIZE = 9
    with Run("audit", {}, 2, RunOptions(workers=2)) as run:
        done = run.do(
            dict.fromkeys("ab", lambda: {"bonus": simulate(game, episodes=1).bonuses[0, 1]})
        )
    assert list(done.values()) == [{"bonus": 9}] * 2
    assert "runs in this process alone" in capsys.readouterr().err


def test_each_module_that_shares_an_edited_one_is_loaded_again(package, tmp_path):
    set_prize = package(*ROUTES["absolute"])
    shutil.copy(tmp_path / "pkg" / "rules.py", tmp_path / "pkg" / "twin.py")
    for prize in (5, 7):
        set_prize(prize)
        games = [Game.create([0.9, 0.1], 100, f"pkg.{name}:Flat") for name in ("rules", "twin")]
        assert list(map(losers_bonus, games)) == [{"bonus": prize}] * 2


def test_a_worker_with_another_copy_of_the_package_refuses(monkeypatch):
    packed = pickle.dumps(pickling.PickledCall(dict))
    monkeypatch.setattr(provenance, "package_digest", lambda: "another")
    with pytest.raises(ValueError, match="another copy of strategic-bandit-env"):
        pickle.loads(packed)()


GRID = """
mechanisms = ["pkg.rules:Flat"]
instances = [[0.9, 0.1]]
horizons = [100, 102, 104]
[audit]
ppo = false
arms = ["arm_1"]
episodes = 10
effort = 0.01
"""


def test_a_sweep_that_is_edited_while_it_runs(package, tmp_path, monkeypatch):
    set_prize = package(*ROUTES["late"])
    (tmp_path / "grid.toml").write_text(GRID)

    def run(progress=None):
        results = sweep("grid.toml", options=RunOptions("out", workers=1, progress=progress))
        return results["reused"], [row["truthful_utility"] for row in results["rows"]]

    assert run(lambda done: set_prize(5000)) == (0, [5] * 3)
    assert run() == (0, [5000] * 3)
    set_prize(5)
    assert run() == (3, [5] * 3)


def test_a_cell_belongs_to_one_version_and_copy_of_the_package(tmp_path, monkeypatch):
    from strategic_bandit_env.train.studies.sweeps import grid

    def name():
        return storage.digest(grid.read_grid(tmp_path / "grid.toml")[0].identity)

    (tmp_path / "grid.toml").touch()
    names = [name(), name()]
    monkeypatch.setattr(pickling, "__version__", "99")
    names.append(name())
    monkeypatch.setattr(provenance, "package_digest", lambda: "another")
    assert len({*names, name()}) == 3


def digest(source):
    names = {"__name__": "typed_at_a_prompt"}
    exec(textwrap.dedent(source), names)
    return Fingerprint(names["Rule"]()).digest


NOTEBOOK = """
    import numpy as np
    TABLE, NAMES = np.zeros(2000), {"a", "b", "c"}
    def helper(x, scale=2): return [x * scale + 1 for _ in NAMES]
    class Base:
        rate = 3
        @property
        def half(self): return 0.5
        @staticmethod
        def third(): return 0.33
    class Rule(Base):
        def __init__(self): self.options = {"pay": lambda x: x + 4}
        def bonus(self): return helper(TABLE[0])
"""


@pytest.mark.parametrize(
    "edit",
    [
        ("np.zeros(2000)", "np.eye(1, 2000, 1000)[0]"),
        ('"c"', '"d"'),
        ("scale=2", "scale=3"),
        ("+ 1", "- 1"),
        ("rate = 3", "rate = 3.0"),
        ("0.5", "0.6"),
        ("0.33", "0.34"),
        ("+ 4", "+ 5"),
    ],
)
def test_every_part_of_a_notebooks_class_counts(edit):
    assert digest(NOTEBOOK.replace(*edit)) != digest(NOTEBOOK)


def test_classes_from_a_factory_differ():
    assert len({Fingerprint(type("Made", (Mechanism,), {"rate": r})).digest for r in (1, 2)}) == 2


def test_a_digest_ignores_comments_and_is_the_same_in_every_process():
    assert digest("\n    # A comment.\n" + NOTEBOOK) == digest(NOTEBOOK)
    code = "import sys, test_code_identity as t; print(t.digest(t.NOTEBOOK))"
    variables = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    there = subprocess.check_output([sys.executable, "-c", code], env=variables, text=True)
    assert there.strip() == digest(NOTEBOOK)


SHARE = 1.0


@numba.njit
def _counted(report):
    return SHARE * report


@register_jitable
def _next_arm(desk, book):
    return int(uniform(desk.key, desk.rounds) * len(book))


@kernel
def _record(desk, book, report):
    book[desk.arm].total += _counted(report)
    desk.rounds += 1
    desk.arm = _next_arm(desk, book)


@kernel
def _settle(desk, book):
    for arm in range(len(book)):
        book[arm].bonus = desk.rebate * book[arm].total


class FastLottery(CompiledMechanism):
    rules = Rules(_record, settle=_settle)
    desk_fields = (("rounds", "i8"), ("rebate", "f8"))
    book_fields = (("total", "f8"),)

    def constants(self, arms, horizon):
        return {"rebate": 0.5}


def refunded(mechanism):
    ledger = simulate(strategic_bandit_v0.env([0.9, 0.5], 100, mechanism), episodes=3)
    return {"share": ledger.bonuses.sum() / ledger.reports.sum()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"desk_fields": FastLottery.desk_fields[::-1]},
        {"desk_fields": (("spare", "f8"), *FastLottery.desk_fields)},
        {"book_fields": (("spare", "i8"), *FastLottery.book_fields)},
    ],
)
def test_compiled_code_is_not_reused_for_another_layout(fields):
    assert (
        refunded(FastLottery) == refunded(type("Other", (FastLottery,), fields)) == {"share": 0.5}
    )


def test_compiled_code_is_not_reused_after_a_constant_changes(monkeypatch):
    assert refunded(FastLottery) == {"share": 0.5}
    monkeypatch.setattr(sys.modules[__name__], "SHARE", 0.5)
    assert refunded(FastLottery) == {"share": 0.25}


@pytest.mark.slow
def test_kernels_run_in_another_process_and_a_damaged_cache_is_made_anew(tmp_path):
    mechanism = FastLottery()
    (tmp_path / "work").write_bytes(
        cloudpickle.dumps(pickling.PickledCall(lambda: refunded(mechanism)))
    )
    code = "import pickle; print(pickle.load(open('work', 'rb'))()['share'])"

    def compiles():
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=variables,
            capture_output=True,
            text=True,
        )
        assert done.stdout == "0.5\n", done.stderr
        return "Compiling" in done.stderr

    assert compiles()
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    for damaged in (b"", whole[:5000] + bytes(100) + whole[5100:]):
        file.write_bytes(damaged)
        assert compiles()
    assert not compiles()


NAMING_GENERATORS = """
from random import random
from numpy.random import rand
from scipy import stats
from scipy.stats import norm
from strategic_bandit_env.support.fingerprints import Fingerprint

PRIOR = stats.beta(1, 2)
print(Fingerprint(lambda: (norm.ppf(0.9), PRIOR.mean(), stats.t, random(), rand())).digest)
"""


def test_the_state_of_the_global_generators_is_no_part_of_a_digest():
    command = [sys.executable, "-c", NAMING_GENERATORS]
    assert subprocess.check_output(command) == subprocess.check_output(command)


def test_what_pip_put_in_any_folder_is_a_library_and_the_files_beside_it_are_not(tmp_path):
    (tmp_path / "thing-1.0.dist-info").mkdir()
    (tmp_path / "thing-1.0.dist-info" / "RECORD").write_text("thing/a.py,x,1\nsingle.py,x,1\n")
    places = ("thing/a.py", "thing", "single.py", "mine.py", "mine/thing/a.py")
    assert [provenance.is_installed(str(tmp_path / e)) for e in places] == [True] * 3 + [False] * 2
