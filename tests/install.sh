#!/bin/sh
# Runs a small study outside the checkout, at both ends of what pyproject.toml admits: install.sh [oldest] [newest]
#
#   oldest   a wheel, on this Python, with the lowest version of each dependency and of the extras fftw and formats
#   newest   an install from git, on the newest Python that is found, with the newest versions and no extras
set -eu
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch/tools"
cd "$scratch"
tools/bin/pip install -q uv
export UV_PYTHON_DOWNLOADS=never

newest_python() {
    for version in 3.13 3.12; do
        for python in "python$version" "$(pyenv prefix "$version" 2>/dev/null)/bin/python$version"; do
            "$python" -c "import sys; print(sys.executable)" 2>/dev/null && return
        done
    done
    echo tools/bin/python
}

[ $# -gt 0 ] || set -- oldest newest
for end in "$@"; do
    rm -rf env study
    if [ "$end" = oldest ]; then
        tools/bin/uv venv -q -p tools/bin/python env
        tools/bin/uv pip install -q -p env --resolution lowest-direct -r "$project/pyproject.toml" --extra fftw --extra formats
        tools/bin/pip wheel -q --no-deps -w wheel "$project"
        tools/bin/uv pip install -q -p env --no-deps wheel/*.whl
        env/bin/python -c "import h5py, nibabel, nrrd, pydicom, pyfftw, SimpleITK, vtkmodules.vtkIOXML"
    else
        tools/bin/uv venv -q -p "$(newest_python)" env
        tools/bin/uv pip install -q -p env "git+file://$project"
    fi
    mkdir study && cp "$project/tests/data/install.toml" study/study.toml
    env/bin/uqengine doctor
    env/bin/uqengine sample study/study.toml -o study/scan.tif
    env/bin/uqengine run study/study.toml -o study/results.zarr
    env/bin/uqengine status study/results.zarr
    env/bin/uqengine report study/results.zarr -o study/report.html
    env/bin/python - <<'END'
import trimesh
from uqkernels.cuda.program import source

assert "green_operator" in source()
for name in ("box.stl", "box.obj", "box.3mf"):
    trimesh.creation.box((1, 2, 3)).export(name)
    assert abs(trimesh.load(name, force="mesh").volume - 6) < 1e-6, name
END
    echo "the $end versions work"
done
