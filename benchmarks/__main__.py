"""Measure the product beside its peers, in one run, and print each ratio with its target."""

import compileall
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import NamedTuple

import click
import polars as pl

import pipelines
import valuation
from benchmarks import books
from benchmarks.measure import VALUATION, Cost, cost, run_cost
from benchmarks.peers import Peer, heavylight_priced_reserves, heavylight_reserves, pyliferisk_reserves
from valuation.sample.bases import sample_bases
from valuation.sample.portfolio import SAMPLE_DATE

AGREEMENT = 1e-6


class Line(NamedTuple):
    work: str
    measured: str
    ratio: float
    least: float | None = None
    most: float | None = None

    def __str__(self) -> str:
        target = f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}" if self.most else ""
        missed = self.ratio < (self.least or 0) or self.ratio > (self.most or self.ratio)
        return f"| {self.work} | {self.measured} | {self.ratio:.2f} | {target}{', missed' * missed} |"


class Suite:
    """Each public method is a part that the command can run."""

    def __init__(self, folder: Path, scale: float) -> None:
        self._folder, self._million = folder, round(1_000_000 * scale)
        self.largest_difference = 0.0

    def _book(self, policies: Callable[[int, int], pl.DataFrame], count: int, tables: books.Tables, name: str) -> Path:
        folder = self._folder / f"{name}-{count}"
        return folder if folder.exists() else books.write_book(folder, policies, count, tables)

    def _plain(self, count: int) -> Path:
        return self._book(books.plain_policies, count, books.plain_bases(), "plain")

    def _peer(self, reserves: Callable[[pl.DataFrame], Peer], count: int) -> float:
        peer = reserves(books.plain_policies(count))
        if not peer.largest_difference < AGREEMENT:
            raise SystemExit(f"{reserves.__name__} differ from ours by {peer.largest_difference:.0e}")
        self.largest_difference = max(self.largest_difference, peer.largest_difference)
        return peer.per_second

    def _race(
        self, name: str, book: Path, count: int, rounds: int, least: float | None, *, pricing: bool = False
    ) -> Generator[Line, None, Cost]:
        """We and heavylight take turns, as a machine's speed drifts, and the best of each counts."""
        reserves = heavylight_priced_reserves if pricing else heavylight_reserves
        turns = [(run_cost(book), self._peer(reserves, self._million // 2)) for _ in range(rounds)]
        run, peer = min((run for run, _ in turns), key=lambda each: each.seconds), max(peer for _, peer in turns)
        measured = f"{run.seconds:.1f} s; {count / run.seconds:,.0f} and {peer:,.0f} a second"
        work = f"{name}, {count:,} policies ÷ heavylight{' pricing them too' * pricing}"
        yield Line(work, measured, count / run.seconds / peer, least)
        yield Line("  its peak memory, GB", "", run.gigabytes, most=1.5)
        return run

    def plain(self) -> Iterator[Line]:
        runs = []
        for millions, rounds, least in ((1, 3, None), (2, 5, 3), (10, 2, 10)):
            book = self._plain(count := millions * self._million)
            runs.append((yield from self._race("Plain book", book, count, rounds, least)))
        one, _, ten = runs
        # The book has no premiums. Here heavylight works them out, as we and pyliferisk do.
        count = 2 * self._million
        yield from self._race("Plain book", self._plain(count), count, 5, None, pricing=True)
        yield Line("Ten times the policies ÷ the time", "", ten.seconds / one.seconds, most=11)
        columns = valuation.value(books.plain_policies(10), books.plain_bases(), SAMPLE_DATE).width - 1
        script = Path(__file__).with_name("floor.py")
        floor = cost(sys.executable, script, book / "portfolio.parquet", book / "floor", columns).seconds
        shutil.rmtree(book / "floor")
        yield Line("Plain book ÷ reading it and writing as many columns", f"{floor:.1f} s", ten.seconds / floor)

    def library(self) -> Iterator[Line]:
        peer = max(self._peer(pyliferisk_reserves, self._million) for _ in range(2))
        policies, times = pl.read_parquet(self._plain(10 * self._million) / "portfolio.parquet"), []
        for _ in range(2):
            start = time.perf_counter()
            valuation.value(policies, books.plain_bases(), SAMPLE_DATE, reserves_only=True)
            times.append(time.perf_counter() - start)
        rate = len(policies) / min(times)
        measured = f"{rate:,.0f} and {peer:,.0f} a second"
        yield Line("Plain book in memory, reserves only ÷ pyliferisk", measured, rate / peer, least=3)

    def mixed(self) -> Iterator[Line]:
        count = 2 * self._million
        for name, tables, least in (
            ("Mixed book", sample_bases(), 2),
            ("Generational mixed book", books.generational_bases(), None),
        ):
            yield from self._race(name, self._book(books.mixed_policies, count, tables, name), count, 1, least)

    def start(self) -> Iterator[Line]:
        imports = cost(sys.executable, "-c", "import polars, numpy", repeats=7).seconds
        runs = (
            ("1,000 plain policies", run_cost(self._plain(1000), repeats=7), 3),
            ("--help", cost(VALUATION, "--help", repeats=7), 1.5),
        )
        for name, run, most in runs:
            yield Line(f"{name} ÷ importing polars and numpy", f"{run.seconds:.2f} s", run.seconds / imports, most=most)

    def prefect(self) -> Iterator[Line]:
        small, large = self._plain(1000), self._plain(10 * self._million)
        start_up = run_cost(small, prefect=True, repeats=3).seconds - run_cost(small).seconds
        pairs = [[run_cost(large, prefect=each).seconds for each in (True, False)] for _ in range(3)]
        with_prefect, without = map(min, zip(*pairs, strict=True))
        ratio = (with_prefect - start_up) / without
        yield Line("With Prefect, less its start-up ÷ without", f"start-up {start_up:.1f} s", ratio, most=1.1)

    def bonus(self) -> Iterator[Line]:
        for name, policies, tables in (
            ("Mixed book", books.mixed_policies, sample_bases(curve=False)),
            ("Plain book", books.plain_policies, books.plain_bases()),
        ):
            without = self._book(policies, self._million, tables, f"{name} without bonus")
            built = self._book(books.with_bonus(policies), self._million, tables, f"{name} with bonus")
            yield from _slowdown(f"{name} with units built up from issue", without, built, most=3)

    def close(self) -> Iterator[Line]:
        mixed = self._book(books.mixed_policies, self._million, sample_bases(), "close")
        for name, book in (("Mixed book", mixed), ("Plain book", self._plain(self._million))):
            flags = ("--cash-flows", "--scenarios", "solvency2")
            yield from _slowdown(f"{name} with cash flows and solvency2", book, book, *flags, most=8)


def _slowdown(work: str, without: Path, book: Path, *flags: str, most: float) -> Iterator[Line]:
    """The shorter run is timed before and after the longer, as a machine's speed drifts."""
    before, run, after = run_cost(without), run_cost(book, *flags), run_cost(without)
    usual = (before.seconds + after.seconds) / 2
    yield Line(f"{work} ÷ without", f"{run.seconds:.1f} and {usual:.1f} s", run.seconds / usual, most=most)
    yield Line("  its peak memory, GB", "", run.gigabytes, most=1.5)


PARTS = [name for name in vars(Suite) if not name.startswith("_")]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--scale", default=1.0, help="Multiplies the size of the books; the targets are for 1.")
def main(parts: tuple[str, ...], scale: float) -> None:
    # As pip does for a wheel. Otherwise, where Python may not write bytecode, every process compiles the source again.
    for package in (valuation, pipelines):
        compileall.compile_dir(package.__path__[0], quiet=1)
    print("| Work | Measured | Ratio | Target |\n|---|---|---:|---|")
    with tempfile.TemporaryDirectory() as folder:
        suite = Suite(Path(folder), scale)
        for part in parts or PARTS:
            for line in getattr(suite, part)():
                print(line, flush=True)
    if suite.largest_difference:
        print(f"\nThe peers' reserves agree with ours to {suite.largest_difference:.0e} of the present values.")


if __name__ == "__main__":
    main()
