"""Decide when to take many cycles of the clocks at once, and how many."""

from __future__ import annotations

from sce_control.arrays import Array
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import Law
from sce_control.hybrid.clocks.cycles import LARGEST, Cycle, CycleArc, lattice_of
from sce_control.hybrid.clocks.pace import Pace
from sce_control.hybrid.clocks.schedule import MOST_TICKS, Schedule
from sce_control.hybrid.instants import slack
from sce_control.hybrid.motion import Motion

_FEWEST_CYCLES = 4


class Skipper:
    """Batches of whole cycles, for a diagram without delays."""

    def __init__(self, motion: Motion, schedule: Schedule) -> None:
        self.motion, self.schedule = motion, schedule
        self.lattice = lattice_of(schedule) if motion.laws.space.size <= LARGEST else None
        self.pace = Pace(16 if motion.laws.form.switching else MOST_TICKS)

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
        if self.pace.is_waiting() or room < _FEWEST_CYCLES:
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
        count = min(self.pace.count, room, cycle.most)
        arc = cycle.arc(state, count)
        self.pace.note(arc.cycles if arc else 0, count)
        if arc is None:
            return None
        arc.slack = slack(time + arc.span, schedule.start)
        self.motion.used.add("ticks")
        return arc

    def passed(self, arc: CycleArc, time: float) -> float:
        """Count the ticks of `arc`, which starts at `time`, and give the time of its last."""
        self.schedule.skip_before(time + arc.span + arc.cycle.step / 2)
        return self.schedule.last[0]
