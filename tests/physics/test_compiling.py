import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from numba import njit

import designopt.physics
from designopt.physics.lanes import WIDTH, cos_sin, load, store

CALLEE = """
from designopt.physics.compiling import step
@step
def answer():
    return {}
"""
CALLER = """
from designopt.physics.callee import answer
from designopt.physics.compiling import kernel
@kernel
def first():
    return answer()
@kernel
def second():
    return answer()
"""
USER = """
import logging
logging.basicConfig(level=logging.INFO)
from designopt.physics.caller import first, second
print(first(), second())
"""


def test_kernels_compile_once_say_so_once_and_notice_a_change_in_another_file(tmp_path):
    physics = tmp_path / "designopt" / "physics"
    physics.mkdir(parents=True)
    (physics.parent / "__init__.py").touch()
    shutil.copy(Path(designopt.physics.__file__).with_name("compiling.py"), physics)
    (physics / "caller.py").write_text(CALLER)

    def run():
        command = [sys.executable, "-B", "-c", USER]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout.strip(), done.stderr.count("INFO:designopt.physics:Compiling")

    (physics / "callee.py").write_text(CALLEE.format(1))
    assert run() == ("1 1", 1)
    assert run() == ("1 1", 0)
    (physics / "callee.py").write_text(CALLEE.format(2))
    assert run() == ("2 2", 1)


def test_rotations_load_without_numba():
    script = "import sys, designopt.physics.rotations; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_polynomial_cosine_and_sine_hold_over_many_turns():
    @njit
    def apply(angles, result):
        for start in range(0, len(angles), WIDTH):
            cos, sin = cos_sin(load(angles, (start,)))
            store(result, (0, start), cos)
            store(result, (1, start), sin)

    angles = np.concatenate([np.linspace(-300, 300, 10_000 * WIDTH), np.pi / 2 * np.arange(-WIDTH, WIDTH)])
    result = np.empty((2, len(angles)))
    apply(angles, result)
    np.testing.assert_allclose(result, [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-13)
