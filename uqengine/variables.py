"""What each result means. A quantity has this one name in Python, in the store and in the docs."""

import re

import xarray as xr

STRESS = "unit of young"
BOX = "longest edge of the box"

MEANINGS: dict[str, tuple[str, str]] = {
    **{axis: (f"{axis} of the voxel's centre", BOX) for axis in "xyz"},
    "seed": ("seed of the sample", "1"),
    "phase": ("label of each voxel", "1"),
    "volume_fraction": ("volume fraction", "1"),
    "disconnected": ("1 if the solid fails to span the box along some axis", "1"),
    "final_stress": ("stress at the last step", STRESS),
    "surface_area": ("interface area per volume", f"1/({BOX})"),
    "autocorrelation": ("autocovariance of the phase", "1"),
    "interface_autocorrelation": ("autocovariance of the interface field", f"1/({BOX})^2"),
    "thickness": ("strut diameter", BOX),
    "radius": ("particle radius", BOX),
    "opening": ("crack opening", BOX),
    "offset": ("outward shift of the designed surface", BOX),
    "level": ("level of the structure's intensity", "1"),
    "alpha": ("imperfection level", "1"),
    "length": ("correlation length", BOX),
    "nu": ("Matérn smoothness", "1"),
    "rotation": ("rotation of the noise's axes", "degree"),
    "strain": ("strain along the load", "1"),
    "stress": ("stress along the load", STRESS),
    "tangent_modulus": ("slope of the step", STRESS),
    "stress_tensor": ("mean stress", STRESS),
    "strain_tensor": ("mean strain, with engineering shear", "1"),
    "young_modulus": ("elastic modulus along the load", STRESS),
    "yield_strength": ("stress at 0.2 % offset", STRESS),
    "stiffness": ("elastic stiffness, Voigt with engineering shear", STRESS),
    "local_stress": ("stress of each voxel at the last step", STRESS),
    "plastic_strain": ("accumulated plastic strain at the last step", "1"),
    "converged": ("whether the solver converged", "1"),
    "iterations": ("solver iterations", "1"),
    "status": ("outcome of the solve", "1"),
    "device": ("device that ran the solve", "1"),
    "direction": ("unit vector of a uniaxial load", "1"),
    "failure": ("why the solve failed", "1"),
    "loss": ("misfit of the descriptors, averaged over the batch", "1"),
    "increment": ("decrease of the loss that the step predicts", "1"),
    "gradient_norm": ("largest entry of the batch gradient", "1"),
    "batch_size": ("draws in the batch", "1"),
}

WORDS = {
    "young_modulus": "Young's modulus",
    "yield_strength": "yield strength",
    "final_stress": "final stress",
    "tangent_modulus": "tangent modulus",
    "volume_fraction": "volume fraction",
}
"""For sentences and figures."""


def words_for(name: str, results: xr.Dataset | xr.DataArray) -> str:
    """Only under uniaxial stress is the elastic slope Young's modulus."""
    if name == "young_modulus" and "direction" in results.coords and results["direction"].isnull().any():
        return "the elastic modulus"
    return WORDS.get(name, name)


def attributes(name: str) -> dict[str, str]:
    """`long_name` and `units`. A number or a task, as in length_2 or stiffness_status, keeps the meaning."""
    stem = re.sub(r"^(stiffness|phase)_|(_\d+)+$", "", name)
    long_name, units = MEANINGS.get(stem, (name.replace("_", " "), "1"))
    return {"long_name": long_name, "units": units}


def described(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        variable.attrs.update(attributes(str(name)))
    return dataset
