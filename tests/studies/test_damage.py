"""Whatever one chunk suffers is found, kept out of the results, and mended."""

import json
import os
import random
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import ROCK, small_study, toy_sized
from uqengine.cli import main
from uqengine.store import checksums, integrity, rows, syncing
from uqengine.store.location import Location
from uqengine.store.reader import find_damage, open_groups

pytestmark = toy_sized

SCAN = uq.sample(ROCK, (12, 12), 1, device="cpu")
STUDY = small_study(
    shape=(12, 12),
    loads=[uq.Uniaxial(steps=2)],
    stiffness=True,
    fields=["phase", "local_stress"],
    sweep={"nu": [1, 2]},
    calibration={"scans": [SCAN], "free": ["level"], "tolerance": 0.05},
    baselines=["scans"],
)
PLAIN = small_study(loads=[uq.Uniaxial(steps=2)], baselines=False, fields=["phase", "plastic_strain"])


def chunks_of(store):
    return {str(path.relative_to(store)): path.read_bytes() for path in store.glob("**/c/**/*") if path.is_file()}


def loaded(store):
    return {name: group.compute() for name, group in open_groups(Location.of(store)).items()}


@pytest.fixture(scope="module")
def history(tmp_path_factory, client):
    """A finished store, and the chunks that it had when it was smaller and some of its solves had failed."""
    store = tmp_path_factory.mktemp("history") / "out.zarr"
    with pytest.warns(uq.ResultWarning):
        uq.run(STUDY.replace(samples=2, solver={"max_iterations": 6}), store, client, device="cpu")
    old = chunks_of(store)
    uq.run(STUDY, store, client, device="cpu")
    now = chunks_of(store)
    return store, now, {name: data for name, data in old.items() if now.get(name) != data}, loaded(store)


def harm(store, name, how, old):
    if how == "delete":
        (store / name).unlink()
    elif how == "restore":
        (store / name).write_bytes(old[name])
    else:
        os.truncate(store / name, int(how * (store / name).stat().st_size))


def is_found_hidden_and_mended(history, store, client, name, how):
    source, _, old, clean = history
    harm(shutil.copytree(source, store), name, how, old)
    assert main(["status", str(store)]) == 1
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            groups, words = loaded(store), [str(warning.message) for warning in said]
        except uq.InputError as refusal:  # For what NaN cannot stand in for.
            groups, words = {}, [str(refusal)]
    assert any("lost data" in message for message in words)
    for path, group in groups.items():
        for variable, values in group.data_vars.items():
            if values.dtype.kind == "f":
                assert (values.isnull() | (values == clean[path][variable])).all()
        if "status" in group:
            assert (group.stress.notnull().all("step") == (group.status == 1)).all()
    uq.run(STUDY, store, client, device="cpu")
    assert chunks_of(store) == chunks_of(source)
    assert json.loads((store / "zarr.json").read_text()) == json.loads((source / "zarr.json").read_text())


@pytest.mark.faults
@pytest.mark.parametrize("seed", range(int(os.environ.get("UQENGINE_TEST_CHUNKS", 6))))
def test_any_one_chunk(history, tmp_path, client, seed):
    """An array is drawn first, so that the many chunks of the fields do not crowd out the rest."""
    chance, (_, now, old, _) = random.Random(seed), history
    how = ["delete", chance.random(), "restore"][seed % 3]
    names = sorted(old if how == "restore" else now)
    array = chance.choice(sorted({name.partition("/c/")[0] for name in names}))
    name = chance.choice([name for name in names if name.startswith(f"{array}/c/")])
    is_found_hidden_and_mended(history, tmp_path / "out.zarr", client, name, how)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    uq.run(PLAIN, store := tmp_path_factory.mktemp("finished") / "out.zarr", device="cpu")
    return store


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out.zarr")


def test_a_result_that_is_done_but_gone_is_named_not_counted_and_computed_again(store, finished, capsys):
    (store / "stress/c/0/0/0").unlink()
    assert main(["status", str(store)]) == 1
    assert "lost or stale: 4 load paths, of the samples 0, 1, 2, 3" in capsys.readouterr().out
    with pytest.warns(uq.ResultWarning, match="lost data"):
        summary = uq.summarize(uq.open_results(store))
    assert (summary.young_modulus.sel(statistic="count").item(), summary.not_run.item()) == (0, 4)
    assert main(["report", str(store), "-o", str(page := store.with_suffix(".html"))]) == 0
    assert all(words in page.read_text("utf-8") for words in ("lost data", "0 of 4 load paths done"))
    uq.run(PLAIN, store, device="cpu")
    assert chunks_of(store) == chunks_of(finished)


def test_a_field_too_large_to_check_on_opening_is_checked_when_read(store, finished, monkeypatch):
    monkeypatch.setattr(integrity, "QUICK_BYTES", 0)
    shutil.copy(store / "plastic_strain/c/0/0/0/0/0", store / "plastic_strain/c/2/0/0/0/0")
    field = uq.open_results(store).plastic_strain
    xr.testing.assert_identical(field[3].variable, xr.open_zarr(finished).plastic_strain[3].variable)
    with pytest.raises(uq.RunError, match="plastic_strain of sample 2 is lost or stale"):
        field[2].compute()
    assert find_damage(Location.of(store)) == ["lost or stale: 1 load paths, of the samples 2"]


def test_what_is_lost_during_a_run_is_mended_before_it_ends(store, finished, monkeypatch):
    write_flags, victims = rows.Table.write_flags, [store / "seed/c/0", store / "young_modulus/c/0/0"]

    def then_harm(table):
        wrote = write_flags(table)
        while wrote and victims:
            os.truncate(victims.pop(), 9)
        return wrote

    (store / "status/c/0/0").unlink()
    monkeypatch.setattr(rows.Table, "write_flags", then_harm)
    uq.run(PLAIN, store, device="cpu")
    assert not victims
    assert chunks_of(store) == chunks_of(finished)


def test_lost_metadata_is_written_again(store, finished):
    shutil.rmtree(store / "_checksums/phase_status")
    (store / "stress/zarr.json").write_text('{"sha')
    assert find_damage(Location.of(store)) == ["lost or stale: 4 images, of the samples 0, 1, 2, 3"]
    uq.run(PLAIN, store, device="cpu")
    assert chunks_of(store) == chunks_of(finished)


def test_values_are_synced_before_their_status(store, monkeypatch):
    synced, write_flags = set(), rows.Table.write_flags

    def checked(table):
        if wrote := write_flags(table):
            assert {store / "stress/c/0/0/0", store / "stress/c/0/0", store / "_checksums/status/c/0/0"} <= synced
            assert store / "plastic_strain/c/1/0/0/0/0" in synced
        return wrote

    shutil.rmtree(store / "plastic_strain/c/1")
    monkeypatch.setattr(syncing, "sync_file", synced.add)
    monkeypatch.setattr(rows.Table, "write_flags", checked)
    assert uq.run(PLAIN, store, device="cpu").status.all()


def test_the_checksums_stay_out_of_sight(finished):
    for results in (uq.open_results(finished), xr.open_zarr(finished)):
        assert not any("checksum" in name or values.dtype == np.uint64 for name, values in results.variables.items())
    assert list(open_groups(Location.of(finished))) == [""]
    assert "checksums" not in uq.open_results(finished).attrs


def test_a_checksum_sees_order_and_names_but_not_blanks():
    def terms(values, name="stress"):
        return checksums.row_terms(name, np.array([values]), np.nan, 1).item()

    assert terms([np.nan, -np.nan]) == 0
    assert terms([1.0, np.nan]) == terms([1.0])
    assert len({terms([1.0, 2.0]), terms([2.0, 1.0]), terms([1.0, 2.0], "strain"), terms([1.0, 2.0, 0.0])}) == 4
