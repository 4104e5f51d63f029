from contextlib import nullcontext

import pytest
from hypothesis import settings

from uqengine.cluster.local import LocalWorkers, pool_for
from uqkernels.selection import gpu_count

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["cpu", *(pytest.param(name, marks=pytest.mark.cuda) for name in ("stand-in", "gpu"))])
def device(request):
    """One test body covers the CPU, the CUDA text on the host, and a real GPU if there is one."""
    from cuda_path.stand_in.modules import installed

    if request.param == "gpu" and not gpu_count():
        pytest.skip("needs a GPU")
    with installed() if request.param == "stand-in" else nullcontext():
        yield "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes."""
    with pool_for(LocalWorkers(2, processes=True), "cpu", 0, 2) as pool:
        yield pool.client
