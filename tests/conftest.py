from hypothesis import settings

pytest_plugins = ["tests.servers", "tests.speeds"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
