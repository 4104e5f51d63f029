"""What the plots draw is read back from their axes."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import uqengine as uq
from cases import ROCK, ROUGH_OCTET, perfect, small_study, toy_sized

pytestmark = toy_sized

ELASTIC = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Elastic(young=5, poisson=0.3)}


def new_axes(projection=None):
    return Figure().add_subplot(projection=projection)


@pytest.fixture(scope="module")
def cubic(tmp_path_factory, client):
    study = small_study(model=perfect(uq.Octet(thickness=0.26)), materials=ELASTIC, shape=8, samples=1, stiffness=True)
    return uq.run(
        study.replace(loads=uq.symmetry_triangle(steps=2)), tmp_path_factory.mktemp("cubic") / "out.zarr", client
    )


@pytest.fixture(scope="module")
def swept(tmp_path_factory, client):
    study = small_study(
        model=ROUGH_OCTET.replace(thickness=0.3), sweep={"alpha": [0.05, 0.01, 0.03], "length": [0.1, 0.2]}, samples=3
    )
    return uq.run(study, tmp_path_factory.mktemp("swept") / "out.zarr", client).compute()


@pytest.mark.parametrize(("plane", "count"), [("A", 24), ("B", 24)])
def test_symmetry_places_each_load_where_the_stiffness_does(cubic, plane, count):
    exact, mirrored = (
        uq.plot_polar(results, plane, times=[0], ax=new_axes("polar")).lines[0].get_data()
        for results in (cubic, cubic.drop_vars("stiffness"))
    )
    assert len(mirrored[0]) == count + 1
    assert np.ptp(mirrored[1]) > 0.05 * mirrored[1].max()
    np.testing.assert_allclose(mirrored[1], np.interp(mirrored[0], *exact), rtol=2e-3)


def test_a_solved_direction_shows_its_own_modulus(tmp_path, client):
    bars = perfect(uq.Struts(nodes=[(0, 0), (1, 0)], edges=[(0, 1)], thickness=0.3))
    loads = [uq.Uniaxial(direction=direction, steps=1) for direction in ((1, 0), (0, 1))]
    results = uq.run(small_study(model=bars, loads=loads, shape=(8, 8), samples=1), tmp_path / "out.zarr", client)
    drawn = uq.plot_polar(results, times=0, ax=new_axes("polar")).lines[0].get_ydata()
    np.testing.assert_array_equal(drawn[:4], np.tile(results.young_modulus.values[0], 2))
    with pytest.raises(uq.InputError, match="only the plane 'A'"):
        uq.plot_polar(results, "B")


def test_a_cycle_has_a_band_for_each_way():
    curve = uq.deform(np.eye(4, dtype=int), ELASTIC, uq.History(strain={"xx": [0.01, -0.01, 0]}, steps=2))
    assert len(uq.plot_curves(curve, ax=new_axes()).collections) == 3


def test_the_surface_spans_the_moduli_from_the_stiffness_and_from_loads(cubic):
    for results in (cubic, cubic.drop_vars("stiffness")):
        bar = uq.plot_young_surface(results, ax=new_axes("3d")).figure.axes[1]
        np.testing.assert_allclose(bar.get_ylim(), [cubic.young_modulus.min(), cubic.young_modulus.max()], rtol=5e-3)


def test_bands_hold_the_mean_and_deviation_of_finished_solves(swept):
    results = swept.isel(alpha=0, length=0).copy(deep=True)
    results.status[2, 1] = 2
    axes = uq.plot_curves(results, designed=results.isel(sample=[0]), ax=(given := new_axes()))
    kept = results.stress[:2, 1]
    line = next(line for line in axes.lines if line.get_label() == "along [1 1 1]")
    assert axes is given
    np.testing.assert_allclose(line.get_xydata()[1:], np.column_stack([[0.25, 0.5, 0.75, 1], kept.mean("sample")]))
    top = axes.collections[1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(float((kept.mean("sample") + kept.std("sample", ddof=1)).max()))


def test_sweeps_are_contours_or_bands(swept):
    means = swept.young_modulus.sel(load="[1 1 1]").mean("sample").sortby("alpha")
    axes = uq.plot_sweep(swept, load="[1 1 1]", ax=new_axes())
    assert (axes.get_xlabel(), axes.get_xlim()) == ("alpha", (0.01, 0.05))
    assert (axes.collections[0].zmin, axes.collections[0].zmax) == pytest.approx(
        (means.min().item(), means.max().item())
    )
    line = uq.plot_sweep(swept.isel(length=1), load="[1 1 1]", ax=new_axes()).lines[0]
    np.testing.assert_allclose(line.get_ydata(), means[:, 1])


def test_a_histogram_is_a_density(swept):
    axes = uq.plot_histogram(swept.isel(alpha=0, length=0), "volume_fraction", moments=2, unit="$", ax=new_axes())
    assert sum(bar.get_width() * bar.get_height() for bar in axes.patches) == pytest.approx(1)
    x, y = axes.lines[0].get_data()
    assert x[y.argmax()] == pytest.approx(swept.volume_fraction[:, 0, 0].mean().item(), rel=1e-2)


def test_slices_put_x_across_and_show_von_mises():
    phase = uq.sample(ROCK, (6, 5, 4))
    np.testing.assert_array_equal(uq.plot_slice(phase.T, "y", 0.9, ax=new_axes()).images[0].get_array(), phase[:, 4].T)
    stress = xr.DataArray([3.0, 0, 0, 0, 0, 2], dims="component") * xr.ones_like(phase)
    np.testing.assert_allclose(uq.plot_slice(stress, ax=new_axes()).images[0].get_array(), (9 + 3 * 4) ** 0.5)
    both = uq.plot_scan_and_sample(phase, 1 - phase.values, ax=new_axes()).images
    np.testing.assert_array_equal(both[0].get_array() + both[1].get_array(), 1)


def test_descriptor_curves_start_at_the_variance():
    phase = uq.sample(ROCK, 16)
    lags, values = uq.plot_descriptor({"a $ b $": phase}, ax=new_axes()).lines[0].get_data()
    assert (lags[0], values[0]) == pytest.approx((0, phase.var().item()))
    assert 0.4 < lags[-1] <= 0.5


def test_a_history_has_a_line_for_each_scan_and_makes_its_own_axes():
    import matplotlib.pyplot as plt

    history = xr.Dataset({"batch_size": (("scan", "iteration"), [[4, 8], [4, 16]])}, {"iteration": [1, 2]})
    axes = uq.plot_convergence(history, "batch_size")
    plt.close(axes.figure)
    assert [line.get_ydata().tolist() for line in axes.lines] == [[4, 8], [4, 16]]


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        (lambda results: uq.plot_curves(results), "one point of the sweep"),
        (lambda results: uq.plot_histogram(results, "modulus"), "did you mean 'young_modulus'"),
        (lambda results: uq.plot_sweep(results, load="[1 1 0]"), "no load"),
        (lambda results: uq.plot_sweep(results.sel(load="[1 1 1]"), load=(1, 0, 0)), "no load '.1 0 0"),
        (lambda results: uq.plot_slice(results.phase), "select a sample"),
        (lambda results: uq.plot_slice(xr.full_like(results.phase[0, 0, 0], 255)), "not yet computed"),
        (lambda results: uq.plot_polar(results.isel(alpha=0, length=0), ax=new_axes("polar")), "not cubic"),
        (
            lambda results: uq.plot_polar(results.isel(alpha=0, length=0, load=0), ax=new_axes("polar")),
            "all their loads",
        ),
        (lambda results: uq.plot_convergence("out.zarr"), "needs a history"),
        (lambda results: uq.plot_descriptor({"a": [np.eye(4), np.eye(5)]}, ax=new_axes()), "one shape"),
        (lambda results: uq.plot_polar(results.isel(alpha=0, length=0), ax=new_axes()), "projection='polar'"),
    ],
)
def test_bad_input_names_its_cause(swept, plot, cause):
    with pytest.raises(uq.InputError, match=cause):
        plot(swept)
