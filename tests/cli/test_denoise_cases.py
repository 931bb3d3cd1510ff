"""batchprox denoise on files that mislead a smoother: it is right, or it refuses."""

import numpy as np
import pandas as pd
import pytest
from denoising import SIGNALS, Run, close, save, wave, whittaker


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def refusal(batchprox, name, *flags):
    return batchprox.refuses("denoise", SIGNALS / name, "-o", "x" + name[-4:], *flags)


def room(t):
    """The temperature behind several of the files, to which noise of 0.2 was added."""
    return 20 + 3 * np.sin(t / 25)


# The truth of these two is not stored. An error of at most e times the noise needs a change of at
# most √(1 + e²) times it.
@pytest.mark.parametrize(
    ("name", "column", "noise", "error"),
    [("clean_wander.csv", "level", 0.01, 1.1), ("rhythm_on_drift.csv", "uV", 0.3, 2)],
)
def test_a_nearly_clean_signal_is_kept(batchprox, name, column, noise, error):
    assert Run(batchprox, name).change(column) <= np.hypot(1, error) * noise


@pytest.mark.parametrize(
    ("name", "truth", "limit"),
    [
        ("one_step.csv", lambda t: room(t) + 8 * (t > 120), 0.5),
        ("noise_grows.csv", lambda t: np.sin(t / 40), 0.3),
        ("solar_zero_at_night.csv", lambda t: 600 * np.sin((t - 24) * np.pi / 48).clip(0), 0.5),
        ("uneven_steps.csv", lambda t: 50 + t / 2, 0.5),
    ],
)
def test_one_hard_stretch_does_not_stop_the_smoothing(batchprox, name, truth, limit):
    run = Run(batchprox, name)
    (t, before), (_, after) = run.before.to_numpy().T, run.after.to_numpy().T
    assert rms(after - truth(t)) <= limit * rms(before - truth(t))


@pytest.mark.parametrize(
    ("name", "faults"), [("one_glitch.csv", [90]), ("zero_dropouts.csv", [30, 31, 77, 140])]
)
def test_glitches_spoil_nothing_else_and_robust_removes_them(batchprox, name, faults):
    t = np.arange(200)
    away = np.abs(t[:, None] - faults).min(axis=1) > 3
    assert rms((Run(batchprox, name).after["temp"] - room(t))[away]) < 0.7 * 0.2
    run = Run(batchprox, name, "--robust")
    close(run.after["temp"][faults], room(t)[faults], 0.15)
    assert rms(run.after["temp"] - room(t)) < 0.5 * 0.2
    assert f"line {faults[0] + 2}," in run.notes


def test_pulses_of_one_height_are_no_code(batchprox):
    run = Run(batchprox, "kettle_pulses.csv")
    close(run.after["watts"], run.before["watts"], 20)
    named = Run(batchprox, "kettle_pulses.csv", "--missing", 2000)
    assert named.after["watts"][3:].between(48, 70).all()


def test_a_gap_that_cannot_be_bridged_stays_empty(batchprox):
    run = Run(batchprox, "long_inner_gap.csv")
    assert run.after["irradiance"].isna().equals(run.before["irradiance"].isna())
    allowed = Run(batchprox, "long_inner_gap.csv", "--max-gap", 62).after["irradiance"]
    assert allowed.between(0, run.before["irradiance"].max()).all()


@pytest.mark.parametrize("flags", [(), ("--lambda", 100)])
def test_a_long_gap_in_a_slow_signal_is_filled(batchprox, flags):
    t = np.arange(400)
    b = room(t / 2) + np.random.default_rng(1).normal(0, 0.05, 400)
    b[100:125] = np.nan
    close(Run(batchprox, save(t=t, v=b), *flags).after["v"], room(t / 2), 0.15)


@pytest.mark.parametrize("flags", [(), ("--lambda", 100)])
def test_the_ends_are_not_invented(batchprox, flags):
    run = Run(batchprox, "null_tail.csv", *flags)
    assert run.after["gamma"][-8:].tolist() == [-999.25] * 8
    close(run.after["gamma"][:-8], room(np.arange(192)), 0.25)


def test_the_automatic_result_stays_in_the_range_of_the_data(batchprox):
    run = Run(batchprox, "daily_rain.csv")
    assert run.after["rain_mm"].between(0, run.before["rain_mm"].max()).all()


@pytest.mark.parametrize("name", ["uneven_steps.csv", "uneven_axis_named_mjd.csv"])
def test_an_uneven_axis_is_kept_and_used_whatever_its_name(batchprox, name):
    run = Run(batchprox, name)
    assert run.changed_columns() == [run.before.columns[1]]
    assert run.after.equals(Run(batchprox, name, "--time", 1).after)
    message = refusal(batchprox, name, "--lambda", 10)
    assert "--time 1" in message
    assert "--time none" in message
    even = Run(batchprox, name, "--lambda", 10, "--time", "none").after.iloc[:, 1]
    close(even, whittaker(run.before.iloc[:, 1].to_numpy(), 10), 1e-3)


def test_a_first_column_that_rises_is_smoothed_if_it_is_alone_or_named(batchprox):
    rising = np.arange(60) + 4 * wave(60).round(2)
    assert Run(batchprox, save(a=rising)).columns == ["a"]
    assert Run(batchprox, save(a=rising, b=wave(60))).columns == ["b"]
    assert Run(batchprox, "b.csv", "--columns", "a,b").columns == ["a", "b"]


@pytest.mark.parametrize("flags", [(), ("--time", "date"), ("--lambda", 100)])
def test_unsorted_rows_are_sorted_smoothed_and_put_back(batchprox, flags):
    run = Run(batchprox, "unsorted_dates.csv", *flags)
    before, after = run.before, run.after
    assert after["date"].equals(before["date"])
    expected = Run(batchprox, save(**before.sort_values("date")), *flags).after["temp"]
    close(after.sort_values("date")["temp"], expected, 0)


def test_shuffled_numbers_are_an_axis_if_they_form_a_grid_and_else_refused(batchprox):
    order = np.random.default_rng(1).permutation(200)
    expected = Run(batchprox, save(x=np.arange(200) / 4, v=wave(200))).after["v"]
    close(Run(batchprox, save(x=order / 4, v=wave(200)[order])).after["v"], expected[order], 0)
    save(x=(order + wave(200) / 3) ** 2, v=wave(200)[order])
    assert "--time 1" in batchprox.refuses("denoise", "b.csv", "-o", "x.csv")


def test_dates_count_in_median_steps(batchprox):
    run = Run(batchprox, "daily_dates.csv", "--time", "date", "--lambda", 100)
    # On steps of 1, a second divided difference is half of a second difference.
    close(run.after["temp"], whittaker(run.before["temp"].to_numpy(), 100 / 4), 1e-3)


def test_a_calendar_is_kept_with_the_newest_row_first(batchprox):
    run = Run(batchprox, "buoy_newest_first.txt", sep=r"\s+", skiprows=[1])
    assert run.changed_columns() == ["WSPD", "PRES"]
    assert run.columns == ["WSPD (m/s)", "PRES (hPa)"]


def test_names_in_a_code_page_keep_their_bytes(batchprox):
    run = Run(batchprox, "russian_cp1251.csv", sep=";", encoding="cp1251")
    assert run.kept_lines() == {1}
    assert run.changed_columns() == list(run.before.columns[1:])
    named = Run(batchprox, "russian_cp1251.csv", "--encoding", "cp1251")
    assert named.columns == list(run.before.columns[1:])


def test_spectra_in_rows_are_smoothed_along_them(batchprox):
    run = Run(batchprox, "spectra_in_rows.csv", index_col=0)
    assert run.columns == list(run.before.index)
    assert run.kept_lines() == {1}
    assert run.after.equals(Run(batchprox, "spectra_in_rows.csv", "--rows", index_col=0).after)


def test_a_table_with_two_axes_needs_rows(batchprox):
    assert "--rows" in refusal(batchprox, "axis_in_first_row.txt")
    run = Run(batchprox, "axis_in_first_row.txt", "--rows", sep="\t", index_col=0)
    assert run.kept_lines() == {1}
    assert run.after.index.equals(run.before.index)
    assert len(run.columns) == len(run.before)


def test_an_array_of_samples_by_channels_needs_an_axis(batchprox):
    assert "--axis 0" in refusal(batchprox, "samples_by_32_channels.npy")
    np.save("b.npy", np.random.default_rng(1).normal(size=(500, 3)))
    assert "--axis 0" in batchprox.refuses("denoise", "b.npy", "-o", "x.npy")
    source = SIGNALS / "samples_by_32_channels.npy"
    batchprox("denoise", source, "-o", "x.npy", "--axis", 0, "--each", "--lambda", 4)
    close(np.load("x.npy").T, [whittaker(b, 4) for b in np.load(source).T.astype(float)], 1e-5)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("sensors_in_arrival_order.csv", ["sensor"]),
        ("three_key_columns.csv", ["strain", "dose", "replicate"]),
    ],
)
def test_series_in_one_table_are_each_smoothed_alone(batchprox, name, keys):
    run = Run(batchprox, name)
    before, after = run.before, run.after
    assert run.changed_columns() == [before.columns[-1]]
    for _, rows in before.groupby(keys):
        alone = Run(batchprox, save(**rows.drop(columns=keys))).after
        close(after.iloc[rows.index, -1], alone.iloc[:, -1], 1e-4)


@pytest.mark.parametrize(
    ("space", "encoding"), [("\u00a0", "utf-8"), ("\u202f", "utf-8"), ("\u00a0", "cp1252")]
)
def test_a_no_break_space_after_a_name_makes_no_other_group(batchprox, space, encoding):
    table = pd.read_csv(SIGNALS / "sensors_in_arrival_order.csv")
    table.loc[::7, "sensor"] += space
    table.to_csv("b.csv", index=False, encoding=encoding)
    assert len(Run(batchprox, "b.csv", "--group", "sensor").report["groups"]) == 3


def test_a_comma_that_may_be_a_decimal_mark_is_refused(batchprox):
    assert "--decimal" in refusal(batchprox, "decimal_comma_no_header.txt")
    assert Run(batchprox, "decimal_comma_no_header.txt", "--decimal", "comma").columns == [
        "column 1"
    ]
    np.savetxt("b.txt", np.transpose([range(50), 500 + 99 * wave(50)]), "%d", ",")
    assert Run(batchprox, "b.txt").columns == ["column 2"]


def test_whole_degrees_are_a_measurement(batchprox):
    run = Run(batchprox, "whole_degrees.csv")
    assert run.after["temp"].diff().std() < run.before["temp"].diff().std() / 3


@pytest.mark.parametrize("name", ["price_and_volume.csv", "three_gdp_series.csv"])
def test_lambda_on_several_columns_needs_each_or_weights(batchprox, name):
    message = refusal(batchprox, name, "--lambda", 100)
    assert "--each" in message
    assert "--weights" in message
    run = Run(batchprox, name, "--lambda", 100, "--each", index_col=0)
    close(run.after.iloc[:, 0], whittaker(run.before.iloc[:, 0].to_numpy(), 100), 1e-3)
    np.save("b.npy", run.before.to_numpy().T)
    batchprox("denoise", "b.npy", "-o", "array.npy", "--lambda", 100)
    batchprox("denoise", run.source, "-o", "table.npy", "--lambda", 100, "--weights", 1)
    close(np.load("table.npy"), np.load("array.npy"), 0)


def test_an_infinity_fails_only_its_own_signal(batchprox, backend):
    source = SIGNALS / "one_infinity.npy"
    result = batchprox("denoise", source, "-o", "x.npy", "--backend", backend, status=3)
    assert "signal [7, :]" in result.stderr
    assert np.isnan(np.load("x.npy")).mean(axis=1).tolist() == [0] * 7 + [1] + [0] * 4


def test_a_long_preamble_is_passed_over(batchprox):
    run = Run(batchprox, "plate_reader_preamble.csv")
    assert run.columns == ["A1", "A2", "A3"]
    assert run.kept_lines() == set(range(1, 25))


def test_a_well_log_keeps_its_missing_ends(batchprox, data):
    run = Run(batchprox, data / "recordings" / "well.las", sep=r"\s+", skiprows=60, header=None)
    assert run.changed_columns() == list(range(1, 9))
    for end in (0, -1):
        assert (run.after.iloc[end] == -99999).equals(run.before.iloc[end] == -99999)


def test_a_light_curve_keeps_its_times(batchprox, data):
    run = Run(batchprox, data / "recordings" / "lightcurve.txt")
    assert run.report["left"] == ["MJD"]


def test_a_buoy_keeps_its_calendar(batchprox, data):
    source = data / "recordings" / "buoy.txt"
    run = Run(batchprox, source, "--missing", "MM", sep=r"\s+", skiprows=[1], dtype=str)
    assert run.changed_columns()[0] == "WDIR"


def test_an_eeg_is_one_even_series_despite_its_counter_and_its_clock(batchprox, data):
    run = Run(batchprox, data / "signals" / "eeg_openbci.txt")
    assert "groups" not in run.report
    assert "evenly spaced" in run.notes
