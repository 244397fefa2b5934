from importlib.metadata import files
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from staging import highd

from benchmarks.export.drive import export_drive
from benchmarks.runner.agents import AgentSet
from benchmarks.runner.options import RunOptions
from controllers import make_policy
from highd_env import HighDEnv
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
    assert "in no simulator" in done.stdout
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
