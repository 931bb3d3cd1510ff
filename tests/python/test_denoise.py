"""denoise on frames, xarray and Dask: it chooses and refuses as the command line does."""

from pathlib import Path

import numpy as np
import pytest

import batchprox as bp

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::batchprox.DenoiseWarning")
SIGNALS = Path(__file__).parents[1] / "signals"


def read(name, **options):
    return pd.read_csv(SIGNALS / name, **options)


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def warns(words):
    return pytest.warns(bp.DenoiseWarning, match=words)


@pytest.fixture
def cube(random):
    """Of (time, y, x)."""
    return np.sin(np.arange(60) / 8)[:, None, None] + 0.1 * random.normal(size=(60, 4, 3))


def test_the_result_says_how_much_was_removed(cube):
    b = cube.transpose(1, 2, 0)
    result = bp.denoise(b)
    close(result.removed, np.sqrt(np.mean((result.x - b) ** 2, axis=-1)))
    close(np.median(result.noise), 0.1, 0.02)


def test_the_sample_weights_repeat_the_result_before_its_clamp():
    frame = read("uneven_steps.csv")
    for signals, time in [(frame, "time"), (frame["mass"].to_numpy(), frame["time"])]:
        result = bp.denoise(signals, time=time)
        again = bp.denoise(signals, result.lam, time=time, sample_weights=result.sample_weights)
        close(np.asarray(again.x)[1:-1], np.asarray(result.x)[1:-1], 1e-5)
        assert again.sample_weights is None


def test_an_infinity_fails_only_its_own_signal():
    with pytest.warns(bp.FlaggedWarning):
        result = bp.denoise(np.load(SIGNALS / "one_infinity.npy"))
    assert np.flatnonzero(np.isnan(result.x).any(axis=1)).tolist() == [7]


def test_an_empty_signal_spoils_no_other(cube):
    frame = read("one_sparse_column.csv")
    with warns('"spot"'):
        x = bp.denoise(frame).x
    pd.testing.assert_frame_equal(x[["time", "spot"]], frame[["time", "spot"]])
    close(x[["a", "b"]], bp.denoise(frame[["a", "b"]]).x, 1e-6)
    b = cube[:, 0].T.copy()
    b[1] = np.nan
    with warns(r"signal \[1, :\]"):
        x = bp.denoise(b).x
    assert np.isnan(x[1]).all()
    close(x[[0, 2]], bp.denoise(b[[0, 2]]).x, 1e-6)


def test_only_measurements_change():
    frame = read("calendar_and_flags.csv")
    result = bp.denoise(frame)
    assert result.columns == ["air"]
    pd.testing.assert_frame_equal(result.x.drop(columns="air"), frame.drop(columns="air"))
    assert "columns=" in result.notes[0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sentinels_gaps_and_wild_cells(dtype):
    flux = read("sentinel.csv")["flux"].replace(-9999, -9999.9).to_numpy(dtype)
    result = bp.denoise(flux)
    assert result.x.min() > 5
    assert "-9999.9 in the signal; sentinels=False" in result.notes[0]
    assert flux.min() < 0
    assert bp.denoise(read("long_end_gap.csv")).x["green"].isna().sum() == 22
    spectrum = read("wild_edge.csv", index_col=0)["percent"].astype(dtype)
    close(bp.denoise(spectrum, robust=True).x[[300, 450, 550]], [10, 14, 10], 0.15)


def test_each_gives_every_signal_its_own_problem():
    frame = read("price_and_volume.csv", index_col=0)
    with pytest.raises(ValueError, match="each=True"):
        bp.denoise(frame, 100)
    result = bp.denoise(frame, [100, 5], each=True)
    assert result.gap.shape == result.removed.shape == (2,)
    close(result.x["price"], bp.denoise(frame["price"].to_numpy(), 100).x)
    close(result.x.T, bp.denoise(frame.to_numpy().T, [100, 5], each=True).x, 0)


def test_groups_come_from_a_column_or_the_index():
    frame = read("long_interleaved.csv", parse_dates=["date"])
    expected = frame.groupby("id")["green"].transform(lambda b: bp.denoise(b.to_numpy()).x)
    result = bp.denoise(frame)
    assert '3 series, told apart by "id"' in result.notes[0]
    assert (result.groups, result.removed.shape) == ([1, 2, 3], (3, 1))
    close(result.x["green"], expected)
    close(bp.denoise(frame.set_index(["id", "date"])["green"], group="id").x, expected)
    frame["id"] = frame["id"].astype(str) + ["\u00a0", "", "", ""] * 18
    close(bp.denoise(frame, group="id").x["green"], expected)


def test_labelled_arguments_go_by_label(random):
    frame = read("three_gdp_series.csv", index_col=0)
    numbers = pd.Series([1.0, 30.0, 900.0], frame.columns)
    cells = pd.DataFrame(random.uniform(0.1, 9, frame.shape), frame.index, frame.columns)
    for name, value, others in [
        ("weights", numbers, {"lam": 50}),
        ("lam", numbers, {"each": True}),
        ("noise", numbers, {}),
        ("sample_weights", cells, {"lam": 50, "each": True}),
        ("sample_weights", cells["a"], {"lam": 50, "each": True}),
    ]:
        expected = bp.denoise(frame, **others, **{name: value.to_numpy().T}).x
        turned = value.iloc[::-1, ::-1] if value.ndim == 2 else value.iloc[::-1]
        close(bp.denoise(frame, **others, **{name: turned}).x, expected, 0)
    with pytest.raises(ValueError, match="weights must have each of the labels"):
        bp.denoise(frame, 50, numbers.rename({"a": "z"}))
    sites = read("long_interleaved.csv")
    close(bp.denoise(sites, pd.Series({3: 9, 1: 1, 2: 5})).lam, [1, 5, 9])


def test_a_frame_of_spectra_is_smoothed_along_its_rows():
    frame = read("spectra_in_rows.csv", index_col=0)
    close(bp.denoise(frame).x, bp.denoise(frame.to_numpy()).x)
    close(bp.denoise(frame, rows=False).x, bp.denoise(frame.to_numpy(), axis=0).x)


def test_dates_count_in_a_unit():
    frame = read("uneven_dates.csv", parse_dates=["date"])
    with pytest.raises(ValueError, match=r'time="date" .* time=False'):
        bp.denoise(frame, 10)
    close(bp.denoise(frame, 10, time=False).x["green"], bp.denoise(frame["green"].to_numpy(), 10).x)
    close(bp.denoise(frame.set_index("date")).x["green"], bp.denoise(frame, time="date").x["green"])
    days = (frame["date"] - frame["date"][0]).dt.days
    in_steps = bp.denoise(frame, 10, time=days / days.diff().median()).x["green"]
    close(bp.denoise(frame, 10, time="date").x["green"], in_steps)
    close(bp.denoise(frame["green"].to_numpy(), 10, time=frame["date"]).x, in_steps)
    expected = bp.denoise(frame["green"].to_numpy(), 1e3, time=days).x
    for signals, time in [
        (frame, "date"),
        (read("uneven_dates.csv"), "date"),
        (frame.set_index("date").tz_localize("UTC"), "index"),
        (frame[["green"]], frame["date"]),
    ]:
        close(bp.denoise(signals, 1e3, time=time, time_unit="D").x["green"], expected)
    dates = list(frame["date"].dt.date)
    close(bp.denoise(frame["green"].to_numpy(), 1e3, time=dates, time_unit="D").x, expected)


def test_repeated_times_are_pooled():
    frame = read("repeated_time.csv")
    result = bp.denoise(frame["v"].to_numpy(), time=frame["time"])
    assert result.x[10] == result.x[11]
    assert "pooled" in result.notes[0]


def test_polars_comes_back_as_polars():
    pl = pytest.importorskip("polars")
    frame = pl.read_csv(SIGNALS / "long_interleaved.csv", try_parse_dates=True)
    x = bp.denoise(frame, group="id", time="date").x
    assert x.drop("green").equals(frame.drop("green"))
    close(x["green"], bp.denoise(read("long_interleaved.csv"), group="id", time="date").x["green"])
    assert bp.denoise(frame.filter(id=1)["green"]).x.name == "green"


def test_a_wide_polars_frame_is_not_listed_for_each_column(random, monkeypatch):
    pl = pytest.importorskip("polars")
    frame, listings = pl.DataFrame(random.normal(size=(20, 500))), []
    names = pl.DataFrame.columns.fget
    monkeypatch.setattr(pl.DataFrame, "columns", property(lambda f: listings.append(1) or names(f)))
    assert bp.denoise(frame, 5, each=True, rows=False).x.shape == (20, 500)
    assert len(listings) < 20


def test_the_coordinate_of_xarray_data_is_used():
    xr = pytest.importorskip("xarray")
    time, mass = read("uneven_steps.csv").to_numpy().T
    data = xr.DataArray(mass, {"time": time})
    close(bp.denoise(data).x, bp.denoise(mass, time=time).x)
    close(bp.denoise(data, 5, time=False).x, bp.denoise(mass, 5).x)
    with pytest.raises(ValueError, match="time=False"):
        bp.denoise(data, 5)


def test_axis_names_the_samples(cube):
    with pytest.raises(ValueError, match="axis=0"):
        bp.denoise(np.load(SIGNALS / "samples_by_32_channels.npy"))
    x = bp.denoise(cube, axis=0).x
    assert x.flags.c_contiguous
    close(x, bp.denoise(cube.transpose(1, 2, 0)).x.transpose(2, 0, 1), 0)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("each", [False, True])
def test_xarray_is_smoothed_along_time_with_its_labels(cube, lazy, each):
    xr = pytest.importorskip("xarray")
    coords = {"time": pd.date_range("2020", periods=60), "x": [5, 6, 7]}
    data = xr.DataArray(cube, coords, ("time", "y", "x"), "green", {"units": "1"})
    expected = bp.denoise(cube, 3, [1, 2, 3], axis=0, each=each)
    if lazy:
        pytest.importorskip("dask")
        data = data.chunk(time=20, y=2)
    weights = xr.DataArray([3, 2, 1], {"x": [7, 6, 5]})
    result = bp.denoise(data, 3, weights, each=each)
    assert (result.x.chunks is not None) == lazy
    xr.testing.assert_identical(result.x.compute(), data.copy(data=expected.x))
    assert result.removed.dims == ("y", "x")
    close(result.removed, expected.removed)
    timed = bp.denoise(data, 12, weights, each=each, dim="time", time="time", time_unit="D")
    close(timed.x, expected.x, 1e-6)


def test_a_dataset_keeps_its_other_variables(cube):
    xr = pytest.importorskip("xarray")
    dims = ("time", "y", "x")
    data = xr.Dataset({"green": (dims, cube), "flag": (dims, cube > 0), "height": ("x", [1.0] * 3)})
    result = bp.denoise(data)
    assert result.columns == ["green"]
    xr.testing.assert_identical(result.x, data.assign(green=bp.denoise(data["green"]).x))


def test_a_plot_has_a_panel_for_each_group_in_the_format_of_its_name(tmp_path):
    pytest.importorskip("matplotlib")
    frame = read("long_interleaved.csv").rename(columns={"green": "$a$"})
    for name in ("plot.svg", "plot.png"):
        bp.denoise(frame, group="id", plot=tmp_path / name)
    assert ">$a$, id=3<" in (tmp_path / "plot.svg").read_text()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "keywords"),
    [
        ("axis is 3", {"axis": 3}),
        ("pass axis=", {"dim": "time"}),
        ("need a frame", {"group": "id"}),
        ("max_gap is -1", {"max_gap": -1}),
        ("method direct", {"robust": True, "method": "fb"}),
        ("time_unit", {"time": range(9), "time_unit": "D"}),
        ("ns, us", {"time": pd.date_range("2020", periods=9), "time_unit": "fortnight"}),
    ],
)
def test_bad_arguments_are_named(words, keywords):
    with pytest.raises((ValueError, TypeError), match=words):
        bp.denoise(np.ones(9), **keywords)


@pytest.mark.device
@pytest.mark.parametrize("lam", [None, 5])
@pytest.mark.parametrize("fault", [None, -9999, np.nan])
def test_an_array_on_a_gpu_gets_what_it_gets_on_the_host(cube, lam, fault):
    from dlpack_producer import GpuArray, fetch, new_stream

    b, stream = cube[:, 0].T.astype(np.float32, order="C"), new_stream()
    if fault is not None:
        b[1, [20, 21, 59]] = fault
    result, expected = bp.denoise(GpuArray(b, stream), lam, stream=stream), bp.denoise(b, lam)
    for name in ["x", "removed"] + ([] if lam else ["noise", "sample_weights"]):
        np.testing.assert_allclose(
            fetch(getattr(result, name), stream), getattr(expected, name), rtol=1e-4, atol=1e-6
        )
    assert result.notes == expected.notes
