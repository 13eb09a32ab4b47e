"""Tell balances from flows, and turn balances into flows, which may be added across dates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..triangle.types import Array
from .keys import combined
from .options import Options
from .words import says, which


@dataclass(frozen=True)
class Histories:
    """Amounts in rows, with whose each is (a claim's, or else an origin's) and when."""

    owners: Array
    times: Array
    amounts: Array

    def _pairs(self) -> tuple[Array, Array]:
        """Each owner's amount at one date and at its next."""
        stated = (self.owners >= 0) & np.isfinite(self.amounts)
        if stated.sum() > 50_000:  # some owners are enough
            stated &= self.owners % (stated.sum() // 20_000) == 0
        owners, times = self.owners[stated], self.times[stated]
        sums = pd.Series(self.amounts[stated]).groupby([owners, times]).sum()
        is_same = np.diff(sums.index.get_level_values(0)) == 0
        amounts = sums.to_numpy()
        before, after = amounts[:-1][is_same], amounts[1:][is_same]
        held = (before != 0) | (after != 0)
        return before[held], after[held]

    def look(self, is_incurred: bool, is_hinted: bool) -> str | None:
        """Return "balances" or "flows" on evidence, which a heading's hint makes easier to find."""
        before, after = self._pairs()
        if not len(before):
            return None
        holds, rises = np.mean(after >= before), np.mean(after > before)
        if is_hinted and holds >= 0.85:
            return "balances"
        if len(before) >= 6 and holds >= 0.9 and rises >= 0.3:
            return "balances"
        is_level = np.mean((after > before / 2) & (before > 0)) > 0.75 and (after >= 0).all()
        if is_incurred and is_level:
            return "balances"  # an incurred amount also falls, but seldom far
        return "flows" if len(before) >= 4 and holds < 0.7 else None

    def movements(self) -> Array:
        """Each row's change in its owner's balance. An owner with no more rows keeps its last."""
        rows = np.flatnonzero(np.isfinite(self.amounts))
        is_newest_first = (np.diff(self.times[rows]) < 0).mean() > 0.5 if len(rows) > 1 else False
        rows = rows[::-1] if is_newest_first else rows  # which settles the order within a day
        rows = rows[np.lexsort((self.times[rows], self.owners[rows]))]
        is_first = np.diff(self.owners[rows], prepend=-2) != 0
        steps = np.full(len(self.amounts), np.nan)
        steps[rows] = np.where(is_first, self.amounts[rows], np.diff(self.amounts[rows], prepend=0))
        return steps

    def summed_by_date(self) -> Histories:
        """Add up an owner's rows of one date into the first of them."""
        codes = combined(self.owners, pd.factorize(self.times)[0])
        first = np.unique(codes, return_index=True)[1]
        amounts = np.full(len(codes), np.nan)
        amounts[first] = np.bincount(codes, np.nan_to_num(self.amounts))
        return Histories(self.owners, self.times, amounts)

    def count_dropouts(self) -> int:
        """Count the owners that have no row at the last date, but had a balance before."""
        last = pd.DataFrame({"time": self.times, "amount": self.amounts}).sort_values("time")
        last = last.groupby(self.owners[last.index]).last()
        return int(((last["time"] < self.times.max()) & (last["amount"].fillna(0) != 0)).sum())


def are_balances(
    histories: Histories,
    titles: list[str],
    measure: str | None,
    dev: str,
    is_periodic: bool,
    options: Options,
) -> tuple[bool, list[str]]:
    """Decide by the flag, else by the headings, else by the amounts. Return any warning too."""
    heading = titles[0]
    is_movement = says(heading, "movement") or says(heading, "incremental")
    if measure == "case":  # a reserve stands at a level, and only its changes are ever negative
        has_falls = np.mean(histories.amounts < 0) > 0.05
        return not (is_movement or (has_falls and not says(dev, "valuation"))), []
    is_hinted = says(heading, "summed") or says(dev, "valuation")
    look = histories.look(measure == "incurred", is_hinted)
    named = "incremental" if is_movement else which(titles, "cumulative", "incremental")
    if options.cumulative is not None or named:
        said = named == "cumulative" if options.cumulative is None else options.cumulative
        if said and look == "flows" and options.cumulative and not named:
            raise ReserveError(
                f"{heading!r} holds single payments, which are added up, so they cannot be "
                "cumulative. Leave out --cumulative."
            )
        if look == ("flows" if said else "balances"):
            taken, other = ("balances", "payments") if said else ("payments", "running totals")
            return said, [f"{heading!r} is read as {taken}, as declared, but looks like {other}."]
        return said, []
    if look == "balances" and is_hinted:
        return True, []
    if look == "balances" and is_periodic:
        return True, [
            f"{heading!r} is read as each claim's balance at each date. If the rows are single "
            "payments, pass --incremental."
        ]
    if says(dev, "valuation") and look is None:
        return True, []
    is_plain = not is_hinted and (look is None and measure != "incurred")
    if is_plain or (look == "flows" and not says(dev, "valuation")):
        return False, []
    seen = "never falls from one date to the next, so it may" if look == "balances" else "may"
    seen = "may" if measure == "incurred" else seen
    raise ReserveError(
        f"{heading!r} {seen} be a running total, which cannot be added across dates. Pass "
        "--cumulative if it is one, or --incremental if each row is a payment or a change."
    )
