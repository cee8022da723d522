"""The report of a sweep."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.words import interval, number, signed

from ..records.sweeps import Sweep, SweepRow
from ..records.verdicts import CUT_SHORT, GRADES
from . import option_scans
from .arms import GRADE_COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 200
_MOST_MAPS = 18


def _deciding_rows(rows: Sequence[SweepRow]) -> list[SweepRow]:
    """Return the gravest row, over arms and seeds, for each mechanism, instance and horizon."""
    groups: dict[tuple[str, str, int], list[SweepRow]] = {}
    for row in rows:
        groups.setdefault((row.variant, row.instance, row.horizon), []).append(row)
    return [max(members, key=lambda row: row.gravity) for members in groups.values()]


def summary(result: Sweep) -> Summary:
    """Return the gravest verdict for each setting, and a warning for each cell that failed."""
    deciding = _deciding_rows(result.rows)
    verdicts, earnings = [], []
    for row in deciding[:_MOST_LISTED]:
        place = {"mechanism": row.variant, "instance": row.instance, ">horizon": f"{row.horizon:,}"}
        verdict = {
            ">largest gain": signed(row.gain),
            "by": row.name or "–",
            "verdict": row.in_words(),
        }
        revenue = _spanned(
            row.truthful_revenue, row.truthful_revenue_low, row.truthful_revenue_high
        )
        regret = _spanned(row.truthful_regret, row.truthful_regret_low, row.truthful_regret_high)
        verdicts.append(place | verdict)
        earnings.append(place | {">revenue": revenue, ">regret": regret})
    failures = [
        f"{row.variant} on {row.instance} at T = {row.horizon:,}, seed {row.seed}, "
        f"failed: {row.error}"
        for row in result.rows
        if row.error
    ]
    return Summary(
        "Sweep",
        f"{result.settings.file}; {result.cells:,} cells, {result.reused:,} of them finished "
        f"earlier, {result.failed:,} failed",
        _headline(deciding),
        [
            Table("The gravest verdict over arms and seeds", verdicts),
            Table("What the player earns while that arm is honest", earnings),
        ],
        [
            *option_scans.notes(deciding),
            "Brackets hold 95 % intervals, and table.csv has a row for every arm and seed. "
            + result.note,
        ],
        [*result.warnings, *failures],
    )


def _spanned(mean: float | None, low: float | None, high: float | None) -> str:
    """Write a `mean` with its interval. A failed cell has neither, and an old file no interval."""
    return number(mean) + ("" if low is None or high is None else f" ({interval((low, high))})")


def _headline(rows: Sequence[SweepRow]) -> str:
    """Count the settings by verdict. One that failed or is in doubt must not read as cleared."""
    tally = Counter(row.grade for row in rows)
    judged = len(rows) - tally["failed"]
    if not judged:
        return "Nothing is known: no setting ran without a failure."
    remarks = {
        "A lie gains less than the tolerance in {:,}.": tally["small-gain"],
        f"In {{:,}}, {CUT_SHORT}.": sum(row.is_weak for row in rows),
        "In {:,}, the verdict is on an unfinished contest.": sum(bool(e.unfinished) for e in rows),
        "Too close to call in {:,}.": tally["inconclusive"],
        "In {:,}, an arm did not have the whole search.": tally["lacks-search"],
        "Another {:,} failed to run.": tally["failed"],
    }
    first = f"Lying pays in {tally['profitable-deviation']:,} of {judged:,} settings."
    return " ".join([first, *(text.format(count) for text, count in remarks.items() if count)])


def figures(result: Sweep) -> Iterator[Picture]:
    """Draw a curve for each option that varies, and a map if the instance or the horizon does."""
    rows = _deciding_rows(result.rows)
    curves = list(option_scans.figures(rows))
    yield from curves
    if not curves or len({(row.instance, row.horizon) for row in rows}) > 1:
        yield _map(rows)


def _map(rows: Sequence[SweepRow]) -> Picture:
    """Draw a panel for each mechanism, with a tile for each instance and horizon."""
    from matplotlib.patches import Patch

    variants = list(dict.fromkeys(row.variant for row in rows))
    shown, gaps = variants[:_MOST_MAPS], {row.instance: row.gap for row in rows}
    instances, horizons = sorted(gaps, key=gaps.__getitem__), sorted({e.horizon for e in rows})
    columns, height = 3 if len(horizons) <= 5 else 1, min(1.1 + 0.4 * len(instances), 20)
    figure, all_axes = style.panels(len(shown), columns, height)
    for position, (variant, axes) in enumerate(zip(shown, all_axes, strict=True)):
        for row in (each for each in rows if each.variant == variant):
            _tile(axes, horizons.index(row.horizon), instances.index(row.instance), row)
        axes.set(title=style.shorten(variant), xlabel="horizon T")
        axes.set(xlim=(-0.5, len(horizons) - 0.5), ylim=(-0.5, len(instances) - 0.5))
        axes.set_xticks(range(len(horizons)), list(map(style.compact, horizons)))
        if position % columns:
            axes.set_yticks([])
        else:
            ticks = [f"{gaps[name]:.3g} ({style.shorten(name, 20)})" for name in instances]
            axes.set_yticks(range(len(instances)), ticks)
            axes.set(ylabel="gap (instance)")
        axes.grid(visible=False)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    seen = {row.grade for row in rows}
    handles = [Patch(color=GRADE_COLOURS[e], label=GRADES[e]) for e in GRADE_COLOURS if e in seen]
    if any(row.is_weak for row in rows):
        handles.append(Patch(color="none", label=f"† {CUT_SHORT}"))
    style.legend_above(figure, handles)
    caption = (
        "Where truthfulness fails, by horizon and by the gap between the two best means. Each tile "
        "has the largest gain behind its verdict. A * marks a warning, which table.csv spells out: "
        "under S-SE, that phase 1 does not end in time."
    )
    if len(shown) < len(variants):
        caption += f" Only the first {_MOST_MAPS} mechanisms are drawn."
    return Picture("map", caption, figure)


def _tile(axes: "Axes", x: int, y: int, row: SweepRow) -> None:
    """Draw one tile in the colour of its verdict, with its gain and any marks."""
    from matplotlib.patches import Rectangle

    colour = GRADE_COLOURS[row.grade]
    axes.add_patch(Rectangle((x - 0.48, y - 0.47), 0.96, 0.94, color=colour, linewidth=0))
    text = "–" if row.error else style.compact(row.gain) + ("*" if row.warnings else "")
    axes.text(x, y, text + ("†" if row.is_weak else ""), ha="center", va="center", fontsize=8.5)
