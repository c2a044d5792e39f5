"""The sections of `snfp bench` that run in process. Each yields tables of figures."""

from snfp_cli.benchmarks import objectives, quality, radio, scaling, sessions, slots, speed

SECTIONS = {
    "slots": slots.slots,
    "solvers": speed.solvers,
    "race": speed.race,
    "kernels": speed.kernels,
    "quality": quality.quality,
    "search": quality.search,
    "warm": sessions.warm,
    "radio": radio.radio,
    "objectives": objectives.objectives,
    "auto": quality.auto,
    "batch": scaling.batch,
    "growth": scaling.growth,
}
