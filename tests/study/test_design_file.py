import pytest

import designopt
from designopt import InputError, Study
from tests.examples import Cantilever
from tests.support import SHORT_SEARCH, solve, write


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d.json", '{"width": 10, "height": "4 cm"}'),
        ("d.toml", 'width = "1 cm"\nheight = 40'),
        ("d.json", '{"design": {"width": 10, "height": 40}, "feasible": true}'),
    ],
)
def test_a_design_file_is_evaluated_as_written(name, text):
    verdict = designopt.evaluate(Cantilever, write(name, text), set={"parameters.load": "1 kN"})
    assert verdict.design == {"width": 10, "height": 40}
    assert verdict.outputs == {"mass": pytest.approx(1.256), "stress": 150, "area": 400}
    assert (verdict.feasible, verdict.constraints[0]["margin"]) == (True, 50)


def test_a_run_folder_gives_its_best_design_exactly():
    result = solve(Cantilever, SHORT_SEARCH)
    assert designopt.evaluate(Cantilever, result.folder).outputs == result.best.outputs


def test_a_fixed_variable_may_be_left_out():
    study = Study(problem=Cantilever, variables={"width": 7})
    assert designopt.evaluate(study, {"height": 10}).design == {"width": 7, "height": 10}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"width": 10}', "height: this variable has no value"),
        ('{"width": 10, "hieght": 9}', "unknown variable 'hieght'. Did you mean 'height'"),
        ('{"width": 4, "height": 9}', "width: 4 mm is outside the bounds.*variables.width.min"),
        ('{"width": 9, "width": 8}', "width: given twice"),
        ("[1, 2]", "holds no object"),
    ],
)
def test_a_bad_design_is_refused(text, message):
    with pytest.raises(InputError, match=f"d.json: {message}"):
        designopt.evaluate(Cantilever, write("d.json", text))
