"""The sections of `snfp bench` that run in process. Each yields tables of figures."""

from snfp_cli.benchmarks import quality, scaling, speed

SECTIONS = {
    "solvers": speed.solvers,
    "race": speed.race,
    "kernels": speed.kernels,
    "quality": quality.quality,
    "warm": quality.warm,
    "auto": quality.auto,
    "batch": scaling.batch,
    "growth": scaling.growth,
}
