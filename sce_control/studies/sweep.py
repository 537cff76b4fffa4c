"""Run one function on many cases, in this process or on any executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future, as_completed
from inspect import Parameter, signature
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from sce_control.errors import InputError
from sce_control.studies.progress import with_progress

Outcome = tuple[Any, str | None]


def sweep(
    function: Callable[..., Any],
    cases: Iterable[Any] | pd.DataFrame,
    executor: Executor | None = None,
    *,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Call `function` on each case, and collect one row a case, in order.

    Parameters
    ----------
    function : callable
        Returns a dict, which becomes columns, or one value, which becomes ``result``.
    cases : iterable or DataFrame
        A dict or a row is passed as keywords where they fit the function's parameters. Any
        other case is its one argument.
    executor : concurrent.futures.Executor, optional
        For instance a process pool, or a Dask client's ``get_executor()``.
    progress : bool, optional
        Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns
    -------
    DataFrame
        The cases, the results, and ``error``: missing, or the exception of a case that failed.
        A column whose name is taken gets ``_result`` added. Equal cases each run, and an
        integer such as a seed keeps every digit.

    Examples
    --------
    >>> def price(cap):
    ...     return sce.socially_acceptable_equilibrium(sce.cases.four_agents(), cap).price
    >>> sce.sweep(price, [{'cap': 4}, {'cap': 6}])['result'].tolist()
    [4.0, 6.0]
    """
    if not callable(function):
        raise InputError(f"function must be callable; got {type(function).__name__}.")
    if isinstance(cases, Mapping | str) or not isinstance(cases, Iterable):
        raise InputError("cases must be a list of cases, such as [{'cap': 4}, {'cap': 5}].")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()  # type: ignore[union-attr]
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor; got {executor!r}.")
    listed = cases.to_dict("records") if isinstance(cases, pd.DataFrame) else list(cases)
    if executor is None:
        counted = with_progress(listed, len(listed), "Cases", progress)
        outcomes = [_attempt(function, case) for case in counted]
    else:
        outcomes = _run_on(executor, function, listed, progress)
    given = [dict(case) if isinstance(case, Mapping) else {"case": case} for case in listed]
    table = _table([_renamed(case, {"error"}, "_case") for case in given])
    taken = {*table.columns, "error"}
    results = [_renamed(_columns(*outcome), taken, "_result") for outcome in outcomes]
    errors = pd.Series([error for _, error in outcomes], name="error", dtype=object)
    table = pd.concat([table, _table(results), errors], axis=1)
    return table.set_axis(cases.index) if isinstance(cases, pd.DataFrame) else table


def _run_on(
    executor: Executor, function: Callable[..., Any], cases: list[Any], progress: bool | None
) -> list[Outcome]:
    futures: list[Future[Outcome]] = []
    try:
        futures += (executor.submit(_attempt, function, case, uuid4().hex) for case in cases)
        for _ in with_progress(as_completed(futures), len(futures), "Cases", progress):
            pass
    finally:
        for future in futures:
            future.cancel()
    # A worker that dies, or a result that cannot be sent back, fails outside of the call.
    return [(None, _described(e)) if (e := f.exception()) else f.result() for f in futures]


def _attempt(function: Callable[..., Any], case: Any, _ticket: str = "") -> Outcome:
    """One call. Dask runs equal calls only once, so an executor gets each with its own ticket."""
    try:
        return (function(**case) if _by_keyword(function, case) else function(case)), None
    except Exception as error:
        return None, _described(error)


def _by_keyword(function: Callable[..., Any], case: Any) -> bool:
    if not isinstance(case, Mapping):
        return False
    try:
        parameters = signature(function).parameters
    except ValueError:  # some built-in functions do not tell
        return False
    kinds = [each.kind for each in parameters.values()]
    if Parameter.VAR_KEYWORD in kinds or any(name in parameters for name in case):
        return True
    # A function that needs no argument wants keywords, and a misspelt one must be an error.
    return all(each.default is not each.empty for each in parameters.values())


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _columns(result: Any, error: str | None) -> dict[Any, Any]:
    if error is not None:
        return {}
    return dict(result) if isinstance(result, Mapping | pd.Series) else {"result": result}


def _table(rows: list[dict[Any, Any]]) -> pd.DataFrame:
    """A column stays as it was given where pandas would round one of its integers."""
    table = pd.DataFrame(rows)
    for name in table.columns[[kind.kind in "fc" for kind in table.dtypes]]:
        values = [row.get(name) for row in rows]
        if any(isinstance(v, int | np.integer) and abs(int(v)) > 2**53 for v in values):
            table[name] = pd.Series(values, dtype=object)
    return table


def _renamed(row: dict[Any, Any], taken: set[Any], suffix: str) -> dict[Any, Any]:
    return {f"{key}{suffix}" if key in taken else key: value for key, value in row.items()}
