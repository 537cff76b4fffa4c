"""Does a loop converge from far away? One call for every kind of loop."""

from __future__ import annotations

from typing import Any

from sce_control.algebra.threads import one_blas_thread
from sce_control.errors import InputError
from sce_control.loop.closed import MarketLoop
from sce_control.market.market import Market
from sce_control.studies.certify.market import certify_market
from sce_control.studies.certify.result import StabilityProof
from sce_control.studies.certify.system import certify_system


def certify(loop: Any, inputs: Any = None) -> StabilityProof:
    """Prove that a loop converges from every start, or from a region; or find a run that does not.

    It needs the extra ``certify``. The solver only proposes a certificate, which is then checked
    with plain linear algebra.

    Parameters
    ----------
    loop : MarketLoop, diagram, StateSpace or TransferFunction
        A continuous diagram may hold limited states, saturations, dead zones and tables.
    inputs : float, array_like or dict, optional
        The constant inputs of a diagram. Any that are left out are zero, with a `LoopWarning`.
        A market loop carries its own.

    Raises
    ------
    InputError
        For delays, clocks, relays, rate limiters, backlash and limits that move; and for more
        than 50 states, or 80 states and limits together.

    Examples
    --------
    >>> unstable = ct.feedback(ct.ss(1, 1, 1, 0), sce.saturation(-1, 1) * 2)
    >>> proof = sce.certify(unstable, inputs=0)
    >>> proof.scope, proof.contains(0.99), proof.contains(proof.counterexample)
    ('regional', True, False)
    """
    if isinstance(loop, Market):
        raise InputError(
            "A Market has no dynamics until its loop is closed. "
            "Use certify(closed_loop(market, price_cap))."
        )
    if isinstance(loop, MarketLoop) and inputs is not None:
        raise InputError(
            "A market loop carries its own inputs. Leave inputs out, or use loop.system."
        )
    with one_blas_thread():
        if isinstance(loop, MarketLoop):
            return certify_market(loop)
        return certify_system(loop, inputs)
