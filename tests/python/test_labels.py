"""Arrays with labels or masks come back as they went in, and their arguments match by label."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

import batchprox as bp

pytestmark = pytest.mark.filterwarnings("error::batchprox.FlaggedWarning")
X = np.array([[3.0, 1, -2], [0.5, 4, 1]])
WEIGHTS, STEP = np.array([1.0, 2, 4]), np.array([0.5, 2])
EXPECTED = bp.prox_l2inf(X, STEP, WEIGHTS, axis=-1)


def test_pandas_comes_back_as_pandas():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"a": [0.0, 2], "b": [0.5, 0]}, index=["p", "q"])
    expected = pd.DataFrame({"a": [0.25, 1], "b": [0.75, 0]}, index=["p", "q"])
    pd.testing.assert_frame_equal(bp.project_simplex(frame), expected)
    pd.testing.assert_series_equal(bp.project_simplex(frame.loc["p"]), expected.loc["p"])


def test_pandas_arguments_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(X, ["p", "q"], ["a", "b", "c"])
    weights, step = pd.Series(WEIGHTS, frame.columns)[::-1], pd.Series(STEP, frame.index)[::-1]
    table = pd.DataFrame({"q": weights, "p": weights}).T
    for y in [
        bp.prox_l2inf(frame, step, weights, axis=1),
        bp.prox_l2inf(frame.T, step, weights, axis=0).T,
        bp.prox_l2inf(frame, step.to_frame(), table, axis=1),
        bp.prox_l2inf(frame, STEP, pd.Series(WEIGHTS), axis=1),
        bp.prox("l2inf", frame, step, weights, axis=1).y,
    ]:
        np.testing.assert_array_equal(y, EXPECTED)
    np.testing.assert_array_equal(bp.prox_l2inf(frame.loc["p"], 0.5, weights), EXPECTED[0])
    with pytest.raises(ValueError, match="weights lacks the label 'a'"):
        bp.prox_l2inf(frame, 1, weights.rename({"a": "z"}), axis=1)


def test_weights_by_rank_go_by_position():
    pd = pytest.importorskip("pandas")
    x, weights = pd.Series({"a": 1, "b": -4, "c": 3.5}), pd.Series({"c": 2, "b": 1, "a": 0.5})
    assert bp.prox_slope(x, 1, weights).tolist() == [0.5, -2.25, 2.25]


def test_one_label_does_not_stand_for_all():
    pd, pl, xr = (pytest.importorskip(name) for name in ("pandas", "polars", "xarray"))
    scores = pd.Series({"a": 0.2, "b": 0.9, "c": 0.1})
    for x, upper in [
        (scores, pd.Series({"b": 0.35})),
        (scores.to_frame().T, pd.DataFrame({"b": [0.35]})),
        (pl.DataFrame(scores.to_dict()), pl.DataFrame({"b": 0.35})),
        (xr.DataArray(scores), xr.DataArray(pd.Series({"b": 0.35}))),
    ]:
        with pytest.raises(ValueError, match="upper lacks the (label|column) 'a'"):
            bp.project_capped_simplex(x, upper=upper)
    assert bp.project_capped_simplex(scores, upper=pd.Series([0.35])).max() == 0.35


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("odd", [datetime(2024, 1, 1), date(2024, 1, 1), timedelta(1), "1.5"])
def test_dates_and_text_are_not_numbers(library, odd):
    new_frame = pytest.importorskip(library).DataFrame
    frame = new_frame({"a": [0.5, 2], "odd": [odd, odd]})
    with pytest.raises(TypeError, match="^x holds .* in the column 'odd'"):
        bp.sparsemax(frame)
    with pytest.raises(TypeError, match="^center holds .* in the column 'odd'"):
        bp.project_simplex(np.eye(2), center=frame)
    with pytest.raises(TypeError, match="^x holds"):
        bp.sparsemax(frame["odd"])
    mixed = new_frame({"a": [Decimal("0.5")], "b": [True], "c": [0]})
    np.testing.assert_array_equal(bp.sparsemax(mixed), [[0.25, 0.75, 0]])


def test_xarray_is_matched_by_dimension_and_label():
    xr = pytest.importorskip("xarray")
    coords = {"site": ["p", "q"], "band": [10, 20, 30]}
    x = xr.DataArray(X, coords, name="flux", attrs={"units": "W"})
    weights = xr.DataArray(WEIGHTS, {"band": coords["band"]})[::-1]
    step = xr.DataArray(STEP, dims="site")
    for form in (x, x.T, x.chunk(site=1)):
        y = bp.prox_l2inf(form, step, weights, axis="band")
        assert type(y.data) is type(form.data)
        xr.testing.assert_identical(y.transpose(*x.dims), x.copy(data=EXPECTED))
    with pytest.raises(ValueError, match="dimensions of x are"):
        bp.sparsemax(x, axis="time")
    with pytest.raises(ValueError, match="step has shape"):
        bp.prox_l2inf(x, weights, axis="band")


def test_polars_comes_back_as_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(X, ["a", "b", "c"], orient="row")
    y = bp.prox_l2inf(frame, pl.Series(STEP), pl.DataFrame({"c": 4, "a": 1, "b": 2}), axis=1)
    assert y.equals(pl.DataFrame(EXPECTED, frame.columns, orient="row"))
    assert bp.sparsemax(pl.Series("s", [0, 2])).equals(pl.Series("s", [0.0, 1]), check_names=True)


@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_masked_entries_count_as_minus_infinity(dtype):
    y = bp.project_simplex(np.ma.array([9, 1, 1], dtype, mask=[1, 0, 0]))
    assert (y.tolist(), y.dtype) == ([0, 0.5, 0.5], np.result_type(dtype, 1.0))
    with pytest.warns(bp.FlaggedWarning):
        assert np.isnan(bp.prox_l2inf(np.ma.array([9, 1], dtype, mask=[1, 0]), 1)).all()
