import control as ct
import event_oracle
import numpy as np
import pytest

import sce_control as sce


def wired(A, B, C, b, blocks):
    count = len(blocks)
    plant = ct.ss(A, np.column_stack([B, b]), C, 0, name="plant")
    connections = [[(k + 1, 0), (0, k)] for k in range(count)]
    connections += [[(0, k), (k + 1, 0)] for k in range(count)]
    return sce.interconnect([plant, *blocks], connections, [(0, count)], [(0, 0)])


@pytest.mark.parametrize("seed", range(24))
def test_a_random_diagram_against_an_integrator_with_events(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 6), rng.integers(1, 4)
    turning = rng.normal(size=(size, size))
    A = turning - turning.T - 0.2 * np.eye(size)
    B, C = rng.normal(size=(size, count)) / 2, rng.normal(size=(count, size)) / 2
    b, start = rng.normal(size=(2, size))
    blocks = [event_oracle.KINDS[k](rng) for k in rng.integers(7, size=count)]
    final, switches = event_oracle.integrate(A, B, C, b, blocks, start, 5.0)
    diagram = wired(A, B, C, b, [each.block for each in blocks])
    response = sce.hybrid_response(diagram, [0, 5], 1, np.pad(start, (0, diagram.nstates - size)))
    np.testing.assert_allclose(response.final_state[:size], final, rtol=1e-9, atol=1e-9)
    ours = np.array([switch.time for switch in response.switches])
    assert all(np.abs(ours - time).min() < 1e-9 for time in switches)


def random_chain(rng, scale, pace):
    """Blocks straight behind one another, for signals `scale` times as large and `pace` as fast."""
    makers = [
        lambda a, b: sce.saturation(-a * scale, b * scale),
        lambda a, b: sce.dead_zone(-a * scale / 4, b * scale / 4),
        lambda a, b: sce.relay(a * scale / 4, -b * scale / 4, scale, -scale),
        lambda a, b: sce.piecewise_linear(
            np.array([-a, 0, b]) * scale, np.array([-1, 0, 2]) * scale
        ),
        lambda a, b: sce.rate_limiter(-a * scale * pace, b * scale * pace),
        lambda a, b: sce.backlash(a * scale / 2),
        lambda a, b: sce.delay(a / pace),
        lambda a, b: sce.sample_and_hold(a / 2 / pace),
        lambda a, b: sce.limited_integrator(-a * scale, b * scale, pace) + 1,
        lambda a, b: ct.ss(-a * pace, pace, b, 0.5),
    ]
    chain = sce.delay(0)
    for kind in rng.integers(len(makers), size=rng.integers(2, 5)):
        chain = makers[kind](*rng.uniform(0.3, 1.5, 2)) * chain
    if rng.random() < 0.25:
        chain = sce.saturation(-scale, scale) * sce.relay(0, 0, 2 * scale, -3 * scale) * chain
    return ct.feedback(
        ct.ss([[-0.1 * pace, 2 * pace], [-2 * pace, 0]], [[pace], [0]], [[1, 0]], 0) * chain, 1
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_chain_of_blocks_depends_neither_on_units_nor_on_the_grid(seed):
    scale, pace = 10.0 ** np.random.default_rng(seed).integers(-8, 9, 2)
    coarse, fine = np.array([0, 3, 6.0]), np.linspace(0, 6, 61)
    plain = sce.hybrid_response(
        random_chain(np.random.default_rng(seed), 1, 1),
        coarse,
        np.interp(coarse, coarse, [2, -1, 1]),
    )
    scaled = sce.hybrid_response(
        random_chain(np.random.default_rng(seed), scale, pace),
        fine / pace,
        np.interp(fine, coarse, [2, -1, 1]) * scale,
    )
    np.testing.assert_allclose(scaled.states[:, ::30] / scale, plain.states, rtol=1e-9, atol=1e-9)
    assert [each.kind for each in scaled.switches] == [each.kind for each in plain.switches]
    expected = [each.time for each in plain.switches]
    assert [each.time * pace for each in scaled.switches] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_limited_states_beside_a_block_switch_as_they_do_alone(seed):
    """Bounds of zero, many held at once, and late times, against the run of fixed bounds alone."""
    rng = np.random.default_rng(seed)
    turning = rng.normal(size=(12, 12))
    linear = ct.ss(turning - turning.T - 0.02 * np.eye(12), rng.normal(size=(12, 1)), np.eye(12), 0)
    alone = sce.limited(linear, dict.fromkeys(range(6), (0, rng.choice([0.5, np.inf]))))
    times, inputs = 10.0 ** (seed % 6) + np.linspace(0, 40, 9), rng.normal(size=8)[[*range(8), 7]]
    expected = sce.hybrid_response(alone, times, inputs, None, "hold")
    found = sce.hybrid_response(alone * sce.saturation(-9, 9), times, inputs, None, "hold")
    np.testing.assert_allclose(found.states, expected.states, atol=1e-9)
    assert len(found.switches) == len(expected.switches) > 10
