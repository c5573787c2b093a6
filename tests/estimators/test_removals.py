import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc


@pytest.mark.parametrize(
    ("catch", "effort", "message"),
    [
        ([30, -2, 4], None, "Pass 2: the catch is negative"),
        ([30, np.inf], None, "Pass 2: the catch is too large"),
        ([30, None, 4], None, "Pass 2: the catch is blank"),
        ([np.nan, 5, 4], None, "Pass 1: the catch is blank"),
        (np.ma.array([30, 9, 4], mask=[0, 1, 0]), None, "Pass 2: the catch is blank"),
        ([30, 12, 4], [1, 1, 0], "Pass 3: the effort is zero"),
        ([30, 12, 4], [1, -1, 1], "Pass 2: the effort is negative"),
        ([30, 12, 4], [1, None, 1], "Pass 2: the effort is blank"),
        ([30, 12, 4], [1, 1], "Pass 3 has no effort"),
        ([30, 12, 4], [1], "Pass 2 has no effort"),
        ([30, 12], [1, 1, 1], "Pass 3 has no catch"),
        ([30, "twelve"], None, "Pass 2: the catch 'twelve' is not a number"),
        ([[3, 1], [4, -1]], None, "Data set 2, pass 2: the catch is negative"),
        ([[3, 1], [4]], None, "differ in length"),
        (np.ones((2, 3)), np.ones((4, 3)), "do not match"),
        ([], None, "one for each pass"),
        (30, None, "one for each pass"),
        ("30,12", None, "one for each pass"),
    ],
)
def test_bad_input_names_its_place(catch, effort, message):
    with pytest.raises(jc.DataError, match=message):
        jc.Removals(catch, effort)


def test_concrete_input_is_copied_to_numpy_unrounded():
    catch = np.array([16_777_217, 1], np.int32)
    with jax.enable_x64(False):
        data = jc.Removals(catch, 2)
    catch[0] = 0
    assert isinstance(data.catch, np.ndarray)
    assert (data.catch.tolist(), data.effort.tolist(), data.seen) == ([16_777_217, 1], [2, 2], 16_777_218)
    assert pickle.loads(pickle.dumps(data)).catch.tolist() == [16_777_217, 1]


def test_blanks_at_the_end_are_padding_row_by_row():
    data = jc.Removals([[30, 12, None], [9, 4, 1]], [1, 2, 3])
    assert data.catch.tolist() == [[30, 12, 0], [9, 4, 1]]
    assert data.effort.tolist() == [[1, 2, 0], [1, 2, 3]]


def test_single_precision_input_stays_single():
    assert jc.removal.leslie(jc.Removals(np.array([9, 4, 2], np.float32))).N.dtype == "float32"


def test_traced_input_gets_a_status():
    status = jax.jit(lambda u, e: jc.removal.jackknife(jc.Removals(u, e)).status)
    assert status(jnp.array([9, 4]), jnp.array([1, 1])) == jc.Status.OK
    for effort in ([1, 0], [1, -1], [1, np.nan]):
        assert status(jnp.array([9, 4]), jnp.array(effort)) == jc.Status.INVALID_DATA


def test_an_estimator_says_what_it_needs():
    with pytest.raises(jc.DataError, match=r"needs the catch in each pass, as jaxcap\.Removals"):
        jc.removal.mqle([30, 12])
    with pytest.raises(jc.DataError, match="multiplicative, poisson, logistic"):
        jc.removal.mqle(jc.Removals([30, 12]), link="log")
