"""A user's own analysis gets all that a built-in one does."""

import numpy as np
import pandas as pd
import pytest

import uqengine as uq
from cases import ROCK
from uqengine.cli import main

TWO_SOLIDS = {1: uq.Elastic(young=10, poisson=0.3), 0: uq.Elastic(young=2, poisson=0.3)}
STUDY = uq.Study(model=ROCK, materials=TWO_SOLIDS, loads=[uq.Uniaxial(steps=1)], shape=(48, 48), samples=3)


class Layers(uq.Analysis):
    name = "layers"
    outputs = {  # noqa: RUF012
        "layer_fraction": uq.Output("solid fraction of a <layer>", dims=("layer",)),
        "squared": uq.Output("square of the image", dims=("x", "y")),
    }
    count: int = 2

    def coordinates(self):
        return {"layer": [f"layer {n}" for n in range(self.count)]}

    def solve(self, case):
        parts = np.array_split(case.phase.values, self.count)
        return {"layer_fraction": [part.mean() for part in parts], "squared": case.phase.T**2}


class Energy(uq.Analysis):
    name = "energy"
    per_load = True
    outputs = {"stored_energy": uq.Output("stored energy", "J")}  # noqa: RUF012

    def solve(self, case):
        curve = uq.deform(case.phase, case.materials, case.load, boundary=case.boundary, device=case.device)
        return {"stored_energy": curve.stress[-1] * curve.strain[-1] / 2}


def test_it_is_added_to_a_store_and_reaches_the_summaries_the_budget_and_the_report(tmp_path, client):
    study = STUDY.replace(resolution="extrapolate", sweep={"level": [0.5, 0.9]}, baselines=False, analyses=[Layers()])
    uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    results = uq.run(study.replace(analyses=[Energy(), Layers()]), store, client, device="cpu").compute()
    assert results.layer_fraction.dims == ("sample", "level", "layer")
    np.testing.assert_allclose(results.layer_fraction.mean("layer"), results.volume_fraction, rtol=1e-5)
    np.testing.assert_allclose(results.squared, results.phase**2)
    np.testing.assert_allclose(results.stored_energy, results.young_modulus * 0.01**2 / 2, rtol=1e-3)
    assert (uq.summarize(results).layer_fraction.sel(statistic="count") == 3).all()

    budget = uq.error_budget(store).sel(source=["sampling", "grid", "total"])
    np.testing.assert_allclose(budget.stored_energy, budget.young_modulus * 0.01**2 / 2, rtol=1e-3)
    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        words in page for words in ("Solid fraction of a &lt;layer&gt;", "Stored energy, J", "square of the image")
    )
    assert main(["export", str(store), "-o", str(tmp_path / "table.csv")]) == 0
    assert len(table := pd.read_csv(tmp_path / "table.csv")) == 6
    assert table["layer_fraction_layer 1"].notnull().all()

    for other in ([Energy(), Layers(count=3)], [Energy()]):
        with pytest.raises(uq.InputError, match=r"different study.*analyses\.layers"):
            uq.run(study.replace(analyses=other), store, client)


def test_its_faults_flag_their_samples_and_its_warnings_reach_the_user(tmp_path, client):
    class Fragile(uq.Analysis):
        name = "fragile"
        outputs = {"pair": uq.Output("a pair", dims=("side",))}  # noqa: RUF012

        def coordinates(self):
            return {"side": [0, 1]}

        def solve(self, case):
            answers = [{"pair": [1, 2], "warnings": ["it is rough"]}, {"pair": [1]}, {"failure": "it diverged"}, {}]
            return answers[int(case.phase.sum()) % 4]

    study = STUDY.replace(loads=[], shape=(8, 8), samples=16, baselines=False, analyses=[Fragile()])
    with pytest.warns(uq.ResultWarning) as caught:
        results = uq.run(study, tmp_path / "out.zarr", client, device="cpu").compute()
    kinds = results.phase.sum(["x", "y"]).values % 4
    assert results.fragile_status.values.tolist() == np.array([1, 3, 2, 3])[kinds].tolist()
    reasons = dict(zip(kinds.tolist(), results.fragile_failure.values.tolist(), strict=True))
    assert ("has the shape (1,)" in reasons[1], reasons[2], "returned no 'pair'" in reasons[3]) == (
        True,
        "it diverged",
        True,
    )
    assert any("it is rough" in str(warning.message) for warning in caught)
    assert (uq.summarize(results).pair.sel(statistic="count") == (kinds == 0).sum()).all()


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"name": "two words"}, "needs a name"),
        ({"name": "buckling"}, "built-in analysis"),
        ({"outputs": {"a": "text"}}, "needs outputs"),
        ({"outputs": {"a": uq.Output("a", dims=("bin",))}}, "must give its labels"),
        ({"outputs": {"stress": uq.Output("a")}}, "already names a result"),
        ({"coordinates": lambda self: {"load": [1, 2]}}, "already names a result or a dimension"),
        ({"memory": lambda self, setup: 1e9 * np.prod(setup.shape)}, "needs about"),
    ],
)
def test_a_faulty_declaration_is_refused_before_anything_is_written(members, words, tmp_path):
    sound = {
        "name": "own",
        "outputs": {"a": uq.Output("a")},
        "solve": lambda self, case: {"a": 1},
        "__module__": __name__,
    }
    with pytest.raises(uq.InputError, match=words):
        uq.run(STUDY.replace(analyses=[type("Own", (uq.Analysis,), sound | members)()]), tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()
