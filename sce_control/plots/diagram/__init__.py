"""Lay out and draw a block diagram, given as plain boxes and wires.

It is a layered layout: `columns`, then the `ordering` from top to bottom, then the `heights`, and
last the `routes` in the gaps between the columns. Layered-graph libraries place nodes that are
joined in pairs. A block diagram also needs pins, wires with several readers, blocks that face
backwards and right angles, and those decide every step.
"""
