"""Curves whose landmarks are known by construction or from a publication, with the faults of real recordings."""

import numpy as np
import pytest

import uqengine as uq
from cases import SCANS
from uqengine.mechanics.materials.scaling import proof_stress

MEASURED = SCANS.parent / "measured"
needs_curves = pytest.mark.skipif(not MEASURED.exists(), reason="the measured curves are absent")
YOUNG, PROOF = 70e3, 250.0


def bar(rows=1500):
    """At a constant strain rate, with a proof stress of 250 and a final stress of 340."""
    stress = np.linspace(0, 340, 5000)
    strain = stress / YOUNG + 0.002 * (stress / PROOF) ** 12
    steady = np.linspace(0, strain[-1], rows)
    return steady, np.interp(steady, strain, stress)


@pytest.fixture
def saved(tmp_path):
    def saved(strain, stress, header="Strain (mm/mm),Stress (MPa)"):
        np.savetxt(tmp_path / "test.csv", np.c_[strain, stress], "%.8g", ",", header=header, comments="")
        return tmp_path / "test.csv"

    return saved


def with_toe(strain, stress):
    return strain + 0.004 * (1 - np.exp(-stress / 12)) + 0.01, stress


def with_slack(strain, stress):
    return np.r_[np.linspace(-0.5, 0, 400, endpoint=False), strain], np.r_[np.zeros(400), stress]


def with_preload(strain, stress):
    return strain[stress > 60] - strain[stress > 60][0], stress[stress > 60]


def with_spikes(strain, stress):
    strain, stress = strain.copy(), stress.copy()
    stress[[20, 700, 701, 1400]] = 900, 9999, 9999, 0
    strain[[30, 500, 900]] = 0.02, -1, 5
    return strain, stress


def with_dropouts(strain, stress):
    lost = np.isin(np.arange(len(strain)), [400, 401, 402, 1000])
    return np.where(lost, 0, strain), np.where(lost, 0, stress)


def with_loops(strain, stress):
    for row, lag in ((900, 3e-4), (300, 3e-4), (40, 0)):
        down = np.linspace(stress[row], 10, 30)
        # Reloading lags, so that it passes the old strain below the old stress.
        loop = np.r_[strain[row] + (down - down[0]) / YOUNG, strain[row] + np.full(30, lag)]
        loop[30:] += (down[::-1] - down[0]) / YOUNG
        rest = strain > loop[-1]
        strain, stress = np.r_[strain[:row], loop, strain[rest]], np.r_[stress[:row], down, down[::-1], stress[rest]]
    return strain, stress


def with_a_break(strain, stress):
    return np.r_[strain, strain[-1] + np.linspace(1e-4, 0.01, 40)], np.r_[stress, np.zeros(40)]


def with_rows_going_back(strain, stress):
    order = np.r_[0:600, 560:1500]
    return strain[order], stress[order]


def with_coarse_strain(strain, stress):
    return strain.round(4), stress


def negative(strain, stress):
    return -strain, -stress


def counting_down(strain, stress):
    return 3 - strain, stress


FAULTS = [with_toe, with_slack, with_preload, with_spikes, with_dropouts, with_loops, with_a_break]
FAULTS += [with_rows_going_back, with_coarse_strain, negative, counting_down]


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_a_fault_leaves_the_curve_alone(fault, noise, saved):
    strain, stress = fault(*bar())
    rng = np.random.default_rng(1)
    path = saved(strain + noise * rng.normal(0, 5e-6, len(strain)), stress + noise * rng.normal(0, 0.5, len(stress)))
    test = uq.read_test(path)
    assert (test.yield_strength, test.peak_stress) == pytest.approx((PROOF, 340), rel=0.006)
    assert test.slope == pytest.approx(YOUNG, rel=0.03)
    np.testing.assert_allclose(test.stress, np.interp(test.strain, *bar()), atol=7)
    assert test.strain[-1] == pytest.approx(bar()[0][-1], rel=0.01)
    assert (np.diff(test.strain) > 0).all()
    assert test.mode == ("compression" if fault is negative else None)
    solid = uq.Measured(path=path, young=YOUNG, poisson=0.3, mode="tension" if test.mode is None else None)
    assert proof_stress(solid) == pytest.approx(PROOF * (0.994 if test.mode else 1.007), rel=0.01)


@pytest.mark.parametrize(
    "reading",
    [
        lambda strain: 0 * strain - 0.13,
        lambda strain: 0 * strain + 0.5,
        lambda strain: 0 * strain + strain[0],
        lambda strain: strain - strain[0],
        lambda strain: np.nan * strain,
    ],
    ids=["falls", "saturates", "freezes", "restarts", "missing"],
)
def test_the_curve_ends_where_the_extensometer_is_taken_off(reading, saved):
    strain, stress = bar()
    strain[400:] = reading(strain[400:])
    with pytest.warns(uq.ResultWarning, match="extensometer is removed"):
        test = uq.read_test(saved(strain + np.random.default_rng(0).normal(0, 3e-6, 1500), stress))
    assert (test.yield_strength, test.peak_stress) == pytest.approx((PROOF, 340), rel=0.003)
    assert (test.strain[-1], test.stress[-1]) == pytest.approx((strain[399], stress[399]), rel=0.005)


def test_a_crushed_lattice_keeps_its_plateau_and_its_first_peak(saved):
    """Its densification is both steeper and higher than its elastic part."""
    strain = np.linspace(0, 0.8, 4000)
    corners = [(0, 0), (0.01, 0.3), (0.03, 20), (0.05, 24), (0.1, 12), (0.2, 26), (0.3, 15), (0.7, 30), (0.8, 400)]
    stress = np.interp(strain, *np.transpose(corners))
    test = uq.read_test(saved(strain, stress + np.random.default_rng(0).normal(0, 0.05, 4000)))
    assert (test.slope, test.peak_stress, test.yield_strength) == pytest.approx((985, 24, 20.5), rel=0.015)
    assert (test.strain[-1], test.stress[-1]) == pytest.approx((0.79, 400), rel=0.002)


def test_a_brittle_bar_has_no_yield_strength(saved):
    test = uq.read_test(saved(*with_a_break(np.linspace(0, 0.004, 200), np.linspace(0, 280, 200))))
    assert np.isnan(test.yield_strength)
    assert (test.peak_stress, test.slope, test.strain[-1]) == pytest.approx((280, YOUNG, 0.004))


def test_the_upper_yield_point_is_not_the_tensile_strength(saved):
    path = saved([0, 0.002, 0.003, 0.02, 0.2, 0.25], [0, 400, 360, 360, 500, 450])
    assert uq.read_test(path, mode="tension").peak_stress == 500


def compressed(young=110e3):
    """A cylinder of constant volume whose true stress is 1500 - 400 exp(-20 p) at the plastic strain p."""
    plastic = np.r_[np.zeros(50), np.linspace(0, 0.25, 500)[1:]]
    stress = np.r_[np.linspace(0, 1100, 50), 1500 - 400 * np.exp(-20 * plastic[50:])]
    height = np.exp(-plastic - stress / young)
    return 1 - height, stress / height


@pytest.mark.parametrize(
    ("sign", "header", "options"),
    [(-1, "Strain,Stress", {}), (1, "Compressive strain,Compressive stress", {}), (1, "", {"mode": "compression"})],
)
@pytest.mark.parametrize("machine", [0, 1 / 30e3])
def test_compression_gives_the_true_flow_curve(sign, header, options, machine, saved):
    strain, stress = compressed()
    path = saved(sign * (strain + machine * stress), sign * stress, header)
    solid = uq.Measured(path=path, young=110e3, poisson=0.3, crosshead=bool(machine), **options).as_j2()
    plastic, flow = np.transpose(solid.hardening)
    np.testing.assert_allclose(flow, 1500 - 400 * np.exp(-20 * plastic), rtol=0.005)
    assert (solid.young, plastic[-1]) == pytest.approx((110e3, 0.25), rel=0.01)


def test_unstated_compression_and_a_soft_machine_are_pointed_out(saved):
    strain, stress = compressed()
    with pytest.warns(uq.ResultWarning, match="as a compression test does"):
        uq.Measured(path=saved(strain, stress), young=110e3, poisson=0.3)
    with pytest.raises(uq.InputError, match="crosshead = true"):
        uq.Measured(path=saved(strain + stress / 30e3, stress), young=110e3, poisson=0.3, mode="compression")
    with pytest.warns(uq.ResultWarning, match="suggest compression"):
        uq.read_test(saved(-strain, -stress), mode="tension")


def test_true_compression_becomes_engineering(saved):
    strain, stress = compressed()
    test = uq.read_test(saved(np.log1p(-strain), -stress * (1 - strain), "True strain,True stress"))
    assert (test.strain[-1], test.peak_stress) == pytest.approx((strain[-1], stress[-1]), rel=1e-4)


@needs_curves
@pytest.mark.parametrize(
    ("name", "yields", "peaks"),
    [
        ("Ti_H1", (60.0, 61.1, 59.0), (86.3, 87.8, 86.8)),
        ("Ti_H2", (117.6, 129.3, 112.5), (165.2, 163.7, 164.4)),
        ("Ti_solid", (1180, 1176, 1189), None),
        ("Zn_solid", (80.7, 81.3, 80.2), None),
    ],
)
def test_real_curves_give_the_published_strengths(name, yields, peaks):
    """Peng et al., Nature Communications 14, 6630 (2023)."""
    tests = [uq.read_test(MEASURED / f"{name}_{number}.csv") for number in (1, 2, 3)]
    assert [test.yield_strength for test in tests] == pytest.approx(yields, rel=0.025)
    if peaks:
        assert [test.peak_stress for test in tests] == pytest.approx(peaks, abs=0.06)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda strain, stress: (strain - 4e-4 * (stress > 120), stress), "gauge slips"),
        (lambda strain, stress: (strain + 4e-4 * (stress > 120), stress), "gauge slips"),
        (lambda strain, stress: np.add(with_slack(strain, stress), [[0], [30]]), "not zeroed"),
        (lambda strain, stress: (strain[::150], stress[::150] * (1 + 3 * (np.arange(10) == 6))), "if it is a spike"),
    ],
)
def test_a_fault_that_cannot_be_removed_warns(fault, words, saved):
    with pytest.warns(uq.ResultWarning, match=words):
        uq.read_test(saved(*fault(*bar())))
