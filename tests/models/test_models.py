"""What every model must do, and each engine against an independent calculation."""

import numpy as np
import pytest
import slow
from scipy import integrate
from support import ALL_MODELS, ensemble, free, population, protocol_of

import stimlab
from stimlab import models
from stimlab.codegen.jit import kernel
from stimlab.execution.sweep_batches import make_batches
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Engine
from stimlab.models.meanfield import moment_equations
from stimlab.models.meanfield.moment_equations import map_parameters
from stimlab.models.model import Model
from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON


def circuit_of(**settings):
    """Return a circuit of one homogeneous population."""
    return Circuit((population(**settings),))


every_model = pytest.mark.parametrize("model", ALL_MODELS)
# The network has one kernel for up to 32 neurons, and another for more.
both_layouts = pytest.mark.parametrize("N", [5, 100])
each_model_of_each_neuron = pytest.mark.parametrize(
    "model, neuron",
    [
        (m, n)
        for m in ALL_MODELS
        for n in shipped.names()
        if m != "meanfield" or n == DEFAULT_NEURON
    ],
)


@pytest.mark.parametrize("N", [1, 2, 7, 32, 33, 48, 100, 501, 5000, 270_001])
def test_the_kernel_matches_the_slow_network_on_the_same_noise(N):
    settings, steps = dict(N=N, sigma=0.02, beta=0.3, c=0.7), 40
    current = 0.02 * np.sin(np.arange(steps))
    fast = ensemble("network", **settings).advance(np.arange(1), current[None], moments=3)
    xi = slow.noise_of(N, steps)
    exact = slow.network(map_parameters(circuit_of(**settings)), 0.3, 0.0, current, xi)
    assert np.diff(exact[0]).min() < -0.05  # It meets the discontinuity.
    np.testing.assert_allclose(fast[:, 0], exact, atol=1e-11)


@each_model_of_each_neuron
@both_layouts
def test_numbers_do_not_depend_on_chunks_or_companions(model, neuron, N):
    whole = free(ensemble(model, range(11), neuron=neuron, N=N, sigma=0.02, c=0.1), 300, 3)
    alone = ensemble(model, [9], neuron=neuron, N=N, sigma=0.02, c=0.1)
    pieces = np.concatenate([free(alone, steps, 3) for steps in (1, 7, 130, 162)], axis=2)
    np.testing.assert_array_equal(pieces[:, 0], whole[:, 9])


@each_model_of_each_neuron
@both_layouts
def test_a_copy_gets_the_same_noise_and_a_stimulus_shows_one_step_later(model, neuron, N):
    members = ensemble(model, range(3), neuron=neuron, N=N, sigma=0.001, c=0.1)
    free(members, 10)
    members.copy(np.array([0, 0]), np.array([1, 2]))
    current = np.zeros((3, 200))
    current[2, 20] = 0.01
    x = members.advance(np.arange(3), current)[0]
    np.testing.assert_array_equal(x[0], x[1])
    np.testing.assert_array_equal(x[0, :20], x[2, :20])
    moved = x[2, 20] - x[0, 20]
    assert moved == pytest.approx(0.01) if neuron == DEFAULT_NEURON else moved > 0


@pytest.mark.parametrize("neuron", shipped.names())
@pytest.mark.parametrize("N", [1, 3])
def test_many_small_populations_step_as_each_does_alone(neuron, N):
    """Forty lone neurons have a kernel of their own, and an odd N leaves normals over."""
    whole = free(ensemble("network", range(40), neuron=neuron, N=N, sigma=0.01, c=0.1), 300, 3)
    alone = ensemble("network", [37], neuron=neuron, N=N, sigma=0.01, c=0.1)
    pieces = np.concatenate([free(alone, steps, 3) for steps in (1, 7, 130, 162)], axis=2)
    np.testing.assert_array_equal(pieces[:, 0], whole[:, 37])


@every_model
@both_layouts
def test_a_round_number_of_members_changes_nothing(model, N):
    round_, odd = (free(ensemble(model, range(count), N=N), 5, 3) for count in (256, 257))
    np.testing.assert_array_equal(round_, odd[:, :256])


@every_model
def test_without_noise_every_model_is_the_single_neuron_even_in_chaos(model):
    x = free(ensemble(model, sigma=0), 5000)[0, 0]
    np.testing.assert_array_equal(x, free(ensemble("network", sigma=0, N=1), 5000)[0, 0])
    exact = slow.network(
        map_parameters(circuit_of(sigma=0, N=3)), 0.3, 0.0, np.zeros(60), np.zeros((60, 3))
    )
    np.testing.assert_allclose(x[:60], exact[0], atol=1e-10)


@every_model
def test_rest_is_a_fixed_point(model):
    rest = population(J=0.02).rest_state()
    x = free(ensemble(model, start=rest, J=0.02, sigma=0), 500)
    np.testing.assert_allclose(x, rest[0], atol=1e-14)


@pytest.mark.parametrize("model", ["network", "mixture"])
@pytest.mark.parametrize("N", [1, 10, 1000])
def test_noise_on_the_mean_falls_as_root_n(model, N):
    x = free(ensemble(model, range(2000), N=N, sigma=0.01), 1)
    assert x.std() == pytest.approx(0.01 / np.sqrt(N), rel=5 / np.sqrt(2 * 2000))


def one_step(model, state, **settings):
    """Return a closure's state one step after it has the five moments in `state`."""
    member = ensemble(model, **settings)
    member.state[0, :5] = state
    free(member, 1)
    return member.state[0]


# The moments (m, m_y, S, S_y, U) and settings at which the published variance turns negative.
EXAMPLE = (0.43, 0.02, 2e-3, 1e-5, 5e-5), dict(J=0.06, beta=0.2, sigma=0.01, c=0.7)


@kernel
def unfloored(p, state, out):
    """Put the published closure's next variance of x in `out[0]`, even if it is negative."""
    P, g = moment_equations.gaussian_tail(p.d, state[0], state[2])
    out[0] = moment_equations.step_moments(p, False, state, p.c * state[0], P, g)[2] + p.sigma**2


def test_one_step_of_each_closure():
    state, settings = EXAMPLE
    m, _, S, _, U = one_step("gaussian", state, **settings)[:5]
    assert (m, S, U) == pytest.approx((0.42503091540, 5.9409243799e-3, -8.2532958110e-5), rel=1e-9)
    m, _, S, _, U, floored = one_step("meanfield", state, **settings)[:6]
    assert (m, S, U, floored) == pytest.approx((0.42503091540, 0, -1.8158451743e-6, 1), rel=1e-9)
    out = np.empty(1)
    unfloored(map_parameters(circuit_of(**settings)), state, out)
    assert out[0] == pytest.approx(-3.0667453280e-3, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_gaussian_is_quadrature_over_a_gaussian_distribution(seed):
    draw = np.random.default_rng(seed).uniform
    m, my, sx, sy, rho = (
        draw(0.1, 0.7),
        draw(-0.1, 0.1),
        draw(0.02, 0.2),
        draw(0, 0.02),
        draw(-1, 1),
    )
    settings = dict(c=draw(0, 1.5), beta=draw(0, 0.5), sigma=draw(0, 0.05))
    p = map_parameters(circuit_of(**settings))

    def moments(z):
        x = m + sx * z
        y = my + sy * (rho * z + np.sqrt(1 - rho**2) * np.array([-1, 1]))  # Exact for squares.
        u = x + x * (x - p.a) * (1 - x) - p.beta * (x >= p.d) - y + p.c * (m - x)
        v = y + p.epsilon * (x - p.J)
        return (
            np.mean([u, v, u * u, v * v, u * v], axis=1) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        )

    u, v, uu, vv, uv = integrate.quad_vec(moments, -25, 25, 1e-14, 1e-13, points=[(p.d - m) / sx])[
        0
    ]
    stepped = one_step("gaussian", (m, my, sx**2, sy**2, rho * sx * sy), **settings)[:5]
    expected = u, v, uu - u * u + p.sigma**2, vv - v * v, uv - u * v
    np.testing.assert_allclose(stepped, expected, atol=1e-11)


@pytest.mark.parametrize("model", ["meanfield", "gaussian"])
def test_jacobians_match_finite_differences(model):
    state, settings = np.array([0.40, 0.02, 2e-3, 1e-5, 5e-5]), dict(beta=0.05, sigma=0.05, c=0.7)
    jacobian = (
        models.MODELS[model].linearise(circuit_of(**settings)).orbit(state.copy(), 1).jacobians
    )
    for k, h in enumerate(1e-7 * np.eye(5)):
        ahead, behind = (one_step(model, state + s * h, **settings)[:5] for s in (1, -1))
        np.testing.assert_allclose(jacobian[0, :, k], (ahead - behind) / 2e-7, atol=1e-6)


def test_a_batch_refuses_to_give_one_value_for_a_setting_that_varies():
    protocol = protocol_of("rates", J=0.06, sigma=[0.01, 0.02], N=1, trials=1, steps=100)
    (batch,) = make_batches(protocol, models.NETWORK)
    with pytest.raises(TypeError, match="sigma varies within this batch"):
        batch["sigma"]
    assert list(batch.values("sigma")) == [0.01, 0.02]
    assert batch["J"] == 0.06


class StillEngine(Engine):
    """An engine whose X stays at 0."""

    def state_size(self, circuit):
        return 1

    def initialise(self, circuit, state, starts):
        pass

    def advance(self, circuit, request):
        request.out[:] = 0


class StillModel(Model):
    """A model that declares only what it must, and whose X never moves."""

    name = "still"
    about = "X stays at 0"

    def prepare(self, circuit):
        return StillEngine(), circuit

    def step_cost(self, circuit):
        return 1

    def state_bytes(self, circuit):
        return 8


def test_a_new_model_is_itself_run_and_judged_even_without_noise(monkeypatch):
    """Only a model that declares itself exact for identical neurons may run as the network."""
    monkeypatch.setitem(models.MODELS, "still", StillModel())
    settings = dict(regime="spiking", sigma=0, trials=2, steps=3000)
    result = stimlab.run("rates", models="network,still", **settings)
    network, still = result.data.rows()
    assert network["rate"] > 0
    assert (still["rate"], still["status"]) == (0, "no-oscillation")
    assert list(result.summary.where(model="still")["agreement"]) == ["differ"]
