"""The report, from Python."""

from __future__ import annotations

import numpy as np

from sce_control.app.document import Context
from sce_control.app.page import page_of
from sce_control.app.pictures import images_of
from sce_control.app.summaries import day, study
from sce_control.errors import InputError, counted
from sce_control.files.stored.atomic import PathLike, as_path, write_whole
from sce_control.loop.closed import MarketLoop, loop_warnings
from sce_control.loop.gains import Gains, by_equation
from sce_control.studies.day.comparison import compare
from sce_control.studies.day.result import DayResponse
from sce_control.studies.study import study as study_of


def write_report(loop: MarketLoop | DayResponse, path: PathLike) -> None:
    """Study a loop, and write the report of ``sce-control study`` as one HTML file.

    It says whether the cap holds and how soon, and has the equilibria, the transient, the
    stability verdict, the margins and the block diagram.

    Parameters
    ----------
    loop : MarketLoop or DayResponse
        With any controller. The result of `day_response` gets the report of ``sce-control day``.
    path : str or path
        The file, in a folder that exists. It is written whole or not at all.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4, controller='integral')
    >>> sce.write_report(loop, 'report.html')
    """
    if not isinstance(loop, MarketLoop | DayResponse):
        raise InputError(
            "write_report takes a loop from closed_loop, or the result of day_response; got "
            f"{type(loop).__name__}."
        )
    target = as_path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot write {str(target)!r}. Name a file in a folder that exists.")
    if isinstance(loop, MarketLoop):
        title = f"a market of {counted(len(loop.market), 'agent', 'agents')}"
        context = Context(title, _gains_name(loop), loop_warnings(loop))
        document = study.document(study_of(loop), context)
    else:
        context = Context(counted(len(loop.cost), "agent", "agents"), _gains_name(loop.loop))
        document = day.document(loop, compare(loop), context)
    write_whole(target, page_of(document, images_of(document)))


def _gains_name(loop: MarketLoop | None) -> str:
    if loop is not None:
        used = by_equation(loop.gains)
        for name, gains in (("unit", Gains()), ("balanced", Gains.balanced(loop.market))):
            if all(np.all(used[key] == value) for key, value in by_equation(gains).items()):
                return name
    return "given"
