import pytest

from snfp._machine import kernels as _kernels
from tests.support import lacking


@pytest.fixture(scope="module", params=["compiled", "numpy"])
def kernels(request):
    """Run a module's tests on each set of kernels."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "numpy":
            patch.setattr(_kernels, "compiled", None)
        elif _kernels.compiled is None:
            lacking("the kernels were not compiled: install gcc and Python's headers")
        yield
