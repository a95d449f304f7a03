import pytest

import designopt


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_the_main_study_beats_the_thesis_with_a_joint_that_clears_itself(seed):
    result = designopt.run("pendulum_balancer", seed=seed, track=False)
    again = designopt.evaluate("pendulum-balancer", result.folder)
    assert again.feasible
    assert again.objectives == result.best.objectives
    assert again.objectives["deviation"] <= 0.85
