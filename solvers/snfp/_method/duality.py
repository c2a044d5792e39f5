"""The convex cases, in which users have one antenna: the optimum, and a bound that proves it.

Each round takes the best beams for the uplink's powers and prices, solves for the powers that meet
the targets with those beams, and moves the prices by Newton's method. The same rounds find the
largest common share of the minimum rates, the max-min rate, and the least power.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from snfp._interface.goal import MAX_MIN, MIN_POWER
from snfp._machine.linalg import LostPrecisionError, row_energy
from snfp._method.network import Network
from snfp._method.setup import budgets, set_up
from snfp._method.targets import Met, Targets
from snfp._method.task import GREATEST_RATE, Proof, Task, Watch
from snfp._method.uplink import Filters, Uplink

_ROUNDS, _PROOF_ROUNDS, _HALVINGS = 100, 6, 12
_ACCURACY = 5e-5
_LEFT = (
    0.2 * _ACCURACY
)  # the gap that the barrier leaves, as a share of what the objective is worth
# The barrier, as a share of the gap that is left; and the most that a log price moves in a round.
_BARRIER, _LONGEST = 0.1, 3
# With more limits than this the Hessian is too dear, and each price just follows its load.
MOST_LIMITS = 600


def prove(task: Task, watch: Watch, into: Proof) -> None:
    """Fill in what is found. Where digits run out, the rest of a problem's `into` stands."""
    for problem in range(len(task.firsts)):
        share = watch.share(1 / (len(task.firsts) - problem))
        with suppress(LostPrecisionError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            _Prover(task.part(slice(problem, problem + 1)), share, into, problem).run()


@dataclass
class _Prover:
    task: Task
    watch: Watch
    into: Proof
    problem: int

    def run(self) -> None:
        network, power = set_up(self.task)[0], budgets(self.task)[0][0]
        goal, into = network.rule, self.into
        assert goal is not None
        floors, weights = goal.floors[0], goal.emphasis[0]
        cap, met = min(goal.cap, GREATEST_RATE), None
        if (users := np.flatnonzero(floors)).size:
            targets = Targets(
                0 * floors[users], floors[users], min(cap / floors.max(), 1), goal.gap
            )
            into.share[self.problem] = 0
            met, into.share_bound[self.problem] = self._raise(
                _first_filters(network, users, targets), targets
            )
            self._keep(met, power, goal.gap)
            into.share[self.problem] = 0 if met is None else met.t
        feasible = into.share[self.problem] == 1

        if goal.objective == MIN_POWER and feasible and met is not None:
            costs = np.zeros(met.filters.uplink.meters.shape[:2])
            costs[:, -1] = goal.power_costs[0]
            targets = Targets(floors[users], 0 * floors[users], 0, goal.gap)
            met, bound = self._lower(met, targets, costs.ravel())
            into.bound[self.problem] = bound
            self._keep(met, power, goal.gap)
        if goal.objective == MAX_MIN and weights.any():
            floors, met = (floors, met) if feasible else (0 * floors, None)
            users = np.flatnonzero(floors + weights)
            targets = Targets(floors[users], weights[users], cap, goal.gap)
            met, bound = self._raise(_first_filters(network, users, targets, met), targets)
            into.bound[self.problem] = bound
            self._keep(met if feasible else None, power, goal.gap)

    def _keep(self, met: Met | None, power: np.ndarray, gap: float) -> None:
        if met is not None:
            uplink, into = met.filters.uplink, self.into
            amplitudes = np.sqrt(met.sent) * np.sqrt(power)[uplink.cells.serving]
            into.beamformers[self.problem, uplink.users, :, 0] = (
                met.filters.beams * amplitudes[:, None]
            )
            into.levels[self.problem, uplink.users] = met.levels(gap)

    def _raise(self, filters: Filters, targets: Targets) -> tuple[Met | None, float]:
        """The largest t within the limits, and one that cannot be beaten."""
        met = Met.fitted(filters, targets, min(targets.covering(filters.sinr), targets.top), 1)
        if met is None:
            return None, targets.top
        for _ in range(_ROUNDS):
            busiest, worth = met.loads.max(), min(_worth_of_t(met), 1)
            if met.t == targets.top and busiest <= 1:
                return met, targets.top
            # A load that only floors make cannot be brought down by lowering t afterwards.
            near = (met.loads <= 1 + _ACCURACY * met.t * met.slopes).all()
            if (_is_settled(met) and near) or self.watch.expired():
                break
            prices = _moved(met, targets, met.filters.prices, None, worth)
            for _ in range(_HALVINGS):  # beams for far other prices may not meet the floors
                found = Met.fitted(
                    met.next_filters(prices, True), targets, met.t, 1 - _LEFT * worth
                )
                if found is not None:
                    break
                prices = np.sqrt(prices / prices.sum() * met.filters.prices)
            if found is None:
                break
            met = found
        best = Met.fitted(met.filters, targets, met.t, None)

        bound, lower = targets.top, _with_margin(targets, met, _worth_of_t(met))
        for _ in range(_PROOF_ROUNDS):
            found = Met.fitted(met.filters, lower, met.t, 1)
            if found is None:
                break
            met = replace(found, filters=found.next_filters(found.filters.prices, True))
            bound = min(bound, targets.covering(met.filters.best_sinr()))
            if bound <= met.t * (1 + _ACCURACY):
                break
        return best, bound

    def _lower(self, met: Met, targets: Targets, costs: np.ndarray) -> tuple[Met, float]:
        """From beams that meet the floors, those of the least `costs` @ loads, and its bound."""
        best, prices = met, np.full(len(costs), 0.1 * (costs @ met.loads) / len(costs))
        for _ in range(_ROUNDS):
            found = Met.at(met.next_filters(costs + prices, False), targets, 0)
            if found is None:
                break
            met, cost = found, costs @ found.loads
            if met.loads.max() <= 1 and cost < costs @ best.loads:
                best = met
            gap = costs @ best.loads - cost + prices @ (1 - met.loads)
            if (_is_settled(met) and gap < _ACCURACY * cost) or self.watch.expired():
                break
            prices = _moved(met, targets, prices, costs, cost)

        filters, lower = met.filters, _with_margin(targets, met, costs @ met.loads)
        for _ in range(_PROOF_ROUNDS):
            found = Met.at(filters, lower, 0)
            if found is None:
                break
            filters = found.next_filters(costs + prices, False)
            if targets.covering(filters.best_sinr()) == 0:
                return best, max(filters.powers.sum() - prices.sum(), 0)
        return best, 0


def _first_filters(
    network: Network, users: np.ndarray, targets: Targets, met: Met | None = None
) -> Filters:
    """Powers by each user's own gain. Those who have `met` their floors are left undisturbed."""
    uplink = Uplink(network, users)
    prices = np.full(uplink.meters[..., 0].size, 1 / uplink.meters[..., 0].size)
    powers = (targets.floors + targets.slopes) / row_energy(uplink.own)
    if met is not None:
        powers *= 1e-9 / powers.sum()
        powers[np.searchsorted(users, met.filters.uplink.users)] = met.filters.powers
        prices = met.filters.prices
    return Filters(uplink, powers / powers.sum(), prices)


def _worth_of_t(met: Met) -> float:
    """What a relative change of t costs in priced power. Tight floors leave little."""
    return max(met.t * float(met.filters.prices @ met.slopes), 1e-4)


def _is_settled(met: Met) -> bool:
    return bool(abs(met.filters.sinr / met.sinr - 1).max() < 100 * _ACCURACY)


def _with_margin(targets: Targets, met: Met, worth: float) -> Targets:
    """With floors so much lower that a proof for them need not be exact to hold."""
    margin = _ACCURACY * worth / (met.levels(targets.gap) @ targets.floors + worth) / 2
    return replace(targets, floors=targets.floors * (1 - max(margin, 1e-9)))


def _moved(
    met: Met, targets: Targets, prices: np.ndarray, costs: np.ndarray | None, worth: float
) -> np.ndarray:
    """Newton's step in log price, towards load + barrier / price = 1.

    With no `costs`, t moves too and the prices keep their sum.
    """
    count, filters, balanced = len(prices), met.filters, costs is None
    if count == 1 and balanced:
        return prices
    barrier = max(_BARRIER * float(prices @ abs(1 - met.loads)), _LEFT * worth) / count
    wanted = barrier / prices
    filled = met.loads + wanted
    if count > MOST_LIMITS:
        return prices * np.clip(filled, 0.1, 10) ** 0.7
    changes = np.eye(count + 1, count)
    powers = changes @ (met.response @ filters.loads).T
    powers[-1] = met.response @ (filters.powers * targets.growth(met.t) / met.sinr)
    system = filters.turning(met.sent, powers, changes) * np.append(prices, 1)
    system[:-1, -1] -= met.slopes
    system[-1] = np.append(prices * balanced, not balanced)
    # The secant's slope takes a load that cannot move straight to its price.
    ratio = np.maximum((1 - met.loads) / wanted, 1 + 1e-6)
    system[range(count), range(count)] += wanted * (ratio - 1) / np.log(ratio)
    step = np.linalg.solve(system, np.append(filled * np.log(filled), 0))[:-1]
    return prices * np.exp(step * _LONGEST / max(abs(step).max(), _LONGEST))
