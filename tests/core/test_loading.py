"""Scenarios from names, files, dicts and overrides, and what is said when they are wrong."""

import codecs
import math
import re

import numpy as np
import pydantic
import pytest

import flexenv
from flexenv.core.fields import Model
from flexenv.core.problem import shipped_scenarios
from tests.support import make_vec

TEXT = shipped_scenarios()["two-plant"].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"leadtime": 3}, "leadtime: unknown key; did you mean 'lead_time'?"),
        ({"products.Sedan.demand.sdd": 3}, "products.Sedan.demand.sdd: unknown key; did you mean 'sd'?"),
        ({"products.Sedna.margin": 3}, "no entry 'Sedna'; did you mean 'Sedan'?"),
        ({"links.2.plant": "Suoth"}, "plant: unknown plant 'Suoth'; did you mean 'South'?"),
        ({"links.2.plant": "North"}, "links.2: duplicate link of 'Sedan' to 'North'"),
        ({"plants.1.name": "North"}, "plants.1.name: duplicate name 'North'"),
        ({"plants.North.capacity": -1}, "plants.North.capacity: must be 0 or more, not -1"),
        ({"holding_cost": math.nan}, "holding_cost: must be a finite number, not nan"),
        ({"holding_cost": math.inf}, "holding_cost: must be a finite number"),
        ({"lead_time": 1.5}, "lead_time: must be a whole number, not 1.5"),
        ({"lead_time": True}, "lead_time: must be a number, not true"),
        ({"lead_time": None}, "lead_time: is missing"),
        ({"lead_time.x": 1}, "'lead_time' is a single value"),
        ({"products.0.demand.distribution": "gama"}, "did you mean 'gamma'?"),
        ({"products.0.demand.distribution": "poisson"}, "sd: is not a setting of poisson demand"),
        ({"products.0.demand.min": 9, "products.0.demand.max": 8}, "max: must be at least min (9)"),
        ({"correlation": [[1, 2], [2, 1]]}, "correlation: is not positive semidefinite"),
        ({"correlation": [[1]]}, "correlation: must have 2 rows"),
        ({"distance_cost": 1}, "distance_cost: has no effect without regions"),
        ({"backlog_cost": 1}, "backlog_cost: has no effect unless backlog is set"),
        ({"backlog": True}, "backlog_cost: is missing"),
        ({"stock": "central", "links.0.lead_time": 3}, "has no effect on central stock"),
        ({"version": 99}, "version: is 99, but this flexenv reads up to 1"),
        ({"plants": []}, "plants: needs at least 1 entry"),
        ({"plants.0.name": "\x1b[31m"}, "must be 1 to 200 printable characters"),
    ],
)
def test_a_fault_names_the_source_the_field_and_the_cause(changes, message):
    with pytest.raises(flexenv.ScenarioError, match=f"^two-plant: .*{re.escape(message)}"):
        flexenv.load_scenario("two-plant", changes)


def test_overrides_reach_entries_by_name_index_link_and_star():
    changes = {"plants.*.capacity": 90, "plants.1.capacity": 0, "products.Wagon.demand.sd": 0}
    scenario = flexenv.load_scenario("two-plant", changes | {"links.Sedan@South.lead_time": 0}, lead_time=4)
    assert [plant.capacity for plant in scenario.plants] == [90, 0]
    assert [product.demand.sd for product in scenario.products] == [25, 0]
    assert flexenv.make_view(scenario).network.lead_time.tolist() == [4, 4, 0, 4]


def test_a_scenario_is_immutable_and_its_source_is_left_alone():
    data = flexenv.load_scenario("shared-components").to_dict()
    scenario = flexenv.load_scenario(data, {"plants.*.capacity": 1})
    assert data["plants"][0]["capacity"] == 110
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        scenario.lead_time = 9
    with pytest.raises(TypeError, match="immutable"):
        scenario.products[0].components["Seat"] = 9


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, mark, encoding, line_end):
    path = tmp_path / "mine.toml"
    path.write_bytes(mark + TEXT.replace("North", "Köln").replace("\n", line_end).encode(encoding))
    scenario = flexenv.load_scenario(path)
    assert (scenario.name, scenario.plants[0].name, len(scenario.links)) == ("mine", "Köln", 4)


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "mine.toml").write_bytes(TEXT.replace("North", "Köln").encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert flexenv.load_scenario(tmp_path / "mine.toml").plants[0].name == "Köln"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "problem: is missing"),
        (b'problem = "alocation"', "did you mean 'allocation'"),
        (b"lead_time = = 2", "is not valid TOML.*line 1"),
        ("problem = “allocation”".encode(), "typographic quotes"),
        (b"PK\x03\x04\x00\x00", "is not text"),
    ],
)
def test_an_unreadable_file_is_named(tmp_path, content, message):
    (tmp_path / "mine.toml").write_bytes(content)
    with pytest.raises(flexenv.ScenarioError, match=f"mine.toml: .*{message}"):
        flexenv.load_scenario(tmp_path / "mine.toml")


def test_a_missing_name_gets_the_nearest(tmp_path):
    with pytest.raises(flexenv.ScenarioError, match="did you mean 'two-plant'"):
        flexenv.load_scenario("twoplant")
    with pytest.raises(flexenv.ScenarioError, match="cannot be read"):
        flexenv.load_scenario(tmp_path)


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("A=B", '"A=B"'),
        ("A=B", "'A=B'"),
        ("v1.2=x", '"v1.2=x"'),
        ("v1.2", "v1.2"),
        ("Wagon.demand", '"Wagon.demand"'),
        ("*", '"*"'),
        ('12" pipe', '12" pipe'),
        ("Coupé", "Coupe\u0301"),
    ],
)
def test_any_name_can_be_set_from_the_command(cli, tmp_path, name, spelt):
    quoted = "'" + name + "'"
    (tmp_path / "mine.toml").write_text(TEXT.replace('"Sedan"', quoted), encoding="utf-8")
    found = cli("trace", "mine.toml", "-p", "random", "--set", f"products.{spelt}.margin=-1")
    assert f"products.{name}.margin: must be 0 or more" in found.err
    assert found.err.count("\n") == 1


@pytest.mark.parametrize("name", ["A=B", "Wagon=B"])
def test_a_name_that_needs_quotes_is_told_so(cli, tmp_path, name):
    (tmp_path / "mine.toml").write_text(TEXT.replace("Sedan", name))
    assert "is quoted, as in" in cli("list", "mine.toml", "--set", f"products.{name}.margin=2").err


def test_unequal_autocorrelations_weaken_the_correlation_as_the_manual_says():
    changes = {"correlation": 0.8, "products.Sedan.demand.autocorrelation": 0.9}
    envs = make_vec(flexenv.load_scenario("two-plant", changes), 4000)
    envs.reset(seed=0)
    for _ in range(40):
        observations = envs.step(np.zeros(envs.action_space.shape, np.float32))[0]
    demand = envs.unwrapped.view.read(observations).demand
    assert np.corrcoef(demand.T)[0, 1] == pytest.approx(0.35, abs=0.05)


def test_building_a_model_reads_no_variables_of_its_caller():
    """Reading them can crash Python 3.13.0."""

    class Part(Model):
        size: "Size"  # noqa: F821

    def build():
        Size = int  # noqa: F841
        return Part.model_rebuild(raise_errors=False)

    assert build() is False
