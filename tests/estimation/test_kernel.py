"""The compiled mathematics, against scipy and plain loops."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.scenarios import PLAIN, STALLS, after, stalled
from tests.support.paths import ROOT
from thetastream import Definition, Estimator
from thetastream.estimation.kernel.entry import distribution_at
from thetastream.estimation.model import Model
from thetastream.simulation.systems import PAPER, PAPER_START, PAPER_STEP, VARIANTS

LAWS = {
    "gaussian": ({"kind": "gaussian"}, stats.norm()),
    "laplace": ({"kind": "laplace"}, stats.laplace()),
    "logistic": ({"kind": "logistic"}, stats.logistic()),
    "cauchy": ({"kind": "student_t", "df": 1}, stats.cauchy()),
    "student 4.5": ({"kind": "student_t", "df": 4.5}, stats.t(4.5)),
    "student 500": ({"kind": "student_t", "df": 500}, stats.t(500)),
}
UNIFORM = {"kind": "uniform", "dither_scale": 0.2}
NOISES = [*(noise for noise, _ in LAWS.values()), UNIFORM]
STEPS = [
    {"rule": "newton"},
    {"rule": "constant", "beta": 10, "k0": 20},
    {"rule": "adaptive"},
    {"rule": "normalized", "beta": 20},
]


def law(noise, x):
    return distribution_at(Definition(dimension=1, noise=noise), x)


@pytest.mark.parametrize(("noise", "reference"), LAWS.values(), ids=LAWS)
def test_laws_equal_scipys_far_into_the_tails(noise, reference):
    points = np.concatenate([np.linspace(-35, 35, 141), [-1e-9, 0.0123, -3.21]])
    found = np.array([law(noise, x) for x in points])
    assert found[:, 0] == pytest.approx(reference.cdf(points), rel=1e-10, abs=0)
    assert found[:, 1] == pytest.approx(reference.pdf(points), rel=1e-10, abs=0)


@pytest.mark.parametrize("x", [-3, -1.3, -1, -0.2, 0, 0.9, 1.5])
def test_dithered_uniform_equals_the_convolution(x):
    blur = stats.norm(scale=0.2)
    expected = [
        integrate.quad(lambda u, f=f: f(x - u) / 2, -1, 1, epsabs=0)[0]
        for f in (blur.cdf, blur.pdf)
    ]
    assert law(UNIFORM, x) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("step", [PAPER_STEP, {"rule": "normalized", "beta": 60}])
@pytest.mark.parametrize("system", [PAPER, VARIANTS["three thresholds"]], ids=lambda s: s.name)
def test_scalar_rules_equal_a_plain_loop(system, step):
    sample, start = system.sample(2000, 0), [*PAPER_START, 0.0][: len(system.theta)]
    theta, energy, cdf = np.array(start), 0.0, stats.norm(scale=system.noise.scale).cdf
    for k, (phi, s) in enumerate(zip(sample.phi, sample.s, strict=True), 21):
        energy += phi @ phi
        rho = step["beta"] / (k if step["rule"] == "constant" else 1 + energy)
        theta = theta + rho * phi * (cdf(np.array(system.thresholds) - phi @ theta).sum() - s)
    estimator = Estimator(system.definition(step=step, theta0=start))
    estimator.update(sample.phi, sample.s)
    assert estimator.theta == pytest.approx(theta, abs=1e-9)


def correlated_rows(count):
    sample = PLAIN.sample(count, 0)
    noise = np.repeat(np.random.default_rng(1).standard_normal(count // 10), 10)
    return sample._replace(s=(sample.phi @ PLAIN.theta + noise <= 0.2) * 1.0).rows


@pytest.mark.parametrize("memory", [None, 300, 20_000])
@pytest.mark.parametrize("step", STEPS, ids=lambda step: step["rule"])
@pytest.mark.parametrize("correlated", [False, True])
def test_state_does_not_depend_on_batching_or_on_being_exported(step, memory, correlated):
    model, count = Model(PLAIN.definition(step=step, memory=memory)), 100_000
    rows = correlated_rows(count) if correlated else PLAIN.sample(count, 0).rows
    cuts = np.unique(np.random.default_rng(2).geometric(1e-4, 20).cumsum() % count)
    state = model.start()
    for part in np.split(rows, [1, 2, 3, *cuts]):
        state, _ = model.advance(state, part)
        state = model.restore(json.loads(json.dumps(model.export(state))))
    assert model.export(state) == model.export(after(model, rows))


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step["rule"])
@pytest.mark.parametrize("noise", NOISES, ids=str)
def test_outliers_far_in_the_tails_leave_a_sound_state(noise, step):
    model, rows = Model(PLAIN.definition(noise=noise, step=step)), PLAIN.sample(600, 0).rows
    rows[[100, 200, 300, 400], 1] = 1e3, -1e6, 1e12, -1e30
    rows[[100, 200, 300, 400], 3] = 1, 0, 1, 0
    state = after(model, rows)
    model.restore(model.export(state))
    assert np.isfinite(model.estimate(state.live).theta).all()


def rewrites_of_kept(model, state, rows):
    count = 0
    for row in rows:
        before, (state, _) = state, model.advance(state, row[None])
        count += state.kept is not before.kept
    return count


def test_steady_streams_seldom_rewrite_the_kept_observations():
    model = Model(PLAIN.definition())
    for rows in (PLAIN.sample(602_000, 0).rows, correlated_rows(602_000)):
        assert rewrites_of_kept(model, after(model, rows[:600_000]), rows[600_000:]) <= 2


@pytest.mark.parametrize("stuck", [False, True])
@pytest.mark.parametrize("stall", STALLS)
def test_a_full_set_of_alike_rows_shrinks_by_a_third(stall, stuck):
    """Or else every further row would pay for a refit."""
    model, rows = Model(PLAIN.definition()), stalled(stall, 3000, 0)
    rows[:, 3] = 1 if stuck else rows[:, 3]
    state, sizes = model.start(), []
    for row in rows:
        state, _ = model.advance(state, row[None])
        sizes.append(len(state.kept))
    changes = np.diff(sizes)
    assert (changes <= 0).sum() < 25
    assert changes[changes <= 0].max() < -0.3 * max(sizes)


def test_a_damaged_cache_is_compiled_afresh_and_gives_the_same_bits(tmp_path):
    """Compiled for a plain processor, without the vector instructions of this one."""
    script = """if True:
        from thetastream import Definition
        from thetastream.estimation.kernel.entry import distribution_at
        print(distribution_at(Definition(dimension=1), -1.2345))
    """
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
        assert printed.strip() == str(law({}, -1.2345))
        cached = list(tmp_path.rglob("*.nbc"))
        assert cached
        cached[0].write_bytes(b"damaged")


PLAIN_PYTHON = """if True:
    import json, sys
    from benchmarks.scenarios import PLAIN, after
    from thetastream.estimation.model import Model
    rows = PLAIN.sample(470, 0).rows
    rows[300, 1] = -999
    found = []
    for settings in json.loads(sys.argv[1]):
        model = Model(PLAIN.definition(**settings))
        state = after(model, rows[: 70 if settings else None])
        found.append([model.export(state), model.estimate(state.live).model_dump()])
    print(json.dumps(found))
"""


def test_as_plain_python_it_gives_the_same_bits():
    settings = [{}, {"memory": 20, "noise": UNIFORM}, {"noise": {"scale": "estimate"}}]
    command = [sys.executable, "-c", PLAIN_PYTHON, json.dumps([*settings, {"step": STEPS[2]}])]
    plain, compiled = (
        subprocess.check_output(command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": flag})
        for flag in "10"
    )
    assert json.loads(plain)[0][0]["scatters"]
    assert json.loads(plain) == json.loads(compiled)


def test_a_terminal_is_told_of_a_compilation_once(tmp_path):
    script = """if True:
        from thetastream.estimation.kernel.entry import noise_law
        noise_law()
    """
    said = []
    for _ in range(2):
        screen, terminal = os.openpty()
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", script], env=variables, stderr=terminal, check=True)
        os.write(terminal, b"END")
        said.append(b"")
        while not said[-1].endswith(b"END"):
            said[-1] += os.read(screen, 1000)
    assert b"Compiling the numerical kernel" in said[0]
    assert said[1] == b"END"
