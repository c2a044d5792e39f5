from tests.solver.conftest import stages  # noqa: F401
