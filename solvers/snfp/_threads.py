import numpy as np
from contextlib import contextmanager
from threadpoolctl import ThreadpoolController
import scipy.linalg

_c = ThreadpoolController()


def each(work, count, flops):
    for i in range(count):
        work(i)


product = np.matmul


def single_threaded_blas():
    return _c.limit(limits=1)
