"""`jaxcap spatial`, its files and its mask."""

import csv as tables
import io
import json

import numpy as np
import pytest
import reference_spatial as reference

import jaxcap as jc
from jaxcap.io.roles.sites import same_data
from jaxcap.io.spatial.masks import read_mask
from jaxcap.spatial import masks

pytestmark = pytest.mark.xdist_group("spatial files")

MICE = jc.datasets.load("simulated-mice")
TRAPS = MICE.traps[0]
LABELS = [f"{row}{column}" for row in "ABCDEFGHIJ" for column in range(1, 11)]
CAPTURES = [
    (f"m{i:02}", t + 1, k, "fm"[MICE.covariates["sex"][i]])
    for i, t, k in zip(MICE.animal.tolist(), MICE.occasion.tolist(), MICE.trap.tolist(), strict=True)
    if i >= 0
]
GRID = {"grid": "A1:J10", "trap_spacing": 15}
FLAGS = "--grid", "A1:J10", "--trap-spacing", 15


def lines(header, rows):
    return "".join(f"{line}\n" for line in [*filter(None, [header]), *rows])


def log(row=lambda i, t, k, sex: f"{i},{t},{LABELS[k]},{sex}", header="id,occasion,trap,sex"):
    return lines(header, (row(*capture) for capture in CAPTURES))


def trap_table(row=lambda name, x, y: f"{name},{x},{y}", header="trap,x,y"):
    return lines(header, (row(name, *place) for name, place in zip(LABELS, TRAPS.tolist(), strict=True)))


def read(captures, traps=None, **options):
    return jc.read(io.StringIO(captures), "spatial", traps=traps and io.StringIO(traps), **options)


def histories(data):
    """Whatever the order of the animals and the traps."""
    animal, survey, t, k = (x[data.animal >= 0] for x in data.places)
    rows = np.column_stack([survey, t, data.traps[survey, k].round(6)])
    return sorted(sorted(map(tuple, rows[animal == i].tolist())) for i in np.unique(animal))


@pytest.mark.parametrize(
    ("captures", "traps", "options"),
    [
        (log(), None, GRID),
        (
            log(lambda i, t, k, _: f"{i},{t},{LABELS[k][0].lower()}-{k % 10 + 1:02}", "Tag,Night,Station"),
            None,
            GRID,
        ),
        (
            log(lambda i, t, k, _: f"{i},{t},{k % 10 + 1},{LABELS[k][0]}", "id,occasion,col,line"),
            None,
            GRID | {"use": "trap=line,col"},
        ),
        (
            log(lambda i, t, k, _: f"{i};{t + 13}.06.2024;{LABELS[k]}", "Ear tag;Date;Trap No."),
            trap_table(),
            {},
        ),
        (
            log(lambda i, t, k, _: f"{i},{t},{TRAPS[k, 0] + 0.4},{TRAPS[k, 1]}", "id,occasion,x,y"),
            trap_table(),
            {},
        ),
        (
            log(),
            trap_table(
                lambda name, x, y: f"{y / 1000};{x / 1000};{name}".replace(".", ","),
                "Northing (km);Easting (km);Detector",
            ),
            {},
        ),
        (log(), trap_table() + "Total,{},{}\n".format(*TRAPS.sum(axis=0)), {}),
        (log(), trap_table(lambda name, x, y: f"{name},{x / 0.3048},{y / 0.3048}"), {"units": "ft"}),
        (
            log(
                lambda i, t, k, sex: f"wood {i} {t} {LABELS[k]} {sex}  # a remark",
                "# Session ID Occasion Detector",
            ),
            trap_table(lambda name, x, y: f"{name}\t{x}\t{y}\t11111 / scrub", "# no names"),
            {},
        ),
        (
            log(lambda i, t, k, sex: f"1,{i},{t},{TRAPS[k, 0]},{TRAPS[k, 1]},{sex}", None),
            trap_table(lambda name, x, y: f"{name} {x} {y} 1 1 1 1 1", None),
            {},
        ),
    ],
    ids=[
        "grid",
        "loose labels",
        "two columns",
        "dates",
        "x and y",
        "km",
        "total",
        "feet",
        "secr",
        "secr's x and y",
    ],
)
def test_each_form_gives_the_same_captures(captures, traps, options):
    data = read(captures, traps, **options)
    assert (data.occasions, data.trap_counts) == ((5,), (100,))
    assert histories(data) == histories(MICE)


def in_degrees(places, lon, lat):
    """By the ellipsoid's two radii of curvature, which is exact to a few millimetres over this grid."""
    w = 1 - 0.00669438 * np.sin(np.radians(lat)) ** 2
    radii = 6378137 / w**0.5 * np.cos(np.radians(lat)), 6378137 * (1 - 0.00669438) / w**1.5
    return (np.degrees(places / radii) + [lon, lat] + 180) % 360 - 180


@pytest.mark.parametrize(("lon", "lat"), [(172.3, -42.1), (-20, 70), (179.9995, 5)])
def test_degrees_are_asked_about_and_projected(lon, lat):
    def table(header):
        return trap_table(
            lambda name, x, y: "{},{:.9f},{:.9f}".format(name, *in_degrees(np.array([x, y]), lon, lat)),
            header,
        )

    for header in ("trap,lon,lat", "trap,x,y"):
        with pytest.raises(jc.DataError, match=r"\* --units degrees"):
            read(log(), table(header))
    data = read(log(), table("trap,Longitude,Latitude"), units="degrees")
    np.testing.assert_allclose(data.traps[0] - data.traps[0, 0], TRAPS, atol=0.02)
    with pytest.raises(jc.DataError, match="is no latitude"):
        read(log(), table("trap,lat,lon").replace("-20.", "-120.").replace("-19.", "-119."), units="degrees")


def test_a_map_in_kilometres_is_asked_about():
    """Cameras 1.5 km apart. A plot of boards 1.5 m apart starts near 0, or has a map's six digits."""

    def table(east, north):
        return trap_table(lambda name, x, y: f"{name},{east + x / 10},{north + y / 10}")

    with pytest.raises(jc.DataError, match=r"(?s)1.5 apart.*--units km.*--units m"):
        read(log(), table(512.3, 4871.2))
    for data, gap in [
        (read(log(), table(512.3, 4871.2), units="km"), 1500),
        (read(log(), table(0, 0)), 1.5),
        (read(log(), table(512_300, 4_871_200)), 1.5),
    ]:
        assert np.hypot(*(data.traps[0, 1] - data.traps[0, 0])) == pytest.approx(gap)


@pytest.mark.parametrize(
    ("name", "lost", "released"),
    [("dead", 1, 0), ("Fate", "Dead in trap", "released"), ("status", "died", ""), ("Released", "no", "yes")],
)
def test_a_loss_however_it_is_written(name, lost, released):
    last = dict(sorted((i, t) for i, t, *_ in CAPTURES if i < "m10"))
    sheet = log(
        lambda i, t, k, _: f"{i},{t},{LABELS[k]},{lost if last.get(i) == t else released}",
        f"id,night,trap,{name}",
    )
    assert read(sheet, **GRID).lost.sum() == len(last) == 10
    assert jc.read(io.StringIO(sheet), "closed").lost.sum() == 10
    assert not read(sheet, **GRID, use="lost=none").lost.any()


def test_stocked_animals_are_no_losses():
    sheet = log(
        lambda i, t, k, _: f"{i},{t},{LABELS[k]},{'yes' if i < 'm10' else 'no'}", "id,night,trap,released"
    )
    assert not read(sheet, **GRID).lost.any()


def test_a_masks_cells_keep_their_area_when_rounded_or_oblong():
    points = jc.spatial.make_mask(TRAPS, 60, 12.5).points
    for scale, rounded, side in [(1, True, 12.5), ([1, 1.44], False, 15), ([3, 1], False, 12.5 * 3**0.5)]:
        x, y = (points * scale).round(0 if rounded else 9).T
        np.testing.assert_allclose(read_mask({"x": x, "y": y}, None, [], None).spacing, side, rtol=0.003)
    with pytest.raises(jc.DataError, match="not on a lattice"):
        read_mask(
            dict(zip("xy", np.random.default_rng(0).uniform(0, 100, (2, 300)), strict=True)), None, [], None
        )


def test_secrs_losses_empty_surveys_and_effort():
    captures = "a 1 1 t1 f\na 1 -2 t2 f\na 2 3 t1 m\nb NONE 4 0 NA\n"
    data = read(captures, "t1 0 0 1011\nt2 10 0 0110\n", covariates="V5")
    assert (data.surveys, data.seen.tolist(), data.labels) == (("a", "b"), [2, 0], {"V5": ("f", "m")})
    assert data.effort[1].tolist() == [[1, 0, 1, 1], [0, 1, 1, 0]]
    assert data.lost[data.animal >= 0].tolist() == [False, True, False]
    assert read(captures, "t1 0 0\nt2 10 0\n").occasions == (3, 4)


def test_surveys_take_their_own_traps_and_covariates():
    traps = (
        "site,trap,x,y,cover,effort1,effort2\nb,1,0,0,3,1,1\nb,2,9,0,3,1,0\na,1,0,50,7,2,2\nc,1,5,5,1,1,1\n"
    )
    captures = "site,id,occasion,trap,rain\nb,x1,1,2,dry\nb,x1,2,1,dry\na,x1,2,1,wet\n"
    data = read(captures, traps, by="site", covariates="rain")
    assert (data.surveys, data.trap_counts, data.seen.tolist()) == (("b", "a", "c"), (2, 1, 1), [1, 1, 0])
    assert data.survey_covariates["cover"].tolist() == [3, 7, 1]
    assert data.survey_covariates["rain"].tolist() == [0, 1, -1]
    assert read(captures, traps, where="site=b").trap_counts == (2,)


def test_occasions_that_are_numbered_on_and_secrs_own_numbers():
    later = log(lambda i, t, k, _: f"{i},{t + 5},{LABELS[k]}", "id,night,trap")
    assert histories(read(later, **GRID)) == histories(MICE)
    assert read(log(lambda i, t, k, _: f"a {i} {4 * t} {LABELS[k]}", None), **GRID).occasions == (20,)


def test_parting_by_sex_keeps_each_animal_whole():
    """Its sex is blank or wrong at some recaptures."""
    first = {i: t for i, t, *_ in CAPTURES[::-1]}
    rows = log(lambda i, t, k, sex: f"{i},{t},{LABELS[k]},{sex if t == first[i] else ['', 'f', sex][k % 3]}")
    by_sex = np.bincount(MICE.covariates["sex"]).tolist()
    data = read(rows, **GRID, by="sex")
    assert dict(zip(data.surveys, data.seen, strict=True)) == dict(zip("fm", by_sex, strict=True))
    assert sorted(x.seen for x in jc.read(io.StringIO(rows), "closed", by="sex").values()) == sorted(by_sex)


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("Setup date,Retrieval date", ["2024-05-01,2024-05-04", "2024-05-02,2024-05-03"]),
        ("trap nights", ["4", "2"]),
        ("2024-05-01,2024-05-02,2024-05-03,2024-05-04", ["1,1,1,1", "0,1,1,0"]),
    ],
)
def test_a_cameras_time_in_the_field_is_its_effort(columns, rows):
    captures = "id,date,camera,count\nx1,2024-05-01,p,3\nx1,2024-05-03,q,1\nx2,2024-05-04,p,1\n"
    data = read(captures, f"camera,x,y,{columns}\np,0,0,{rows[0]}\nq,900,0,{rows[1]}\n", detector="count")
    assert data.effort[0].sum(axis=1).tolist() == [4, 2]
    assert data.recaptures == 3


def test_a_day_with_no_capture_is_an_occasion_where_captures_are_few():
    captures = "id,date,camera\nx1,2024-05-01,A1\nx1,2024-05-04,A2\nx2,2024-05-09,A1\n"
    assert read(captures, **GRID).occasions == (9,)
    assert read(captures, **GRID, occasions=30).occasions == (30,)
    with_a_weekend = log(lambda i, t, k, _: f"{i},2024-05-{t + 2 * (t > 3):02},{LABELS[k]}", "id,date,trap")
    assert histories(read(with_a_weekend, **GRID)) == histories(MICE)


YEARS = trap_table(lambda name, x, y: f"{name},{x},{y},2020\n{name}b,{x},{y + 900},2021", "trap,x,y,year")
HALVES = log(lambda i, t, k, _: f"{i}{k // 50},{t},{LABELS[k]},{'NS'[k // 50]}", "id,occasion,trap,plot")


@pytest.mark.parametrize(
    ("captures", "traps", "options", "words"),
    [
        (log(), None, {}, "omits the traps that caught nothing"),
        (log(), None, {"grid": "A1:J10"}, "needs --trap-spacing"),
        (log(), None, GRID | {"grid": "J10:A1"}, "its first trap and its last"),
        (log() + "m01,1,K4,f\n", None, GRID, "row 182, column 'trap': the trap 'K4' is not in the grid"),
        (log() + "n01,1,,f\n", trap_table(), {}, "row 182, column 'trap': the trap is blank"),
        (
            "id,occasion,x,y\na1,1,0,0\na1,2,16.6,0\n",
            trap_table(),
            {},
            "row 3, column 'x'.* 1.6 m from the nearest",
        ),
        (
            "id,occasion,trap\na1,1,p\na1,2,q\n",
            "trap,x,y,effort1,effort2\np,0,0,1,1\nq,9,0,1,0\n",
            {},
            "row 3.*no effort",
        ),
        (
            "id,occasion,trap\na1,1,A1\na1,1,A2\na1,2,A2\n",
            None,
            GRID,
            r"row 3.*two traps(.|\n)*\* --detector proximity",
        ),
        (log(), None, GRID | {"occasions": 4}, "there were only 4 occasions"),
        (log(), trap_table() + "A1,5,5\n", {}, "row 102, column 'trap': the trap 'A1' is in row 2 too"),
        (log(), trap_table() + "Z1,,5\n", {}, "row 102, column 'x': the position is blank"),
        (log(header="id,occasion,hole,sex"), trap_table(), {}, "no column says where"),
        (log(header="id,occasion,trap,species"), None, GRID, r"fit one at a time(.|\n)*--where species="),
        (log(header="id,occasion,trap,grid"), None, GRID, r"traps of the same names(.|\n)*\* --by grid"),
        (HALVES, trap_table(), {"by": "plot"}, "does not say whose each trap is"),
        (HALVES, trap_table(), {"where": "plot=N"}, "does not say whose each trap is"),
        (HALVES.replace("plot", "soil"), None, GRID | {"where": "soil=N"}, "does not say whose each trap is"),
        (log(), YEARS, {}, "has traps for the 'year'"),
        (
            log(lambda i, t, k, _: f"{i},{t},{LABELS[k]},2020", "id,occasion,trap,year"),
            YEARS,
            {},
            r"\* --where year=2020",
        ),
        (
            log(lambda i, t, k, sex: f"{i},{t},{LABELS[k]},{'fm'.index(sex) + 1}", "id,night,trap,session"),
            None,
            GRID,
            r"\* --by session",
        ),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) and "\n" not in x else "",
)
def test_what_would_give_a_wrong_density_is_refused(captures, traps, options, words):
    with pytest.raises(jc.DataError, match=words):
        read(captures, traps, **options)


def test_the_mask_that_is_made_gives_the_density_of_a_far_larger_and_finer_one():
    fit, large = jc.fit(MICE), jc.spatial.secr(MICE, jc.spatial.make_mask(TRAPS, 150, 4))
    np.testing.assert_allclose(fit.density, large.params["density"], rtol=2e-4)
    reach = 1.959964 * fit.density_se / fit.density
    np.testing.assert_allclose(fit.density_ci[0], fit.density * np.exp([-reach[0], reach[0]]), rtol=1e-6)
    assert fit.density_ci[0, 0] < 20 < fit.density_ci[0, 1]
    assert (fit.notes, "in the mask" in repr(fit)) == ([], False)


def test_a_poor_first_mask_is_changed_with_no_word(monkeypatch):
    right = jc.fit(MICE).density
    monkeypatch.setattr(masks.Extent, "first", lambda *_, **__: masks.Extent(26, 26))
    fit = jc.fit(MICE)
    assert set(fit.to_dict()["results"][0]["mask"]["changes"]) == {"buffer", "spacing"}
    np.testing.assert_allclose(fit.density, right, rtol=2e-3)
    assert fit.notes == []
    monkeypatch.setattr(masks, "_MOST_CHANGES", 0)
    fit = jc.fit(MICE)
    assert fit.status == [jc.Status.NOT_IDENTIFIABLE]
    assert np.isnan(fit.density).all()
    assert "Density still changed" in fit.notes[0]


def test_a_users_buffer_and_mask_are_kept_but_doubted():
    right, narrow = jc.fit(MICE).density[0], jc.fit(MICE, buffer=25)
    assert narrow.masks[0].buffer == 25
    assert narrow.density > 1.02 * right
    assert "A wider buffer would change density by about -" in narrow.notes[0]
    coarse = jc.fit(MICE, mask=jc.spatial.Mask(jc.spatial.make_mask(TRAPS, 80, 20).points, 20))
    assert "is over sigma" in coarse.notes[0]
    assert "in the mask's" in repr(coarse)


def test_masks_and_traps_that_cannot_be_right_are_refused():
    points = jc.spatial.make_mask(TRAPS, 80, 10).points
    for mask, words in [
        (lambda: jc.spatial.Mask(points[points[:, 0] < 70], 10), "must cover the traps"),
        (lambda: jc.spatial.Mask(points, 12), "its points are 10 m apart"),
        (lambda: jc.spatial.Mask([*points, points[0]], 10), "a point twice"),
        (lambda: {"x": [-70, 200, -70, 200], "y": [-70, -70, 200, 200]}, "wider than a home range"),
        (
            lambda: {"x": points[:, 0], "y": points[:, 1], "habitat": 1 * (points[:, 0] > 0)},
            "taken as habitat",
        ),
    ]:
        with pytest.raises(jc.DataError, match=words):
            jc.fit(MICE, mask=mask())
    with pytest.raises(jc.DataError, match="positions are in metres"):
        jc.fit(MICE.replace(traps=MICE.traps / 1e5))


def test_the_command_and_its_files(command, json_page, csv, tmp_path):
    path, fit = csv(log()), jc.fit(MICE)
    result = json_page("spatial", path, *FLAGS, "--per-area", 100, "--region", 30)["results"][0]
    np.testing.assert_allclose(result["density_ci"], 100 * fit.density_ci[0])
    np.testing.assert_allclose(
        [result["region_N"], *result["region_N_ci"]], 30 * np.append(fit.density, fit.density_ci)
    )
    assert (result["per_area"], result["seen"], result["mask"]["points"]) == (
        100,
        68,
        len(fit.masks[0].points),
    )
    names = [tmp_path / f"out.{kind}" for kind in ("csv", "json", "xlsx", "html")]
    for _ in range(2):  # it knows its own files
        code, out, _ = command("spatial", path, *FLAGS, *(x for name in names for x in ("--out", name)))
    assert (code, out.startswith(f"There were about {fit.density[0]:.1f} animals per hectare")) == (0, True)
    (row,) = tables.DictReader(io.StringIO(names[0].read_text("utf-8-sig")))
    assert (float(row["density"]), row["N"]) == (pytest.approx(fit.density[0]), "")
    assert json.loads(names[1].read_text())["models"][0]["sample_size"] == 68
    page = names[3].read_text()
    assert (page.count("<img"), "Borchers" in page, "Effective area" in page) == (2, True, True)
    traps = csv(trap_table(), "traps.csv")
    assert command("spatial", path, "--traps", traps, "--out", traps, "--force")[0] == 2
    assert traps.read_text() == trap_table()
    assert "180 captures of 68 animals" in command("read", path, "--traps", traps)[1]


def test_the_map_is_to_scale_and_the_curve_is_the_fits():
    fit = jc.fit(MICE)
    on_a_map, curve = fit.plot().axes
    assert on_a_map.get_aspect() == 1
    assert sum(len(line.get_xdata()) for line in on_a_map.lines) == 100
    assert len(on_a_map.collections[1].get_segments()) == 180 - 68
    d, g = curve.lines[0].get_data()
    np.testing.assert_allclose(g, fit.params["g0"] * np.exp(-(d**2) / (2 * fit.params["sigma"] ** 2)))
    band = curve.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 0, 1]), fit.params_ci["g0"][0])


@pytest.mark.slow
def test_models_are_ranked_on_one_mask_and_a_formula_finds_its_column():
    data = read(log(), **GRID)
    found = jc.compare(data, sigma=["~ 1", "~ sex"], detection=["halfnormal", "exponential"])
    assert len({len(fit.masks[0].points) for fit in found}) == 1
    assert found.recommended == found.aic[0]["label"] == "secr (detection halfnormal, sigma ~ sex)"
    np.testing.assert_allclose(
        found[found.recommended].density, jc.fit(MICE, sigma="~ sex").density, rtol=1e-3
    )
    assert len(found.aic) == 4
    assert "Density" in repr(found)
    assert same_data(read(log(), **GRID, covariates="sex").labels, MICE.labels)


@pytest.mark.slow
def test_the_notes():
    def notes(traps, detector, density, read_as=None):
        rng, effort = np.random.default_rng(0), np.ones((len(traps), 5))
        one = reference.simulated(rng, traps, density, lambda *_: (-1, 12), effort, detector)
        return " ".join(jc.fit(reference.as_captures([one], read_as or detector)).notes), one

    line, one = notes(reference.grid(1, 12, 15), "multi", 12)
    assert "traps are in a line" in line
    assert f"With only {one.y.sum() - len(one.y)} recaptures" in line
    words, one = notes(TRAPS, "single", 40)
    assert f"{one.y.sum() / 500:.0%} of them were filled" in words
    words, one = notes(TRAPS, "count", 10, "proximity")
    assert f"leaves out {one.y.sum() - np.count_nonzero(one.y)}." in words
    slip = read(log(lambda i, t, k, _: f"{i},{t},{LABELS[k]},f") + "n01,1,A1,f\nn01,2,J10,f\n", **GRID)
    assert "One animal moved 191 m" in jc.fit(slip).notes[0]
    for captures, words in [
        ("a1,1,A1\na2,2,A2\n", "No animal was caught twice"),
        ("a1,1,A1\na1,2,A1\n", "at two traps"),
    ]:
        fit = jc.fit(read(f"id,occasion,trap\n{captures}", **GRID))
        assert words in repr(fit)
        assert len(fit.plot().axes) == 1


@pytest.mark.slow
def test_an_empty_survey_has_an_upper_limit():
    rows = log(lambda i, t, k, _: f"a {i} {t} {LABELS[k]}", None) + "b NONE 5 0\n"
    fit = jc.fit(read(rows, **GRID))
    assert (fit.density[1], fit.status[1]) == (0, jc.Status.BOUNDARY)
    np.testing.assert_allclose(np.exp(-fit.density_ci[1, 1] * 68 / fit.density[0]), 0.025)
    assert "Nothing was caught in 'b'" in fit.notes[0]
    assert len(fit.plot().axes) == 3


@pytest.mark.parametrize("family", ["closed --example deer-mice", "continuous --example cottontails"])
def test_an_area_must_be_enclosed(command, json_page, family):
    code, _, err = command(*family.split(), "--area", 4)
    assert (code, "--enclosed" in err, "jaxcap spatial" in err) == (2, True, True)
    answer = json_page(*family.split(), "--area", 4, "--enclosed")["answer"]
    assert answer["density"] == pytest.approx(answer["N"] / 4)
    assert "--enclosed goes with --area" in command(*family.split(), "--enclosed")[2]
