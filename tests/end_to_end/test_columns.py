"""Factors, names of rows and columns, the further columns of a table, and advice on them."""

import io
import json
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

from command_line import BUILD, exported, save_arrays

NAMES = ["--row", "user", "--col", "film", "--response", "stars"]


@pytest.fixture
def sites(tmp_path):
    """sites.csv: y = 2 x, plus 5 in the north and minus 3 in the west."""
    random = np.random.default_rng(0)
    site, (x, noise) = random.choice(["west", "east", "north"], 300), random.normal(size=(2, 300))
    y = 2 * x + 5 * (site == "north") - 3 * (site == "west") + 0.1 * noise
    table = pd.DataFrame(dict(site=site, x=x, y=y, shade=random.choice(list("abcdef"), 300)))
    table.to_csv(tmp_path / "sites.csv", index=False)
    return table


@pytest.fixture
def ratings(tmp_path):
    """ratings.csv: half of a matrix of rank 1, with text for users and 12 digits for films."""
    random = np.random.default_rng(0)
    whole = np.outer(random.uniform(1, 2, 60), random.uniform(1, 2.5, 40))
    i, j = random.permutation(np.argwhere(random.random(whole.shape) < 0.5)).T
    table = pd.DataFrame(dict(user=[f"Zoë {n}" for n in i], film=10**11 + 977 * j,
                              stars=whole[i, j] + 0.01 * random.normal(size=len(i))))
    table.to_csv(tmp_path / "ratings.csv", index=False)
    return table


def predictions(mixsense, model, table, *flags):
    done = mixsense("predict", model, "-", *flags, input=table)
    return pd.read_csv(io.StringIO(done.stdout)), done.stderr


def findings(estimate, code):
    return [finding for finding in estimate["findings"] if finding["code"] == code]


def test_a_factor_gives_least_squares_on_its_indicators(offline, sites):
    estimate = offline.json("fit", "sites.csv", "--features", "site,x", "--components", 1,
                            "--out", "model")
    assert estimate["feature_names"] == ["site=north", "site=west", "x"]
    assert estimate["factors"] == [{"name": "site", "levels": ["east", "north", "west"]}]
    design = np.c_[sites.site == "north", sites.site == "west", sites.x, np.ones(300)]
    expected = np.linalg.lstsq(design, sites.y, rcond=None)[0]
    np.testing.assert_allclose(estimate["components"][0]["coefficients"], expected[:3], atol=1e-6)

    found, notes = predictions(offline, "model", "x,Site\n1,west\n1,south\n0,north\n")
    np.testing.assert_allclose(found["mean"], [-1, np.nan, 5], atol=0.05)
    assert 'has not seen: "south"' in notes


def test_numeric_codes_are_levels_in_the_order_of_their_values(mixsense):
    arrays = exported(mixsense, "-", "--factors", "lot",
                      input="lot,x,y\n10,1,1\n9.0,2,2\n100,3,3\n9,4,4\n7,5,\n")
    assert arrays["columns"]["feature_names"] == ["lot=10", "lot=100", "x"]
    assert arrays["A"][..., 0].tolist() == [[1, 0, 1], [0, 0, 2], [0, 1, 3], [0, 0, 4]]


def test_an_identifier_or_a_constant_is_no_factor(offline, sites, tmp_path):
    sites.assign(who=[f"p{i % 290}" for i in range(300)], all="a").to_csv(tmp_path / "more.csv")
    assert '"who" has 290 levels in 300 rows' in offline.refusal(
        "fit", "more.csv", "--features", "x,who")
    assert "two levels or more" in offline.refusal("fit", "more.csv", "--features", "x,all")


def test_a_dataset_matches_levels_by_name_and_refuses_a_new_one(mixsense, sites, tmp_path):
    mixsense("ingest", "runs", "sites.csv", "--features", "x,site")
    mixsense("ingest", "runs", "-", input="y,site,x\n-1,west,1\n")
    (tmp_path / "new.csv").write_text("y,site,x\n-1,west,1\n0,south,1\n")
    refusal = mixsense.refusal("ingest", "runs", "new.csv")
    assert 'line 3, column "site": "south" is a new level' in refusal and "new dataset" in refusal
    mixsense("export", "runs", "--out", "copy")
    assert np.load(tmp_path / "copy/A.npy")[300:, :, 0].tolist() == [[1, 0, 1]]
    assert mixsense.json("fit", "copy", "--components", 1)["factors"][0]["name"] == "site"


def test_further_columns_reach_the_store_and_later_tables_need_no_flags(mixsense, tmp_path):
    mixsense("ingest", "runs", "-", "--family", "binomial", "--trials", "n", "--offset", "base",
             "--counts", "times", "--gate", "x,arm",
             input="x,n,base,times,arm,y\n1,5,0.5,2,a,3\n2,6,-1,1,b,6\n")
    mixsense("ingest", "runs", "-", input="y,arm,times,base,n,x\n0,b,7,0,1,3\n")
    assert 'line 2, column "y": y is 2' in mixsense.refusal(
        "ingest", "runs", "-", input="y,arm,times,base,n,x\n2,b,7,0,1,3\n")
    assert 'line 2, column "times": 0.5 cannot be a count' in mixsense.refusal(
        "ingest", "runs", "-", input="y,arm,times,base,n,x\n0,b,0.5,0,1,3\n")
    mixsense("export", "runs", "--out", "copy")
    arrays = exported(mixsense, "copy")
    names = ["A", "trials", "offsets", "counts", "gates"]
    assert {name: arrays[name].tolist() for name in names} == {
        "A": [[[1]], [[2]], [[3]]], "trials": [5, 6, 1], "offsets": [0.5, -1, 0],
        "counts": [2, 1, 7], "gates": [[1, 0], [2, 1], [3, 1]]}
    assert arrays["columns"]["gate_names"] == ["x", "arm=b"]


def test_a_response_outside_the_family_is_refused_by_its_line_or_sample(offline, tmp_path):
    assert 'line 5, column "y": y is 2.5' in offline.refusal(
        "fit", "-", "--family", "poisson", input="x,y\n1,2\n\n,1\n3,2.5\n")
    save_arrays(tmp_path / "data", A=np.eye(3), y=[0, 1, 2])
    assert "sample 2 (counting from 0)" in offline.refusal("fit", "data", "--family", "binomial")


def test_a_response_of_two_levels_is_0_and_1_in_every_later_table(mixsense, tmp_path):
    (tmp_path / "a.csv").write_text(
        "x,y\n0,ill\n" + "0,well\n" * 3 + "1,ill\n" * 3 + "1,well\n1,\n")
    done = mixsense("ingest", "ward", "a.csv", "--family", "binomial")
    assert 'is 0 for "ill" and 1 for "well"' in done.stderr
    mixsense("ingest", "ward", "-", input="x,y\n2,well\n")
    assert '"dead" is a new level' in mixsense.refusal("ingest", "ward", "-", input="x,y\n2,dead\n")
    mixsense("export", "ward", "--out", "copy")
    assert np.load(tmp_path / "copy/y.npy").tolist() == [0, 1, 1, 1, 0, 0, 0, 1, 1]

    mixsense("fit", "a.csv", "--family", "binomial", "--components", 1, "--out", "model",
             status=[0, 3])
    found, notes = predictions(mixsense, "model", "x,y\n0,well\n1,\n1,unsure\n")
    np.testing.assert_allclose(found["mean"], [0.75, 0.25, 0.25], atol=1e-3)
    assert found.component.notna().tolist() == [True, False, False] and '"unsure"' in notes
    assert 'line 2, column "y": "a" is not a number, and the response has 3 levels' in (
        mixsense.refusal("fit", "-", input="x,y\n1,a\n2,b\n3,c\n"))
    codes = exported(mixsense, "-", "--features", "x", "--factors", "y", input="x,y\n5,2\n6,1\n")
    assert codes["y"].tolist() == [1, 0]


def test_a_gate_leaves_the_other_columns_their_meaning(mixsense, sites):
    mixsense("create", "runs", "--shape", "3x1", "--gate", "x")
    mixsense("ingest", "runs", "sites.csv", "--features", "x,site")
    assert mixsense.json("describe", "runs")["feature_names"] == ["x", "site=north", "site=west"]
    arrays = exported(mixsense, "-", "--gate", "arm", "--shape", "9x9",
                      input="row,col,arm,y\n3,8,a,1\n5,2,b,2\n")
    assert (arrays["index"].tolist(), arrays["gates"].tolist()) == ([[3, 8], [5, 2]], [[0], [1]])


def test_names_of_any_kind_index_a_matrix(offline, ratings, tmp_path):
    estimate = offline.json("fit", "ratings.csv", *NAMES, "--components", 1, "--out", "model")
    assert not {"row_names", "row_counts"} & set(estimate)
    users, films = (np.load(tmp_path / f"model/{side}_names.npy") for side in ["row", "col"])
    assert users.tolist() == sorted(set(ratings.user))
    assert films.tolist() == [str(film) for film in sorted(set(ratings.film))]
    found, _ = predictions(offline, "model", ratings[["film", "user"]].to_csv(index=False))
    np.testing.assert_allclose(found["mean"], ratings.stars, atol=0.06)
    assert not found.unseen.any()


def test_an_unseen_id_is_marked_and_gets_what_is_known_of_the_other(mixsense, ratings):
    mixsense("ingest", "stars", "ratings.csv", *NAMES)
    mixsense("refine", "stars", "--components", 1, "--out", "model")
    means = ratings.groupby("film").stars.mean().sort_values()
    table = f"user,film\nnew,{means.index[0]}\nnew,{means.index[-1]}\nZoë 1,{means.index[0]}\n"
    found, notes = predictions(mixsense, "model", table)
    assert found.unseen.tolist() == [1, 1, 0] and "has not seen" in notes
    np.testing.assert_allclose(found["mean"][:2], means.iloc[[0, -1]], rtol=0.1)
    assert found.sd[0] > 5 * found.sd[2] > 0
    pd.testing.assert_frame_equal(predictions(mixsense, "stars", table)[0], found)


def test_the_cpp_client_sends_and_asks_by_name(mixsense, server, ratings, tmp_path):
    table = ratings[:3].assign(user=[*ratings.user[:2], "new"]).to_csv(index=False)
    printed = subprocess.run([BUILD / "bin/named-client", server.address, tmp_path / "ratings.csv"],
                             input=table, text=True, check=True, stdout=subprocess.PIPE).stdout
    found = np.loadtxt(io.StringIO(printed))
    np.testing.assert_allclose(found[:2, 0], ratings.stars[:2], atol=0.06)
    expected = predictions(mixsense, "stars", table)[0][["mean", "sd", "unseen"]]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_an_index_past_the_shape_is_unseen(offline):
    offline("simulate", "--kind", "entry", "--shape", "20x20", "--components", 1, "--samples", 300,
            "--out", "data")
    offline("fit", "data", "--components", 1, "--rank", 2, "--out", "model")
    found, _ = predictions(offline, "model", "row,col\n0,0\n20,3\n")
    assert found.unseen.tolist() == [0, 1] and found["mean"].notna().all()


def test_ratings_with_two_colons_and_no_header(mixsense):
    arrays = exported(mixsense, "-", "--row", "x1", "--col", "x2",
                      input="7::007::4::978300760\n12::7::5::978302109\n")
    assert arrays["y"].tolist() == [4, 5]
    assert arrays["col_names"][arrays["index"][:, 1]].tolist() == ["007", "7"]


def test_a_named_dataset_grows_with_its_ids(mixsense, ratings, tmp_path):
    early = ratings.user < "Zoë 4"
    mixsense("ingest", "stars", "-", *NAMES, input=ratings[early].to_csv(index=False))
    mixsense("ingest", "stars", "-", input=ratings[~early].iloc[:, ::-1].to_csv(index=False))
    assert mixsense.json("describe", "stars")["shape"] == {"rows": 60, "cols": 40}
    mixsense("refine", "stars", "--components", 1)
    found, _ = predictions(mixsense, "stars", ratings.to_csv(index=False))
    np.testing.assert_allclose(found["mean"], ratings.stars, atol=0.06)

    mixsense("export", "stars", "--out", "copy")
    arrays = exported(mixsense, "copy")
    sent = pd.concat([ratings[early], ratings[~early]])
    assert arrays["row_names"][arrays["index"][:, 0]].tolist() == sent.user.tolist()
    assert arrays["col_names"][arrays["index"][:, 1]].astype(int).tolist() == sent.film.tolist()


def test_ratings_call_for_row_and_col(mixsense, ratings, tmp_path):
    assert "--row user --col film" in mixsense("ingest", "a", "ratings.csv", *NAMES[4:]).stderr
    ratings.assign(user=ratings.user.factorize()[0]).to_csv(
        tmp_path / "bare.tsv", sep="\t", header=False, index=False)
    estimate = mixsense.json("fit", "bare.tsv", "--components", 1)
    assert "--row x1 --col x2" in findings(estimate, "looks_like_entries")[0]["message"]


def test_whole_numbers_that_are_no_ids_call_for_nothing(offline, tmp_path):
    random = np.random.default_rng(0)
    grid = np.argwhere(np.ones((20, 20)))
    for a, b in [random.integers(20, 70, (2, 60)), random.integers(20, 70, (2, 3000)), grid.T]:
        pd.DataFrame(dict(a=a, b=b, y=a + random.normal(size=len(a)))).to_csv(
            tmp_path / "a.csv", index=False)
        assert not findings(offline.json("fit", "a.csv", "--components", 1), "looks_like_entries")


@pytest.mark.parametrize("components", [1, 3])
def test_a_left_out_column_that_matters_is_named_and_no_other(offline, sites, components):
    found = findings(offline.json("fit", "sites.csv", "--components", components),
                     "left_out_column")
    assert [finding["column"] for finding in found] == ["site"]
    assert "--features x,site" in found[0]["message"]


def test_the_first_ingest_names_a_left_out_column_that_matters(mixsense, sites):
    warnings = mixsense("ingest", "runs", "sites.csv").stderr.split("Warning: ")[1:]
    assert len(warnings) == 1 and "--features x,site" in warnings[0]
    assert "Warning" not in mixsense("ingest", "runs", "sites.csv").stderr
    assert "has no factor of this name" in mixsense.refusal(
        "ingest", "runs", "sites.csv", "--features", "x,site")


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y"])
def test_left_out_dates_are_named_though_none_repeats(offline, tmp_path, form):
    random = np.random.default_rng(0)
    days, (x, noise) = random.permutation(400), random.normal(size=(2, 400))
    dates = (pd.Timestamp("2023-06-01") + pd.to_timedelta(days, "D")).strftime(form)
    pd.DataFrame(dict(who=[f"P{i}" for i in range(400)], day=dates, x=x,
                      y=x + 6 * (days > 250) + noise)).to_csv(tmp_path / "a.csv", index=False)
    found = findings(offline.json("fit", "a.csv", "--components", 2), "left_out_column")
    assert [finding["column"] for finding in found] == ["day"]


def test_a_pipe_waits_for_a_column_whose_first_cell_is_empty(mixsense):
    with mixsense.start("ingest", "live", "-") as command:
        command.stdin.write("a,b,y\n1,,2\n")
        command.stdin.flush()
        time.sleep(0.6)
        command.communicate("3,4,5\n")
    dataset = mixsense.json("describe", "live")
    assert (dataset["feature_names"], dataset["sample_count"]) == (["a", "b"], 1)


def test_ingest_prints_the_range_that_retract_takes(mixsense, sites, tmp_path):
    mixsense("ingest", "runs", "sites.csv", "--request-id", "monday")
    undo = mixsense("ingest", "runs", "-", input="x,y\n1,1e6\n2,1e6\n").stdout.split("undo: ")[1]
    assert undo.split() == "mixsense retract runs --samples 300:302".split()
    mixsense("ingest", "runs", "-", input="x,y\n3,4\n")
    assert "Retracted 2 samples" in mixsense(*undo.split()[1:]).stdout
    assert "Retracted 300 samples" in mixsense("retract", "runs", "--request-id", "monday").stdout
    mixsense("export", "runs", "--out", "copy")
    assert np.load(tmp_path / "copy/y.npy").tolist() == [4]
    assert "either" in mixsense.refusal("retract", "runs")
    assert "not a range" in mixsense.refusal("retract", "runs", "--samples", "5")


def test_a_matrix_too_large_to_write_is_simulated_in_factors(offline, tmp_path):
    done = offline("simulate", "--kind", "entry", "--shape", "200000x200000", "--samples", 1000,
                   "--out", "data")
    assert "truth_left" in done.stderr
    left, right, index, labels, y = (np.load(tmp_path / f"data/{name}.npy") for name in [
        "truth_left", "truth_right", "index", "labels", "y"])
    np.testing.assert_allclose((left[labels, index[:, 0]] * right[labels, index[:, 1]]).sum(1), y)


def test_a_damaged_model_folder_is_named(offline, ratings, tmp_path):
    offline("fit", "ratings.csv", *NAMES, "--components", 1, "--out", "model")
    (tmp_path / "model/row_names.npy").unlink()
    assert "row_names.npy: cannot be read" in offline.refusal("predict", "model", "ratings.csv")
    path = tmp_path / "model/estimate.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"family": "cauchy"}))
    assert '"family" has a wrong value' in offline.refusal("predict", "model", "ratings.csv")
