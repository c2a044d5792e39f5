"""A problem's answer owes nothing to its neighbours in a batch."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import snfp
from snfp._machine import engine
from tests.support import gaussian, lacking

CSI = 10 * gaussian((5, 2, 3, 2, 3, 4))
STREAMS = [[[1, 1, 1]] * 2, [[3, 1, 2]] * 2, [[2, 0, 2]] * 2, [[2, 1, 1]] * 2, [[2, 2, 1]] * 2]
BY_PROBLEM = {
    "streams": np.array(STREAMS),
    "antenna_power": np.array([2, 0.3, 0.2, 1, 0.3])[:, None, None] * np.ones((2, 4)),
    "csi_error": np.array([0, 0.01, 0.02, 0, 0])[:, None, None, None] * np.ones((2, 3, 2)),
}


@pytest.mark.parametrize(
    "options", [{}, {"decouple_streams": True, "restarts": 1}, {"start": "rzf"}], ids=str
)
@pytest.mark.parametrize(
    "names", [*([name] for name in BY_PROBLEM), list(BY_PROBLEM)], ids="+".join
)
def test_a_batch_equals_its_problems_to_the_bit_in_a_session_too(request, names, options):
    if engine.compiled is None:
        lacking("the stages were not compiled, and NumPy's round-off depends on the batch")
    session, fields = request.node.nodeid, {name: BY_PROBLEM[name] for name in names}
    for slot, order in enumerate(([0, 1, 2, 3, 4], [0, 1, 2, 3, 4], [0, 1, 2, 4, 3])):
        csi, fields = (
            CSI + 0.01 * gaussian(CSI.shape, slot),
            {n: v[order] for n, v in fields.items()},
        )
        batch = snfp.solve(csi, 1, **fields, **options, session=session)
        for index, one in enumerate(csi):
            own = {name: values[index] for name, values in fields.items()}
            single = snfp.solve(one, 1, **own, **options, session=f"{session}{index}")
            width = single.beamformers.shape[-1]
            assert_array_equal(batch.wsr_history[index], single.wsr_history)
            assert_array_equal(batch.beamformers[index, ..., :width], single.beamformers)
            assert not batch.beamformers[index, ..., width:].any()
            if single.sinr is not None:
                assert_array_equal(batch.sinr[index, ..., :width], single.sinr)
