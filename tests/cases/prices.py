"""Mechanisms whose best lie follows an announced price at a distance. The form is flawed.py's."""

from flawed import Rota, share

from strategic_bandit_env.rewards import Constant


class _Priced(Rota):
    """Announces a new price at every pull, and pays nothing for what exceeds a limit."""

    def choose(self):
        arm = self.t % len(self.paid)
        self.memory[arm] = 0.2 + 0.4 * self.rng.random()
        self.announce(arm, self.memory[arm])
        return arm

    def pay(self, arm, report):
        return 3.0 * min(report, self.limit(self.memory[arm]))


class Markup(_Priced):
    def limit(self, price):
        return 1.4 * price


class Discount(_Priced):
    def limit(self, price):
        return price - 0.15


CASES = {
    "Markup": ([Constant(0.9), 0.5], lambda o, T: share(1.4 * float(o[12]), o)),
    "Discount": ([Constant(0.6), 0.5], lambda o, T: share(float(o[12]) - 0.15, o)),
}
