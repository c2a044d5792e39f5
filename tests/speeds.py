"""Which tests `--quick` leaves out, and the order that keeps parallel workers busy to the end."""

from fnmatch import fnmatch

# Starts of test ids below tests/. They run first, in this order: the longest files lead.
SLOW = (
    "project/test_sanitizers",
    "simulators/test_octave",
    "solver/test_bench",
    "service/test_readers",
    "project/test_install",
    "deploy/",
    "objectives/test_climbs",
    "objectives/test_convex",
    "objectives/test_examples",
    "sweeps/test_command",
    "sweeps/test_files",
    "sweeps/test_report",
    "sweeps/test_resume",
    "simulators/test_cpp",
    "releases/",
    "solver/test_awkward.py::test_every_method_copes?numpy",
    "solver/test_twins.py::test_rank_auto",
    "solver/test_twins.py::test_the_sizes_that_go_to_blas",
    "datasets/test_reading.py::test_windows",
    "datasets/test_resume",
    "datasets/test_splitting",
    "datasets/test_format.py::test_the_benchmark",
    "sweeps/test_results",
    "*/test_memory",
    "project/test_docs.py::test_an_example_runs",
    "service/test_schemathesis",
    "service/test_bench_service",
    "service/test_lifecycle",
    "service/test_load",
    "service/test_redis",
    "service/test_security",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out the tests in tests/speeds.py.")


def pytest_collection_modifyitems(config, items):
    def place(item):
        matches = (n for n, start in enumerate(SLOW) if fnmatch(item.nodeid, f"tests/{start}*"))
        return next(matches, len(SLOW))

    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if place(item) < len(SLOW)])
        items[:] = [item for item in items if place(item) == len(SLOW)]
    items.sort(key=place)
