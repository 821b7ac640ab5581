import numpy as np

from jaxruin.core.remembering import MEMORY, remembered
from jaxruin.solvers.host import hosting, setting


def test_a_stage_runs_again_only_for_other_arrays_or_outside_a_search():
    ran = []

    @remembered(2)
    def stage(parts):
        ran.append(parts["x"][0])
        return parts["x"].sum()

    def calls(*firsts):
        ran.clear()
        assert [stage({"x": np.array([x, 10.0])}) for x in firsts] == [x + 10 for x in firsts]
        return ran

    with hosting(True):
        assert calls(1, 1) == [1, 1]
        with setting(MEMORY, {}):
            assert calls(1, 2, 1, 2, 3, 1) == [1, 2, 3, 1]
