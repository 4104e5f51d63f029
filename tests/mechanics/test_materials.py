import json
import pickle

import numpy as np
import pytest

import uqengine as uq
from cases import STEEL, small_study
from uqengine.mechanics.materials.scaling import nominal, proof_stress, scaled
from uqengine.studies.planning.identity import differences

ELASTIC = {"young": 114e3, "poisson": 0.34}
TITANIUM = uq.Datasheet(**ELASTIC, yield_stress=880, tensile_strength=950, elongation=0.14)
ALLOY = uq.RambergOsgood(**ELASTIC, yield_stress=500, exponent=12)
VOCE = uq.Voce(**ELASTIC, yield_stress=400, saturation_stress=700, rate=15)
PLASTIC = np.append(np.zeros(20), np.geomspace(1e-5, 0.3, 150))
TRUE_STRESS = np.append(np.linspace(0, 800, 20), 1100 - 300 * np.exp(-20 * PLASTIC[20:]))
TRUE_STRAIN = PLASTIC + TRUE_STRESS / 114e3
STRAIN, STRESS = np.expm1(TRUE_STRAIN), TRUE_STRESS / np.exp(TRUE_STRAIN)


def true_curve(material):
    j2 = material.as_j2()
    plastic, stress = np.array([(0, 0), (0, j2.yield_stress), *j2.hardening]).T
    return plastic + stress / j2.young, stress


def check_table(material, strain, stress, within=0.005):
    """It follows this true curve up to necking, and ends there."""
    ours, neck = true_curve(material), np.argmax(stress / np.exp(strain))
    np.testing.assert_allclose(np.interp(strain[: neck + 1], *ours), stress[: neck + 1], rtol=within, atol=1e-9)
    assert ours[0][-1] == pytest.approx(strain[neck], rel=4 * within)


def saved(folder, header="strain,stress", columns=(STRAIN, STRESS), separator=",", mark=".", encoding="utf-8"):
    rows = [separator.join(f"{value:.8g}".replace(".", mark) for value in row) for row in zip(*columns, strict=True)]
    (path := folder / "test.csv").write_bytes("\r\n".join([header, *rows[:9], "", *rows[9:], ""]).encode(encoding))
    return path


@pytest.mark.parametrize(("exponent", "most"), [(3, 40), (5, 26), (12, 16), (50, 7)])
def test_ramberg_osgood_is_followed_to_necking_with_few_points(exponent, most):
    material, plastic = ALLOY.replace(exponent=exponent), np.geomspace(1e-14, 1, 20_000)
    stress = 500 * (plastic / 0.002) ** (1 / exponent)
    check_table(material, plastic + stress / 114e3, stress)
    assert proof_stress(material) == pytest.approx(500)
    assert len(material.as_j2().hardening) <= most


def test_voce_is_followed_to_necking():
    plastic = np.linspace(0, 1, 20_000)
    stress = 700 - 300 * np.exp(-15 * plastic)
    check_table(VOCE, plastic + stress / 114e3, stress)


@pytest.mark.parametrize(
    "numbers", [(880, 950, 0.14), (240, 400, 0.04), (200, 520, 0.5), (500, 500, 0.1), (1100, 1250, 0.014)]
)
def test_a_datasheet_gives_its_numbers_back(numbers):
    proof, strength, elongation = numbers
    material = TITANIUM.replace(yield_stress=proof, tensile_strength=strength, elongation=elongation)
    strain, stress = true_curve(material)
    permanent = np.expm1(strain[-1]) - strength / material.young
    assert (permanent, (stress / np.exp(strain)).max()) == pytest.approx((elongation, strength), rel=1e-3)
    bar = uq.deform(np.ones((2, 2, 2), int), {1: material}, uq.Uniaxial(strain=0.014, steps=70), device="cpu")
    assert bar.yield_strength == pytest.approx(proof, rel=3e-3)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"separator": ", "},
        {"header": "", "columns": (100 * STRAIN, STRESS), "separator": " ", "mark": ","},
        {"header": "Probe 7 µ\n\nDehnung;Spannung\n%;N/mm²", "columns": (100 * STRAIN, STRESS), "separator": ";"}
        | {"mark": ",", "encoding": "cp1252"},
        {"header": "σ (MPa)\tε", "columns": (STRESS, STRAIN), "separator": "\t", "encoding": "utf-16"},
        {"header": "Area,12.5\ntime,true strain,true stress", "columns": (range(170), TRUE_STRAIN, TRUE_STRESS)},
    ],
)
def test_a_measured_curve_is_read_as_spreadsheets_save_it(form, tmp_path):
    check_table(uq.Measured(path=saved(tmp_path, **form), **ELASTIC), TRUE_STRAIN, TRUE_STRESS)


def test_slack_and_noise_leave_the_proof_stress_alone(tmp_path):
    strain = np.linspace(0, 0.2, 4000)
    noisy = np.interp(strain, STRAIN, STRESS) + np.random.default_rng(0).normal(0, 2, 4000)
    found = uq.Measured(path=saved(tmp_path, columns=(strain + 0.001, noisy)), **ELASTIC)
    assert proof_stress(found) == pytest.approx(1100 - 300 * np.exp(-0.04), rel=0.005)
    assert len(found.as_j2().hardening) < 15


def test_a_soft_machine_and_a_yield_drop_warn(tmp_path):
    with pytest.warns(uq.ResultWarning, match="elastic slope is"):
        found = uq.Measured(path=saved(tmp_path, columns=(STRAIN + STRESS / 3e5, STRESS)), **ELASTIC)
    assert proof_stress(found) == pytest.approx(1100 - 300 * np.exp(-0.04), rel=0.01)
    with pytest.warns(uq.ResultWarning, match="falls before necking"):
        uq.Measured(path=saved(tmp_path, columns=([0, 0.004, 0.005, 0.02, 0.2], [0, 456, 400, 400, 600])), **ELASTIC)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ({"columns": (STRAIN, STRESS / 1000)}, "young's unit"),
        ({"header": "strain (%),stress"}, "young's unit"),
        ({"columns": (STRAIN[:20], STRESS[:20])}, "ends before 0.2 %"),
        ({"columns": (PLASTIC[19:], TRUE_STRESS[19:])}, "no elastic part"),
        ({"header": "a,b,c", "columns": (STRAIN, STRAIN, STRESS)}, "give columns"),
        ({"header": "strain,true stress"}, "only one of its two columns"),
        ({"header": "strain,stress\n0,0\n1e-9,#VALUE!"}, "line 3"),
        ({"columns": (STRAIN,)}, "no two columns"),
    ],
)
def test_a_file_that_cannot_be_right_is_refused(form, words, tmp_path):
    with pytest.raises(uq.InputError, match=words):
        uq.Measured(path=saved(tmp_path, **form), **ELASTIC)


@pytest.mark.parametrize(
    ("material", "change", "words"),
    [
        (TITANIUM, {"elongation": 14}, "write 14 % as 0.14"),
        (TITANIUM, {"young": 114}, "units mixed"),
        (TITANIUM, {"tensile_strength": 800}, "swapped"),
        (TITANIUM, {"elongation": 0.002}, "no plastic strain"),
        (ALLOY, {"exponent": 0.1}, "give 1/n"),
        (VOCE, {"saturation_stress": 300}, "not the rise"),
        (STEEL, {"density": 0}, "density"),
    ],
)
def test_implausible_numbers_are_refused(material, change, words):
    with pytest.raises(uq.InputError, match=words):
        material.replace(**change)


def test_scaling_keeps_the_shape_of_the_curve(tmp_path):
    measured = uq.Measured(path=saved(tmp_path), **ELASTIC)
    for material in (TITANIUM, ALLOY, VOCE, measured, STEEL, VOCE.as_j2()):
        target = {name: value * 1.1 for name, value in nominal(material).items()}
        assert nominal(changed := scaled(material, **target)) == pytest.approx(target)
        assert proof_stress(changed) == pytest.approx(1.1 * proof_stress(material))
        assert type(changed) is type(material)
    with pytest.raises(uq.InputError, match="has no yield_stress"):
        scaled(uq.Elastic(**ELASTIC), yield_stress=1)


def test_a_store_knows_a_curve_by_its_content(tmp_path):
    def study(folder, **form):
        folder.mkdir()
        return small_study(materials={1: {"kind": "measured", "path": saved(folder, **form), **ELASTIC}, 0: uq.Void()})

    first = study(tmp_path / "a")
    stored = {"study": first.model_dump_json(), "scan_checksums": []}
    assert differences(stored, study(tmp_path / "b", separator=";"), []) == []
    assert differences(stored, study(tmp_path / "c", columns=(STRAIN, STRESS * 1.01)), [])
    (tmp_path / "a" / "test.csv").unlink()
    table = json.loads(stored["study"])["materials"]["1"]
    assert uq.Measured(**table) == pickle.loads(pickle.dumps(first)).materials[1]


def test_a_store_from_before_densities_is_the_same_study():
    text = small_study().model_dump_json()
    assert differences({"study": text.replace('"density":null,', ""), "scan_checksums": []}, small_study(), []) == []
    assert '"density":null,' in text
    assert "density" not in repr(STEEL)


def test_a_plain_file_keeps_the_checksum_and_the_repr_that_older_stores_hold(tmp_path):
    """The checksum is the one that release 7cedc8a gives."""
    stress = np.linspace(0, 340, 300)
    rows = np.c_[100 * (stress / 70e3 + 0.002 * (stress / 250) ** 12 + 2e-4), stress + 0.3 * np.sin(np.arange(300))]
    np.savetxt(path := tmp_path / "bar.csv", rows, "%.4f", ",", header="Strain (%),Stress (MPa)")
    solid = uq.Measured(path=path, young=70e3, poisson=0.3, percent=True)
    checksum = "ad51fae568882e78d79133fab2966d1d3a4f1d51e11b8efaecabb6d27fc54090"
    assert repr(solid).startswith(
        f"Measured(young=70000.0, poisson=0.3, percent=True, path=TensileTest(path={str(path)!r}, "
        f"checksum={checksum!r}, reading=Reading(columns=None, percent=True, true_stress=None), table=((0.0, "
    )
    reading = {"columns": None, "percent": True, "true_stress": None}
    stored = {"path": "gone.csv", "checksum": checksum, "reading": reading, "table": solid.path.table}
    assert uq.Measured(young=70e3, poisson=0.3, **reading, path=stored).as_j2() == solid.as_j2()
