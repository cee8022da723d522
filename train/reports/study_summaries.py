"""Summaries of the runs that span many games: reproduce, compare and sweep."""

from collections import Counter

from strategic_bandit_env import defaults
from strategic_bandit_env.storage import Json

from ..evaluation import gravest
from .summary import (
    VERDICTS,
    Summary,
    Table,
    arm_name,
    gain,
    instance,
    interval,
    listed,
    number,
    setting,
)

PROFILES = {"random": "random reports", "truthful": "truthful", "top-two": "top two only"}

_MAX_LISTED_CELLS = 200


def reproduce(results: Json) -> Summary:
    profiles, claims = results["profiles"], results["claims"]
    game = results["settings"]["game"]
    experiment = Table(
        f"The paper's experiment, {results['settings']['episodes']:,} runs",
        ["profile", ">regret", ">95 % interval", "utilities"],
        [
            [
                PROFILES[name],
                number(each["regret"]),
                interval(each["regret_ci"]),
                "; ".join(map(number, each["utilities"])),
            ]
            for name, each in profiles.items()
        ],
    )
    verdicts = Table(
        "The claims", ["claim", "verdict"], [[each["claim"], each["verdict"]] for each in claims]
    )
    evidence = Table(
        "The checks behind them: each quantity should be at most its limit",
        ["claim", "quantity", ">measured", ">95 % interval", ">limit", "verdict"],
        [
            [
                claim["name"] if position == 0 else "",
                check["what"],
                _figure(check["value"]),
                " to ".join(map(_figure, dict.fromkeys(check["ci"] or [None]))),
                _figure(check["limit"]),
                check["verdict"],
            ]
            for claim in claims
            for position, check in enumerate(claim["checks"])
        ],
    )
    tally = Counter(each["verdict"] for each in claims)
    ours = tuple(arm["mean"] for arm in game["arms"]) == defaults.MEANS
    return Summary(
        "The paper's claims",
        setting(results),
        f"Of {len(claims)} claims, {tally['holds']} hold, {tally['fails']} fail and "
        f"{tally['undecided']} are undecided.",
        [experiment, evidence, verdicts],
        [
            f"The paper states no means: these are {'our' if ours else 'your'} choice. A bound is "
            "judged with the constants from its proof, leaving out o(1) terms. An order of growth "
            "is judged by an exponent fitted over a finite range, which is evidence and no proof."
        ],
        results["warnings"],
    )


def _figure(value: float | None) -> str:
    return f"{value:.3f}" if value and abs(value) < 10 else number(value)


def compare(results: Json) -> Summary:
    rows, settings = results["mechanisms"], results["settings"]
    honesty = Table(
        "Honest play, and the most profitable lie of one arm",
        [
            "mechanism",
            ">revenue",
            ">regret",
            ">largest gain",
            ">95 % interval",
            "by",
            ">revenue then",
            "verdict",
        ],
        [
            [
                row["mechanism"],
                number(row["revenue"]),
                number(row["regret"]),
                gain(row["best"]),
                interval(row["best"]["gain_ci"]),
                arm_name(row["best"]),
                number(row["best"]["revenue"]),
                VERDICTS[row["verdict"]],
            ]
            for row in rows
        ],
    )
    collusion = Table(
        "All arms sharing the market",
        [
            "mechanism",
            ">revenue",
            ">arms better off",
            ">largest gain from leaving",
            "by",
            "verdict",
        ],
        [_cartel_row(row["mechanism"], row["collusion"]) for row in rows],
    )
    safe = [row["mechanism"] for row in rows if row["verdict"] == "none-found"]
    notes = [
        f"Under {row['mechanism']}, {arm_name(row['best'])} {row['best']['strategy']}."
        for row in rows
        if row["verdict"] != "none-found"
    ]
    return Summary(
        "Comparison",
        f"{instance(settings['game'])}; seed {settings['seed']}",
        f"No profitable lie was found under {listed(safe)}."
        if safe
        else "No mechanism was cleared.",
        [honesty, collusion],
        [*notes, results["note"]],
        results["warnings"],
    )


def _cartel_row(mechanism: str, cartel: Json) -> list[str]:
    gains = cartel["gains_over_honest"]
    verdicts = {**VERDICTS, "profitable-deviation": "leaving pays", "none-found": "none found"}
    return [
        mechanism,
        number(cartel["revenue"]),
        f"{sum(each > 0 for each in gains)} of {len(gains)}",
        gain(cartel["best"]),
        arm_name(cartel["best"]),
        verdicts[cartel["verdict"]],
    ]


def sweep_places(rows: list[Json]) -> dict[tuple[str, str, int], Json]:
    """For each mechanism, instance and horizon: the row that decides the verdict."""
    groups: dict[tuple[str, str, int], list[Json]] = {}
    for row in rows:
        groups.setdefault((row["mechanism"], row["instance"], row["horizon"]), []).append(row)
    return {place: gravest(members) for place, members in groups.items()}


def sweep(results: Json) -> Summary:
    places = list(sweep_places(results["rows"]).values())
    rows = [
        [
            row["mechanism"],
            row["instance"],
            f"{row['horizon']:,}",
            gain(row),
            arm_name(row) if row["arm"] else "–",
            VERDICTS[row["verdict"]],
        ]
        for row in places[:_MAX_LISTED_CELLS]
    ]
    headers = ["mechanism", "instance", ">horizon", ">largest gain", "by", "verdict"]
    failures = [
        f"{row['mechanism']} on {row['instance']} at T = {row['horizon']:,}, seed {row['seed']}, "
        f"failed: {row['error']}"
        for row in results["rows"]
        if row["error"]
    ]
    liars = sum(row["verdict"] == "profitable-deviation" for row in places)
    return Summary(
        "Sweep",
        f"{results['settings']['file']}; {results['cells']:,} cells, {results['reused']:,} of them "
        f"finished earlier, {results['failed']:,} failed",
        f"Lying pays in {liars:,} of {len(places):,} settings.",
        [Table("The gravest verdict over arms and seeds", headers, rows)],
        [f"table.csv has a row for every arm and seed. {results['note']}"],
        results["warnings"] + failures,
    )
