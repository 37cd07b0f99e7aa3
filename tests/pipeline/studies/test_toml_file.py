import random

import pytest

from ots.errors import InputError
from pipeline.studies.toml_file import MAX_STUDY_CHARACTERS, read_study

KEYS = ["case", "time_limit", "name", "method"]
STUDY = {"case": r"C:\new\grid.m", "time_limit": 1.5, "name": "Köln\xa0A", "method": ["SO", "TR"]}


def read(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_study(path, KEYS).settings


def test_any_way_of_saving_reads_the_same(tmp_path):
    values = {
        "case": [r"'C:\new\grid.m'", r'"C:\\new\\grid.m"'],
        "time_limit": ["1.5", "15e-1"],
        "name": ['"Köln\xa0A"'],
        "method": ['["SO", "TR"]', "[\n 'SO',\n 'TR',\n]"],
    }
    for seed in range(200):
        rng = random.Random(seed)
        lines = ["# a study", ""]
        for key in rng.sample(KEYS, 4):
            written = rng.choice([str.upper, str.title, str])(key).replace("_", rng.choice("-_"))
            space = rng.choice(["", " ", "\t", "\xa0"])
            lines.append(space.join(["", written, "=", rng.choice(values[key]), ""]))
        text = "\n".join(lines).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        assert read(tmp_path, text.encode(encoding)) == STUDY, seed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("time_limt = 3", "unknown key 'time_limt'. Did you mean time_limit"),
        ("zzz = 3", "The keys are case, time_limit"),
        ('name = "b"', "the key name appears twice"),
        ('NAME = "b"', "the key name appears twice"),
        (r'case = "C:\Users\grid.m"', "forward slashes"),
        (r'case = "data\raw\new.m"', "forward slashes"),
        (r'case = ["data\raw\new.m"]', "forward slashes"),
        ("case = “grid.m”", "curly quotes"),
        ("case = grid.m", "Put text in quotes"),
        ("time_limit = 1,5", "decimal point"),
        ("time_limit = 60 s", "no unit"),
        ("time limit = 60", "Join the words"),
        ("case = True", "lower case"),
        ("case =", "Give the key a value"),
        ("case: 'grid.m'", "key = value"),
        ("[sweep]", "no sections"),
    ],
)
def test_a_slip_is_named_with_its_line_and_fix(tmp_path, line, message):
    with pytest.raises(InputError, match=f"study.toml, line 3: .*{message}"):
        read(tmp_path, f'name = "a"\n\n{line}\nmethod = "SO"\n')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case = " + "[" * 5000, "nested too deeply"),
        ("case = " + "9" * 5000, "too long"),
        ("#" * (MAX_STUDY_CHARACTERS + 1), "over the limit"),
        ('method = ["SO"', "close the quote or the bracket"),
    ],
    ids=["deep", "long", "large", "open"],
)
def test_a_file_past_reading(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_damage_gives_a_message_or_known_keys(tmp_path):
    whole, refused = b'case = "grid.m"\ntime_limit = 1.5\nmethod = ["SO", "TR"]\n', 0
    for seed in range(400):
        rng = random.Random(seed)
        at = rng.randrange(len(whole))
        try:
            found = read(tmp_path, whole[:at] + rng.randbytes(1) + whole[at + rng.randrange(9) :])
            assert set(found) <= set(KEYS)
        except InputError:
            refused += 1
    assert refused > 100
