#!/bin/sh
# A wheel and an install from git must both run the demo's study outside the checkout, with no extras.
set -eu
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch/env"
cd "$scratch"
env/bin/pip wheel -q --no-deps -w wheel "$project"

for source in wheel/*.whl "git+file://$project"; do
    env/bin/pip install -q "$source"
    rm -rf study && cp -r "$project/examples/demo" study
    env/bin/uqengine sample study/printed.toml -o study/synthetic_scan.tif
    env/bin/uqengine run study/study.toml -o study/results.zarr
    env/bin/uqengine report study/results.zarr -o study/report.html
    env/bin/python -c "from uqkernels.cuda.program import source; assert 'green_operator' in source()"
    env/bin/pip uninstall -qy uqengine
done
