import numpy as np
import pytest

from benchmarks import evaluate
from highd_env import DataError, InputError
from highd_env.data.convert.ngsim import convert_ngsim
from highd_env.data.dataset import load_dataset

I80, US101 = 1113433136000, 1118846980000
HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,"
    "v_Width,v_Class,v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway"
)


def track(number, start, lane, front=1000.0, length=15, samples=80, noise=0.0):
    """Classic rows of a vehicle that drives at 50 ft/s in the middle of a 12 ft lane."""
    jitter = np.random.default_rng(number).normal(0, noise, samples)
    positions = front + 5 * np.arange(samples) + jitter
    return [
        [
            number,
            k,
            samples,
            start + 100 * k,
            12 * lane - 6,
            y,
            0,
            0,
            length,
            6,
            2,
            0,
            0,
            lane,
            0,
            0,
            0,
            0,
        ]
        for k, y in enumerate(positions.round(3).tolist())
    ]


def classic(path, rows):
    path.write_text("".join("  " + "   ".join(map(str, row)) + "\r\n" for row in rows))
    return [path]


def test_units_axes_smoothing_and_markings(tmp_path):
    rows = track(1, I80, 1, length=10) + track(2, I80, 2, length=40) + track(3, I80, 3, noise=0.5)
    written, skipped = convert_ngsim(classic(tmp_path / "i80.txt", rows), tmp_path / "out")
    assert (written, skipped) == (["01: i-80, 8 s, 3 lanes, 3 vehicles"], {})
    ((_, road),) = load_dataset(tmp_path / "out").carriageways
    short, long, noisy = road.vehicles()
    assert np.allclose(road.markings, 3.6576 * np.arange(4), atol=2e-3)
    assert (short.length, short.width, len(short.states)) == pytest.approx((3.05, 1.83, 198))
    assert np.allclose(short.states[:, 1:], [15.24, 0, 2.5 * 3.6576, 0, 0], atol=2e-3)
    assert short.states[0, 0] - long.states[0, 0] == pytest.approx(15 * 0.3048, abs=0.01)
    assert np.abs(noisy.states[:, 2]).max() < 1  # raw differences would give about 100 m/s²


@pytest.mark.parametrize("origin", [0, I80])
def test_a_time_in_seconds_gives_the_same(tmp_path, origin):
    rows = track(1, origin, 1) + track(2, origin, 2)
    seconds = [[*row[:3], row[3] / 1000, *row[4:]] for row in rows]
    for name, own in ("ms", rows), ("s", seconds):
        convert_ngsim(classic(tmp_path / f"{name}.txt", own), tmp_path / name)
    assert load_dataset(tmp_path / "s").fingerprint == load_dataset(tmp_path / "ms").fingerprint
    whole = [[*row[:3], row[3] // 1000, *row[4:]] for row in rows]
    with pytest.raises(DataError, match=r"Global_Time.*rounded"):
        convert_ngsim(classic(tmp_path / "whole.txt", whole), tmp_path / "whole")


def test_the_portal_export_keeps_sites_periods_and_reused_ids_apart(tmp_path):
    rows = [[*row, "i-80"] for row in track(1, I80, 1) + track(1, I80 + 20_000, 2)]
    rows += [[*row, "i-80"] for row in track(1, I80 + 3_600_000, 1)]
    rows += [[*row, "us-101"] for row in track(1, US101, 1) + track(1, US101, 2, length=17)]
    rows += [[*row, "lankershim"] for row in track(1, US101, 1, samples=7)]
    rows += [rows[0], [*rows[1][:5], "", *rows[1][6:]]]
    np.random.default_rng(0).shuffle(rows)
    lines = [",".join(c if isinstance(c, str) else f'"{c:,}"' for c in row) for row in rows]
    (tmp_path / "export.csv").write_text("\n".join([f"{HEADER},Location", *lines]), "utf-8-sig")
    written, skipped = convert_ngsim([tmp_path / "export.csv"], tmp_path / "out")
    assert [(line[4:].split(",")[0], line[-10]) for line in written] == [
        ("i-80", "2"),
        ("i-80", "1"),
        ("us-101", "2"),
    ]
    assert sorted(skipped.values()) == [1, 1, 7]
    assert len(load_dataset(tmp_path / "out").episodes) == 5


def test_periods_that_overlap_are_told_apart_by_their_numbering(tmp_path):
    first = [track(10 * n, I80 + 2000 * n, 1, samples=60) for n in range(1, 61)]
    second = [
        track(10 * n, I80 + 113_000 + 2000 * n, 1, length=16, samples=60) for n in range(1, 41)
    ]
    rows = [row for vehicle in first + second for row in vehicle]
    written, _ = convert_ngsim(classic(tmp_path / "i80.txt", rows), tmp_path / "out")
    assert [line.split(", ")[-1] for line in written] == ["60 vehicles", "40 vehicles"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1 2 3\n", "18 classic columns"),
        ("0 " * 24, "no motorway"),
        ("Vehicle_ID,x\n1,2", "no column"),
    ],
)
def test_other_files_are_named(tmp_path, content, message):
    (tmp_path / "odd.txt").write_text(content)
    with pytest.raises(DataError, match=rf"odd\.txt.*{message}"):
        convert_ngsim([tmp_path / "odd.txt"], tmp_path / "out")


def test_existing_recordings_and_the_source_folder_are_left_alone(tmp_path, folder):
    files = classic(tmp_path / "i80.txt", track(1, I80, 1))
    for out, message in (folder, "already holds"), (tmp_path, "folder of the source"):
        with pytest.raises(InputError, match=message):
            convert_ngsim(files, out)


def test_the_real_samples(shared, tmp_path):
    with pytest.raises(DataError, match="200 rows of 'peachtree'"):
        convert_ngsim([shared("ngsim/portal_export_head.csv")], tmp_path / "street")
    convert_ngsim([shared("ngsim/i80_first_minute.csv")], tmp_path / "i80")
    agents = evaluate(["scmpc", "human"], data=tmp_path / "i80", episodes="all")["agents"]
    assert agents["scmpc"]["episodes"] > 50
    assert agents["scmpc"]["failures"] == agents["human"]["collisions"] == 0


@pytest.mark.parametrize(("stray", "when"), [(3333, 130), (650, 160), (2, 100), (1, 106)])
def test_an_id_out_of_order_stays_in_the_period_of_its_time(tmp_path, stray, when):
    first = [track(10 * n, I80 + 2000 * n, 1, samples=60) for n in range(1, 61)]
    second = [track(n, I80 + 119_000 + 2000 * n, 1, length=16, samples=60) for n in range(1, 41)]
    rows = [row for vehicle in first + second for row in vehicle]
    rows += track(stray, I80 + 1000 * when, 2, length=17)
    written, _ = convert_ngsim(classic(tmp_path / "i80.txt", rows), tmp_path / "out")
    counts = [int(line.split()[-2]) for line in written]
    assert counts == ([60, 41] if when > 121 else [61, 40])


def test_the_real_minute_keeps_its_three_high_ids(shared, tmp_path):
    real = shared("ngsim/i80_first_minute.csv")
    rows = np.loadtxt(real, delimiter=",")
    earlier = rows[rows[:, 0] < 3000]
    earlier[:, [0, 3]] += 3000, -55_000
    np.savetxt(tmp_path / "earlier.csv", earlier, "%.3f", ",")
    (alone,), _ = convert_ngsim([real], tmp_path / "alone")
    (first, second), _ = convert_ngsim([real, tmp_path / "earlier.csv"], tmp_path / "both")
    assert second[4:] == alone[4:]
    assert first.startswith("01: i-80, 60 s")


@pytest.mark.parametrize("form", ["{:.5E}", "{:.7E}", "{:.9E}", "{:.0f}000000", "13/04/2005"])
def test_a_time_that_a_spreadsheet_rewrote_is_named(tmp_path, form):
    rows = track(1, I80, 1) + track(2, I80, 2)
    lines = [",".join(map(str, [*row[:3], form.format(row[3]), *row[4:]])) for row in rows]
    (tmp_path / "saved.csv").write_text("\n".join([HEADER, *lines]))
    cause = ".*spreadsheet" if "E" in form else ""
    with pytest.raises(DataError, match=rf"saved\.csv.*Global_Time{cause}"):
        convert_ngsim([tmp_path / "saved.csv"], tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["saved.csv"]
