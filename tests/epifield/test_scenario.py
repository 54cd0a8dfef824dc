from pathlib import Path

import pytest

from epifield import InputError
from epifield._overrides import parse_overrides
from epifield._scenario import InputPath, Section, load_scenario, to_toml


class Time(Section):
    end_time: float
    step: float = 0.5


class Scenario(Section):
    title: str = ""
    file: InputPath | None = None
    time: Time
    values: dict[str, object] | None = None


TEXT = 'title = "Ségou"\nfile = "towns.csv"\n\n[time]\nend_time = 3\n'


def load(tmp_path, content, *settings):
    (tmp_path / "s.toml").write_bytes(content)
    return load_scenario(Scenario, tmp_path / "s.toml", parse_overrides(settings), tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace(" ", "\xa0").encode(),
        TEXT.replace("é", "e\u0301").encode(),
        TEXT.replace("[time]", "[Time]").replace("end_time", "End-Time").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, TEXT.encode())


@pytest.mark.parametrize(
    "content", [TEXT.encode() + b"# \xe9", TEXT.replace("Ségou", "Москва").encode("cp1251")]
)
def test_other_and_mixed_encodings_are_not_garbled(tmp_path, content):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(tmp_path, content)


def test_paths_are_relative_to_where_they_were_written(tmp_path):
    assert load(tmp_path, TEXT.encode()).file == tmp_path / "towns.csv"
    assert load(tmp_path, TEXT.encode(), "file=./x.csv").file == Path.cwd() / "x.csv"


def test_overrides_and_the_way_back(tmp_path):
    settings = [
        "TIME.step=.25",
        "values.a=2 * x",
        "values.b=1",
        'values.b.towns."St. Louis"=[1, 2]',
    ]
    scenario = load(tmp_path, TEXT.encode(), *settings)
    assert scenario.time.step == 0.25
    assert scenario.values == {"a": "2 * x", "b": {"value": 1, "towns": {"St. Louis": [1, 2]}}}
    assert load(tmp_path, to_toml(scenario).encode()) == scenario


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("3", "3,5"), r"line 5.*end_time = 3,5.*decimal point"),
        (TEXT.replace("3", "inf"), r"time\.end_time: should be a finite number"),
        (TEXT.replace("3", "true"), "'end_time' cannot be true"),
        (TEXT + "stpe = 1", r"time: unknown key 'stpe'\. Did you mean 'step'"),
        (TEXT + "End_Time = 1", "given twice"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("\x00\x01\x02binary" * 3 + "rest" * 20, "not text"),
    ],
)
def test_messages(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"s\.toml: .*{message}"):
        load(tmp_path, content.encode())
