"""Lee and Chao's sample coverage, against CARE-2's guide and an independent calculation."""

import numpy as np
import pytest

import jaxcap as jc

pytestmark = [pytest.mark.values, pytest.mark.xdist_group("closed coverage")]
FORMS = [("Mh", False), ("Mh", True), ("Mth", False), ("Mth", True)]


def with_totals(n, f):
    """Histories with these numbers caught on each occasion, and caught once, twice and so on."""
    left, rows = np.array(n), []
    for k in np.repeat(np.arange(1, len(f) + 1), f)[::-1]:
        rows.append(np.isin(np.arange(len(n)), np.argsort(-left)[:k]))
        left -= rows[-1]
    assert not left.any()
    return jc.Histories(np.array(rows))


MICE = with_totals([15, 20, 16, 19, 25, 25], [9, 6, 7, 6, 6, 4])  # Reid's deer mice


@pytest.mark.parametrize(
    ("form", "N", "cv"),
    list(zip(FORMS, [43.5424, 42.3684, 43.6366, 42.4586], [0.503, 0.476, 0.512, 0.486], strict=True)),
)
def test_the_deer_mice(form, N, cv):
    """CARE-2's guide prints the last two, as 43.6 (CV 0.51) and 42.5 (0.49)."""
    estimate = jc.closed.coverage(MICE, model=form[0], corrected=form[1])
    assert estimate.N == pytest.approx(N, abs=5e-5)
    assert estimate.params["cv"] == pytest.approx(cv, abs=5e-4)


def test_the_cottontails(field_data):
    rabbits = jc.read(field_data / "closed" / "cottontail.csv")
    found = [jc.closed.coverage(rabbits, model=model, corrected=corrected).N for model, corrected in FORMS]
    np.testing.assert_allclose(found, [137.0078, 132.8094, 138.8914, 134.6234], atol=5e-5)


def test_a_corrected_coverage_is_at_most_one():
    estimate = jc.closed.coverage(
        jc.Frequencies([1, 20, 0, 0, 0, 0]), model="Mh", corrected=True, occasions=6
    )
    assert (estimate.N, estimate.params["coverage"], estimate.status) == (21, 1, jc.Status.BOUNDARY)


def test_its_row_reaches_the_command_and_the_report(json_page, tmp_path):
    lines = ["ch", *("".join(str(int(x)) for x in row) for row in MICE.matrix)]
    (tmp_path / "mice.csv").write_text("\n".join(lines))
    flags = ["--method", "coverage", "--corrected", "--bootstrap", "0", "--out"]
    (result,) = json_page("closed", tmp_path / "mice.csv", *flags, tmp_path / "report.html")["results"]
    assert (result["label"], result["N"]) == ("coverage Mth", pytest.approx(42.4586, abs=5e-5))
    assert "Lee, S.-M. and Chao, A. (1994)" in (tmp_path / "report.html").read_text()


def test_mth_alone_still_means_ice():
    assert jc.fit(MICE, model="Mth", bootstrap=0).method == "ice"
