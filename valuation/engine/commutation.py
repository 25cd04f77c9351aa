"""Value one-state contracts by look-up, where forces depend on age alone and interest is flat.

Policies that pay in the same pattern, and whose dates of payment fall in the same months of age, share a cell. Each of
its payment streams is valued once, from the youngest entry age on, and summed from the end like a commutation column.
A policy's figures are then differences of those columns, less the part of the month that has gone, times its amounts.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise

import numpy as np

from valuation.engine.contracts import LEGS, Contract, Stream
from valuation.engine.lanes import Figures, Lanes, distinct
from valuation.engine.moments import Moments
from valuation.engine.outlook import Outlook, Span
from valuation.engine.projection import Payments, Projection, Weights
from valuation.engine.reserves import Position, Reserves
from valuation.engine.steps import largest_force
from valuation.engine.surplus import Surplus, bonus_weights, interest_margin, interest_on_late_claims, net_weights
from valuation.engine.tariffs import LAPSE, Assumptions, Tariff, source_of
from valuation.engine.timeline import Timeline
from valuation.kernels.grid import Array, Grid, gauss
from valuation.kernels.markov import Trajectory
from valuation.kernels.recurrence import add_up, plus
from valuation.kernels.schedule import Schedule

_CELLS_AT_ONCE = 48
_PATTERN = ("premium_period", "benefit_period", "arrears", "benefit_growth", "premium_growth")


def has_columns(tariff: Tariff, basis: Assumptions) -> bool:
    one_state = len(tariff.product.states) == 1 and not (tariff.product.two_lives or tariff.pays_a_value)
    by_age = all(rates.by_age_alone and not rates.temporary for rates in basis.intensities.values())
    return (
        one_state
        and by_age
        and basis.interest.is_flat
        and LAPSE not in basis.intensities
        and not tariff.immortal_states
    )


def can_look_up(tariff: Tariff, lanes: Lanes, bases: Sequence[Assumptions]) -> Array:
    if not all(has_columns(tariff, basis) for basis in bases):
        return np.zeros(lanes.size, bool)
    # Where forces are steep, a column from the youngest age on would underflow, and a month is far from a cubic.
    possible: Array = largest_force(tariff, lanes, lanes["now"], harmless=1) <= 1
    for basis in bases:
        # Where payments outgrow interest, the far end of a column swamps the difference that a policy needs.
        inflation = max((expense.inflation for expense in basis.expenses), default=0)
        possible &= (
            np.maximum(lanes["benefit_growth"], lanes["premium_growth"]) + inflation - basis.interest.force < 0.09
        )
    return possible


def look_up(tariff: Tariff, lanes: Lanes, bases: Sequence[Assumptions]) -> Figures:
    """The legs on each of `bases`. With both orders, the surplus and the variance too."""
    contract = Contract(tariff, lanes)
    cycle = _cycle(stream for basis in bases for stream in contract.streams_on(basis))
    cell, examples = distinct(*(lanes[name] for name in _PATTERN), lanes["entry"] % cycle)

    def in_cells(contract: Contract, cell: Array) -> Figures:
        cells = _Cells(contract, cell, cycle)
        columns = [_Columns(cells, basis) for basis in bases]
        legs = plus(*(each.legs() for each in columns))
        return legs | _surplus(cells, *columns) | _present_rates(contract, legs) if len(bases) > 1 else legs

    if len(examples) <= _CELLS_AT_ONCE:
        return in_cells(contract, cell)
    return lanes.replace(cell=cell % _CELLS_AT_ONCE).by_group(
        lambda group: in_cells(Contract(tariff, group), group["cell"]), cell // _CELLS_AT_ONCE
    )


def _cycle(streams: Iterable[Stream]) -> int:
    """The months after which the pattern of payments repeats. Each period divides the longer ones."""
    schedules = (stream.schedule for stream in streams if stream.kind != "sum")
    return max((12 if each.growth.any() else int(each.period.max(initial=1)) for each in schedules), default=1)


class _Cells:
    """The cells of some policies, as lanes of a monthly grid, and each policy's place in them."""

    def __init__(self, contract: Contract, cell: Array, cycle: int) -> None:
        self.contract, lanes = contract, contract.lanes
        self.cell, entry = cell, lanes["entry"]
        self.count = int(self.cell.max()) + 1
        self.members = np.zeros(self.count, np.intp)
        self.members[self.cell] = np.arange(lanes.size)
        # Every cell starts within a year of the youngest policy, whose age the tables cover.
        youngest = entry[self.members] - cycle * ((entry[self.members] - entry.min()) // cycle)
        self.offset = 1.0 * (entry - youngest.take(self.cell))
        examples = lanes.take(self.members).replace(entry=youngest, now=np.zeros(self.count))
        model = Contract(contract.tariff, examples.replace(term=examples.full(np.inf)))
        self.steps = int(np.ceil(np.max(contract.horizon + self.offset)))
        edges = np.minimum(np.arange(self.steps + 1.0)[:, None], model.horizon)
        self.timeline = Timeline(model, Grid(edges, gauss(4)))
        month = np.floor(lanes["now"])
        self.here = self.place(month)
        self.moments = Moments(self.timeline.grid, self.here, lanes["now"] - month)
        self._units: dict[Stream, Stream] = {}
        self._windows: dict[Stream, tuple[Array, Array]] = {}

    def place(self, months: Array) -> Array:
        """Where a whole month from issue stands in a flattened column."""
        result: Array = np.minimum(months + self.offset, self.steps).astype(np.intp) * self.count + self.cell
        return result

    def window(self, stream: Stream) -> tuple[Array, Array]:
        """The places of a stream's first step from now and of the one after its last; for a sum, both are its date."""
        if stream not in self._windows:
            schedule = stream.schedule
            start = np.maximum(self.place(schedule.start + schedule.arrears), self.here)
            stop = start if stream.kind == "sum" else np.maximum(self.place(schedule.stop + schedule.arrears), start)
            self._windows[stream] = start, stop
        return self._windows[stream]

    def unit(self, stream: Stream) -> Stream:
        """The stream for 1, without end, in each cell."""
        if stream not in self._units:
            schedule, ones = stream.schedule, np.ones(self.count)
            period, arrears, growth = (
                values[self.members] for values in (schedule.period, schedule.arrears, schedule.growth)
            )
            self._units[stream] = replace(
                stream, schedule=Schedule(ones, 0 * ones, np.inf * ones, period, arrears, growth, schedule.trend)
            )
        return self._units[stream]

    def amount(self, stream: Stream) -> Array:
        """How many of the unit stream a policy has; for a sum, the sum if it is still to come."""
        schedule = stream.schedule
        if stream.kind == "sum":
            return schedule.sum_due() * (schedule.start >= self.contract.lanes["now"])
        if not (schedule.growth.any() or schedule.trend):
            return schedule.amount
        result: Array = schedule.amount * np.exp((np.log1p(schedule.growth) + schedule.trend) * (self.offset / -12))
        return result


def _from_end(values: Array) -> Array:
    return np.vstack([np.cumsum(values[::-1], axis=0)[::-1], np.zeros_like(values[0])])


def _from_start(values: Array) -> Array:
    """Differs from `_from_end` by a constant, and keeps more digits of terms that grow with age."""
    return np.vstack([np.zeros_like(values[0]), -np.cumsum(values, axis=0)])


class _Columns:
    """One basis's columns: D, the discounted probability of being in force, and an N for each stream."""

    def __init__(self, cells: _Cells, basis: Assumptions) -> None:
        self.cells, self.basis = cells, basis
        self.projection = Projection(cells.timeline, basis, [], ["active"], {"active": np.ones(cells.count)})
        self.in_force = self.projection.occupancy.edges["active"] * self.projection.edge_discount
        falling = sum((each.force for each in self.projection.decrements.values()), basis.interest.force)
        in_force = self.projection.occupancy.nodes["active"] * self.projection.discount
        here = cells.moments.extended(self.in_force, falling * in_force).take(cells.moments.now)
        self.per_survivor = np.divide(1, here, out=np.zeros_like(here), where=here > 0)
        self.streams = cells.contract.streams_on(basis)
        self.amounts = {stream: cells.amount(stream) for stream in self.streams}
        self.payments = {
            each: self.projection.payments_of([cells.unit(each)]) for each in self.streams if each.kind != "sum"
        }
        self.ends = {stream: self._ends(stream) for stream in self.streams}

    def _ends(self, stream: Stream) -> tuple[Array, Array | float]:
        """N at the two ends of the stream's window; their difference is its value."""
        start, stop = self.cells.window(stream)
        if stream.kind == "sum":
            return self.in_force.take(start), 0.0
        grid, moments = self.projection.grid, self.cells.moments
        flows = [flow for _, flow in self.projection.flows(self.payments[stream])]
        steps = (flow if flow.ndim == 2 else grid.integrate(flow) for flow in flows)
        column = moments.extended(_from_end(sum(steps, np.zeros_like(grid.lengths))), *flows)
        return column.take(moments.from_now(start)), column.take(moments.from_now(stop))

    def legs(self) -> Figures:
        order = self.cells.contract.tariff.order(self.basis)
        values = add_up((each.leg, self.amounts[each] * (first - last)) for each, (first, last) in self.ends.items())
        return {f"{order}_{leg}": values.get(leg, 0.0) * self.per_survivor for leg in LEGS}

    def multiples(self, start: Array, stop: Array, weights: Weights) -> list[Array]:
        """Between two places with no window's end inside, the reserve is Σ multiple × unit reserve + constant / D."""
        multiples, constant = [], np.zeros(len(start))
        for stream in self.cells.contract.streams:
            (opens, closes), (first, last) = self.cells.window(stream), self.ends[stream]
            amount = weights[stream.leg] * self.amounts[stream]
            constant += amount * (first * (opens >= stop) - last * (closes > start))
            if stream.kind != "sum":
                multiples.append(amount * ((opens <= start) & (closes > start)))
        return [*multiples, constant]


def _bounds(cells: _Cells) -> list[Array]:
    """The places, from this month on, where a window opens or closes. They cut the future into segments."""
    bounds = [cells.here]
    for bound in (end for stream in cells.contract.streams for end in cells.window(stream)):
        if not any(np.array_equal(bound, known) for known in bounds):
            bounds.append(bound)
    return list(np.sort(bounds, axis=0)) if len(bounds) > 2 else [bounds[0], bounds[-1]]


def _surplus(cells: _Cells, first: _Columns, second: _Columns) -> Figures:
    """The sources of surplus are linear in the multiples, and Hattendorff's variance is quadratic."""
    assumed, actual, tariff, grid = first.projection, second.projection, cells.contract.tariff, first.projection.grid
    alive = assumed.occupancy.nodes["active"]
    streams = [stream for stream in cells.contract.streams if stream.kind != "sum"]
    units = [Position.solve(assumed, first.payments[stream]) for stream in streams]
    per_constant = np.divide(-1, alive, out=np.zeros_like(alive), where=alive > 1e-120)
    at_risk = {each: [*(unit.at_risk(each) for unit in units), per_constant] for each in tariff.transitions}

    survivors, margin = actual.occupancy.nodes["active"], interest_margin(assumed, actual)
    reserves = [*(unit.reserves.nodes["active"] for unit in units), -per_constant]
    gains = [(("interest", term), survivors * margin * reserve) for term, reserve in enumerate(reserves)]
    for term, stream in enumerate(streams):
        if (waiting := interest_on_late_claims(assumed, actual, cells.unit(stream))) is not None:
            gains += [(("interest", term), actual.density(each) * waiting) for each in stream.transitions]
    for transition, risks in at_risk.items():
        if (source := source_of(transition)) != "mortality":
            margin = (
                survivors * actual.discount / assumed.discount * (assumed.force(transition) - actual.force(transition))
            )
            gains += [((source, term), margin * risk) for term, risk in enumerate(risks)]
    linear = add_up(gains)
    quadratic = {
        (one, other): (1 + (one != other))
        * alive
        * sum(assumed.force(each) * risks[one] * risks[other] for each, risks in at_risk.items())
        for one, other in combinations_with_replacement(range(len(units) + 1), 2)
    }

    lanes, bounds = cells.contract.lanes, _bounds(cells)
    places = [cells.moments.from_now(bound) for bound in bounds]
    plain = [first.multiples(start, stop, net_weights(lanes)) for start, stop in pairwise(bounds)]
    granted = plain
    if lanes["bonus_units"].any():
        granted = [first.multiples(start, stop, bonus_weights(lanes)) for start, stop in pairwise(bounds)]

    def integrals(rate: Array, last_term: int) -> Iterator[Array]:
        """Over each segment, from now on."""
        column = (_from_start if last_term == len(units) else _from_end)(grid.integrate(rate))
        return (
            opening - closing for opening, closing in pairwise(map(cells.moments.extended(column, rate).take, places))
        )

    totals = add_up(
        (f"pv_surplus_{source}", multiples[term] * integral)
        for (source, term), rate in linear.items()
        for multiples, integral in zip(granted, integrals(rate, term), strict=True)
    )
    variance = sum(
        multiples[one] * multiples[other] * integral
        for (one, other), rate in quadratic.items()
        for multiples, integral in zip(plain, integrals(rate, other), strict=True)
    )
    variance *= first.per_survivor / first.basis.interest.discount(lanes["now"] + cells.offset)
    return {name: total * second.per_survivor for name, total in totals.items()} | {"variance": variance}


def _present_rates(contract: Contract, legs: Figures) -> Figures:
    """The rates of surplus, on one step of no length. Its reserve is the one looked up, less what is due at once."""
    tariff, weights = contract.tariff, bonus_weights(contract.lanes)
    span = Span(contract, Grid(np.broadcast_to(contract.lanes["now"], (2, contract.lanes.size)), gauss(1)))
    reserve = sum(weight * legs[f"first_{leg}"] for leg, weight in weights.items())

    def known(projection: Projection, payments: Payments) -> Position:
        after = np.reshape(reserve - payments.lumps.get("active", 0.0), (1, 1, -1))
        return Position(projection, payments, Trajectory({}, {"active": after}))

    reserves = Reserves(Outlook(span, tariff.first), weights, known)
    return Surplus(reserves, None, Outlook(span, tariff.second)).present_rates()
