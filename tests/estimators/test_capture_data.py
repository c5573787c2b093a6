"""The capture-recapture data types."""

import pickle

import jax
import numpy as np
import pytest

import jaxcap as jc

ROWS = [[1, 0, 1], [0, 1, 1], [0, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.Histories([[1, 0], [0, 2]]), "Row 2, occasion 2: a history holds only 0 and 1, not 2"),
        (lambda: jc.Histories([[1, None], [0, 1]]), "Row 1, occasion 2"),
        (lambda: jc.Histories([[1, 0], ["x", 1]]), "Row 2, occasion 1: the history 'x' is not a number"),
        (lambda: jc.Histories([[1, 0], [0, 1], [1]]), "Row 3 has length 1, but row 1 has 2"),
        (lambda: jc.Histories([ROWS, [[1, 0, 0.5]] * 4]), "Data set 2, row 1, occasion 3"),
        (lambda: jc.Histories([1, 0, 1]), "must be a matrix"),
        (lambda: jc.Histories([]), "must be a matrix"),
        (lambda: jc.Histories(["101"]), "from_strings"),
        (lambda: jc.Histories(ROWS, [1, -2, 1, 1]), "Row 2: the count is negative"),
        (lambda: jc.Histories(ROWS, [1, 2]), "4 rows, so counts needs a list of 4 values; got 2"),
        (lambda: jc.Histories(ROWS, times=[1, 3, 3]), "Occasion 3: the times must increase"),
        (lambda: jc.Histories(ROWS, times=[1, 3]), "3 occasions, so times needs"),
        (lambda: jc.Histories(ROWS, lost=[0, 2, 0, 0]), "Row 2: lost is true or false"),
        (lambda: jc.Histories(ROWS, covariates={"sex": ["f"]}), "the covariate 'sex' needs"),
        (lambda: jc.Histories.from_strings(["101", "1.1"]), "Row 2, occasion 2: a history holds only"),
        (lambda: jc.Histories.from_strings(["101", "11"]), "Row 2: the histories differ in length"),
        (lambda: jc.Histories.from_strings([101, 11]), "Row 1: 101 is not text"),
        (lambda: jc.OccasionCounts([5, 4], [5, 6]), "Occasion 2: 6 were unmarked, which is more than the 4"),
        (
            lambda: jc.OccasionCounts([5, 9], [5, 3]),
            "Occasion 2: 6 were recaptured .* only 5 had been marked",
        ),
        (lambda: jc.OccasionCounts([5, 9], [4, 7]), "Occasion 1: 1 were recaptured"),
        (lambda: jc.OccasionCounts([5, 9, 2], [5, 7]), "Occasion 3 lacks a number"),
        (lambda: jc.OccasionCounts([5, None], [5, 7]), "Occasion 2: the number caught is blank"),
        (lambda: jc.Frequencies([5, -1]), "Frequency 2: the number of animals is negative"),
        (lambda: jc.CaptureSequence([1, 2, -3]), "Capture 3: -3 is not an id"),
        (lambda: jc.CaptureSequence([1, 2.5]), "Capture 2: 2.5 is not an id"),
        (lambda: jc.CaptureSequence(["a", None]), "Capture 2: the id is blank"),
        (lambda: jc.CaptureSequence([]), "one for each capture"),
    ],
)
def test_bad_input_names_its_place(build, message):
    with pytest.raises(jc.DataError, match=message):
        build()


def test_the_statistics_of_histories_are_the_same_traced_or_not():
    def statistics(matrix, counts):
        data = jc.Histories(matrix, counts)
        return data.seen, data.occasion_counts(), data.frequencies(), data.first_captures().catch

    expected = [9, [6, 3, 5], [6, 3, 0], [4, 5, 0], [6, 3, 0]]
    for run in (statistics, jax.jit(statistics)):
        found = run(np.array(ROWS, np.int8), np.array([2, 3, 7, 4]))
        assert [x.tolist() for x in jax.tree.leaves(found)] == expected
    assert jc.Histories.from_strings(["101", " 011", "000", "100"]).matrix.tolist() == ROWS


def test_traced_input_gets_a_status():
    histories = jax.jit(lambda x, lost: jc.removal.jackknife(jc.Histories(x, lost=lost)).status)
    assert histories(np.array([[1, 0], [0, 2]]), np.zeros(2)) == jc.Status.INVALID_DATA
    assert histories(np.array([[1, 0], [0, 1]]), np.ones(2)) == jc.Status.OK  # removal does not mind losses
    lossy = jax.jit(lambda lost: jc.continuous.coverage(jc.Histories(ROWS, lost=lost)).status)
    assert [lossy(np.eye(4)[i]) for i in (0, 3)] == [jc.Status.OK, jc.Status.INVALID_DATA]
    counts = jax.jit(lambda n: jc.removal.jackknife(jc.OccasionCounts(n, [5, 3])).status)
    assert [counts(np.array([5, n])) for n in (2, 8, 9)] == [
        jc.Status.INVALID_DATA,
        0,
        jc.Status.INVALID_DATA,
    ]


def test_text_becomes_codes_with_static_labels():
    data = jc.Histories(
        ROWS,
        covariates={"sex": ["m", "f", None, "m"], "mass": [1, None, 3, 4]},
        occasion_covariates={"rain": [0, 2, 1]},
    )
    for copy in (data, jax.jit(lambda x: x)(data), pickle.loads(pickle.dumps(data))):
        assert (copy.covariates["sex"].tolist(), copy.labels) == ([1, 0, -1, 1], {"sex": ("f", "m")})
        assert np.isnan(copy.covariates["mass"][1])
    sequence = jc.CaptureSequence(["007", "7", -1, "007"])
    assert (sequence.ids.tolist(), sequence.seen) == ([0, 1, -1, 0], 2)


def test_the_frequencies_of_a_batch_of_sequences():
    data = jc.CaptureSequence([[5, 9, 5, 5], [-1, 3, 2, -1]])
    for run in (jc.CaptureSequence.frequencies, jax.jit(jc.CaptureSequence.frequencies)):
        assert run(data).f[:, :4].tolist() == [[1, 0, 1, 0], [2, 0, 0, 0]]
