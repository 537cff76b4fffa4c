"""Decide when to take many cycles of the clocks at once, and how many."""

from __future__ import annotations

from sce_control.arrays import Array
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import Law
from sce_control.hybrid.clocks.cycles import LARGEST, Cycle, CycleArc, lattice_of
from sce_control.hybrid.clocks.schedule import Schedule
from sce_control.hybrid.instants import slack
from sce_control.hybrid.motion import Motion

_FEWEST_CYCLES = 4
_LONGEST_WAIT = 64


class Skipper:
    """The batches grow while they succeed. After a failure it waits, ever longer, to try again."""

    def __init__(self, motion: Motion, schedule: Schedule) -> None:
        self.motion, self.schedule = motion, schedule
        self.lattice = lattice_of(schedule) if motion.laws.space.size <= LARGEST else None
        self.count, self.wait, self.patience = 16, 0, 0

    def arc(self, law: Law, state: Array, time: float, stop: float) -> CycleArc | None:
        """Whole cycles from `state`, which end before `stop`; None if now is no time for them."""
        schedule, lattice = self.schedule, self.lattice
        if lattice is None or schedule.last[0] != time or not all(schedule.running):
            return None
        if (schedule.counts[0] - 1) % round(
            lattice.step * lattice.length / schedule.clocks[0].period
        ):
            return None
        room = int(
            (stop - 2 * slack(stop, schedule.start) - time) / (lattice.step * lattice.length)
        )
        self.wait -= 1
        if self.wait >= 0 or room < _FEWEST_CYCLES:
            return None
        if "cycle" not in law.kept:
            try:
                field = self.motion.field(law)
                law.kept["cycle"] = Cycle(self.motion.laws, law, field, schedule, lattice)
            except Unsolvable:
                law.kept["cycle"] = None
        cycle: Cycle | None = law.kept["cycle"]
        if cycle is None:
            return None
        count = min(self.count, room, cycle.most)
        arc = cycle.arc(state, count)
        if arc is None:
            self.wait, self.patience = self.patience, min(2 * self.patience + 1, _LONGEST_WAIT)
            self.count = 16
            return None
        whole = arc.cycles == count
        self.count, self.wait, self.patience = 8 * count if whole else 64, int(not whole), 0
        arc.slack = slack(time + arc.span, schedule.start)
        self.motion.used.add("ticks")
        return arc

    def passed(self, arc: CycleArc) -> float:
        """Count the ticks of `arc`, and give the time of its last."""
        schedule, first = self.schedule, self.schedule.clocks[0]
        schedule.skip(arc.span)
        schedule.last[0] = first.offset + (schedule.counts[0] - 1) * first.period
        return schedule.last[0]
