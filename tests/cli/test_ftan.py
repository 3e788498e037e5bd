"""`ansmon ftan`, on other people's correlations and on files as other programs write them."""

import numpy as np
import pytest
from obspy.io.sac import SACTrace

from ansmon.noise.rotate import advance
from tests.support.commands import ansmon
from tests.support.correlations import KM_PER_DEG, Earth, as_table, ideal, paths_of
from tests.support.datasets import dataset

PERIODS_S = [6, 10, 16]


def write(path, data=None, component="ZZ", **header):
    data = ideal(paths_of(250), components=[component]).data[0, 0] if data is None else data
    header = {"delta": 1, "b": -500, "dist": 250} | header
    known = {key: value for key, value in header.items() if value is not None}
    SACTrace(data=np.ascontiguousarray(data, np.float32), **known).write(str(path))
    return path


def ftan(*arguments, periods_s=PERIODS_S):
    return as_table(ansmon("ftan", *arguments, "--periods-s", ",".join(map(str, periods_s))).stdout)


def assert_true(table, wave="rayleigh"):
    assert table["accepted"].all()
    assert set(table["wave"]) == {wave}
    for kind, tolerance in (("group", 0.008), ("phase", 0.003)):
        true_km_s = Earth().truth(kind, wave, table["period_s"])
        np.testing.assert_allclose(table[f"{kind}_km_s"], true_km_s, rtol=tolerance)


def test_it_agrees_with_aftan():
    file = dataset("aftan-m14a-m17a") / "COR_TA.M14A_TA.M17A.SAC"
    periods_s = np.arange(8, 21)
    table = ftan(file, periods_s=periods_s)
    _, _, their_s, group_km_s, phase_km_s, *_ = np.loadtxt(f"{file}_1_DISP.1").T
    assert table["accepted"].all()
    assert (table["station_a"][0], table["station_b"][0]) == ("TA.M14A", "TA.M17A")
    np.testing.assert_allclose(table["group_km_s"], np.interp(periods_s, their_s, group_km_s), 0.02)
    np.testing.assert_allclose(
        table["phase_km_s"], np.interp(periods_s, their_s, phase_km_s), 0.005
    )


def test_it_agrees_with_an_analyst_at_short_periods(tmp_path):
    folder, periods_s = dataset("feidong-short-period"), np.arange(8, 41) / 10
    files, picks = [], []
    for source in sorted((folder / "correlations").iterdir()):
        (a, b), lags = np.split(np.loadtxt(source), [2])
        header = {"evlo": a[0], "evla": a[1], "stlo": b[0], "stla": b[1], "dist": None}
        data = np.concatenate([lags[:0:-1, 2], lags[:, 1]])
        files.append(write(tmp_path / f"{source.stem}.sac", data, delta=0.02, b=-100, **header))
        rows = np.loadtxt(folder / "picks" / f"GDisp.{source.name}", skiprows=2)
        picked = {round(period_s, 1): km_s for period_s, km_s, _, kept in rows if kept}
        picks += [picked.get(period_s, np.nan) for period_s in periods_s]
    table = ftan(*files, periods_s=periods_s)
    compared = table["accepted"] & np.isfinite(picks)
    assert compared.sum() > 0.25 * np.isfinite(picks).sum()
    assert np.median(abs(table["group_km_s"] / picks - 1)[compared]) < 0.025


@pytest.mark.parametrize(
    ("first", "stop"),
    [(0, 1001), (0, 1000), (500, 1001), (501, 1001), (0, 501), (480, 1001), (100, 1001)],
    ids=["both", "even", "causal", "late start", "acausal", "margin", "unequal"],
)
def test_any_span_of_lags(tmp_path, first, stop):
    data = ideal(paths_of(250)).data[0, 0, first:stop]
    assert_true(ftan(write(tmp_path / "a.sac", data, b=first - 500)))


def test_zero_lag_between_two_samples(tmp_path):
    data = advance(ideal(paths_of(250)).data, np.array([0.4]))[0, 0, 500:]
    assert_true(ftan(write(tmp_path / "a.sac", data, b=0.4)))


def test_files_of_several_rates_with_coordinates_only(tmp_path):
    place = {"dist": None, "evla": 0, "evlo": 0, "stla": 0, "stlo": 250 / KM_PER_DEG}
    files = [
        write(
            tmp_path / f"{hz}.sac",
            ideal(paths_of(250), rate_hz=hz).data[0, 0],
            delta=1 / hz,
            **place,
        )
        for hz in (0.8, 20)
    ]
    table = ftan(*files)
    assert_true(table)
    assert table["station_a"].tolist() == ["0.8"] * 3 + ["20"] * 3


def test_love_waves_by_flag_header_or_name(tmp_path):
    assert_true(ftan(write(tmp_path / "a.sac", component="TT"), "--wave", "love"), "love")
    assert_true(ftan(write(tmp_path / "b.sac", component="TT", kcmpnm="TT")), "love")
    table = ftan(write(tmp_path / "XX.A_XX.B.TT.sac", component="TT"))
    assert_true(table, "love")
    assert (table["station_a"][0], table["station_b"][0]) == ("XX.A", "XX.B")


def test_periods_follow_the_file_when_none_are_given(tmp_path):
    table = as_table(ansmon("ftan", write(tmp_path / "a.sac")).stdout)
    assert {4, 10, 20} <= set(table["period_s"][table["accepted"]])
    assert table["period_s"].min() >= 2.5


def test_a_reference_curve_moves_the_cycle(tmp_path):
    periods_s = np.arange(4.0, 12)
    one_more = 1 / (1 / Earth().phase_km_s("rayleigh", periods_s) + periods_s / 250)
    curve = tmp_path / "curve.csv"
    np.savetxt(curve, np.c_[periods_s, one_more], delimiter=",", header="period_s,phase_km_s")
    file = write(tmp_path / "a.sac", ideal(paths_of(250), band_hz=(0.15, 0.3)).data[0, 0])
    table = ftan(file, "--reference-curve", curve, periods_s=[6])
    assert table["phase_km_s"] == pytest.approx(one_more[2], rel=0.003)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"dist": None}, "gives no distance"),
        ({"dist": 250e3, "evla": 0, "evlo": 0, "stla": 0, "stlo": 2.2}, "correct one of them"),
        ({"b": 3600}, "does not hold zero lag"),
        ({"data": np.full(1001, np.nan)}, "not numbers"),
        ({"data": np.ones(5), "b": 0}, "fewer than"),
        ({"kcmpnm": "ZT"}, "only ZZ, RR and TT"),
    ],
)
def test_a_bad_file_is_refused_alone_and_skipped_in_company(tmp_path, header, message):
    bad = write(tmp_path / "bad.sac", **header)
    assert message in ansmon("ftan", bad, exit_code=2).stderr
    result = ansmon("ftan", bad, write(tmp_path / "good.sac"), "--periods-s", "10")
    assert message in result.stderr
    assert_true(as_table(result.stdout))


def test_files_that_are_not_whole_sac(tmp_path):
    file = write(tmp_path / "a.sac")
    file.write_bytes(file.read_bytes()[:900])
    assert "cannot read" in ansmon("ftan", file, exit_code=2).stderr
    file.write_text("lag,value\n")
    assert "not a binary SAC file" in ansmon("ftan", file, exit_code=2).stderr
    assert "does not exist" in ansmon("ftan", tmp_path / "b.sac", exit_code=2).stderr


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--periods-s", "5,x"),
        ("--periods-s", "-5"),
        ("--velocity-km-s", "4,2"),
        ("--min-snr", "nan"),
    ],
)
def test_a_bad_option_is_named(tmp_path, flag, value):
    assert flag in ansmon("ftan", write(tmp_path / "a.sac"), flag, value, exit_code=2).stderr
