"""What an audit's report says of a coalition."""

from strategic_bandit_env.display import Picture, Table, style
from strategic_bandit_env.display.style import COLOURS, GREY
from strategic_bandit_env.display.words import interval, listed, number, reported, signed

from ..records.audits import Coalition, JointLie, MemberPart
from ..records.verdicts import GRADES

_COLLUDING = GRADES | {
    "none-found": "no profitable joint lie found",
    "small-gain": "a joint lie gains less than the tolerance",
    "profitable-deviation": "collusion pays",
}


def headline(coalition: Coalition) -> str:
    """Say whether the members can gain together, and how much."""
    gain = f"{signed(coalition.best.gain)}, {interval(coalition.best.gain_ci)}"
    members = listed([each.name for each in coalition.best.members])
    return f"For {members} together: {coalition.in_words(_COLLUDING)} (best joint gain {gain})."


def table(coalition: Coalition) -> Table:
    """Return a row for each member's part in the best joint lie, and one for their total."""

    def row(name: str, honest: float, part: MemberPart | JointLie, reports: str) -> dict[str, str]:
        figures = {">gain": signed(part.gain), ">95 % interval": interval(part.gain_ci)}
        return {"arm": name, ">honest utility": number(honest), **figures, ">reports": reports}

    rows = [
        row(each.name, each.truthful_utility, each, reported(each.report_fraction, each.overstated))
        for each in coalition.best.members
    ]
    return Table(
        "The coalition's best lie", [*rows, row("together", coalition.utility, coalition.best, "")]
    )


def notes(coalition: Coalition) -> list[str]:
    """Say what each member does in the best joint lie, and what that costs the player."""
    best = coalition.best
    effect = (
        f"The player's revenue changes by {signed(best.revenue_change)} "
        f"({interval(best.revenue_change_ci)}) from {number(coalition.truthful_revenue)}. The "
        f"members are assumed to be able to pay each other, so only their total counts. Its "
        f"tolerance is {number(coalition.tolerance)}. The members look for it by turns, which "
        "can miss a lie that pays only if they make different changes at once."
    )
    return [*(f"In the best joint lie, {e.name} {e.strategy}." for e in best.members), effect]


def figure(coalition: Coalition) -> Picture:
    """Draw what the best joint lie gains each member, the whole coalition, and the player."""
    best = coalition.best
    bars = [(style.shorten(e.name), e.gain, e.gain_ci, COLOURS[5]) for e in best.members]
    bars.append(("together", best.gain, best.gain_ci, COLOURS[0]))
    bars.append(("the player", best.revenue_change, best.revenue_change_ci, COLOURS[3]))
    names, gains, intervals, colours = zip(*bars, strict=True)
    drawing, (axes,) = style.panels(1, height=0.9 + 0.4 * len(bars))
    drawn = axes.barh(
        range(len(bars)), gains, 0.6, xerr=style.error_bars(gains, intervals), color=colours
    )
    axes.bar_label(drawn, list(map(signed, gains)), padding=4)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(range(len(bars)), names)
    axes.set(xlabel="change from honest play", title=coalition.in_words(_COLLUDING).capitalize())
    axes.use_sticky_edges = False
    axes.margins(x=0.15)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    caption = (
        "What the coalition's best lie changes, before any side payments, with 95 % intervals."
    )
    return Picture("coalition", caption, drawing)
