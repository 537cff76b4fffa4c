"""The equilibria of a study, in words."""

from __future__ import annotations

from sce_control.app.document import (
    MOST_ROWS,
    Section,
    Table,
    column,
    in_unit,
    number,
    quantity,
    rows_of,
)
from sce_control.app.summaries import feeder
from sce_control.market.cost import CapCost
from sce_control.studies.study import Study


def sections(study: Study) -> list[Section]:
    """The agents, and the suppliers and the feeder where there are any."""
    return [_agents(study), *_suppliers(study.cost), *feeder.of_study(study)]


def _agents(study: Study) -> Section:
    cost, market = study.cost, study.loop.market
    before, after, table = cost.before, cost.after, cost.to_pandas()
    paragraphs = [
        _prices(study),
        "Each agent's consumption x, adjustment u and bill, without the cap (before) and with it "
        "(after).",
    ]
    unit = market.unit
    columns = {in_unit("x before", unit): before.x, in_unit("x after", unit): after.x, "u": after.u}
    if before.spill.any() or after.spill.any():
        columns[in_unit("spill", unit)] = after.spill
        paragraphs[0] += f" The spill is {quantity(after.spill.sum(), unit)} in all."
    if market.feeder is not None:
        columns |= {"price before": before.prices, "price after": after.prices}
    columns |= {"bill before": table["bill_before"], "bill after": table["bill_after"]}
    names = list(table.index[:MOST_ROWS])
    words = {"agent": names}
    if len(table) > len(names):
        paragraphs.append(
            f"The first {len(names):,} agents are listed; sce-control export has all."
        )
    if market.has_limits:
        was, now = before.binding, after.binding
        paragraphs.append(f"Agents at a limit: {len(was):,} before, {len(now):,} after.")
        words["at limit"] = [_when(was.get(name), now.get(name)) for name in names]
    rows = rows_of(*words.values(), *(column(each[:MOST_ROWS]) for each in columns.values()))
    return Section("Equilibria", paragraphs, Table([*words, *columns], rows, len(words)))


def _prices(study: Study) -> str:
    before, after, rest = study.cost.before, study.cost.after, study.stability.rest
    text = f"The competitive price is {number(before.price, 7)}"
    if before.prices.min() < before.prices.max():
        lowest, highest = number(before.prices.min(), 7), number(before.prices.max(), 7)
        text += f" at the head, and from {lowest} to {highest} at the agents"
    if after.u.any() or after.nu:
        what = "it to" if study.loop.market.feeder is None else "every price within"
        text += (
            f". The socially acceptable equilibrium holds {what} the cap, "
            f"{study.loop.price_cap:g}, which costs {number(study.cost.welfare_lost)} in welfare."
        )
    else:
        text += ". The cap does not bind, so nobody adjusts."
    if rest is not None and abs(rest.price_error) > 1e-6 * abs(after.price) + 1e-12:
        text += f" This loop rests at {number(rest.price, 6)} instead."
    return text


def _when(before: str | None, after: str | None) -> str:
    if before == after:
        return before or ""
    return ", ".join(
        f"{limit} {time}" for limit, time in ((before, "before"), (after, "after")) if limit
    )


def _suppliers(cost: CapCost) -> list[Section]:
    names = list(cost.after.output)[:MOST_ROWS]
    outputs = (each.output for each in (cost.before, cost.after))
    rows = rows_of(names, *(column(output[name] for name in names) for output in outputs))
    text = "A supplier's x is minus its output, so one at capacity is at its x_min."
    titles = (in_unit(f"output {when}", cost.after.market.unit) for when in ("before", "after"))
    table = Table(["supplier", *titles], rows)
    return [Section("Suppliers", [text], table)] if rows else []
