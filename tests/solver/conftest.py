import pytest

from snfp._machine import engine
from tests.support import lacking


@pytest.fixture(scope="class", params=["compiled", "numpy"])
def stages(request):
    """Run a test on the compiled stages, and again on their NumPy twins."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "numpy":
            patch.setattr(engine, "compiled", None)
        elif engine.compiled is None:
            lacking("the stages were not compiled: install gcc and Python's headers")
        yield
