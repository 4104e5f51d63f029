"""The same bar, as different machines and people save it."""

import numpy as np
import openpyxl
import pytest

import uqengine as uq

YOUNG, PROOF, AREA, GAUGE = 70e3, 250.0, 20.0, 50.0


def bar(proof=PROOF):
    """A Ramberg-Osgood curve, whose 0.2 % proof stress is `proof` by construction."""
    stress = np.r_[np.linspace(0, 0.8, 40, endpoint=False), np.linspace(0.8, 1.3, 80)] * proof
    return stress / YOUNG + 0.002 * (stress / proof) ** 12, stress


STRAIN, STRESS = bar()
TIME, FORCE, TRAVEL = 0.5 * np.arange(len(STRAIN)), AREA * STRESS, GAUGE * STRAIN
CROSSHEAD = TRAVEL + FORCE / 2e4


def rows(*columns, separator=",", mark=".", cell="{}", before=""):
    lines = (
        before + separator.join(cell.format(f"{value:.7g}".replace(".", mark)) for value in row)
        for row in zip(*columns, strict=True)
    )
    return "\n".join(lines) + "\n"


def read(folder, text, encoding="utf-8", **options):
    (path := folder / "test.csv").write_bytes(text.encode(encoding))
    return uq.read_test(path, **options)


def check(test, proof=PROOF, slope=YOUNG):
    assert (test.yield_strength, test.peak_stress) == pytest.approx((proof, 1.3 * proof), rel=2e-3)
    assert test.slope == pytest.approx(slope, rel=5e-3)
    assert (np.diff(test.strain) > 0).all()
    assert test.strain[-1] == pytest.approx(1.3 * proof / slope + 0.002 * 1.3**12, rel=5e-3)


PLAIN = rows(100 * STRAIN, STRESS)
MTS_HEADER = "\nData Acquisition\t\t\tTime:\t{}\ts\nTime\tAxial Force\tAxial Strain\ns\tkN\tmm/mm\n"
LAYOUTS = {
    "dimensions above": "Gauge length,Area\n25,28.27\n\nStrain (%),Stress (MPa)\n" + PLAIN,
    "dimensions above and no titles": "Gauge length,Area\n25,28.27\n" + PLAIN,
    "dimensions below": "Strain (%),Stress (MPa)\n" + PLAIN + "\nGauge length,Area\n25,28.27\n",
    "results below": "Strain (%),Stress (MPa)\n" + PLAIN + "Maximum,325\nModulus,70000\n",
    "labelled results below": "n,Strain (%),Stress (MPa)\n" + rows(TIME, 100 * STRAIN, STRESS) + "Max,9,999\n",
    "results above": "Strain at break (%),Maximum stress (MPa)\n5,300\n6,310\n7,320\n\nStrain,Stress\n%,MPa\n" + PLAIN,
    "a remark in the data": "Strain (%),Stress (MPa)\n"
    + PLAIN.replace("\n", "\npaused\n", 50).replace("paused\n", "", 49),
    "logged is not true": "Logged strain (%),Logged stress (MPa)\n" + PLAIN,
    "both kinds": "True strain,True stress,Eng. strain,Eng. stress\n"
    + rows(np.log1p(STRAIN), STRESS * (1 + STRAIN), STRAIN, STRESS),
    "true, over three rows": "True,True\nstrain,stress\n-,MPa\n" + rows(np.log1p(STRAIN), STRESS * (1 + STRAIN)),
    "titles of two lines": '"Strain\n(%)","Stress\n(MPa)"\n' + PLAIN,
    "padded titles": "Strain (%)\0,Stress (MPa)\n" + PLAIN,
    "dimensions with units in their titles": "Gauge length L0 (mm),Area S0 (mm²)\n50,20\nExtension (mm),Load (kN)\n"
    + rows(TRAVEL, FORCE / 1e3),
    "dimensions below, without titles": "Strain (%),Stress (MPa)\n" + PLAIN + "25,28.27\n",
    "a nominal strain too": "Standard force,Nominal strain,Strain\nMPa,%,%\n" + rows(STRESS, CROSSHEAD, 100 * STRAIN),
    "microstrain": "Stress [N/mm²];Strain gauge [µm/m]\n" + rows(STRESS, 1e6 * STRAIN, separator=";"),
    "spaces": "# Time (s) Axial strain (%) Stress (MPa)\n" + rows(TIME, 100 * STRAIN, STRESS, separator="   "),
    "a column of text": "Step,Strain (%),Stress (MPa)\n" + rows(100 * STRAIN, STRESS, before="ramp,"),
    "names of variables": "time_s,strain_pct,stress_MPa\n" + rows(TIME, 100 * STRAIN, STRESS),
    "from the end": "Strain (%),Stress (MPa)\n" + rows(100 * STRAIN[::-1], STRESS[::-1]),
    "notes beside": "Strain (%),Force (N),,Area (mm²),20\n" + rows(100 * STRAIN, FORCE).replace("\n", ",,Rate,2\n", 1),
    "Bluehill 3": 'Specimen properties : Final area,"9.0",mm^2\nSpecimen properties : Area,"20.0",mm^2\n\n'
    "Time,Extension,Load,Strain 1\n(s),(mm),(N),(mm/mm)\n" + rows(TIME, CROSSHEAD, FORCE, STRAIN, cell='"{}"'),
    "Bluehill Universal": 'Results Table 1\n,Maximum Force,Tensile stress at Break\n,(kN),(MPa)\n"1","6.5","325"\n\n'
    "1,Time,Displacement,Force,Tensile strain (Displacement),Tensile strain (Strain 1),Strain 1,Tensile stress\n"
    ",(s),(mm),(kN),(%),(%),(mm/mm),(MPa)\n"
    + rows(TIME, CROSSHEAD, FORCE / 1e3, 2 * CROSSHEAD, 100 * STRAIN, STRAIN, STRESS, cell='"{}"', before=","),
    "Bluehill in inches": f"Width,(in),{10 / 25.4}\nThickness,(in),{2 / 25.4}\n\nLoad,Strain 1\n(lbf),(in/in)\n"
    + rows(FORCE / 4.4482216, STRAIN),
    "Bluehill in German": 'Probe : Durchmesser;"5,04627";mm\n\nZeit;Verfahrweg;Last;Dehnung 1\n(s);(mm);(N);(%)\n'
    + rows(TIME, CROSSHEAD, FORCE, 100 * STRAIN, separator=";", mark=",", cell='"{}"'),
    "testXpert in MPa": '"Probe 1";"Probe 1"\n"Dehnung";"Standardkraft"\n"%";"MPa"\n'
    + rows(100 * STRAIN, STRESS, separator=";", mark=","),
    "testXpert in mm": '"Messlänge Standardweg"\t50\t"mm"\n"Versuchslänge"\t120\t"mm"\n"Probendicke"\t2\t"mm"\n'
    '"Probenbreite"\t10\t"mm"\n"Prüfzeit"\t"Standardkraft"\t"Traversenweg absolut"\t"Standardweg"\t"Breitenänderung"\n'
    '"s"\t"N"\t"mm"\t"mm"\t"mm"\n' + rows(TIME, FORCE, 400 + CROSSHEAD, TRAVEL, -0.06 * TRAVEL, separator="\t"),
    "testXpert without separators": "Probendicke a0    2,00 mm\nProbenbreite b0   10,0 mm\nDehnung;Standardkraft\n%;N\n"
    + rows(100 * STRAIN, FORCE, separator=";", mark=","),
    "MTS 793": "MTS793|MPT|ENU|1|2|.|/|:|1|0|0|A\n\nOperator Information\nArea\t20\tmm^2\nOperator Information End\n"
    + "".join(
        MTS_HEADER.format(at) + rows(*(part[at : at + 17] for part in (TIME, FORCE / 1e3, STRAIN)), separator="\t")
        for at in range(0, len(TIME), 17)
    ),
    "MTS TestSuite": '"Width: 10 mm"\n"Thickness: 2 mm"\n"Gage length: 50 mm"\n\n'
    '"Crosshead ","Load ","Time ","Extensometer "\n"mm","N","sec","mm"\n' + rows(CROSSHEAD, FORCE, TIME, TRAVEL),
    "Trapezium": "Name,Thickness,Width,Gauge_Length\nSize Unit:,mm,mm,mm\n1 _ 1,2.0000,10.0000,50.0000\n\n"
    "Name,Max_Force,Max_Stress\nUnit,N,N/mm2\n1 _ 1,6500,325\n\n1 _ 1\nTime,Force,Stroke,Ext.1\nsec,N,mm,mm\n"
    + rows(TIME, FORCE, CROSSHEAD, TRAVEL),
    "A0 as an area": "A0 [mm²];20\nDehnung [%];Kraft [N]\n" + rows(100 * STRAIN, FORCE, separator=";"),
    "an area that is an energy": "Diameter,5.04627,mm\nArea,105.3,J\nStrain (%),Load (N)\n" + rows(100 * STRAIN, FORCE),
    "inches spelt out": f"Area,20,mm2\nLength,{GAUGE / 25.4},inches\nTravel (mm),Load (MN)\n"
    + rows(TRAVEL, FORCE / 1e6),
    "millinewtons": "Area,20,mm2\nStrain x100,Load (mN)\n" + rows(100 * STRAIN, FORCE * 1e3),
    "a power of ten": "Strain (×10⁻³),Stress (MPa)\n" + rows(1e3 * STRAIN, STRESS),
    "Umformgrad": "Umformgrad,Fließspannung\n" + rows(np.log1p(STRAIN), STRESS * (1 + STRAIN)),
    "columns worked out by hand": "Total strain,Elastic strain,Stress,Offset strain,Offset stress\n"
    + rows(STRAIN, STRESS / YOUNG, STRESS, STRAIN + 0.002, YOUNG * STRAIN),
    "a block to compress": "Compression\nLength,5\nWidth,4\nHeight,50\nTravel (mm),Force (N)\n" + rows(TRAVEL, FORCE),
    "a channel without a sensor": "Strain 1,Tensile strain,Stress\n"
    + rows(np.random.default_rng(0).normal(0, 1e-5, len(TIME)), STRAIN, STRESS),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_bar(name, tmp_path):
    check(read(tmp_path, LAYOUTS[name]))


def test_trapezium_in_japanese(tmp_path):
    text = "名前,厚さ,幅,標点距離\n単位,mm,mm,mm\nA,2,10,50\n\nA\n時間,試験力,ストローク\nsec,N,mm\n"
    check(test := read(tmp_path, text + rows(TIME, FORCE, TRAVEL), "cp932"))
    assert (test.crosshead, test.unit) == (True, "MPa")


def test_given_dimensions_outrank_stated_ones(tmp_path):
    text = "Area,7\nLength,3\nTravel (mm),Force (kN)\n" + rows(TRAVEL, FORCE / 1e3)
    check(read(tmp_path, text, area=AREA, length=GAUGE))
    with pytest.warns(uq.ResultWarning, match="area is not used"):
        check(read(tmp_path, "Strain (%),Stress (MPa)\n" + PLAIN, area=3))


def test_the_crosshead_is_read_on_request(tmp_path):
    test = read(tmp_path, LAYOUTS["Bluehill Universal"], crosshead=True)
    check(test, slope=1 / (1 / YOUNG + AREA / GAUGE / 2e4))
    assert test.crosshead
    assert not read(tmp_path, LAYOUTS["Bluehill Universal"]).crosshead


SECOND = bar(300)
FORCES = [
    f"Strain (%),Force (N)\n{rows(100 * STRAIN, FORCE)}",
    f"Strain (%),Force (N)\n{rows(100 * SECOND[0], 10 * SECOND[1])}",
]
ABREAST = "Strain (%),Force (N),Strain (%),Force (N)\n" + rows(100 * STRAIN, FORCE, 100 * SECOND[0], 10 * SECOND[1])
SEVERAL = {
    "a round and a flat one": f"Area,20\n{FORCES[0]}\nWidth,5\nThickness,2\n{FORCES[1]}",
    "with results in another order": f"No.,Area\n2,10\n1,20\n\nSpecimen 1\n{FORCES[0]}\nSpecimen 2\n{FORCES[1]}",
    "side by side, under their areas": "Area (mm2),20,Area (mm2),10\n" + ABREAST,
    "side by side, under a row of areas": "Area (mm2),20,,10\n\n" + ABREAST,
    "with a column of names": "Specimen,Strain,Stress\n"
    + rows(STRAIN, STRESS, before="A,")
    + rows(SECOND[0] + 0.06, SECOND[1], before="B,"),
    "with a clock that restarts": "Time,Strain,Stress\n"
    + rows(TIME, STRAIN, STRESS)
    + rows(TIME, SECOND[0] + 0.03, SECOND[1]),
    "one below the other": "A\nStrain,Stress\n" + rows(STRAIN, STRESS) + "\nB\nStrain,Stress\n" + rows(*SECOND),
    "without titles between": "Strain,Stress\n" + rows(STRAIN, STRESS) + rows(*SECOND),
    "with a column of numbers": "No.,Strain,Stress\n" + rows(STRAIN, STRESS, before="1,") + rows(*SECOND, before="2,"),
    "side by side": "A,,B,\nStrain,Stress,Strain,Stress\n"
    + rows(STRAIN, STRESS, *SECOND)
    + rows([SECOND[0][-1] + 1e-4], [390], before=",,"),
    "with areas of their own": "Name,Area\nUnit,mm2\nA,20\nB,10\nAverage,15\n\nA\nStrain,Force\n%,N\n"
    + rows(100 * STRAIN, FORCE)
    + "\nB\nStrain,Force\n%,N\n"
    + rows(100 * SECOND[0], 10 * SECOND[1]),
    "with areas below": "Strain,Force\n%,N\n"
    + rows(100 * STRAIN, FORCE)
    + "Area,20\nStrain,Force\n%,N\n"
    + rows(100 * SECOND[0], 10 * SECOND[1])
    + "Area,10\n",
}


@pytest.mark.parametrize("name", SEVERAL)
def test_one_of_several_specimens_must_be_chosen(name, tmp_path):
    with pytest.raises(uq.InputError, match="holds 2 specimens; give specimen"):
        read(tmp_path, SEVERAL[name])
    check(read(tmp_path, SEVERAL[name], specimen=1))
    check(read(tmp_path, SEVERAL[name], specimen="b" if "B" in SEVERAL[name] else 2), 300)
    with pytest.raises(uq.InputError, match="holds 2 specimens"):
        read(tmp_path, SEVERAL[name], specimen=3)


def test_a_specimen_never_gets_the_area_of_another(tmp_path):
    with pytest.raises(uq.InputError, match="give the specimen's area"):
        read(tmp_path, f"{FORCES[0]}\nArea,10\n{FORCES[1]}", specimen=1)
    book = openpyxl.Workbook()
    for sheet, text in ((book.active, f"Area,20\n{FORCES[0]}"), (book.create_sheet(), FORCES[1])):
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(path := tmp_path / "series.xlsx")
    check(uq.read_test(path, specimen=1))
    with pytest.raises(uq.InputError, match="give the specimen's area"):
        uq.read_test(path, specimen=2)


def test_the_steps_of_one_test_may_each_have_a_clock(tmp_path):
    check(read(tmp_path, "Step time,Strain,Stress\n" + rows(TIME % 5, STRAIN, STRESS)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"Diameter,5.05\nAfter the test\nArea,12\n{FORCES[0]}", "its other dimensions give 20"),
        (f"Area,2e-5\n{FORCES[0]}", "above that of any solid"),
        ("Flexure strain (%),Flexure stress (MPa)\n" + PLAIN, "bending or shear"),
        ("Tensile strain,Stress\n" + rows([0, 0.01, 0.03, 0.1, 0.3, 0.5], [0, 20, 24, 12, 20, 90]), "as in crushing"),
    ],
    ids=lambda value: value[:16],
)
def test_a_doubtful_file_warns(text, words, tmp_path):
    with pytest.warns(uq.ResultWarning, match=words):
        read(tmp_path, text)


def test_a_workbook_has_results_and_a_sheet_for_each_specimen(tmp_path):
    book = openpyxl.Workbook()
    for row in (["", "Rm", "S0"], ["", "MPa", "mm²"], ["Probe 2", 390, 10.0], ["Probe 1", 325, 20.0]):
        book.active.append(row)
    for name, (strain, stress), area in (("Probe 1", bar(), 20), ("Probe 2", SECOND, 10)):
        sheet = book.create_sheet(name)
        for row in ([name, name], ["Dehnung", "Standardkraft"], ["%", "N"], *zip(strain, area * stress, strict=True)):
            sheet.append(list(row))
        for (cell,) in sheet.iter_rows(min_row=4, max_col=1):
            cell.number_format = "0.00%"
    book.save(path := tmp_path / "series.xlsx")
    with pytest.raises(uq.InputError, match="1 'Probe 1', 2 'Probe 2'"):
        uq.read_test(path)
    check(uq.read_test(path, specimen=1))
    check(uq.read_test(path, specimen="Probe 2"), 300)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Extension (mm),Load (N),Strain 1\n" + rows(CROSSHEAD, FORCE, STRAIN), "give the specimen's area"),
        ("Extension (mm),Stress (MPa)\n" + rows(CROSSHEAD, STRESS), "as length"),
        ("Final area,9,mm2\nGrip diameter,12,mm\nStrain,Load (N)\n" + rows(STRAIN, FORCE), "specimen's area"),
        ("Area,9\nArea,20\nStrain,Load (N)\n" + rows(STRAIN, FORCE), "several values of the area"),
        (f"Diameter,10\nWall thickness,1\n{FORCES[0]}", "specimen's area"),
        (f"Units: inch\nDiameter,0.25\n{FORCES[0]}", "specimen's area"),
        ("Gauge length,25\nHeight,6\nTravel (mm),Stress\n" + rows(TRAVEL, STRESS), "give mode, or length"),
        ("Area,20\nStrain,Force (10^3 N)\n" + rows(STRAIN, FORCE / 1e3), "a power of ten"),
        ("Time (s),Stress (MPa)\n" + rows(TIME, STRESS), "no title names a strain"),
        ("Strain 1,Strain 2,Stress\n" + rows(STRAIN, 1.1 * STRAIN, STRESS), "several columns could give the strain"),
        ("Strain,Stress A,Stress B\n" + rows(STRAIN, STRESS, 1.1 * STRESS), "several columns could give the stress"),
        ("Strain,Stress\n" + rows(100 * STRAIN[:80], STRESS[:80]), "give percent"),
        (rows(STRESS, STRAIN), "columns if the stress comes first"),
        ("Strain,Stress\n" + rows(*np.random.default_rng(0).random((2, 200))), "only noise"),
        ("Strain (%),Stress\n" + PLAIN + "OVER,330\n" * 12, "line 122: 'OVER' is not a number"),
        ("", "no two columns"),
    ],
    ids=lambda value: value[:24],
)
def test_an_ambiguous_file_names_the_choice(text, words, tmp_path):
    with pytest.raises(uq.InputError, match=words):
        read(tmp_path, text)


def damaged(data, rng):
    at, other = sorted(rng.integers(len(data), size=2))
    junk = [b"\n", b",", b";", b"-", b'"', b"e99", b".", b"9" * 12, b"\0", rng.bytes(3)][rng.integers(10)]
    changes = [
        data[:at],
        data[at:],
        data[:at] + junk + data[at + 1 :],
        data[:at] + data[other:],
        data[:other] + data[at:],
    ]
    return changes[rng.integers(len(changes))]


@pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_gives_a_curve_or_an_input_error(seed, tmp_path):
    book, rng, path = openpyxl.Workbook(), np.random.default_rng(seed), tmp_path / "test.xlsx"
    for row in (["Strain", "Stress"], *zip(STRAIN, STRESS, strict=True)):
        book.active.append(list(row))
    book.save(path)
    files = [path.read_bytes(), *(text.encode() for text in (*LAYOUTS.values(), *SEVERAL.values()))]
    curves = 0
    for data in files * 2:
        path.write_bytes(damaged(data, rng))
        try:
            test = uq.read_test(path, specimen=1)
            curves += 1
            assert np.isfinite([*test.strain, *test.stress, test.slope, test.peak_stress]).all()
            assert (np.diff(test.strain) > 0).all()
            assert test.stress.min() >= 0
            uq.Measured(path=path, young=YOUNG, poisson=0.3, specimen=1)
        except uq.InputError as error:
            assert "\n" not in str(error)
            assert str(path) in str(error)
    assert 10 < curves < 2 * len(files)
