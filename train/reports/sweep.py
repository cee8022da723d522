"""The report of a sweep."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from strategic_bandit_env.display.style import (
    VERDICT_COLOURS,
    Picture,
    compact,
    legend_above,
    panels,
    shorten,
)
from strategic_bandit_env.display.summary import (
    CUT_SHORT,
    VERDICTS,
    Summary,
    Table,
    arm_name,
    gain,
    grade,
    gravity,
    is_weak,
    sweep_entries,
    verdict_words,
    with_options,
)
from strategic_bandit_env.storage import Json

from . import sweep_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MAX_LISTED_CELLS = 200
_MAX_MAPS = 18


def _name(row: Json) -> str:
    return with_options(row["mechanism"], row.get("options", {}))


def _places(rows: list[Json]) -> dict[tuple[str, str, int], Json]:
    """For each mechanism, instance and horizon: the row that decides the verdict."""
    groups: dict[tuple[str, str, int], list[Json]] = {}
    for row in rows:
        groups.setdefault((_name(row), row["instance"], row["horizon"]), []).append(row)
    return {place: max(members, key=gravity) for place, members in groups.items()}


def summary(results: Json) -> Summary:
    places = list(_places(sweep_entries(results["rows"])).values())
    rows = [
        [
            _name(row),
            row["instance"],
            f"{row['horizon']:,}",
            gain(row),
            arm_name(row) if row["arm"] else "–",
            verdict_words(row),
        ]
        for row in places[:_MAX_LISTED_CELLS]
    ]
    headers = ["mechanism", "instance", ">horizon", ">largest gain", "by", "verdict"]
    failures = [
        f"{_name(row)} on {row['instance']} at T = {row['horizon']:,}, seed {row['seed']}, "
        f"failed: {row['error']}"
        for row in sweep_entries(results["rows"])
        if row["error"]
    ]
    return Summary(
        "Sweep",
        f"{results['settings']['file']}; {results['cells']:,} cells, {results['reused']:,} of them "
        f"finished earlier, {results['failed']:,} failed",
        _headline(places),
        [Table("The gravest verdict over arms and seeds", headers, rows)],
        [
            *sweep_options.notes(places),
            f"table.csv has a row for every arm and seed. {results['note']}",
        ],
        results["warnings"] + failures,
    )


def _headline(places: list[Json]) -> str:
    """A setting that failed, or was too close to call, must not read as one that was cleared."""
    tally = Counter(map(grade, places))
    judged = len(places) - tally["failed"]
    if not judged:
        return "Nothing is known: no setting ran without a failure."
    said = [f"Lying pays in {tally['profitable-deviation']:,} of {judged:,} settings."]
    if tally["small-gain"]:
        said.append(f"A lie gains less than the tolerance in {tally['small-gain']:,}.")
    if weak := sum(map(is_weak, places)):
        said.append(f"In {weak:,}, {CUT_SHORT}.")
    if early := sum(bool(row.get("unfinished")) for row in places):
        said.append(f"In {early:,}, the verdict is on an unfinished contest.")
    if tally["inconclusive"]:
        said.append(f"Too close to call in {tally['inconclusive']:,}.")
    if tally["lacks-search"]:
        said.append(f"In {tally['lacks-search']:,}, an arm did not have the whole search.")
    if tally["failed"]:
        said.append(f"Another {tally['failed']:,} failed to run.")
    return " ".join(said)


def figures(results: Json) -> Iterator[Picture]:
    places = _places(sweep_entries(results["rows"]))
    curves = list(sweep_options.figures(list(places.values())))
    yield from curves
    if not curves or len({place[1:] for place in places}) > 1:
        yield _map(places)


def _map(places: dict[tuple[str, str, int], Json]) -> Picture:
    from matplotlib.patches import Patch

    mechanisms = list(dict.fromkeys(place[0] for place in places))
    remark = f" Only the first {_MAX_MAPS} mechanisms are drawn." * (len(mechanisms) > _MAX_MAPS)
    mechanisms = mechanisms[:_MAX_MAPS]
    gaps = {place[1]: row["gap"] for place, row in places.items()}
    instances = sorted(gaps, key=gaps.__getitem__)
    horizons = sorted({place[2] for place in places})
    columns = 3 if len(horizons) <= 5 else 1
    figure, all_axes = panels(len(mechanisms), columns, height=min(1.1 + 0.4 * len(instances), 20))
    for position, (mechanism, axes) in enumerate(zip(mechanisms, all_axes, strict=True)):
        for (owner, name, horizon), row in places.items():
            if owner == mechanism:
                _tile(axes, horizons.index(horizon), instances.index(name), row)
        axes.set(title=shorten(mechanism), xlabel="horizon T")
        axes.set(xlim=(-0.5, len(horizons) - 0.5), ylim=(-0.5, len(instances) - 0.5))
        axes.set_xticks(range(len(horizons)), [compact(horizon) for horizon in horizons])
        if position % columns:
            axes.set_yticks([])
        else:
            axes.set_yticks(
                range(len(instances)), [f"{gaps[n]:.3g} ({shorten(n, 20)})" for n in instances]
            )
            axes.set(ylabel="gap (instance)")
        axes.grid(visible=False)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    seen = set(map(grade, places.values()))
    handles = [Patch(color=c, label=VERDICTS[v]) for v, c in VERDICT_COLOURS.items() if v in seen]
    if any(map(is_weak, places.values())):
        handles.append(Patch(color="none", label=f"† {CUT_SHORT}"))
    legend_above(figure, handles)
    caption = (
        "Where truthfulness fails, by horizon and by the gap between the two best means. Each tile "
        "has the largest gain behind its verdict. A * marks a warning, which table.csv spells out: "
        "under S-SE, that phase 1 does not end in time."
    )
    return Picture("map", caption + remark, figure)


def _tile(axes: Axes, x: int, y: int, row: Json) -> None:
    from matplotlib.patches import Rectangle

    axes.add_patch(
        Rectangle((x - 0.48, y - 0.47), 0.96, 0.94, color=VERDICT_COLOURS[grade(row)], linewidth=0)
    )
    text = "–" if row["gain"] is None else compact(row["gain"]) + ("*" if row["warnings"] else "")
    axes.text(x, y, text + "†" * is_weak(row), ha="center", va="center", fontsize=8.5)
