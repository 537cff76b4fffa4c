"""The README's picture: a loop with a saturation and a dead time, and a day under a price cap."""

import control as ct
import matplotlib.pyplot as plt

import sce_control as sce

s = ct.tf("s")
valve, pipe = sce.saturation(-1, 1, name="valve"), sce.delay(1, name="pipe")
loop = ct.feedback(2 / (5 * s + 1) * pipe * valve * (2 + 0.5 / s))
step = sce.hybrid_response(loop, 30, inputs=1.5)

day = sce.day_response(
    sce.cases.homes(), 0.40, end="2017-06-15", x_min=0, supply=10, price_floor=0.05,
    links=sce.Links(delay=0.5),
)  # fmt: skip

figure, axes = plt.subplot_mosaic("AC;BC", figsize=(12, 3.2), layout="constrained")
sce.draw(loop, ax=axes["A"])
step.plot(["y"], ax=axes["B"])
axes["A"].set_title("Your own loop")
day.plot(ax=axes["C"])
axes["C"].set_title("17 real homes, with a cap of 0.40 and a floor of 0.05")
axes["C"].get_legend().set_loc("lower right")
figure.savefig("overview.png", dpi=110)
