"""Files as agencies and instruments publish them."""

import numpy as np
import pytest

from fastnoise.io.readers import read_series
from tests.processes import DATA, needs_real_data

NAO = "norm.daily.nao.cdas.z500.19500101_current.csv"
WIND = "produkt_zehn_min_ff_20200101_20201231_05705.txt"

pytestmark = needs_real_data


@pytest.mark.parametrize(
    ("name", "column", "n", "gaps", "dt", "unit", "first"),
    [
        (NAO, None, 26_607, 2, 1, "day", 0.36500000953674316),
        ("norm.daily.nao.index.b500101.current.ascii", None, 24_837, 0, 1, "day", 0.365),
        ("NAO_index_daily.csv", None, 25_080, 2, 1, "day", 0.365),
        ("optical_tweezers_Water.txt", None, 29_999, 0, 0.0068966, None, -3.8101e-08),
        ("fish_ectropus.csv", 2, 24_635, 16, None, None, 0.59627),
        ("NGRIP_10yr.csv", "d18O", 4_985, 10, 10, "year", -36.07),
        (WIND, "FF_10", 52_704, 9, 10, "min", 0.8),
        ("nile.csv", None, 100, 0, 1, "year", 1120),
        ("nina34.data", None, 782, 0, 1, "month", 24.83),
        ("lfp_example.mat", "data", 1_325_125, 0, 1 / 1250, "s", -163),
    ],
)
def test_values_gaps_and_step(name, column, n, gaps, dt, unit, first):
    series = read_series(DATA / name, column=column)
    assert (len(series), np.isnan(series.values).sum(), series.dt, series.time_unit) == (n, gaps, dt, unit)
    assert series.values[0] == first
    assert series.values.dtype == np.float64


def test_netcdf_from_a_weather_station():
    import h5py

    path = DATA / "maraosmetM1.a1.20180201.000000.nc"
    series = read_series(path, column="wind_speed")
    with h5py.File(path) as file:
        np.testing.assert_array_equal(series.values, file["wind_speed"][:])
    assert (len(series), series.dt, series.time_unit, series.unit) == (1440, 1, "min", "m/s")


def test_the_span_of_the_paper():
    y = read_series(DATA / NAO, start="1958-01-01", end="2003-12-31").values
    assert len(y) == 16_801
    increments = [np.nanmean((y[lag:] - y[:-lag]) ** 2) for lag in range(1, 6)]
    np.testing.assert_allclose(increments, [0.0765, 0.2371, 0.4037, 0.5506, 0.6744], atol=1e-4)


def test_several_series_are_listed():
    with pytest.raises(ValueError, match=r"4 'FF_10', 5 'DD_10'.*--column"):
        read_series(DATA / WIND)
