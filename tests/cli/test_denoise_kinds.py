"""batchprox denoise, with no flags, on invented tables of many trades whose truth is known.

Each maker returns a clean table and the noise to add to some of its columns. Every other column
must come back as it was, and each noisy one closer to the truth.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

MAKERS = {}


def kind(maker):
    MAKERS[maker.__name__] = maker
    return maker


def bump(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2) / 2)


def product(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


@kind
def chromatogram(_):
    minutes = np.arange(1500) / 150
    signal = 2 + 80 * bump(minutes, 3, 0.1) + 30 * bump(minutes, 6.5, 0.2)
    return pd.DataFrame({"RT": minutes.round(4), "mAU": signal}), {"mAU": 0.5}


@kind
def infrared_spectrum_from_high_to_low(_):
    x = 4000 - 3.857 * np.arange(900)
    signal = 98 - 50 * bump(x, 1700, 30) - 25 * bump(x, 2950, 80)
    return pd.DataFrame({"cm-1": x.round(2), "%T": signal}), {"%T": 0.4}


@kind
def impedance_on_a_logarithmic_sweep(_):
    f = np.geomspace(1e5, 0.1, 120)
    z = 20 + 200 / (1 + 1j * f / 50)
    return pd.DataFrame({"f": f, "Re": z.real, "Im": z.imag}), {"Re": 2, "Im": 2}


@kind
def day_month_year_columns(_):
    days = pd.date_range("2021-11-20", periods=500)
    flow = 40 + 15 * np.sin(np.arange(500) / 30)
    table = {"Tag": days.day, "Monat": days.month, "Jahr": days.year, "Abfluss": flow}
    return pd.DataFrame(table), {"Abfluss": 2}


@kind
def date_and_hour_of_electric_load(_):
    table = product(
        date=pd.date_range("2024-03-01", periods=14).strftime("%d.%m.%Y"), he=range(1, 25)
    )
    return table.assign(MW=900 + 200 * np.sin(np.arange(336) * np.pi / 12)), {"MW": 25}


@kind
def trading_days(_):
    days = pd.bdate_range("2023-01-02", periods=250)
    return pd.DataFrame({"Date": days, "Close": 100 + 9 * np.sin(np.arange(250) / 25)}), {
        "Close": 1
    }


@kind
def numbered_subjects_one_after_another(random):
    table = product(subj=[104, 17, 233, 58], minute=np.arange(0, 180, 3))
    size = np.repeat(random.uniform(30, 90, 4), 60)
    return table.assign(glucose=90 + size * bump(table["minute"], 60, 30)), {"glucose": 3}


@kind
def numbered_probes_before_the_time(_):
    table = product(s=range(0, 1200, 10), probe=range(1, 10))[["probe", "s"]]
    level = np.array([0, 31, 22, 40, 35, 27, 19, 44, 25, 38])[table["probe"]]
    return table.assign(T=level + 3 * np.sin(table["s"] / 200)), {"T": 0.3}


@kind
def countries_by_year_newest_first(_):
    table = product(country=["Peru", "Chad", "Laos"], year=range(2020, 1960, -1))
    base = table["country"].map({"Peru": 70, "Chad": 50, "Laos": 60})
    return table.assign(life=base + (table["year"] - 1990) / 4), {"life": 0.6}


@kind
def shuffled_long_table(random):
    table = product(plot=list("ABC"), date=pd.date_range("2022-04-01", periods=70, freq="3D"))
    day = (table["date"] - table["date"].min()).dt.days
    green = 0.2 + table["plot"].map({"A": 0.6, "B": 0.4, "C": 0.2}) * bump(day, 100, 40)
    return table.assign(ndvi=green).sample(frac=1, random_state=random), {"ndvi": 0.02}


@kind
def months_joined_in_the_wrong_order(_):
    days = pd.date_range("2023-01-01", periods=240)
    table = pd.DataFrame({"when": days, "level": 5 + np.sin(np.arange(240) / 20)})
    return table.iloc[np.argsort(days.month_name(), kind="stable")], {"level": 0.1}


@kind
def clock_in_whole_seconds_at_ten_hertz(_):
    k = np.arange(600)
    stamps = (pd.Timestamp("2024-01-01 23:59:30") + pd.to_timedelta(k // 10, "s")).strftime("%T")
    return pd.DataFrame({"clock": stamps, "ax": np.sin(k / 6)}), {"ax": 0.1}


@kind
def logger_that_was_off_for_a_while(_):
    t = np.r_[0:200, 900:1100, 1130:1300]
    table = {"millis": 1_700_000_000_000 + 1000 * t, "kPa": 100 + 2 * np.sin(t / 50)}
    return pd.DataFrame(table), {"kPa": 0.1}


@kind
def time_in_the_last_column(random):
    t = np.cumsum(random.choice([1, 2, 9], 200))
    return pd.DataFrame({"ph": 7 + np.sin(t / 80), "timestamp": t + 1_690_000_000}), {"ph": 0.05}


@kind
def tracked_animal_with_a_state(_):
    k = np.arange(400)
    table = {"frame": k + 1, "x": 3 * k + 40 * np.sin(k / 30), "y": 200 + 90 * np.cos(k / 45)}
    return pd.DataFrame(table | {"zone": np.array([1, 4, 2, 5])[k // 100]}), {"x": 1.5, "y": 1.5}


@kind
def repeated_scans_without_a_label(_):
    x = np.tile(np.linspace(20, 60, 200), 3)
    counts = 50 + np.repeat([400, 250, 120], 200) * bump(x, 38, 2)
    return pd.DataFrame({"2theta": x.round(3), "I": counts}), {"I": 6}


@kind
def cyclic_sweep(_):
    k = np.arange(800)
    volts = (0.5 - np.abs(k % 400 - 200) / 200).round(3)
    current = 20 * bump(k % 400, 130, 25) - 18 * bump(k % 400, 300, 25)
    return pd.DataFrame({"E/V": volts, "I/uA": current}), {"I/uA": 0.6}


@kind
def sales_with_weekday_and_holiday(_):
    days = pd.date_range("2023-01-02", periods=364)
    table = {
        "day": days,
        "dow": days.day_of_week,
        "name": days.day_name(),
        "holiday": 1 * (days.day == 1),
    }
    return pd.DataFrame(table | {"units": 500 + 90 * np.sin(np.arange(364) / 40)}), {"units": 15}


@kind
def channels_with_no_axis(random):
    k = np.arange(500)
    table = {f"ch{i}": 100 * i + 20 * np.sin(k / random.uniform(8, 30) + i) for i in range(12)}
    return pd.DataFrame(table), dict.fromkeys(table, 2)


@kind
def soil_temperatures_under_their_depths(_):
    hours = np.arange(240)
    table = {
        str(depth): 12 + 8 * np.exp(-depth / 30) * np.sin(hours * np.pi / 12 - depth / 30)
        for depth in (2, 5, 10, 15, 20, 30, 50, 75, 100)
    }
    return pd.DataFrame({"hour": hours} | table), dict.fromkeys(table, 0.4)


@kind
def regions_in_rows_under_years(random):
    years = np.arange(1970, 2020)
    start, growth = random.uniform(10, 90, (2, 30))
    table = {str(year): start + growth * ((year - 1970) / 50) ** 2 for year in years}
    return pd.DataFrame({"region": [f"r{i}x" for i in range(30)]} | table), dict.fromkeys(table, 1)


@kind
def dose_response_in_triplicate(_):
    dose = np.repeat(np.arange(30) / 3, 3)
    return pd.DataFrame({"dose": dose, "effect": 100 / (1 + np.exp(5 - dose))}), {"effect": 3}


@kind
def quarters_of_years(_):
    table = product(Year=range(1990, 2024), Qtr=range(1, 5))
    return table.assign(rate=6 + 2 * np.sin(np.arange(136) / 9)), {"rate": 0.25}


@kind
def labelled_traces_with_no_axis(_):
    k = np.tile(np.arange(80), 3)
    force = np.repeat([10, 25, 40], 80) * (1 - np.exp(-k / 25))
    return pd.DataFrame({"specimen": np.repeat(["oak", "ash", "elm"], 80), "N": force}), {"N": 0.5}


@pytest.mark.parametrize("name", MAKERS)
def test_only_the_noise_goes(batchprox, name):
    random = np.random.default_rng(len(name))
    truth, noise = MAKERS[name](random)
    truth = truth.reset_index(drop=True)
    noisy = truth.copy()
    for column, level in noise.items():
        noisy[column] = (truth[column] + random.normal(0, level, len(truth))).round(4)
    noisy.to_csv("b.csv", index=False)
    print(batchprox("denoise", "b.csv", "-o", "x.csv").stderr)

    before, after = (pd.read_csv(Path(file), dtype=str) for file in ("b.csv", "x.csv"))
    pd.testing.assert_frame_equal(after.drop(columns=list(noise)), before.drop(columns=list(noise)))
    errors = [(after[c].astype(float) - truth[c]) / level for c, level in noise.items()]
    error = np.sqrt(np.mean(np.square(errors)))
    print(error)
    assert error < 0.75
