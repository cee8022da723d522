"""A mechanism written as numba kernels, as the built-in ones are.

Its state is in two records that start at zero: the `desk` for the game, and the `book` with an
entry for each arm. Kernels cannot allocate, and their indices are not checked.
"""

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.mechanisms import CompiledMechanism, Rules, kernel, uniform
from strategic_bandit_env.simulation import simulate


@kernel
def record(desk, book, report):  # Take the report of desk.arm, then choose the next arm.
    book[desk.arm].total += report
    desk.rounds += 1
    desk.arm = int(uniform(desk.key, desk.rounds) * len(book))


@kernel
def settle(desk, book):
    for arm in range(len(book)):
        book[arm].bonus = desk.rebate * book[arm].total


class FastLottery(CompiledMechanism):
    """Pulls arms at random, and pays half of each report back."""

    rules = Rules(record, settle=settle)
    desk_fields = (("rounds", "i8"), ("rebate", "f8"))
    book_fields = (("total", "f8"),)

    def constants(self, arms, horizon):  # Starting values for the desk.
        return {"rebate": 0.5}


if __name__ == "__main__":
    print(simulate(strategic_bandit_v0.env(mechanism=FastLottery)).revenue.mean())
