"""A selection of recordings, and the episodes in it."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np

from highd_env.data.cache import CacheEntry, CacheError
from highd_env.data.generator.recordings import BUILTIN_IDS, GENERATOR_VERSION, generate_recording
from highd_env.data.recording import ELIGIBLE, STATUSES, SYNTHETIC_LOCATION, Carriageway, Recording
from highd_env.data.sources import KINDS, RecordingFiles, find_recordings
from highd_env.data.tags import TAGS, Tagged, TagsArgument, parse_tags, tags_of
from highd_env.errors import DataError, InputError, require_choice
from highd_env.support.arrays import Array
from highd_env.support.digest import short_hash
from highd_env.support.progress import progress_bar
from highd_env.support.records import Int32, Record, Records

BUILTIN = "builtin"
SPLITS = ("all", "train", "validation", "test")

DataArgument: TypeAlias = "str | os.PathLike[str] | Dataset | None"
RecordingsArgument: TypeAlias = int | str | Iterable[int | str] | None


class Episode(Record):
    """A recorded vehicle that the ego can take over."""

    recording: Int32  # the recording's id
    vehicle: Int32  # the vehicle's id
    road: Int32  # an index into ``Dataset.carriageways``
    track: Int32  # an index into that carriageway's tracks


def split_of(recording_id: int) -> str:
    """Return a recording's split: 3, 8, 13, ... are for tests, and 5, 15, ... for validation."""
    if recording_id % 5 == 3:
        return "test"
    if recording_id % 10 == 5:
        return "validation"
    return "train"


def episode_name(recording: int, vehicle: int) -> str:
    """Return an episode's id, such as "01:17"."""
    return f"{recording:02d}:{vehicle}"


def numbers_in(episode_id: object) -> tuple[int, int]:
    """Return the two numbers of an episode's id."""
    match = re.fullmatch(r"(\d{1,9}):(\d{1,10})", str(episode_id).strip())
    if match is None:
        raise InputError(f"episode_id must look like '01:17', not {episode_id!r}")
    return int(match[1]), int(match[2])


class Dataset:
    """Recordings, with the ``source`` that they were loaded from, if any.

    Its episodes are those that have all the ``tags``. The other vehicles stay as traffic.
    """

    def __init__(
        self, recordings: Sequence[Recording], source: str | None = None, tags: TagsArgument = None
    ) -> None:
        self.recordings = tuple(recordings)
        self.source = source
        self.tags = parse_tags(tags)
        self.carriageways: list[tuple[Recording, Carriageway]] = []
        for recording in self.recordings:
            self.carriageways += [(recording, road) for road in recording.carriageways]

    def __reduce__(self) -> tuple[Any, ...]:
        if self.source is None:
            return Dataset, (self.recordings, None, self.tags)
        return _reopen, (self.source, self.ids, self.fingerprint, self.tags)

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
        label = _name_of(self.source)
        if self.synthetic:
            label += " (synthetic)"
        if self.tags:
            label += f", tagged {' and '.join(self.tags)}"
        return label

    @property
    def selection(self) -> dict[str, list[str]]:
        """The tags as files store them. Without tags there is no key, as in older files."""
        return {"tags": list(self.tags)} if self.tags else {}

    @property
    def fingerprint(self) -> str:
        """A hash of the traffic alone, and not of where or how it is stored."""
        digests = " ".join(recording.digest for recording in self.recordings)
        return short_hash(digests)

    @cached_property
    def fullest_frame(self) -> int:
        """The most tracks that any carriageway has at once."""
        return int(max(np.diff(road.frame_start).max() for _, road in self.carriageways))

    @cached_property
    def longest_track(self) -> int:
        """The most frames of any track."""
        return int(max(road.tracks["frames"].max() for _, road in self.carriageways))

    def is_selected(self, road: Carriageway) -> Array:
        """Return (tracks,) whether each has all the tags."""
        selected = np.ones(len(road.tracks), bool)
        if road.script is not None:
            return selected  # a scenario has no tags
        for tag in self.tags:
            selected &= tags_of(road)[tag]
        return selected

    @cached_property
    def episodes(self) -> Records[Episode]:
        """The eligible, selected vehicles, by recording and vehicle id."""
        rows = []
        for index, (recording, road) in enumerate(self.carriageways):
            tracks = np.flatnonzero((road.tracks["status"] == ELIGIBLE) & self.is_selected(road))
            vehicles = road.tracks["id"][tracks].tolist()
            for vehicle, track in zip(vehicles, tracks.tolist(), strict=True):
                rows.append((recording.id, vehicle, index, track))
        episodes = Episode.from_rows(rows)
        return episodes[np.lexsort((episodes["vehicle"], episodes["recording"]))]

    @cached_property
    def episode_ids(self) -> Array:
        """(episodes,) strings such as ``"01:17"``."""
        recordings = self.episodes["recording"].tolist()
        vehicles = self.episodes["vehicle"].tolist()
        return np.array(list(map(episode_name, recordings, vehicles)), object)

    @cached_property
    def tagged(self) -> Records[Tagged]:
        """(episodes,) the tags of each."""
        parts = [tags_of(road) for _, road in self.carriageways]
        starts = np.cumsum([0, *map(len, parts)])
        every_track = cast(Records[Tagged], np.concatenate(parts, dtype=Tagged.dtype))
        return every_track[starts[self.episodes["road"]] + self.episodes["track"]]

    def require_selection(self) -> None:
        """Fail if no episode has all the tags, and say how many have each."""
        if self.tags and not len(self.episodes):
            whole = Dataset(self.recordings, self.source)
            counts = ", ".join(f"{tag} {whole.tagged[tag].sum():,}" for tag in TAGS)
            raise InputError(
                f"tags: no episode of {whole.label} is tagged {' and '.join(self.tags)}. "
                f"Recordings {_as_spans(self.ids)} have: {counts}"
            )

    def require_egos(self, count: int) -> None:
        """Fail unless the traffic is fit for so many egos, as recordings are for any number."""

    def parse_episode_id(self, episode_id: object) -> tuple[int, int]:
        """Return the recording and vehicle of an eligible episode, or say why it is none."""
        number, vehicle = numbers_in(episode_id)
        if number not in self.ids:
            raise InputError(f"unknown episode {episode_id!r}: the recordings are {self.ids}")
        recording = self.recordings[self.ids.index(number)]
        for road in recording.carriageways:
            tracks = np.flatnonzero(road.tracks["id"] == vehicle)
            if not len(tracks):
                continue
            status = road.tracks["status"][tracks[0]]
            if status != ELIGIBLE:
                raise InputError(f"episode {episode_id!r} is not eligible: {STATUSES[status]}")
            for tag in self.tags:
                if not tags_of(road)[tag][tracks[0]]:
                    raise InputError(f"episode {episode_id!r} is not tagged {tag}")
            return number, vehicle
        raise InputError(f"unknown episode {episode_id!r}: the recording has no vehicle {vehicle}")


def _name_of(source: str | None) -> str:
    """Return the last part of a source's path, or its last two if that is only "data"."""
    if source == BUILTIN:
        return "built-in traffic"
    if not source:
        return "recordings"
    path = Path(source)
    return f"{path.parent.name}/data" if path.name == "data" else path.name


def load_dataset(
    data: DataArgument = None,
    recordings: RecordingsArgument = None,
    split: str = "all",
    tags: TagsArgument = None,
) -> Dataset:
    """Open recordings through the cache, which is built first where it has to be."""
    dataset, damaged = load_undamaged(data, recordings, split, tags)
    if damaged:
        raise _damage_error(dataset, damaged)
    dataset.require_selection()
    return dataset


def load_undamaged(
    data: DataArgument, recordings: RecordingsArgument, split: str, tags: TagsArgument
) -> tuple[Dataset, dict[int, DataError]]:
    """Return the recordings that can be read, and what is wrong with each of the others."""
    require_choice("split", split, SPLITS)
    tags = parse_tags(tags)
    if isinstance(data, Dataset):
        ids = _select(data.ids, recordings, split, data.label)
        kept = [recording for recording in data.recordings if recording.id in ids]
        return Dataset(kept, data.source, (*data.tags, *tags)), {}
    source = _resolve(data)
    if source == BUILTIN:
        ids = _select(BUILTIN_IDS, recordings, split, "the built-in traffic")
        loaded, damaged = _load(ids, _builtin_entry, "Generating synthetic traffic")
    else:
        found = find_recordings(Path(source))
        ids = _select(list(found), recordings, split, source)
        loaded, damaged = _load(ids, partial(_entry, found), "Reading recordings")
    return Dataset(loaded, source, tags), damaged


def _load(
    ids: list[int], entry_of: Callable[[int], CacheEntry], task: str
) -> tuple[list[Recording], dict[int, DataError]]:
    """Return the recordings by id, and the errors of the damaged ones. ``task`` titles a wait."""
    loaded: dict[int, Recording] = {}
    damaged: dict[int, DataError] = {}

    def attempt(id_: int, get: Callable[[CacheEntry], Recording | None]) -> None:
        try:
            recording = get(entry_of(id_))
        except CacheError:
            raise
        except DataError as error:
            damaged[id_] = error.with_traceback(None)  # whose frames would keep the file's content
        else:
            if recording is not None:
                loaded[id_] = recording

    for id_ in ids:
        attempt(id_, CacheEntry.load)
    if uncached := [id_ for id_ in ids if id_ not in loaded and id_ not in damaged]:
        with progress_bar(f"{task} (first use only)", len(uncached)) as advance:
            for id_ in uncached:
                attempt(id_, CacheEntry.rebuild)
                advance(1)
    return [loaded[id_] for id_ in sorted(loaded)], dict(sorted(damaged.items()))


def _damage_error(rest: Dataset, damaged: dict[int, DataError]) -> DataError:
    """Return an error that names the first damage, and how to go on without any."""
    first, *others = damaged
    message = str(damaged[first])
    if others:
        message += f". Also damaged: {_as_spans(others)}, as `highd inspect` explains"
    if rest.ids:
        message += f". {how_to_go_on(rest)}"
    return type(damaged[first])(message)


def how_to_go_on(rest: Dataset) -> str:
    """Return the advice that selects only these recordings."""
    spans = _as_spans(rest.ids)
    return f"To go on with the rest, pass --recordings {spans} (in Python, recordings='{spans}')"


def _as_spans(ids: Sequence[int]) -> str:
    """Return rising ids in the form "1,4-6"."""
    runs = np.split(np.array(ids), np.flatnonzero(np.diff(ids) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _reopen(source: str, ids: list[int], fingerprint: str, tags: TagsArgument = None) -> Dataset:
    """Unpickle a data set by loading it again."""
    dataset = load_dataset(source, ids, tags=tags)
    if dataset.fingerprint != fingerprint:
        raise InputError(f"data: {source} here differs from the data that this was set up with")
    return dataset


def _resolve(data: "str | os.PathLike[str] | None") -> str:
    """Return ``BUILTIN``, or the absolute path of the data."""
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
    """Return those of the ``ids`` that are wanted and in the split. ``where`` names the data."""
    chosen = list(ids) if wanted is None else _parse_ids(wanted, ids)
    if missing := [id_ for id_ in chosen if id_ not in ids]:
        raise InputError(f"recordings: {missing[:10]} not in {where}, which has {list(ids)}")
    if selected := [id_ for id_ in chosen if split in ("all", split_of(id_))]:
        return selected
    raise InputError(f"split {split!r} has none of the recordings {chosen} of {where}")


def _parse_ids(wanted: int | str | Iterable[int | str], ids: Sequence[int]) -> list[int]:
    """Return the rising ids in 3, [1, 2], "01", "1,4-6" or "all"."""
    parts: Iterable[object]
    if isinstance(wanted, str):
        if wanted == "all":
            return list(ids)
        parts = wanted.split(",")
    elif isinstance(wanted, Iterable):
        parts = wanted
    else:
        parts = [wanted]
    spans = [_parse_span(str(part)) for part in parts]
    if not spans or not all(spans):
        raise InputError(f"recordings must be ids such as [1, 2] or '1,4-6', not {wanted!r}")
    return sorted(set().union(*spans))


def _parse_span(text: str) -> range:
    """Return the ids in "4" or "4-6", and none for any other text."""
    match = re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", text)
    if match is None:
        return range(0)
    first = int(match[1])
    last = int(match[2]) if match[2] else first
    return range(first, last + 1)
