"""Draw a loop or a diagram."""

from __future__ import annotations

from typing import Any

import control as ct

from sce_control.errors import InputError
from sce_control.loop.closed import MarketLoop
from sce_control.plots.diagram.drawing import draw_diagram
from sce_control.studies.drawing.loops import loop_nodes
from sce_control.studies.drawing.sketch import bundled
from sce_control.studies.drawing.systems import nodes_of

MOST_BOXES = 300


def draw(loop_or_diagram: Any, ax: Any = None) -> ct.ControlPlot:
    """Draw the block diagram: signals run from left to right, and feedback below.

    A vector signal is one thick line with its width, and a switching block is orange. A diagram
    within the diagram is one box if it has a name, and else shows its own blocks.

    Parameters
    ----------
    loop_or_diagram : MarketLoop, or a system
        A diagram of this package or of `control.interconnect`, of up to 300 blocks, junctions,
        inputs and outputs. Any other system is one box.
    ax : Axes, optional
        The drawing is scaled to fit it. By default a new figure is as large as the diagram needs.

    Examples
    --------
    >>> plot = sce.draw(sce.closed_loop(sce.cases.four_agents(), price_cap=4))
    >>> 'operator' in [text.get_text() for text in plot.axes[0, 0].texts]
    True
    """
    if isinstance(loop_or_diagram, MarketLoop):
        nodes = loop_nodes(loop_or_diagram)
    elif isinstance(loop_or_diagram, ct.InputOutputSystem):
        nodes = nodes_of(loop_or_diagram)
    else:
        raise InputError(
            "draw takes a loop from closed_loop, or a diagram from interconnect; got "
            f"{type(loop_or_diagram).__name__}."
        )
    boxes, wires = bundled(nodes)
    if len(boxes) > MOST_BOXES:
        raise InputError(
            f"The diagram has {len(boxes):,} blocks, junctions, inputs and outputs; draw takes "
            f"{MOST_BOXES}. Connect some of them into a diagram with a name, which is one box."
        )
    return draw_diagram(boxes, wires, ax)
