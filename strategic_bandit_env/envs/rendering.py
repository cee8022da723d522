"""One game as text or as a picture, for a spectator who sees the ground truth."""

import numpy as np
from numpy.typing import NDArray

from ..game import Game, Ledger
from ..mechanisms.registry import mechanism_name
from ..support import checks

_WIDTH = 720
"""The width of the picture, in pixels."""
_ROW = 36
"""The height of each row of the picture, in pixels."""
_MAX_ROWS = 24
"""The most arms that the picture shows."""

# The colours of the text, of the empty track behind a bar, and of the bars themselves.
_INK, _TRACK = "#1c2430", "#e9edf1"
_REPORTED, _KEPT, _OVERSTATED, _PULLS = "#2a6fb0", "#e08a1e", "#b0356a", "#7b8794"

MODES = ["human", "ansi", "rgb_array"]


def checked_mode(mode: str | None) -> str | None:
    """Return `mode` if it is None or one of `MODES`, and otherwise raise ValueError."""
    if mode is not None and mode not in MODES:
        raise checks.unknown("render mode", mode, MODES)
    return mode


def render(
    mode: str | None, game: Game, ledger: Ledger, pulled: str | None
) -> NDArray[np.uint8] | str | None:
    """Show the `ledger` of one `game`, in which `pulled` is the arm that has to report, if any.

    Returns a picture in the `mode` "rgb_array", and a table in "ansi". In "human", the table is
    printed and None is returned. Without a mode, nothing is shown.
    """
    if mode == "rgb_array":
        return picture(game, ledger, pulled)
    if mode == "ansi":
        return table(game, ledger, pulled)
    if mode == "human":
        print(table(game, ledger, pulled))
    return None


def round_line(ledger: Ledger, agent: str, reward: float, report: float) -> str:
    """Return the line that "human" mode prints once `agent` has made its `report` of `reward`."""
    return f"round {ledger.rounds}: {agent} got {reward:.3f} and reported {report:.3f}"


def _heading(game: Game, ledger: Ledger, pulled: str | None) -> str:
    """Return a line with the mechanism, the round, whose turn it is, and the player's revenue."""
    status = f"{pulled} to report" if pulled else f"over, regret {ledger.regret:,.1f}"
    return (
        f"{mechanism_name(game.mechanism)}, round {ledger.rounds:,} of {game.horizon:,}: "
        f"{status}, revenue {ledger.revenue:,.1f}"
    )


def table(game: Game, ledger: Ledger, pulled: str | None) -> str:
    """Return the `ledger` of one `game` as text, with a row for each arm and `pulled` marked."""
    columns = {
        "reported": ledger.reports.sum(axis=1),
        **({"overstated": ledger.overstated} if game.shape.may_overstate else {}),
        "savings": ledger.savings,
        "bonus": ledger.bonuses,
        "utility": ledger.utilities,
    }
    lines = [
        _heading(game, ledger, pulled),
        f"  {'arm':<9}{'mean':>6}{'pulls':>11}" + "".join(f"{name:>12}" for name in columns),
    ]
    for arm, name in enumerate(game.names):
        lines.append(
            f"{'>' if name == pulled else ' '} {name:<9}{ledger.means[arm]:>6.3f}"
            f"{ledger.pulls[arm]:>11,}"
            + "".join(f"{values[arm]:>12,.1f}" for values in columns.values())
        )
    return "\n".join(lines)


def picture(game: Game, ledger: Ledger, pulled: str | None) -> NDArray[np.uint8]:
    """Draw the `ledger` of one `game` as an RGB array, with a row for each arm and `pulled` marked.

    An arm's first bar shows what it reported, overstated and kept in an average pull. Its second
    bar shows its pulls as a share of the horizon.
    """
    from PIL import Image, ImageDraw, ImageFont

    shown = min(len(game.arms), _MAX_ROWS)
    image = Image.new("RGB", (_WIDTH, _ROW * (shown + 3)), "white")
    canvas, font = ImageDraw.Draw(image), ImageFont.load_default(14)

    def write(x: int, row: int, text: str, colour: str = _INK) -> None:
        canvas.text((x, _ROW * (row + 0.5)), text, fill=colour, font=font, anchor="lm")

    def bar(x: int, row: int, width: float, colour: str) -> None:
        if width >= 1:
            canvas.rectangle((x, _ROW * row + 9, x + width, _ROW * (row + 1) - 9), fill=colour)

    write(16, 0, _heading(game, ledger, pulled))
    write(110, 1, "reported", _REPORTED)
    write(176, 1, "kept", _KEPT)
    write(
        212,
        1,
        *(("overstated", _OVERSTATED) if game.shape.may_overstate else ("per pull, 0 to 1", _INK)),
    )
    write(350, 1, "pulls")
    write(620, 1, "utility")
    utilities = ledger.utilities
    for arm, name in enumerate(game.names[:shown]):
        row, pulls = arm + 2, max(int(ledger.pulls[arm]), 1)
        write(16, row, f"> {name}" if name == pulled else f"   {name}")
        bar(110, row, 220, _TRACK)
        reports, overstated = ledger.reports[arm].sum(), ledger.overstated[arm]
        # Each bar is drawn over the longer one before it, which leaves only that one's end in view.
        bar(110, row, 220 * (ledger.rewards[arm].sum() + overstated) / pulls, _KEPT)
        bar(110, row, 220 * reports / pulls, _OVERSTATED)
        bar(110, row, 220 * (reports - overstated) / pulls, _REPORTED)
        bar(350, row, 160, _TRACK)
        bar(350, row, 160 * ledger.pulls[arm] / game.horizon, _PULLS)
        write(520, row, f"{ledger.pulls[arm]:,}")
        write(620, row, f"{utilities[arm]:,.1f}")
    if shown < len(game.arms):
        write(16, shown + 2, f"and {len(game.arms) - shown:,} more arms")
    return np.array(image)
