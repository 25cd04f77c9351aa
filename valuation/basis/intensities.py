"""Forces of transition, from a law or a table, on a grid."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from valuation.basis.laws import DeMoivre, Makeham
from valuation.basis.shocks import Shock
from valuation.basis.tables import OLDEST, SPAN, RateTable
from valuation.kernels.grid import Array, Grid, across_nodes
from valuation.kernels.markov import Decrement

_SECONDS = 1e-7  # years: about three seconds


@dataclass(frozen=True)
class Life:
    """One life in each lane."""

    entry: Array  # age at issue in whole months, as integers
    birth_year: Array
    now: Array  # the valuation instant, in months from issue
    # A law's force and exposure on this life's grid, by law and age shift. Bases often differ only in its factor.
    laws: dict[tuple[Makeham, float], tuple[Array, Array]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Improvement:
    base_year: int
    factors: Array  # (age, years after the base year)


@dataclass(frozen=True, eq=False)
class Intensity:
    """One row of `transitions`."""

    source: Makeham | DeMoivre | RateTable
    is_mortality: bool
    factor: float = 1.0
    age_shift: float = 0.0  # years; whole months, unless the law is Makeham's
    constant_force: bool = False
    improvement: Improvement | None = None
    shocks: tuple[Shock, ...] = ()

    @property
    def by_spell(self) -> bool:
        return isinstance(self.source, RateTable) and self.source.spell_durations is not None

    @property
    def is_closed(self) -> bool:
        """Whether it is a mortality table that ends below certain death, and so gets a further age."""
        table = self.source
        if not (self.is_mortality and isinstance(table, RateTable) and table.ages):
            return False
        return bool(table.is_force or table.by_age[table.ages[-1]] < 1)

    @property
    def extent(self) -> str:
        """The ages that have rates, in words."""
        source, shift = self.source, f", shifted by {self.age_shift:g} years" if self.age_shift else ""
        if isinstance(source, DeMoivre):
            return f"omega is {source.omega:g}{shift}"
        if isinstance(source, RateTable) and source.ages:
            return f"table '{source.name}' has the ages {source.ages[0]} to {source.ages[-1]}{shift}"
        if isinstance(source, RateTable) and not source.any_age:
            return f"table '{source.name}' has select rates only"
        return f"nobody lives past {OLDEST}"

    @property
    def by_age_alone(self) -> bool:
        """Whether lives of one age have the same force, whenever they were born or took the policy."""
        return self.improvement is None and not (isinstance(self.source, RateTable) and self.source.select is not None)

    @property
    def shock_factor(self) -> float:
        return max((shock.factor for shock in self.shocks), default=1.0)

    @property
    def temporary(self) -> bool:
        return any(shock.start > 0 or shock.stop < np.inf for shock in self.shocks)

    @property
    def birthdays(self) -> set[int]:
        """The force steps when the age in months plus one of these is a whole year."""
        by_age = isinstance(self.source, RateTable) and not self.source.any_age
        return {0, self.shift % 12} if self.improvement else {self.shift % 12} if by_age else set()

    @cached_property
    def shift(self) -> int:
        return round(12 * self.age_shift)

    @cached_property
    def rates_by_age(self) -> Array:
        """A table's rates at every age: a mortality table is closed with certain death, and other edges continue."""
        assert isinstance(self.source, RateTable)
        table = self.source
        if not table.ages:
            return np.zeros(SPAN)
        rates = table.by_age[np.clip(np.arange(SPAN), table.ages[0], table.ages[-1])]
        if self.is_mortality:
            rates[table.ages.stop :] = np.inf if table.is_force else 1.0
        return rates

    @cached_property
    def limit(self) -> int:
        """The age in months by which this transition has certainly been made."""
        source, limit = self.source, 12 * OLDEST if self.is_mortality else 12 * SPAN
        if isinstance(source, DeMoivre):
            return min(limit, round(12 * source.omega) - self.shift)
        if isinstance(source, RateTable) and source.ages and self.is_mortality:
            # A factor can bring certain death forward, unless improvement takes it back again.
            rates = self.rates_by_age * (1 if self.improvement else max(self.factor, 1))
            certain = np.flatnonzero(rates >= (np.inf if source.is_force else 1))
            return min(limit, 12 * (int(certain[0]) + 1) - self.shift)
        return limit

    @cached_property
    def poles(self) -> Array:
        """The ages in months that end a year in which the force is too steep for a step, other than a closing year."""
        source = self.source
        if isinstance(source, DeMoivre) and (self.factor != 1 or self.improvement):
            return np.array([self.limit])
        if not isinstance(source, RateTable) or source.is_force:
            return np.zeros(0)
        rates = self.rates_by_age * self.factor
        steep = (rates > 0.8) & (self.rates_by_age < 1) & ((rates < 1) | (self.improvement is not None))
        ages = 12 * (np.flatnonzero(steep) + 1) - self.shift
        return ages[ages <= min(self.limit, 12 * OLDEST)]

    def covers(self, entry: Array, until: Array) -> Array:
        """Whether there are rates from issue at age `entry` until the age `until`, both in months."""
        table = self.source
        if not isinstance(table, RateTable) or table.any_age or self.by_spell:  # see `SpellRates.covers`
            return entry < self.limit
        entry, until = entry + self.shift, until + self.shift
        ultimate = entry if table.select is None else entry + 12 * table.select_years.take(entry // 12, mode="clip")
        reaches = (
            (entry < self.limit + self.shift) if self.is_mortality and table.ages else (until <= 12 * table.ages.stop)
        )
        return np.asarray((entry >= 0) & ((until <= ultimate) | ((ultimate >= 12 * table.ages.start) & reaches)))

    def peak(self, youngest: Array, oldest: Array) -> Array:
        """About the largest force between two ages in months. It decides how many nodes a step needs."""
        source, oldest = self.source, np.minimum(oldest, min(self.limit, 12 * OLDEST))
        if isinstance(source, Makeham):
            age = oldest if source.c > 1 else youngest
            return np.asarray(
                self.factor * (source.a + source.b * np.exp(np.log(source.c) * (age / 12 + self.age_shift)))
            )
        if isinstance(source, DeMoivre):
            # A factor makes the density singular at omega, however far off that is. It counts most in the last year.
            omega, singular = source.omega - self.age_shift, self.factor != 1 or self.improvement is not None
            steepness = np.where(omega - youngest / 12 < 1, 12, 3) * singular
            return np.asarray(self.factor / np.maximum(omega - oldest / 12, 0.25) + steepness)
        rates = self.rates_by_age if self.is_mortality else np.maximum.accumulate(self.rates_by_age)
        if source.select is not None and not self.is_mortality:
            rates = np.maximum(rates, np.nanmax(source.select))
        rates = rates * self.factor
        forces = np.where(np.isinf(rates), 4, rates) if source.is_force else -np.log1p(-np.minimum(rates, 0.99))
        return np.asarray(forces.take((oldest.astype(int) + self.shift) // 12, mode="clip"))

    def decrement(self, grid: Grid, life: Life, until: Array | None = None) -> Decrement:
        """The force on the grid; it is nil from the time `until`."""
        ages = life.entry + grid.months
        live = None if until is None else grid.starts < until
        if isinstance(self.source, RateTable):
            force, exposure, uniform = self._tabulated(self.source, grid, life, ages, live)
        else:
            force, exposure, uniform = self._by_law(self.source, grid, life, ages, live)
        instant = None
        if ages[-1].max() >= self.limit:
            # Those who are still there leave within the step; the grid makes it short.
            instant = ages >= self.limit if live is None else (ages >= self.limit) & live
            late = slice(int(np.argmax(ages.max(axis=1) >= self.limit)), None)
            beyond, rate = instant[late], 1 / np.maximum(grid.lengths[late], 1e-12)
            if uniform is not None:
                uniform[late] = np.where(beyond, 0.0 if force is not None else rate, uniform[late])
            if force is not None and exposure is not None:
                force, exposure, left = force.copy(), exposure.copy(), np.maximum(1 - rate * grid.offsets[:, late], 0)
                left[-1] = grid.lengths[late] == 0
                force[:, late] = np.where(beyond, rate / left[:-1], force[:, late])
                exposure[:, late] = np.where(beyond, -np.log(left), exposure[:, late])
        if uniform is None:
            assert force is not None
            return Decrement(force, exposure, instant=instant)
        # Exits spread evenly over time: survival falls in a straight line, at the rate `uniform`.
        survival = 1 - uniform * grid.offsets
        survival[-1] *= survival[-1] > 1e-12
        pole = uniform / survival[:-1]
        return Decrement(pole if force is None else force + pole, exposure, survival, instant)

    def _scale(self, life: Life, table_age: Array, age: Array, live: Array | None) -> Array | float:
        """The factor and the improvement; `table_age` is the whole `age` after the shift."""
        scale: Array | float = self.factor if live is None else self.factor * live
        if self.improvement:
            span = self.improvement.factors.shape[1]
            years = np.clip(life.birth_year.astype(np.int32) - self.improvement.base_year + age, 0, span - 1)
            scale = scale * self.improvement.factors.take(np.clip(table_age, 0, SPAN - 1) * span + years)
        return scale

    def _shocked(self, grid: Grid, life: Life) -> list[tuple[Shock, Array]]:
        elapsed = grid.starts - life.now + 1e-7 if self.shocks else 0
        return [(shock, np.asarray((elapsed >= shock.start) & (elapsed < shock.stop))) for shock in self.shocks]

    def _by_law(
        self, law: Makeham | DeMoivre, grid: Grid, life: Life, ages: Array, live: Array | None
    ) -> tuple[Array | None, Array | None, Array | None]:
        scale = (
            self._scale(life, (ages + self.shift) // 12, ages // 12, live)
            if self.improvement
            else self._scale(life, ages, ages, live)
        )
        entry_age, uniform = life.entry / 12 + self.age_shift, None
        if isinstance(law, Makeham):
            if (law, self.age_shift) not in life.laws:
                life.laws[law, self.age_shift] = law.on(grid, entry_age)
            force, exposure = life.laws[law, self.age_shift]
            # Extrapolated to ages that nobody reaches, a law can outrun the nodes of a step.
            most = max(len(grid.rule.nodes) ** 2 / 8, 4)
            if np.max(scale) * exposure[-1].max() > most:
                scale = np.minimum(scale, most / exposure[-1])
            if np.any(scale != 1):
                force, exposure = scale * force, scale * exposure
        else:
            remaining = np.maximum(law.omega - entry_age - grid.starts / 12, grid.lengths + 1e-14)
            exposure = -scale * np.log1p(-grid.offsets / remaining)
            force = scale / (remaining - grid.offsets[:-1])
            # With a factor the density is singular at omega, so scale it to the exact probability of leaving.
            estimate = grid.integrate(force * np.exp(-exposure[:-1]))
            force = force * np.where(estimate > 1e-9, -np.expm1(-exposure[-1]) / estimate, 1.0)
            # A factor below 1 leaves many lives for the last second. They all go within it, however they are spread.
            if (last := (remaining < grid.lengths + 1e-11) & (grid.lengths > 0) & (grid.lengths < _SECONDS)).any():
                force, exposure, uniform = force * ~last, exposure * ~last, last / np.maximum(grid.lengths, 1e-300)
        for shock, during in self._shocked(grid, life):
            change = shock.scale(across_nodes(grid.rule.weights, force), during)
            force, exposure = force * change, exposure * change
        return force, exposure, uniform

    def adjusted(self, rate: Array, grid: Grid, life: Life, scale: Array | float | None = None) -> Array:
        """A table's q or force in each step, after the factor and the improvement (its `scale`) and the shocks."""
        assert isinstance(self.source, RateTable)
        if scale is None:
            ages = life.entry + grid.months
            scale = self._scale(life, (ages + self.shift) // 12, ages // 12, None)
        if self.source.is_force:
            rate = rate * scale
        elif np.any(scale != 1):
            scaled = np.minimum(rate * scale, 1)
            rate = np.where(rate == 1, 1.0, scaled) if self.is_mortality else scaled
        for shock, during in self._shocked(grid, life):
            rate = rate * shock.scale(rate, during) if self.source.is_force else shock.probability(rate, during)
        return rate

    def _tabulated(
        self, table: RateTable, grid: Grid, life: Life, ages: Array, live: Array | None
    ) -> tuple[Array | None, Array | None, Array | None]:
        shifted = ages + self.shift if self.shift else ages
        table_age = shifted // 12
        year_start = 12 * table_age - (life.entry + self.shift)
        if table.select is not None and table.any_age:
            rate, year_start = table.select[0].take(grid.years, mode="clip"), 12 * grid.years
        else:
            rate = self.rates_by_age.take(table_age, mode="clip")
        age = ages // 12 if self.improvement else table_age
        if table.select is not None and not table.any_age:
            entry_age = np.clip((life.entry + self.shift) // 12, 0, SPAN - 1)
            chosen = grid.years < table.select_years[entry_age]
            if chosen.any():
                rate = np.where(
                    chosen, table.select.take(entry_age * table.select.shape[1] + grid.years, mode="clip"), rate
                )
                year_start = np.where(chosen, 12 * grid.years, year_start)

        scale = self._scale(life, table_age, age, live)
        if table.is_force:
            certain = np.isinf(rate)
            force, rate = self.adjusted(np.where(certain, 0.0, rate), grid, life, scale), certain * 1.0
        else:
            force, rate = None, self.adjusted(rate, grid, life, scale)
            if self.shocks and live is not None:
                rate = rate * live
            if self.constant_force:
                certain = rate == 1
                force, rate = -np.log1p(-np.where(certain, 0.0, rate)), certain * 1.0
        if force is None:
            return None, None, rate / (1 - rate * (grid.starts - year_start) * (1 / 12))
        uniform = rate / (1 - rate * (grid.starts - year_start) / 12) if rate.any() else None
        return np.broadcast_to(force, grid.offsets[:-1].shape), force * grid.offsets, uniform
