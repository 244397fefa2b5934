"""Re-saved files give the clean result; damaged ones give an error that says where and why."""

import contextlib
import csv
import io
import random
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from highd_env import DataError
from highd_env.data import reader, sources
from highd_env.data.dataset import load_dataset

UNUSED = ("dhw", "thw", "ttc", "laneId", "precedingId", "minTTC", "month", "numFrames", "duration")


def text_of(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def with_cells(rows, change):
    return [
        rows[0],
        *([change(n, c) for n, c in zip(rows[0], row, strict=True)] for row in rows[1:]),
    ]


def german(name, cell):
    cell = cell.replace(".", ",")
    return f"{int(cell):,}".replace(",", ".") if name.endswith(("frame", "Frame")) else cell


def shuffled(rows):
    return [rows[0], *random.Random(0).sample(rows[1:], len(rows) - 1)]


DATES = {"month": "Sep-17", "startTime": "8:38:00 AM", "duration": "9.02E+02", "weekDay": "Mär"}
RESAVED = {
    "byte-order mark": lambda rows: text_of(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text_of(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: text_of(rows).encode("utf-16-be"),
    "code page": lambda rows: ("Straße\n" + text_of(rows)).encode("cp1252"),
    "CRLF": lambda rows: text_of(rows, lineterminator="\r\n"),
    "CR": lambda rows: text_of(rows, lineterminator="\r"),
    "no last newline": lambda rows: text_of(rows).rstrip(),
    "semicolons": lambda rows: text_of(rows, delimiter=";"),
    "decimal commas": lambda rows: text_of(with_cells(rows, german), delimiter=";"),
    "quoted decimal commas": lambda rows: text_of(with_cells(rows, german)),
    "tabs": lambda rows: text_of(rows, delimiter="\t"),
    "quotes": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL),
    "padding": lambda rows: text_of([[f" {cell} " for cell in row] for row in rows]),
    "upper case": lambda rows: text_of(rows).upper(),
    "spaced header": lambda rows: text_of(
        [[re.sub("([A-Z])", r" \1", n) for n in rows[0]], *rows[1:]]
    ),
    "other order": lambda rows: text_of([row[::-1] for row in rows]),
    "index column": lambda rows: text_of(
        [[n - 1 if n else "", *row] for n, row in enumerate(rows)]
    ),
    "title": lambda rows: "sep=,\nhighD, recording 1\n\n" + text_of(rows),
    "empty rows": lambda rows: text_of([x for r in rows for x in (r, [], [""] * len(r), ["", ""])]),
    "shuffled": lambda rows: text_of(shuffled(rows)),
    "repeated rows": lambda rows: text_of(rows + rows[1:9] * ("frame" in rows[0])),
    "ids as floats": lambda rows: text_of(with_cells(rows, lambda _, c: c + ".0" * c.isdigit())),
    "dates rewritten": lambda rows: text_of(with_cells(rows, lambda n, c: DATES.get(n, c))),
    "unused columns gone": lambda rows: text_of(
        [[c for n, c in zip(rows[0], row, strict=True) if n not in UNUSED] for row in rows]
    ),
}


def rewrite(path, change):
    content = change(list(csv.reader(path.read_text().splitlines())))
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_file_gives_the_clean_result(folder, clean, form):
    for path in folder.iterdir():
        rewrite(path, RESAVED[form])
    assert load_dataset(folder).fingerprint == clean


def cell(line, column, value):
    def change(rows):
        rows[line - 1][rows[0].index(column)] = value
        return text_of(rows)

    return change


def conflicting(rows):
    return text_of([*rows, [*rows[5][:2], "77", *rows[5][3:]]])


DAMAGE = {
    "cut in a line": ("tracks", lambda r: text_of(r[:100])[:-30], "line 100: .* cut short"),
    "cut at a line": (
        "tracks",
        lambda r: text_of(r[:100]),
        "vehicle 1 has frames 1 to 99.* cut short",
    ),
    "only a header": ("tracks", lambda r: text_of(r[:1]), "no rows below the header"),
    "empty": ("tracks", lambda r: "", "the file is empty"),
    "a workbook": ("tracks", lambda r: b"PK\3\4...", "workbook"),
    "no column": ("tracks", cell(1, "xVelocity", "speed"), "no column xVelocity"),
    "a column twice": ("tracks", cell(1, "dhw", "x"), "column x twice"),
    "empty state": ("tracks", cell(7, "x", ""), "line 7: x is empty"),
    "NaN": ("tracks", cell(7, "yVelocity", "NaN"), "line 7: yVelocity 'NaN' is not a finite"),
    "infinity": ("tracks", cell(8, "y", "inf"), "line 8: y 'inf' is not a finite"),
    "a date": ("tracks", cell(7, "y", "09. Apr"), "line 7: y '09. Apr' is not a finite"),
    "a stray comma": ("tracks", cell(7, "y", "9,5"), "line 7: y '9,5' is not a finite"),
    "below blank lines": (
        "tracks",
        lambda r: "\n,\n" + cell(7, "x", "?")(r).replace("\n", "\n\n,\n", 1),
        "line 11: x",
    ),
    "a jump": ("tracks", cell(7, "x", "9000"), "line 7: vehicle 1 jumps"),
    "a gap": (
        "tracks",
        lambda r: text_of(r[:9] + r[12:]),
        "line 10: .* gap between frames 8 and 12",
    ),
    "a conflict": ("tracks", conflicting, "two different rows for frame 5"),
    "half an id": ("tracks", cell(7, "id", "1.5"), "line 7: id '1.5' is not a whole"),
    "a huge frame": (
        "tracks",
        cell(7, "frame", "1e12"),
        "line 7: frame .* limits of 0 to 5,000,000",
    ),
    "no size": ("tracks", cell(7, "width", "0"), "line 7: width '0' is outside"),
    "inD": (
        "tracks",
        lambda r: "recordingId,trackId,frame,xCenter,width\n0,0,0,1,2\n",
        "inD, rounD or exiD",
    ),
    "exiD": (
        "recordingMeta",
        lambda r: "recordingId,frameRate,speedLimit\n0,25,1\n",
        "inD, rounD or exiD",
    ),
    "short listing": ("tracksMeta", lambda r: text_of(r[:-1]), "lists 3 vehicles but .* says 4"),
    "unknown class": ("tracksMeta", cell(2, "class", "Tram"), "line 2: class 'tram'"),
    "wrong way": ("tracksMeta", cell(2, "drivingDirection", "2"), "line 2: .* against its driving"),
    "other sizes": ("tracksMeta", cell(2, "width", "9"), "line 2: .* different recordings"),
    "other recording": ("recordingMeta", cell(2, "id", "7"), "id is 7 .* different recordings"),
    "other rate": ("recordingMeta", cell(2, "frameRate", "30"), "frameRate is 30"),
    "markings unordered": (
        "recordingMeta",
        cell(2, "upperLaneMarkings", "8;16;12"),
        "line 2: .* out of order",
    ),
    "one marking": ("recordingMeta", cell(2, "lowerLaneMarkings", "20"), "two or more positions"),
    "markings unquoted": ("recordingMeta", lambda r: text_of(r).replace(",", ";"), "needs quotes"),
    "cut in a marking": (
        "recordingMeta",
        lambda r: cell(2, "lowerLaneMarkings", "19.70;23.30;26.")(r)[:-1],
        "cut short",
    ),
}


@pytest.mark.parametrize("form", DAMAGE)
def test_damage_is_named_with_its_file_and_place(folder, form):
    kind, change, message = DAMAGE[form]
    rewrite(folder / f"01_{kind}.csv", change)
    with pytest.raises(DataError, match=rf"01_{kind}\.csv.*{message}"):
        load_dataset(folder)


def test_a_cut_at_the_row_limit_blames_excel(folder, monkeypatch):
    monkeypatch.setattr(reader, "_EXCEL_ROWS", 300)
    rewrite(folder / "01_tracks.csv", lambda rows: text_of(rows[:300]))
    with pytest.raises(DataError, match="Excel's row limit"):
        load_dataset(folder)


def test_an_oversized_file_is_refused_unread(folder):
    with (folder / "01_tracks.csv").open("ab") as file:
        file.truncate(sources.MAX_FILE_BYTES + 1)  # sparse, so it takes no space
    with pytest.raises(DataError, match="over the limit of 2 GiB"):
        load_dataset(folder)


PIECES = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"-",
    b".",
    b"9" * 30,
    b"e99",
    b"\xff\xfe",
    b"0",
    b"nan",
    b" ",
]
edits = st.tuples(
    st.sampled_from(sources.KINDS),
    st.floats(0, 1),
    st.sampled_from([0, 1, 2, 5, 200, 10**6]),
    st.sampled_from(PIECES) | st.binary(max_size=4),
)


def test_any_mutation_loads_or_raises_our_own_error(folder):
    originals = {kind: (folder / f"01_{kind}.csv").read_bytes() for kind in sources.KINDS}
    files, outcomes = sources.find_recordings(folder)[1], set()

    @settings(max_examples=600)
    @given(st.lists(edits, min_size=1, max_size=3))
    def mutate(changes):
        contents = dict(originals)
        for kind, place, removed, inserted in changes:
            at = int(place * len(contents[kind]))
            contents[kind] = contents[kind][:at] + inserted + contents[kind][at + removed :]
        for kind, content in contents.items():
            (folder / f"01_{kind}.csv").write_bytes(content)
        loaded = False
        with contextlib.suppress(DataError):
            loaded = bool(reader.read_recording(files).carriageways)
        outcomes.add(loaded)

    mutate()
    assert outcomes == {True, False}
