"""A PI speed loop whose integrator is limited, asked for more than it may give. No markets."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce

blocks = [
    ct.tf(2, [5, 1], inputs="torque", outputs="speed", name="motor"),
    ct.summing_junction(["reference", "-speed"], "error"),
    ct.tf(0.8, 1, inputs="error", outputs="proportional"),
    sce.limited_integrator(-1, 1, gain=0.5, inputs="error", outputs="integral", name="pi"),
    ct.summing_junction(["proportional", "integral"], "torque"),
]
loop = sce.interconnect(
    blocks, inputs="reference", outputs=["speed", "integral"], name="speed loop"
)

times = np.linspace(0, 80, 801)
response = sce.hybrid_response(loop, times, np.where(times < 40, 3, 1), interpolation="hold")
print(*response.switches, sep="\n")
for reference in (3, 1):
    print(f"reference {reference}:", loop.equilibrium(reference))
    print(sce.stability(loop, reference).reason)
response.plot()
plt.show()
