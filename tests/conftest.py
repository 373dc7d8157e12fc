import os
import signal
import sys

import pytest
import threadpoolctl
from hypothesis import HealthCheck, settings

from holod_jl.backends import julia_runtime  # this also loads the BLAS that is limited below

os.environ["PYTHON_JULIAPKG_OFFLINE"] = os.environ.get("PYTHON_JULIAPKG_OFFLINE", "yes")
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("HOLOD_EXAMPLES", "25")),
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    threadpoolctl.threadpool_limits(1)


@pytest.fixture(autouse=True)
def no_figure_is_left_open():
    """Otherwise an example would draw into the axes of the test before it."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def julia():
    """Only an absent Julia is a reason to skip; one that does not start fails the tests."""
    if not (found := julia_runtime.status()).ready:
        if os.environ.get("HOLOD_REQUIRE_JULIA") == "1":
            pytest.fail(f"HOLOD_REQUIRE_JULIA=1, but {found.description}", pytrace=False)
        pytest.skip(f"{found.description}; run `holod julia install`")
    return "julia"


@pytest.fixture(params=["numpy", pytest.param("julia", marks=pytest.mark.julia)])
def backend(request):
    return request.getfixturevalue("julia") if request.param == "julia" else request.param
