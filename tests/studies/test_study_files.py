import json
import tomllib

import jsonschema
import numpy as np
import pytest
import trimesh

import uqengine as uq
from cases import DATA, ROCK, ROOT
from uqengine.microstructure.structures import STRUCTURES
from uqengine.studies.sources import read_scans
from uqengine.studies.study_file import json_schema

TEXT = (DATA / "format-1.toml").read_text() + '\n[calibration]  # Prüfkörper\nscans = ["new scans/tête.npy"]\n'


@pytest.fixture
def read(tmp_path):
    (tmp_path / "new scans").mkdir()
    np.save(tmp_path / "new scans" / "tête.npy", uq.sample(ROCK, 8, device="cpu"))

    def read(content):
        (tmp_path / "study.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return uq.read_study(tmp_path / "study.toml")

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        TEXT.encode() + b"# 5 \xb5m\n",
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r")),
        TEXT.replace('"j2"', '"J2"').replace('"uniform"', '"UNIFORM"').replace('"matern"', '"Matern"'),
        TEXT.replace('"new scans/', '".\\new scans\\'),
        TEXT.replace('"new scans/', '"new scans\\\\'),
        TEXT.replace('"new scans/tête.npy"', "'new scans\\tête.npy'"),
        TEXT.replace('["new scans/tête.npy"]', '"new scans/t\\u00eate.npy"'),
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(read, content):
    study = read(content)
    assert study == read(TEXT)
    assert read_scans(study.calibration)[0].shape == (8, 8, 8)


@pytest.mark.parametrize("path", [r"'\\nas\ct\a.tif'", r'"\\nas\ct\a.tif"', r'"\\\\nas\\ct\\a.tif"'])
def test_a_share_keeps_its_two_slashes_and_prose_its_escapes(read, path):
    text = TEXT.replace('"new scans/tête.npy"', path) + '[report]\ntitle = "a 3\\" cube #1 \\\\ 2"\nunit = "\\u03bcPa"'
    study = read(text)
    assert study.calibration.scans[0].path.replace("\\", "/") == "//nas/ct/a.tif"
    assert (study.report.title, study.report.unit) == ('a 3" cube #1 \\ 2', "\u03bcPa")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("samples", "sampels", "sampels: unknown key; did you mean 'samples'"),
        ("level", "levl", r"model\.structure\.levl: unknown key; did you mean 'level'"),
        ('"uniform"', '"unifrom"', r"model\.structure\.kind: 'unifrom' is unknown; did you mean 'uniform'"),
        ("steps = 2", "steps = 0", r"loads\[1\]\.steps: should be greater than or equal to 1"),
        ("young = 0.02, poisson = 0.3", "young = 0.02, poisson = 0.5", r"materials\[0\]\.poisson: Poisson's ratio"),
        ("yield_stress = 0.4", "yield_stress = 400", "units mixed"),
        ("alpha = 0.5", "alpha = 0,5", "decimals with a point"),
        ("alpha = 0.5", "alpha = true", "should be a number"),
        ('"j2"', "“j2”", "straight quotes"),
        ("\n0 = {", "\nvoid = {", "labels must be whole numbers"),
        ("shape = [6, 5, 4]", "", "shape: is missing"),
        ("scans =", "treshold = 3\nscans =", "did you mean 'threshold'"),
    ],
)
def test_mistakes_are_named_in_one_line(read, old, new, cause):
    with pytest.raises(uq.InputError, match=rf"study\.toml: .*{cause}") as caught:
        read(TEXT.replace(old, new))
    assert "\n" not in str(caught.value)


def test_reading_options_hold_for_every_scan_unless_it_has_its_own(read):
    scans = '[{ path = "new scans/tête.npy", bin = 1, cells = [2, 1, 1] }, "new scans/tête.npy"]\nbin = 2'
    found = read_scans(read(TEXT.replace('["new scans/tête.npy"]', scans)).calibration)
    assert [scan.shape for scan in found] == [(4, 8, 8), (4, 8, 8), (4, 4, 4)]
    shared = uq.Calibration(scans=["gone.tif"], solid="dark").replace(scans=[found[2]], bin=2)
    assert float(read_scans(shared)[0].mean()) == pytest.approx(1 - float(found[2].mean()), abs=0.07)


TABLES = {
    "particles": "count = 3, radius = 0.1, norm = inf, lengthscales = [3, 1, 3], orientation = [0, 0, 30]",
    "cracks": "count = 4, opening = 0.1",
    "uniform": "level = 0",
    "gyroid": "level = 0.2, cells = [2, 1, 1]",
    "struts": "thickness = 0.2, nodes = [[0, 0, 0], [1, 1, 1]], edges = [[0, 1]]",
    "tpms": 'surface = "iwp", form = "network", level = 0.2',
    "surface": 'mesh = "cell.stl", pitch = 4, origin = [-2, -2, -2]',
    "voxels": 'image = "new scans/tête.npy"',
}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_structure_can_be_named_and_survives_the_stores_json(read, structure, tmp_path):
    trimesh.creation.box((4, 2, 2)).export(tmp_path / "cell.stl")
    kind = structure.model_fields["kind"].default
    text = TEXT.replace('"uniform", level = 0.7', f'"{kind}", {TABLES.get(kind, "thickness = 0.2")}').replace(
        "nu = 2", "nu = inf"
    )
    study = read(text)
    assert type(study.model.structure) is structure
    assert uq.Study(**json.loads(study.model_dump_json(), parse_constant=pytest.fail)) == study
    jsonschema.validate(tomllib.loads(text), json_schema())


def test_the_published_schema_is_current_and_tells_right_from_wrong():
    schema = json.loads((ROOT / "docs" / "study.schema.json").read_text())
    assert schema["$defs"].keys() == json_schema()["$defs"].keys()
    for name, definition in [("", schema), *schema["$defs"].items()]:
        assert (
            definition["properties"].keys()
            == (json_schema()["$defs"][name] if name else json_schema())["properties"].keys()
        )
    for example in (ROOT / "examples").rglob("*.toml"):
        jsonschema.validate(tomllib.loads(example.read_text(encoding="utf-8")), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(TEXT.replace("level", "levl")), schema)


def test_pasted_spaces_and_a_guessed_code_page(tmp_path, caplog):
    caplog.set_level("WARNING")  # A running Dask cluster mutes this handler.
    (path := tmp_path / "a.toml").write_text(TEXT, encoding="utf-8")
    plain = uq.read_study(path)
    path.write_text(TEXT.replace(" = ", "\u00a0=\u202f"), encoding="utf-8")
    assert uq.read_study(path) == plain
    assert not caplog.text
    path.write_bytes("# Prüfung\n".encode("cp1252") + TEXT.encode())
    assert uq.read_study(path) == plain
    assert "not UTF-8" in caplog.text


def test_a_longer_name_suggests_its_own_part():
    with pytest.raises(uq.InputError, match="did you mean 'length'"):
        uq.Matern(length_scale=0.1)


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ("{ a = ", " }")])
@pytest.mark.parametrize("depth", [300, 5000])
def test_a_deeply_nested_file_is_refused(read, opening, closing, depth):
    with pytest.raises(uq.InputError):
        read(f"loads = {opening * depth}1{closing * depth}")
