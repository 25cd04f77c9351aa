"""How long a policy's steps may be, and how many nodes they need.

The choice depends on the policy alone, so its figures do not depend on the rest of the book.
"""

from functools import reduce

import numpy as np

from valuation.engine.contracts import Contract
from valuation.engine.lanes import Lanes
from valuation.engine.tariffs import Tariff, entry_age
from valuation.kernels.grid import Array
from valuation.kernels.recurrence import add_up

# The largest yearly force out of a state that each choice integrates to about 1e-7.
LARGEST_FORCE = 450.0
# Up to this force, two nodes do for a month.
MILD_FORCE = 1.0
_STRIDE_LIMITS, _STRIDES = (0.3, 0.6, 1.0), np.array([12, 6, 3, 1])
_NODE_LIMITS, _MONTHLY_NODES = (MILD_FORCE, 4.0, 12.0, 40.0, 130.0), np.array([2, 3, 4, 6, 10, 20])


def largest_force(tariff: Tariff, lanes: Lanes, start: Array, harmless: float = 0.0) -> Array:
    """About the largest total force out of a state, interest included, from `start` on; 0 if all are `harmless`."""
    if harmless and lanes.size > 100:
        ages = lanes["entry"] + start
        # No force is larger than for some life in the range of ages who starts now, and stays for the longest term.
        entry = np.arange(int(ages.min()), ages.max() + 2, dtype=np.int32)
        bounds = Lanes(len(entry), lambda name: np.full(len(entry), lanes[name].max()), {"entry": entry})
        if not tariff.product.two_lives and largest_force(tariff, bounds, bounds.full(0.0)).max() <= harmless:
            return lanes.full(0.0)
    term, largest = np.minimum(lanes["term"], 1560), lanes.full(0.0)
    # Few lives reach the high forces of the oldest ages, unless they are nearly there or only they are paid.
    soon = np.maximum(start, Contract(tariff, lanes).first_benefit) + 60
    for basis in (tariff.first, tariff.second, *tariff.stressed):
        forces = []
        for transition, intensity in basis.intensities.items():
            entry = entry_age(lanes, transition)
            latest = soon if intensity.is_mortality else np.maximum(soon, 1200 - entry)
            if tariff.pays_a_value and transition.role == "beneficiary":
                # The sum paid is the beneficiary's reserve, which is steep at old ages and where a table ends.
                latest = np.maximum(latest, (1260 if intensity.birthdays else 1080) - lanes["entry"])
            forces.append(
                (
                    transition.source,
                    intensity.shock_factor * intensity.peak(entry + start, entry + np.minimum(term, latest)),
                )
            )
        interest = np.abs(basis.interest.rates).max()
        largest = reduce(np.maximum, (force + interest for force in add_up(forces).values()), largest)
    return largest


def monthly_nodes(tariff: Tariff, lanes: Lanes, start: Array, force: Array) -> Array:
    counts: Array = _MONTHLY_NODES[np.searchsorted(_NODE_LIMITS, force)]
    if len(tariff.product.states) > 1:
        # Near expiry the value is a double integral over a few steps, and a floor puts a kink in the sum paid.
        counts = np.maximum(counts, 2 + (lanes["term"] - start - lanes["qualifying"] < 24))
        for stream in Contract(tariff, lanes).streams if tariff.pays_a_value else ():
            counts = counts if stream.floor is None else np.maximum(counts, 4 * (stream.floor > 0))
    return counts


def longest_step(contract: Contract, start: Array, force: Array) -> Array:
    """The longest step in months. Only monthly dates may fall inside one."""
    lanes = contract.lanes
    # A life outside `active` meets the largest force at once, and with its full weight.
    strides = _STRIDES[
        np.searchsorted(_STRIDE_LIMITS, np.where(lanes["state"] == contract.tariff.code("active"), force, 2 * force))
    ]
    last_onset = np.minimum(contract.horizon - lanes["qualifying"], lanes["cover_end"])
    short = lanes["refund"] | (last_onset - np.maximum(start, lanes["cover_start"]) < (24 if contract.waits else 12))
    if contract.waits and not any(each.in_claim and each.leg == "benefit" and each.states for each in contract.streams):
        # A spell with no annuity is worth only the small difference between premiums and their waiver.
        short |= lanes["state"] != contract.tariff.code("active")
    for stream in contract.streams:
        schedule = stream.schedule
        if stream.kind != "sum":
            dated = (schedule.period > 1) & (schedule.stop > np.maximum(schedule.start, start - 1))
            strides = np.where(dated, np.minimum(strides, schedule.period), strides)
        if stream.floor is not None:
            short |= (stream.floor > 0) | (schedule.period > 0) | (lanes["benefit_period"] > 0)
    # The errors at a step's two ends cancel only if both are monthly dates, which a part of a month undoes.
    return np.where(short, 1, np.minimum(strides, np.where(lanes["qualifying"] % 1 > 0, 6, 12)))
