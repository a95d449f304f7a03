import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from designopt.physics.rotations import rotation_x, rotation_y, rotation_z


@pytest.mark.parametrize(("axis", "rotation"), [("x", rotation_x), ("y", rotation_y), ("z", rotation_z)])
def test_rotations_match_scipy_for_one_angle_and_for_arrays(axis, rotation):
    angles = np.linspace(-7, 7, 6)
    expected = Rotation.from_euler(axis, angles[:, None]).as_matrix()
    np.testing.assert_allclose(rotation(angles[1]), expected[1], atol=1e-14)
    np.testing.assert_allclose(rotation(angles.reshape(2, 3)), expected.reshape(2, 3, 3, 3), atol=1e-14)
