from importlib.metadata import files
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from staging import highd, steps

from benchmarks import evaluate
from benchmarks.export.drive import export_drive
from benchmarks.runner.agents import AgentSet
from benchmarks.runner.options import RunOptions
from controllers import make_policy
from highd_env import HighDEnv, InputError
from highd_env.data.dataset import load_dataset

HAZARD = "cut_in:0.6,onset=4"


@pytest.fixture(scope="module", params=[None, HAZARD])
def drive(request, small_data):
    """The options of a drive, and its true scenes as an environment gives them."""
    env = HighDEnv(small_data, hazard=request.param)
    episode_id, policy, info = env.episode_ids[12], make_policy("scmpc", env), {}
    observation, scenes = env.reset(options={"episode_id": episode_id})[0], [env.scene()]
    while "outcome" not in info:
        observation, *_, info = env.step(policy(observation))
        scenes.append(env.scene())
    return AgentSet("scmpc", RunOptions(data=small_data, hazard=request.param)), episode_id, scenes


def truth(scenes):
    return {
        (id_, round(scene.time, 2)): [*state[[0, 3]], *size]
        for scene in scenes
        for id_, state, size in zip(scene.ids.tolist(), scene.states, scene.sizes, strict=True)
    }


def valid(path, schema):
    xmlschema = pytest.importorskip("xmlschema", reason="needs the export extra")
    file = next(each for each in files("scenariogeneration") if each.name == schema)
    xmlschema.XMLSchema(str(file.locate())).validate(str(path))
    return ElementTree.parse(path).getroot()


def numbers(element, *names):
    return [float(element.get(name)) for name in names]


def test_the_table_is_the_drive(drive, tmp_path):
    agents, episode_id, scenes = drive
    export_drive(agents, episode_id, tmp_path / "x.csv", free_ego=False)
    table, true = pd.read_csv(tmp_path / "x.csv", index_col=["id", "time"]), truth(scenes)
    assert list(table.index) == list(true)
    assert np.allclose(table[["x", "y", "length", "width"]], list(true.values()), atol=1e-4)
    assert table.query("ego == 1").index.unique("id").tolist() == [int(episode_id[3:])]
    assert table["truck"].eq(table["length"] > 7.5).all()


@pytest.mark.extras
def test_the_scenario_is_valid_and_has_every_vehicle_where_and_when_it_was(drive, tmp_path):
    pytest.importorskip("scenariogeneration", reason="needs the export extra")
    agents, episode_id, scenes = drive
    export_drive(agents, episode_id, tmp_path / "x.xosc", free_ego=False)
    root, true = valid(tmp_path / "x.xosc", "OpenSCENARIO_1_2.xsd"), truth(scenes)
    read, comings, turn = {}, 0, 0.0
    for entity in root.iter("ScenarioObject"):
        name = entity.get("name")
        id_ = int(name.replace("Ego", episode_id[3:]).replace("Added", "-").removeprefix("Vehicle"))
        (ahead,), size = numbers(entity.find(".//Center"), "x"), entity.find(".//Dimensions")
        group = root.find(f".//EntityRef[@entityRef='{name}']/../..")
        for vertex in group.iter("Vertex"):
            x, y, h = numbers(vertex.find(".//WorldPosition"), "x", "y", "h")
            centre, turn = [x + ahead * np.cos(h), y + ahead * np.sin(h)], max(turn, abs(h))
            read[id_, float(vertex.get("time"))] = centre + numbers(size, "length", "width")
        times = [time for own, time in true if own == id_]
        in_init = root.find(f".//Init//Private[@entityRef='{name}']") is not None
        assert in_init == (times[0] == 0)
        for action, time, due in (
            ("AddEntityAction", times[0], times[0] > 0),
            ("DeleteEntityAction", times[-1], times[-1] < scenes[-1].time - 0.01),
        ):
            events = [x for x in group.iter("Event") if x.find(f".//{action}") is not None]
            found = [numbers(x.find(".//SimulationTimeCondition"), "value")[0] for x in events]
            assert found == pytest.approx([time] * due, abs=0.02)
            comings += due
    assert comings > 1
    assert 0.01 < turn < 0.4
    ids = {id_ for id_, _ in read}
    assert read.keys() == {key for key in true if key[0] in ids}
    assert len(true) - len(read) <= 1  # one that is there for a single step has no path
    assert np.allclose(list(read.values()), [true[key] for key in read], atol=0.001, rtol=0)

    road = valid(tmp_path / root.find(".//LogicFile").get("filepath"), "opendrive_17_core.xsd")
    start, left, length = numbers(road.find(".//geometry"), "x", "y", "length")
    widths = [numbers(each, "a")[0] for each in road.findall(".//right//width")]
    assert left - np.cumsum([0, *widths]) == pytest.approx(scenes[0].markings[::-1], abs=1e-3)
    assert all(start < x < start + length for x, *_ in true.values())


@pytest.mark.extras
def test_a_free_ego_has_a_start_and_no_path(small_data, tmp_path):
    pytest.importorskip("scenariogeneration", reason="needs the export extra")
    options = "--data", small_data, "--hazard", HAZARD, "--free-ego"
    done = highd("export", "idm", *options, "--out", tmp_path / "a" / "<x>.xosc", check=True)
    assert "licence" in done.stderr
    root = valid(tmp_path / "a" / "<x>.xosc", "OpenSCENARIO_1_2.xsd")
    assert root.find(".//Init//Private[@entityRef='Ego']//AbsoluteTargetSpeed") is not None
    assert "Ego" not in [each.get("entityRef") for each in root.iter("EntityRef")]


def test_bad_exports_are_refused_and_write_nothing(small_data, tmp_path):
    before = load_dataset(small_data).fingerprint, sorted(small_data.iterdir())
    for arguments, message in (
        (["idm", "--out", "x.xml"], "ends in .xosc or .csv"),
        (["idm", "--out", small_data / "x.csv"], "in the data folder"),
        (["human", "--hazard", HAZARD, "--out", "x.csv"], "never saw the hazard"),
    ):
        assert message in highd("export", *arguments, "--data", small_data, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())
    assert before == (load_dataset(small_data).fingerprint, sorted(small_data.iterdir()))


def fails_at_once(observation):
    raise RuntimeError("no weights")


def leaves_the_road(observation):
    return [0, -1]


STANDING = {"data": "builtin", "recordings": 3, "hazard": "stopped_vehicle:80,onset=1"}


@pytest.mark.filterwarnings("ignore:.* failed")
@pytest.mark.parametrize("agent", ["coast", fails_at_once, leaves_the_road])
@pytest.mark.parametrize("hazard", [STANDING["hazard"], None])
def test_the_traffic_runs_for_the_whole_episode_however_the_drive_ends(agent, hazard, tmp_path):
    options = STANDING | {"hazard": hazard}
    env = HighDEnv(**options)
    *_, (_, _, info) = steps(env, make_policy("scmpc", env), options={"episode_id": "03:17"})
    assert info["outcome"] == "completed"

    export_drive(
        AgentSet(agent, RunOptions(**options)), "03:17", tmp_path / "x.csv", free_ego=False
    )
    table = pd.read_csv(tmp_path / "x.csv")
    assert not table.duplicated(["id", "time"]).any()
    assert -1e-6 < table["time"].max() - env.scene().time < env.config.dt
    if hazard is not None:
        assert table.query("ego == 1")["time"].max() < 5
        assert table[table["time"] == table["time"].max()]["vx"].min() == 0  # it was played out


def test_after_a_crash_the_followers_leave_room_for_an_ego_that_stops_in_time(tmp_path):
    agents = AgentSet("coast", RunOptions(**STANDING))
    export_drive(agents, "03:17", tmp_path / "x.csv", free_ego=False)
    table = pd.read_csv(tmp_path / "x.csv")
    ego = table.query("ego == 1").iloc[-1]
    last = table[table["time"] == table["time"].max()]
    queue = last[(abs(last["y"] - ego["y"]) < 1) & (last["vx"] < 10)]
    leader, follower = queue.nlargest(2, "x").itertuples()
    assert leader.x - follower.x - (leader.length + follower.length) / 2 > ego["length"]


@pytest.mark.extras
@pytest.mark.parametrize("free_ego", [True, False])
def test_a_scenario_goes_on_after_the_agents_crash(free_ego, tmp_path):
    pytest.importorskip("scenariogeneration", reason="needs the export extra")
    agents = AgentSet("coast", RunOptions(**STANDING))
    export_drive(agents, "03:17", tmp_path / "x.xosc", free_ego=free_ego)
    root = valid(tmp_path / "x.xosc", "OpenSCENARIO_1_2.xsd")
    (stop,) = numbers(root.find("Storyboard/StopTrigger//SimulationTimeCondition"), "value")
    assert stop > 1 + 30 / 4  # the onset, and a stop from 30 m/s
    deleted = [each.get("entityRef") for each in root.findall(".//DeleteEntityAction/..")]
    assert deleted
    assert "Ego" not in deleted


@pytest.mark.extras
def test_only_an_unchanged_road_of_an_earlier_export_is_replaced(small_data, tmp_path):
    pytest.importorskip("scenariogeneration", reason="needs the export extra")
    agents, road = AgentSet("idm", RunOptions(data=small_data)), tmp_path / "town.xodr"
    for episode_id in HighDEnv(small_data).episode_ids[:2]:
        export_drive(agents, episode_id, tmp_path / "town.xosc", free_ego=False)
    (tmp_path / "town.xosc").unlink()
    for own in b"<OpenDRIVE/>\xff", road.read_bytes().replace(b"broken", b"solid"):
        road.write_bytes(own)
        with pytest.raises(InputError, match=r"would replace .*town\.xodr"):
            export_drive(agents, None, tmp_path / "town.xosc", free_ego=False)
        assert list(tmp_path.iterdir()) == [road]
        assert road.read_bytes() == own


@pytest.mark.parametrize(("command", "out"), [("export", "x.csv"), ("render", "x.mp4")])
def test_a_replaced_event_is_named(command, out, small_data, tmp_path):
    hazard = "pull_out:2,onset=2"
    evaluate("coast", data=small_data, episodes=12, hazard=hazard, out=tmp_path, trajectories=False)
    row = pd.read_csv(tmp_path / "episodes.csv").query("replaced").iloc[0]
    flags = "--data", small_data, "--hazard", hazard, "--episode", row["episode_id"]
    said = highd(command, "coast", *flags, "--out", tmp_path / out, check=True).stdout
    assert f"pull_out had no room, and was replaced by {row['event']}" in said
