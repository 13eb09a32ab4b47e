"""Choose, among the tables of premium in a file, the one that is meant for a triangle."""

from __future__ import annotations

from collections.abc import Callable

from ..errors import ReserveError, listed
from .found import Found
from .layout import Table
from .options import Options
from .premium import Premium
from .words import same, without_measure


def lend_premium(
    table: Table,
    found: Found,
    premiums: list[Premium],
    options: Options,
    is_for_all: Callable[[Premium, Found], bool],
) -> None:
    """Give a table the premium named for its class, or else on its sheet, or else the file's."""
    exposure = options.exposure
    if found.measure in ("factors", "other") or not isinstance(exposure, str | None):
        return
    premiums = [x for x in premiums if not x.sheet.is_hidden]
    if exposure is not None:
        premiums = [
            x for x in premiums if same(x.heading, exposure) or same(x.sheet.name, exposure)
        ]
    meant = (
        [x for x in premiums if _is_named_for(x, found)]
        or [x for x in premiums if x.sheet.name == found.region.name]
        or [x for x in premiums if exposure is not None or is_for_all(x, found)]
    )
    if len({repr(x.cells.tolist()) for x in meant}) > 1:
        names = listed(dict.fromkeys(x.heading for x in meant))
        table.grid.warnings.append(f"No exposure is used: choose from {names} with --exposure.")
    elif meant:
        try:
            table.premium = meant[0].amounts(options)
        except ReserveError as error:
            table.grid.warnings.append(f"No exposure is used. {error}")


def _is_named_for(premium: Premium, found: Found) -> bool:
    classes = {without_measure(text) for text in (found.region.name, *found.titles[:1])} - {""}
    names = [without_measure(text) for text in (premium.heading, premium.sheet.name)]
    return any(same(name, each) for name in names for each in classes)
