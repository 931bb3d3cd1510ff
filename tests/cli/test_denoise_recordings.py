"""batchprox denoise on files as instruments write them: what is smoothed, and what is said."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from denoising import SIGNALS, Run, close, save, wave, whittaker


@pytest.mark.parametrize(
    ("name", "column", "noise"),
    [("beats_on_drift.csv", "lead", 0.01), ("trend_and_season.csv", "level", 0.2)],
)
def test_beats_and_seasons_stay(batchprox, name, column, noise):
    run = Run(batchprox, name)
    assert 0 < run.change(column) < 1.5 * noise
    (problem,) = run.report["problems"]
    assert problem["removed"] == [pytest.approx(run.change(column), rel=1e-2)]
    assert run.warnings == ""


def test_the_summary_says_how_much_was_removed(batchprox):
    run = Run(batchprox, "trend_and_season.csv", "--lambda", 1e6)
    summary = batchprox("denoise", run.source, "-o", "x.csv", "--lambda", 1e6).stdout
    assert f"{run.change('level'):.3g}" in next(s for s in summary.splitlines() if "from" in s)


def test_robust_names_wild_cells_and_ignores_them(batchprox):
    run = Run(batchprox, "wild_edge.csv", "--robust", index_col=0)
    assert all(part in run.notes for part in ["line 10,", "line 12,", "line 16,"])
    close(run.after["percent"][[208, 210, 214, 300, 450, 550]], [10, 10, 10, 10, 14, 10], 0.15)
    assert run.warnings == ""


def test_robust_drops_a_spike_and_keeps_a_peak(batchprox):
    truth = 20 * np.exp(-(((np.arange(300) - 100) / 2.5) ** 2) / 2)
    b = truth + np.random.default_rng(1).normal(0, 0.1, 300)
    unspoiled = Run(batchprox, save(v=b)).after["v"]
    b[200] += 15
    close(Run(batchprox, save(v=b), "--robust").after["v"], unspoiled, 0.15)


def test_robust_seldom_misses_a_spike_of_twenty_times_the_noise(batchprox):
    b = wave(60, 0) + np.random.default_rng(1).normal(0, 0.05, (200, 60))
    b[:, 30] += 1
    np.save("b.npy", b)
    batchprox("denoise", "b.npy", "-o", "x.npy", "--robust")
    assert np.mean(np.abs(np.load("x.npy")[:, 30] - wave(60, 0)[30]) < 0.15) >= 0.95


def test_a_sentinel_is_missing(batchprox):
    run = Run(batchprox, "sentinel.csv")
    assert "3 cells" in run.notes
    assert "-9999" in run.notes
    assert run.after["flux"].between(5, 20).all()
    assert Run(batchprox, "sentinel.csv", "--no-sentinels").after["flux"].min() < -100
    assert (Run(batchprox, "sentinel.csv", "--max-gap", 1).after["flux"] == -9999).sum() == 2


@pytest.mark.parametrize(
    "codes", [[-999], [-9.99] * 2, [-9999, -8888], [9.96921e36] * 2, [32767] * 2, [-999.25] * 3]
)
def test_sentinels_are_told_by_their_kind(batchprox, codes):
    b = wave(80).round(3)
    b[10 : 10 + 9 * len(codes) : 9] = codes
    close(Run(batchprox, save(v=b)).after["v"], wave(80, 0), 0.15)


@pytest.mark.parametrize(
    "b",
    [
        np.where(np.arange(80) % 40 < 10, 0, 230 + wave(80)),
        np.minimum(1500 * wave(80) ** 2, 999),
        np.round(3 * wave(80)).clip(-1),
        np.where(np.arange(80) % 9 == 4, -1234.5, wave(80)),
    ],
    ids=["switched off", "clipped", "rounded", "not spelled as a code"],
)
def test_repeated_extremes_of_a_signal_are_no_sentinels(batchprox, b):
    assert Run(batchprox, save(v=b)).report["problems"][0]["filled"] == [0]


def test_only_measurements_change(batchprox):
    run = Run(batchprox, "calendar_and_flags.csv")
    assert run.changed_columns() == ["air"]
    assert all(name in run.notes for name in ["QC_flag", "Segment", "likelihood"])
    assert "groups" not in run.report


def test_clocks_and_flags_are_told_without_names(batchprox):
    minutes = np.arange(200)
    flags = np.random.default_rng(1).choice([0, 0, 0, 2], 200)
    clock = [minutes // 60, minutes % 60, (minutes / 60).round(3)]
    np.savetxt("b.txt", np.transpose([*clock, wave(200), flags]), fmt="%g")
    assert Run(batchprox, "b.txt").columns == ["column 4"]


def test_measurements_with_misleading_names_are_smoothed(batchprox):
    counts = np.round(50 + 20 * wave(80))
    names = ["cases per day", "Temp min", "Sensor 1", "marker x", "roll (deg)"]
    assert Run(batchprox, save(**dict.fromkeys(names, counts))).columns == names


@pytest.mark.parametrize("flags", [(), ("--group", "ID")])
def test_each_site_of_a_long_table_is_smoothed_alone(batchprox, flags):
    run = Run(batchprox, "long_interleaved.csv", "--lambda", 5, *flags)
    assert run.report["groups"] == ["id=1", "id=2", "id=3"]
    assert run.changed_columns() == ["green"]
    for _, site in run.before.groupby("id"):
        close(run.after["green"][site.index], whittaker(site["green"].to_numpy(), 5), 1e-5)
    assert "groups" not in Run(batchprox, "long_interleaved.csv", "--group", "none").report


def test_groups_may_differ_in_length_and_time(batchprox, backend):
    sizes = {"north": 30, "south": 21, "west": 30, "lone": 2}
    times = [np.cumsum(np.random.default_rng(n).integers(1, 5, n)) for n in sizes.values()]
    values = [10 * k + wave(n, seed=k) for k, n in enumerate(sizes.values())]
    save(
        where=np.repeat(list(sizes), list(sizes.values())), t=np.hstack(times), v=np.hstack(values)
    )
    run = Run(batchprox, "b.csv", "--time", "t", "--lambda", "1,2,3", "--backend", backend)
    assert '"where=lone"' in run.warnings
    whole = run.after
    assert whole[-2:].equals(run.before[-2:])
    for lam, (name, rows) in zip([1, 2, 3], run.before.groupby("where", sort=False), strict=False):
        rows.to_csv(f"{name}.csv", index=False)
        alone = Run(batchprox, f"{name}.csv", "--time", "t", "--lambda", lam).after
        close(whole["v"][rows.index], alone["v"], 1e-9)


def test_two_columns_may_tell_series_apart(batchprox):
    rows = pd.MultiIndex.from_product([range(20), ["a", "b"], ["rain", "wind"]]).to_frame()
    run = Run(batchprox, save(day=rows[0], site=rows[1], quantity=rows[2], v=wave(80)))
    assert len(run.report["groups"]) == 4


def test_a_count_within_each_date_is_not_taken_for_sites(batchprox):
    dates = pd.date_range("2024-01-01", periods=20).repeat(6)
    run = Run(batchprox, save(date=dates, slot=np.tile(range(6), 20), v=wave(120)))
    assert "groups" not in run.report
    assert run.after["v"].equals(Run(batchprox, save(v=wave(120))).after["v"])


def test_series_that_take_turns_are_told_by_their_values(batchprox):
    turns, v = np.tile([1, 2, 3], 40), wave(120) + np.tile([0, 5, 9], 40)
    np.savetxt("b.txt", np.transpose([turns, np.arange(120) // 3, v]), fmt="%g")
    assert len(Run(batchprox, "b.txt").report["groups"]) == 3
    run = Run(batchprox, save(t=range(120), channel=np.tile(["T", "RH", "P"], 40), v=v))
    assert run.report["groups"] == ["channel=T", "channel=RH", "channel=P"]


def test_blocks_whose_axis_starts_again_are_smoothed_alone(batchprox):
    run = Run(batchprox, "two_blocks.jdx", comment="#", header=None)
    assert run.changed_columns() == [1]
    assert run.change(1) < 2
    assert run.report["groups"] == ["block 1", "block 2"]


@pytest.mark.parametrize(
    ("name", "columns", "kept"),
    [
        ("marker_rows.txt", ["column 2"], {1, 2, 3, 4, 65}),
        ("logger_four_headers.dat", ["Air_Avg (degC)", "Wind_Max (m/s)"], {1, 2, 3, 4}),
        ("dash_units_row.csv", ["a", "b"], {1, 2}),
        ("mocap_rate_line.csv", ["X (mm)", "Y (mm)", "Z (mm)"], {1, 2, 3, 4, 5}),
        ("scope_side_settings.csv", ["column 5"], set()),
        ("nul_in_title.txt", ["Sample [counts]"], {1, 2, 3}),
        ("section_titles.txt", ["Weight"], {1, 2, 18}),
    ],
)
def test_headers_titles_and_settings_are_kept(batchprox, name, columns, kept):
    run = Run(batchprox, name)
    assert run.columns == columns
    assert run.kept_lines() >= kept
    # The clamp may leave the largest or the least sample as it was.
    assert len(run.kept_lines() - kept) <= 1
    assert run.warnings == ""


def test_an_angle_is_smoothed_the_short_way_round(batchprox):
    run = Run(batchprox, "wind_direction.csv")
    direction = run.after["WindDir (deg)"]
    assert direction.between(0, 360).all()
    assert (abs((direction + 180) % 360 - 180) < 15).all()
    assert "as an angle" in run.notes
    run = Run(batchprox, save(a=run.before["WindDir (deg)"], v=wave(50)))
    assert run.changed_columns() == ["v"]
    assert "an angle that wraps" in run.notes


def test_max_gap_also_fills_an_end(batchprox):
    for flags in [(), ("--max-gap", 21)]:
        run = Run(batchprox, "long_end_gap.csv", *flags)
        assert run.kept_lines() >= set(range(52, 74))
        assert "22 samples" in run.notes
    run = Run(batchprox, "long_end_gap.csv", "--max-gap", 22)
    assert "filled 22 missing samples" in run.notes
    assert run.after["green"].notna().all()


def test_an_empty_signal_spoils_no_other(batchprox):
    run = Run(batchprox, "one_sparse_column.csv")
    assert run.changed_columns() == ["a", "b"]
    assert '"spot"' in run.warnings
    np.save("b.npy", [wave(30), np.full(30, np.nan)])
    assert "signal [1, :]" in batchprox("denoise", "b.npy", "-o", "x.npy", "--lambda", 2).stderr
    close(np.load("x.npy")[0], whittaker(wave(30), 2), 1e-9)
    assert np.isnan(np.load("x.npy")[1]).all()


def test_dates_are_time(batchprox):
    assert 0.003 < Run(batchprox, "uneven_dates.csv").change("green") < 0.012


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%b %d, %Y", "%Y%m%d", "%Y%m%d%H%M", "%FT%TZ"],
)
def test_dates_count_in_their_unit_however_they_are_spelled(batchprox, spelling):
    table = pd.read_csv(SIGNALS / "uneven_dates.csv", parse_dates=["date"])
    days = (table["date"] - table["date"][0]).dt.days
    flags = ["--time", 1, "--lambda", 1e4]
    expected = Run(batchprox, save(date=days, v=table["green"]), *flags).after["v"]
    save(date=table["date"].dt.strftime(spelling), v=table["green"])
    close(Run(batchprox, "b.csv", *flags, "--time-unit", "D").after["v"], expected, 0)


def test_a_clock_passes_midnight_and_joins_its_date(batchprox):
    moments = pd.Timestamp("2024-02-28 23:00") + pd.to_timedelta(np.arange(30) ** 1.5 // 1, "min")
    save(date=moments.date, clock=moments.time, v=wave(30))
    flags = ["--time-unit", "m", "--lambda", 100]
    alone = Run(batchprox, "b.csv", "--time", "clock", *flags).after
    assert alone.equals(Run(batchprox, "b.csv", "--time", "date,clock", *flags).after)


def test_dates_that_could_be_read_two_ways_need_an_order(batchprox):
    save(date=[f"01/{k:02}/2024" for k in [1, 2, 4, 5, 9, 10]], v=wave(6))
    assert "--date-order" in batchprox.refuses("denoise", "b.csv", "-o", "x.csv", "--time", 1)
    flags = ["--time", 1, "--time-unit", "D", "--lambda", 1, "--date-order"]
    assert Run(batchprox, "b.csv", *flags, "mdy").change("v") > 100 * Run(
        batchprox, "b.csv", *flags, "dmy"
    ).change("v")


def test_samples_at_one_time_are_pooled(batchprox):
    run = Run(batchprox, "repeated_time.csv", "--time", "time", "--lambda", 3)
    assert "pooled" in run.notes
    time, b = run.before.to_numpy().T
    distinct, position = np.unique(time, return_inverse=True)
    d = np.eye(len(distinct))
    for k in (1, 2):
        d = np.diff(d, axis=0) / (distinct[k:] - distinct[:-k])[:, None]
    spread = np.eye(len(distinct))[position]
    fit = np.linalg.solve(spread.T @ spread + 3 * d.T @ d, spread.T @ b)
    close(run.after["v"], fit[position], 1e-5)


def test_a_calendar_in_columns_counts_across_the_ends_of_months(batchprox):
    days = pd.date_range("2023-12-20", periods=120).delete(range(50, 59))
    flags = ["--lambda", 50, "--time"]
    expected = Run(batchprox, save(date=days, v=wave(111)), *flags, 1).after["v"]
    save(d=days.day, m=days.month, y=days.year, v=wave(111))
    assert "--time 3,2,1" in batchprox.refuses("denoise", "b.csv", "-o", "x.csv", *flags[:2])
    close(Run(batchprox, "b.csv", *flags, "3,2,1").after["v"], expected, 0)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("each", [[], ["--each"]])
def test_any_axis_may_hold_the_samples(batchprox, axis, each):
    b = wave(40 * 3 * 20).reshape(40, 3, 20)
    weights = np.random.default_rng(1).uniform(0.5, 2, b.shape)
    flags = ["--lambda", 3, "--weights", "1,2,4", "--sample-weights", "w.npy", *each]
    for name, place, memory in [("last.npy", 2, "1G"), ("x.npy", axis, "300K")]:
        np.save("b.npy", np.moveaxis(b, 2, place))
        np.save("w.npy", np.moveaxis(weights, 2, place))
        batchprox("denoise", "b.npy", "-o", name, "--axis", place, "--max-memory", memory, *flags)
    assert np.array_equal(np.moveaxis(np.load("x.npy"), axis, 2), np.load("last.npy"))
    if each:
        close(np.load("last.npy")[39, 2], whittaker(b[39, 2], 3 / 4, weights[39, 2]), 1e-9)


def test_gzip_is_read_and_written(batchprox):
    plain = SIGNALS / "sentinel.csv"
    Path("b.csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    batchprox("denoise", plain, "-o", "x.csv")
    batchprox("denoise", "b.csv.gz", "-o", "x.csv.gz")
    assert gzip.decompress(Path("x.csv.gz").read_bytes()) == Path("x.csv").read_bytes()
    batchprox("denoise", plain, "-o", "b.npy.gz")
    batchprox("denoise", "b.npy.gz", "-o", "x.npy", "--lambda", 1e-9)
    packed = np.load(io.BytesIO(gzip.decompress(Path("b.npy.gz").read_bytes())))
    close(np.load("x.npy"), packed, 1e-6)
    Path("cut.csv.gz").write_bytes(Path("b.csv.gz").read_bytes()[:-20])
    assert "cut off" in batchprox.refuses("denoise", "cut.csv.gz", "-o", "y.csv")


def test_gzip_that_expands_past_the_limit_is_refused(batchprox):
    Path("b.csv.gz").write_bytes(gzip.compress(b"1.5,2\n" * 2**20) * 2000)
    words = ["denoise", "b.csv.gz", "-o", "x.csv"]
    assert "200 times its size" in batchprox.refuses(*words)
    assert "memory limit of 33554432" in batchprox.refuses(*words, "--max-memory", "32M")


@pytest.mark.parametrize("name", ["x.xlsx", "x.parquet", "x.NC", "x.h5.gz", "x.npz", "x.json"])
def test_no_output_gets_another_format_s_ending(batchprox, name):
    assert name in batchprox.refuses("denoise", SIGNALS / "sentinel.csv", "-o", name)


def test_new_numbers_have_enough_digits_for_the_data(batchprox):
    exact = Run(batchprox, "trend_and_season.csv", "--digits", 17).after
    close(Run(batchprox, "trend_and_season.csv").after, exact, 5.1e-5)
    assert max(map(len, Path("x.txt").read_text().split())) == len("50.1234")


def test_a_raman_peak_keeps_its_height(batchprox, data):
    run = Run(batchprox, data / "signals" / "raman_hdpe.csv")
    assert run.after["intensity"].max() > 730
    assert run.warnings == ""


def test_an_ecg_with_wander_keeps_its_beats(batchprox, data):
    b = np.load(data / "signals" / "ecg_mitbih.npy")
    b = b + 0.3 * np.sin(2 * np.pi * 0.3 * np.arange(b.shape[1]) / 360)
    np.save("b.npy", b)
    assert batchprox.json("denoise", "b.npy", "-o", "x.npy")["warnings"] == []
    before, after = (x[:, : 10 * 2048].reshape(2, 10, 2048) for x in (b, np.load("x.npy")))
    assert np.all(np.ptp(after, axis=2) >= 0.9 * np.ptp(before, axis=2))


def test_a_radiation_log_keeps_its_clock_flags_and_sentinels(batchprox, data):
    run = Run(batchprox, data / "signals" / "surfrad.dat", sep=r"\s+", skiprows=2, header=None)
    # The pressure, in column 46, is a staircase with no noise on it.
    assert set(run.changed_columns()) - {7} == set(range(8, 46, 2)) - {28, 30}
    assert "-9999.9" in run.notes


def test_the_mauna_loa_record_keeps_its_seasons_and_dates(batchprox, data):
    run = Run(batchprox, data / "signals" / "co2_mlo.csv", skiprows=1, header=None)
    assert run.changed_columns() == [2, 3, 5, 6]
    assert run.change(2) < 0.3
    assert (run.after[5][:194] == -9.99).all()


def test_motion_capture_markers_are_smoothed_by_name(batchprox, data):
    run = Run(batchprox, data / "signals" / "vicon_markers.csv")
    assert (run.columns[0], len(run.columns)) == ("boite:gauche_ext X (mm)", 153)
    assert run.kept_lines() == {1, 2, 3, 4, 5}
