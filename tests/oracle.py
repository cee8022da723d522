"""S-SE and its bonus rules in plain Python, written for clarity, to check the engine against."""

import math


def s_se(reports, horizon, radius_scale=1):
    """Play with `reports[k][j]` as arm k's j-th report (a short row repeats)."""
    arms, log = range(len(reports)), radius_scale**2 * math.log(horizon)
    said = [[] for _ in arms]
    order, active, survivors = [], list(arms), {}

    def alpha(n):
        return math.sqrt(2 * log / n)

    def pull(k):
        order.append(k)
        return reports[k][(order.count(k) - 1) % len(reports[k])]

    def mean(k, sweep=None):
        return sum(said[k][:sweep]) / len(said[k][:sweep])

    while len(active) > 1 and len(order) < horizon:
        sweep = active[: horizon - len(order)]
        for k in sweep:
            said[k].append(pull(k))
        if sweep == active:
            n, top = len(said[active[0]]), max(map(mean, active))
            active = [k for k in active if not top - alpha(n) >= mean(k) + alpha(n)]
            survivors[n] = active

    tau, winner = len(order), max(active, key=mean)
    m1, m2 = mean(winner), max(mean(k) for k in arms if k != winner)
    late, defected = [], False
    while len(order) < horizon and not defected:
        late.append(pull(winner))
        defected = sum(late) / len(late) < min(m2, m1 - alpha(len(late)))

    def best_other(k, sweep):
        return max(mean(other, sweep) for other in arms if other != k)

    def bonus(k, rule):
        n, extra = len(said[k]), late if k == winner else []
        if k == winner and defected:
            return 0.0
        if rule == "s-se-critical":
            charges = [max(0, best_other(k, j - 1) - 2 * alpha(j - 1)) for j in range(2, n + 1)]
            return max(0.0, sum(said[k] + extra) - sum(charges) - len(extra) * m2)
        if k == winner:
            return sum(said[k] + extra) - (n + len(extra)) * best_other(k, n - 1) + said[k][-1]
        gap = max(mean(other, n - 1) for other in survivors[n - 1]) - mean(k, n - 1)
        floor = 2 * alpha(n - 1) if rule == "s-se-capped" and k in active else 1 / n
        return 16 * log / max(gap, floor) + said[k][-1]

    rules = ("s-se", "s-se-capped", "s-se-critical")
    return {
        "order": order,
        "tau": tau,
        "winner": winner,
        "defected": defected,
        "bonuses": {rule: [bonus(k, rule) for k in arms] for rule in rules},
    }
