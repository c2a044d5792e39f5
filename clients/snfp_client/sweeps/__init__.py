"""The paper's experiments, your own, and figures of your channels, solved through a server.

from snfp_client import sweeps
tables = sweeps.run("antennas", "results", url="grpc://127.0.0.1:50051")
"""

from snfp_client.sweeps._paper import NAMES, paper
from snfp_client.sweeps._run import run
from snfp_client.sweeps._sweep import Sweep

__all__ = ["NAMES", "Sweep", "paper", "run"]
