import numpy as np
import pytest
from support import DETECTORS, FULL_RULE, noise_of, q_function, reference, system_of

import cdmagfa
from cdmagfa.commands.jobs import gfa as gfa_jobs
from cdmagfa.prediction import gfa as solver
from cdmagfa.prediction.density_evolution import density_evolution

LINEAR = {"name": "linear-pic", "transfer": "linear"}


def solve(detector, beta, ebn0_db, **settings):
    theory = {"method": "gfa"} | settings.pop("theory", {})
    return cdmagfa.theory(
        detector=detector, beta=beta, ebn0_db=ebn0_db, theory=theory, jobs=1, **settings
    )


@pytest.mark.parametrize(
    ("point", "rows"), reference("theory", "detector", "beta", "ebn0_db").items()
)
def test_matches_the_reference(point, rows):
    result = solve(*point)
    expected, error = (np.array([row[key] for row in rows]) for key in ("ber", "ber_se"))
    assert np.all(
        np.abs(result.ber - expected) <= 4 * np.hypot(result.ber_se, error) + 0.002 * expected
    )
    assert np.all(result.ber_se <= 0.01 * result.ber)


def test_one_percent_at_14_db():
    result = solve("soft-pic", 0.5, 14)
    assert np.all(result.ber_se <= 0.01 * result.ber)
    assert abs(result.ber[-1] - q_function(noise_of(14) ** -0.5)) < 4 * result.ber_se[-1]


@pytest.mark.parametrize(
    ("detector", "beta", "ebn0_db", "stages", "sigma2"),
    [
        ("hard-pic", 0.5, 8, 200, "matched"),
        ("soft-pic", 0.2, 4, 30, "matched"),
        ("bp", 1.2, 6, 30, 0.2),
    ],
)
def test_the_long_time_limit_is_the_stationary_state(detector, beta, ebn0_db, stages, sigma2):
    result = solve(detector, beta, ebn0_db, stages=stages, sigma2=sigma2)
    state = cdmagfa.stationary(detector=detector, beta=beta, ebn0_db=ebn0_db, sigma2=sigma2)
    assert np.all(np.abs(result.ber[-10:] - state.ber[0]) < 4 * result.ber_se[-10:])
    assert result.overlap[-1] == pytest.approx(state.m[0], abs=1e-3)


def test_a_state_that_fails_the_period_two_test_is_not_reached():
    result = solve("soft-pic", 0.4, 2, stages=30)
    state = cdmagfa.stationary(detector="soft-pic", beta=0.4, ebn0_db=2)
    assert np.all(result.ber[10:] - state.ber[0] > 10 * result.ber_se[10:])
    assert result.ber[30] > result.ber[20] > result.ber[10]


def test_error_bars_cover_the_exact_value(monkeypatch):
    # Smaller replicates than the product's only make the bias, and so this test, harsher.
    monkeypatch.setattr(gfa_jobs, "_FIRST_SIZE", 1 << 11)
    exact = [stage.ber for stage in density_evolution(system_of("soft-orc-pic", 0.5, 8), 5)]
    runs = [
        solve("soft-orc-pic", 0.5, 8, stages=5, seed=seed, theory={"tolerance": 0.1})
        for seed in range(100)
    ]
    covered = [np.abs(run.ber - exact)[1:] < 1.96 * run.ber_se[1:] for run in runs]
    assert 0.91 < np.mean(covered) < 0.98


@pytest.mark.parametrize("detector", ["hard-orc-pic", "bp"])
def test_deep_fades_keep_the_tolerance(detector):
    result = solve(
        detector,
        0.5,
        30,
        stages=5,
        users={"amplitude": "rayleigh"},
        theory={"method": ["gfa", "de"]},
    )
    sampled, exact = result.select(method="gfa"), result.select(method="de")
    assert np.all(sampled.ber_se <= 0.01 * sampled.ber)
    assert np.all(np.abs(sampled.ber - exact.ber) < 4 * sampled.ber_se)


USERS = [
    {"amplitude": "rayleigh", "p_plus": 0.7},
    {"amplitude": {"rician": 4}, "p_plus": 0.2, "known": False},
    {"amplitude": {"values": [0, 1, 2], "weights": [1, 6, 3]}, "p_plus": 0.4},
    {"amplitude": {"lognormal_db": 5}},
]


RULES = [*DETECTORS, FULL_RULE, FULL_RULE | {"transfer": "clip"}]


@pytest.mark.parametrize(
    ("detector", "users"),
    [(rule, users) for at, rule in enumerate(RULES) for users in USERS[at % 2 :: 2]],
)
def test_theory_matches_simulation_for_every_kind_of_user(detector, users):
    result = cdmagfa.compare(
        detector=detector,
        beta=0.5,
        ebn0_db=7,
        stages=4,
        sigma2=0.15,
        users=users,
        jobs=1,
        simulation={"chips": 20_000, "trials": 40, "spreading": "gaussian"},
    )
    exact = detector in ("hard-orc-pic", "soft-orc-pic", "bp")
    assert np.abs((result if exact else result.select(method="gfa")).z).max() < 4
    overlaps = result.tables["theory"].select(method="gfa").overlap
    np.testing.assert_allclose(result.tables["simulate"].overlap, overlaps, atol=0.015)


def test_a_full_rule_under_fading_matches_binary_chips():
    result = cdmagfa.compare(
        detector=FULL_RULE, beta=0.6, ebn0_db=10, stages=5, users=USERS[0], jobs=1
    )
    assert np.abs(result.select(method="gfa").z).max() < 4


def test_a_silent_first_stage_decides_plus_one():
    rule = {"transfer": "sign", "matched_gain": [0, 1]}
    settings = {"chips": 4000, "trials": 40}
    result = cdmagfa.compare(
        detector=rule,
        beta=0.2,
        ebn0_db=6,
        stages=2,
        users={"p_plus": 0.8, "known": False},
        simulation=settings,
    )
    assert result.ber_theory[0] == pytest.approx(0.2, abs=1e-4)
    assert np.abs(result.select(method="gfa").z).max() < 4


def test_soft_pic_as_a_generic_rule_gives_the_same_numbers():
    rule = {"name": "mine", "transfer": "tanh", "cancellation": 1, "self_feedback": -1}
    result = cdmagfa.compare(
        detector=["soft-pic", rule],
        beta=0.6,
        ebn0_db=6,
        stages=3,
        simulation={"chips": 500},
        jobs=1,
    )
    for column in ("ber_simulation", "ber_theory"):
        np.testing.assert_array_equal(
            result.select(detector="mine")[column], result.select(detector="soft-pic")[column]
        )


def test_linear_pic_reaches_the_decorrelator_below_the_critical_load():
    result = cdmagfa.compare(
        detector=LINEAR,
        beta=0.14,
        ebn0_db=4,
        stages=50,
        theory={"method": "gfa"},
        simulation={"trials": 40},
        jobs=1,
    )
    assert (
        abs(result.ber_theory[-1] - q_function((0.86 / noise_of(4)) ** 0.5))
        < 4 * result.ber_theory_se[-1]
    )
    assert abs(result.z[-1]) < 4


def test_linear_pic_diverges_just_above_it():
    def growth(beta):
        system = system_of(LINEAR, beta, 4)
        sample = solver.draw_sample(system, 100, 1 << 14, np.random.default_rng(1))
        power = [sample.weights @ stage.field.values**2 for stage in solver.solve(system, sample)]
        return power[100] / power[80]

    critical = (2**0.5 - 1) ** 2
    assert growth(critical - 0.015) == pytest.approx(1, abs=1e-3)
    assert growth(critical + 0.025) > 2


def test_the_cap_stops_with_a_warning():
    with pytest.warns(UserWarning, match="cap of 524,288 samples"):
        result = solve(
            "soft-pic", 0.5, 8, stages=3, theory={"tolerance": 1e-5, "max_samples": 1 << 19}
        )
    assert result.converged.tolist() == [True, False, False, False]


def test_a_tighter_tolerance_samples_more():
    result = solve("soft-pic", 0.5, 8, stages=3, theory={"tolerance": 0.0015})
    assert result.samples[0] > 1 << 19
    assert np.all(result.ber_se <= 0.0015 * result.ber)


def test_later_rounds_stop_after_the_stages_that_need_them():
    result = solve("hard-pic", 0.55, 9, stages=10, theory={"tolerance": 0.005})
    assert np.all(result.ber_se <= 0.005 * result.ber)
    assert result.samples[0] == result.samples[4] > 2 * result.samples[-1]


def test_the_steep_stage_of_bp_meets_the_tolerance_at_once():
    result = solve("bp", 1.6, 13, stages=20, theory={"method": ["gfa", "de"]})
    sampled, exact = result.select(method="gfa"), result.select(method="de")
    assert np.all(sampled.ber_se <= 0.01 * sampled.ber)
    assert np.all(np.abs(sampled.ber - exact.ber) < 4 * sampled.ber_se)
    assert sampled.samples.max() <= 1 << 18


@pytest.mark.parametrize(
    ("detector", "beta", "correlation"), [("hard-pic", 0.15, 0), ("soft-pic", 0.02, 0.9)]
)
def test_one_percent_at_a_ber_of_1e_10_for_16_qam(detector, beta, correlation):
    result = solve(detector, beta, 17, stages=6, modulation="16-qam", correlation=correlation)
    alone = 0.75 * q_function((0.2 / (noise_of(17) / 2)) ** 0.5)
    assert np.all(result.ber_se <= 0.01 * result.ber)
    assert abs(result.ber[-1] - alone) < 4 * result.ber_se[-1] < 1e-11
    assert result.ser[-1] == pytest.approx(4 * result.ber[-1])


DAMPED = {"transfer": "clip", "matched_gain": [1, 0.5], "cancellation": [0, 0.5]}
DAMPED |= {"field_memory": [0, 0.5]}


@pytest.mark.parametrize(
    ("detector", "modulation", "users"),
    [
        *((detector, "16-qam", {"amplitude": "rayleigh"}) for detector in DETECTORS),
        (DAMPED, "16-qam", {"amplitude": {"rician": 50}, "known": False}),
        (DAMPED | {"transfer": "tanh", "signal_gain": 0.9}, "8-pam", USERS[2] | {"p_plus": 0.5}),
        (DAMPED | {"transfer": np.arctan}, "4-pam", {}),
        ("bp", "64-qam", USERS[3]),
    ],
)
def test_theory_matches_simulation_for_qam_with_correlation(detector, modulation, users):
    result = cdmagfa.compare(
        detector=detector,
        modulation=modulation,
        beta=0.2,
        ebn0_db=16,
        correlation=0.5,
        stages=3,
        users=users,
        jobs=1,
        simulation={"chips": 20_000, "trials": 40, "spreading": "gaussian"},
    )
    assert np.abs(result.z).max() < 4
    theory, simulation = result.tables["theory"], result.tables["simulate"]
    assert np.all(np.abs(simulation.ser / theory.ser - 1) < 4 * simulation.ber_se / simulation.ber)
    np.testing.assert_allclose(simulation.overlap, theory.overlap, atol=0.015)
