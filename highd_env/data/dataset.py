"""A selection of recordings, and the episodes in it."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from highd_env.data.cache import CacheEntry, CacheError
from highd_env.data.generator.recordings import BUILTIN_IDS, GENERATOR_VERSION, generate_recording
from highd_env.data.recording import ELIGIBLE, STATUSES, SYNTHETIC_LOCATION, Recording
from highd_env.data.sources import KINDS, RecordingFiles, find_recordings
from highd_env.errors import DataError, InputError, require_choice
from highd_env.support.arrays import Array
from highd_env.support.digest import short_hash
from highd_env.support.progress import progress_bar

BUILTIN = "builtin"
SPLITS = ("all", "train", "validation", "test")

# `road` indexes Dataset.carriageways, and `track` that carriageway's tracks.
EPISODE = np.dtype([(name, "i4") for name in ("recording", "vehicle", "road", "track")])

DataArgument: TypeAlias = "str | os.PathLike[str] | Dataset | None"
RecordingsArgument: TypeAlias = int | str | Iterable[int | str] | None


def split_of(recording_id: int) -> str:
    if recording_id % 5 == 3:
        return "test"
    return "validation" if recording_id % 10 == 5 else "train"


def episode_name(recording: int, vehicle: int) -> str:
    return f"{recording:02d}:{vehicle}"


class Dataset:
    """Recordings, with the ``source`` that they were loaded from, if any."""

    def __init__(self, recordings: Sequence[Recording], source: str | None = None) -> None:
        self.recordings = tuple(recordings)
        self.source = source
        self.carriageways = [(rec, road) for rec in self.recordings for road in rec.carriageways]

    def __reduce__(self) -> tuple[Any, ...]:
        if self.source is None:
            return Dataset, (self.recordings,)
        return _reopen, (self.source, self.ids, self.fingerprint)

    @property
    def ids(self) -> list[int]:
        return [recording.id for recording in self.recordings]

    @property
    def synthetic(self) -> bool:
        """Whether any recording comes from the generator."""
        return any(recording.location == SYNTHETIC_LOCATION for recording in self.recordings)

    @property
    def label(self) -> str:
        """What to call the data beside results. It reveals no more of a path than its name."""
        if self.source == BUILTIN:
            return "built-in traffic (synthetic)"
        path = Path(self.source or "recordings")
        name = f"{path.parent.name}/data" if path.name == "data" else path.name
        return f"{name} (synthetic)" if self.synthetic else name

    @property
    def fingerprint(self) -> str:
        """Depends on the traffic alone, not on where or how it is stored."""
        digests = " ".join(recording.digest for recording in self.recordings)
        return short_hash(digests)

    @cached_property
    def episodes(self) -> Array:
        """``EPISODE`` records of the eligible vehicles, by recording and vehicle id."""
        parts = []
        for index, (recording, road) in enumerate(self.carriageways):
            tracks = np.flatnonzero(road.tracks["status"] == ELIGIBLE)
            part = np.zeros(len(tracks), EPISODE)
            part["recording"], part["vehicle"] = recording.id, road.tracks["id"][tracks]
            part["road"], part["track"] = index, tracks
            parts.append(part)
        episodes = np.concatenate(parts)
        return episodes[np.lexsort((episodes["vehicle"], episodes["recording"]))]

    def parse_episode_id(self, episode_id: object) -> tuple[int, int]:
        """The recording and vehicle of an eligible episode; otherwise say why it is none."""
        match = re.fullmatch(r"(\d{1,9}):(\d{1,10})", str(episode_id).strip())
        if match is None:
            raise InputError(f"episode_id must look like '01:17', not {episode_id!r}")
        number, vehicle = int(match[1]), int(match[2])
        if number not in self.ids:
            raise InputError(f"unknown episode {episode_id!r}: the recordings are {self.ids}")
        for road in self.recordings[self.ids.index(number)].carriageways:
            for status in road.tracks["status"][road.tracks["id"] == vehicle]:
                if status == ELIGIBLE:
                    return number, vehicle
                raise InputError(f"episode {episode_id!r} is not eligible: {STATUSES[status]}")
        raise InputError(f"unknown episode {episode_id!r}: the recording has no vehicle {vehicle}")


def load_dataset(
    data: DataArgument = None, recordings: RecordingsArgument = None, split: str = "all"
) -> Dataset:
    """Open recordings through the cache, which is built first where it has to be."""
    dataset, damaged = load_undamaged(data, recordings, split)
    if damaged:
        raise _damage_error(dataset, damaged)
    return dataset


def load_undamaged(
    data: DataArgument, recordings: RecordingsArgument, split: str
) -> tuple[Dataset, dict[int, DataError]]:
    """The recordings that can be read, and what is wrong with each of the others."""
    require_choice("split", split, SPLITS)
    if isinstance(data, Dataset):
        ids = _select(data.ids, recordings, split, data.label)
        return Dataset([rec for rec in data.recordings if rec.id in ids], data.source), {}
    source = _resolve(data)
    if source == BUILTIN:
        task, entry_of = "Generating synthetic traffic (first use only)", _builtin_entry
        ids = _select(BUILTIN_IDS, recordings, split, "the built-in traffic")
    else:
        found = find_recordings(Path(source))
        task, entry_of = "Reading recordings (first use only)", partial(_entry, found)
        ids = _select(list(found), recordings, split, source)

    loaded, damaged = dict[int, Recording](), dict[int, DataError]()

    def attempt(id_: int, get: Callable[[CacheEntry], Recording | None]) -> None:
        try:
            if (recording := get(entry_of(id_))) is not None:
                loaded[id_] = recording
        except CacheError:
            raise
        except DataError as error:
            damaged[id_] = error.with_traceback(None)  # whose frames would keep the file's content

    for id_ in ids:
        attempt(id_, CacheEntry.load)
    if uncached := [id_ for id_ in ids if id_ not in loaded and id_ not in damaged]:
        with progress_bar(task, len(uncached)) as advance:
            for id_ in uncached:
                attempt(id_, CacheEntry.rebuild)
                advance(1)
    return Dataset([loaded[id_] for id_ in sorted(loaded)], source), dict(sorted(damaged.items()))


def _damage_error(rest: Dataset, damaged: dict[int, DataError]) -> DataError:
    """The first damage, and how to go on without any."""
    first, *others = damaged
    message = str(damaged[first])
    if others:
        message += f". Also damaged: {_as_spans(others)}, as `highd inspect` explains"
    if rest.ids:
        message += f". {how_to_go_on(rest)}"
    return type(damaged[first])(message)


def how_to_go_on(rest: Dataset) -> str:
    spans = _as_spans(rest.ids)
    return f"To go on with the rest, pass --recordings {spans} (in Python, recordings='{spans}')"


def _as_spans(ids: Sequence[int]) -> str:
    """Rising ids in the form "1,4-6"."""
    runs = np.split(np.array(ids), np.flatnonzero(np.diff(ids) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _reopen(source: str, ids: list[int], fingerprint: str) -> Dataset:
    dataset = load_dataset(source, ids)
    if dataset.fingerprint != fingerprint:
        raise InputError(f"data: {source} here differs from the data that this was set up with")
    return dataset


def _resolve(data: "str | os.PathLike[str] | None") -> str:
    if data is None:
        data = os.environ.get("HIGHD_DATA") or BUILTIN
    if not isinstance(data, str | os.PathLike) or not str(data).strip():
        raise InputError(f"data must be the path of a folder, zip or file, not {data!r}")
    if data == BUILTIN:
        return BUILTIN
    # Links are not followed, because the names of linked files say which recording they are.
    return os.path.abspath(os.path.expanduser(data))  # noqa: PTH100, PTH111


def _builtin_entry(id_: int) -> CacheEntry:
    return CacheEntry(f"{BUILTIN} {id_}", [GENERATOR_VERSION], partial(generate_recording, id_))


def _entry(found: dict[int, RecordingFiles], id_: int) -> CacheEntry:
    files = found[id_]

    def build() -> Recording:
        from highd_env.data.reader import read_recording  # spares warm starts the import of pyarrow

        return read_recording(files)

    return CacheEntry(str(files["tracks"]), [files[kind].stamp() for kind in KINDS], build)


def _select(ids: Sequence[int], wanted: RecordingsArgument, split: str, where: str) -> list[int]:
    chosen = list(ids) if wanted is None else _parse_ids(wanted, ids)
    if missing := [id_ for id_ in chosen if id_ not in ids]:
        raise InputError(f"recordings: {missing[:10]} not in {where}, which has {list(ids)}")
    if selected := [id_ for id_ in chosen if split in ("all", split_of(id_))]:
        return selected
    raise InputError(f"split {split!r} has none of the recordings {chosen} of {where}")


def _parse_ids(wanted: int | str | Iterable[int | str], ids: Sequence[int]) -> list[int]:
    """Read 3, [1, 2], "01", "1,4-6" or "all"."""
    if isinstance(wanted, str) and wanted == "all":
        return list(ids)
    if isinstance(wanted, str):
        parts: Iterable[object] = wanted.split(",")
    else:
        parts = wanted if isinstance(wanted, Iterable) else [wanted]
    matches = [re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", str(part)) for part in parts]
    spans = [range(int(match[1]), int(match[2] or match[1]) + 1) for match in matches if match]
    if not spans or len(spans) < len(matches) or not all(spans):
        raise InputError(f"recordings must be ids such as [1, 2] or '1,4-6', not {wanted!r}")
    return sorted({id_ for span in spans for id_ in span})
