"""The tables that take a reserve to the balance sheet, for the report and the command line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.discount import DiscountSetting, as_discount
from ..core.fit import Fit
from ..errors import check_number
from ..simulation.distribution import Distribution, with_total
from .one_year import one_year_risk


@dataclass(frozen=True)
class Request:
    """What is asked for. `validate` describes the options."""

    cash_flows: bool = False
    discount: DiscountSetting | None = None
    margin_level: float | None = None
    booked: float | None = None
    one_year: bool = False

    def tables(
        self, fit: Fit, drawn: Distribution | None, sims: int, seed: int | None
    ) -> tuple[dict[str, pd.DataFrame], list[str], list[str]]:
        """Return the tables, sentences that say how to read them, and any further warnings."""
        tables, notes, warnings = {}, [], list[str]()
        if self.cash_flows:
            tables["Cash flows"] = _cash_flows(fit, drawn, self.discount)
            if fit.triangle.basis == "incurred":
                notes.append("The development of incurred amounts is not a stream of payments.")
        if self.discount is not None:
            table = fit.discounted(self.discount)
            tables["Discounted"] = table.join(drawn.discounted.summary()) if drawn else table
            notes.append(as_discount(self.discount).describe())
        late = fit.triangle.grid.behind
        if (self.cash_flows or self.discount is not None) and late.any():
            warnings.append(
                f"Origin {fit.triangle.grid.name_origins(late)} is behind the latest diagonal. Its "
                "periods are counted from its own latest amount."
            )
        if self.margin_level is not None or self.booked is not None:
            drawn = drawn or fit.simulate(sims, seed, discount=self.discount)
            basis = drawn if self.discount is None else drawn.discounted
            warnings += dict.fromkeys([*drawn.warnings, *basis.warnings])
            tables["Risk margins"] = self._margins(basis)
            kind = "undiscounted" if self.discount is None else "discounted"
            notes.append(f"Margins are over the mean of the simulated {kind} reserve.")
        if self.one_year:
            result, said, warned = one_year_risk(fit, sims, seed)
            tables["One-year risk"] = result.table
            notes, warnings = notes + said, warnings + warned
        return tables, notes, warnings

    def _margins(self, drawn: Distribution) -> pd.DataFrame:
        level = 0.75 if self.margin_level is None else self.margin_level
        check_number("margin_level (0.75 for 75%)", level, 0, 1)
        margins = {
            f"Confidence level {100 * level:g}%": drawn.risk_margin("quantile", level),
            f"Tail value at risk {100 * level:g}%": drawn.risk_margin("tvar", level),
            "APRA": drawn.risk_margin("apra"),
        }
        if self.booked is not None:
            margins["Booked"] = check_number("booked", self.booked) - drawn.mean
        table = pd.DataFrame({"mean": drawn.mean, "margin": margins}).rename_axis("method")
        table["amount"] = table["mean"] + table["margin"]
        if drawn.withheld:  # these two amounts need no mean
            table.loc[table.index[0], "amount"] = drawn.quantile(level)
            if self.booked is not None:
                table.loc["Booked", "amount"] = self.booked
        return table.assign(level=table["amount"].map(drawn.confidence_level, na_action="ignore"))


def _cash_flows(
    fit: Fit, drawn: Distribution | None, discount: DiscountSetting | None
) -> pd.DataFrame:
    table = fit.cash_flows(discount)
    if drawn is None:
        return table
    flows = drawn.cash_flows.assign(Total=drawn.total)
    stable = flows * np.nan if drawn.withheld else flows
    ranges = {
        "mean": stable.mean(),
        "sd": stable.std(),
        "p5": flows.quantile(0.05),
        "p95": flows.quantile(0.95),
    }
    return table.join(pd.DataFrame(ranges).set_axis(with_total(drawn.cash_flows.columns, "period")))
