import re

import pytest

from ebthub import config
from ebthub.basics.errors import HubError
from tests.support.documents import ROOT

EXAMPLE = ROOT / "etc" / "ebthub.toml"


def test_the_example_shows_every_setting_with_its_real_default():
    assert config.load(EXAMPLE) == config.model()(hub={"id": "HUB-EXAMPLE"})
    shown = [
        f"{section}.{key}"
        for section, body in re.findall(r"^\[(\w+)\]\n(.*?)(?=^\[|\Z)", EXAMPLE.read_text(), re.S | re.M)
        for key in re.findall(r"^(?:# )?(\w+) = ", body, re.M)
    ]
    assert sorted(shown) == sorted(config.known_keys())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_as_windows_saves_them(tmp_path, encoding):
    (file := tmp_path / "ebthub.toml").write_bytes('[hub]\r\nid = "H"\r\nname = "Côté"\r\n'.encode(encoding))
    assert config.load(file).hub.name == "Côté"


def test_a_code_page_is_not_guessed(tmp_path):
    (file := tmp_path / "ebthub.toml").write_bytes('[hub]\nname = "Côté"\n'.encode("cp1252"))
    with pytest.raises(HubError, match="line 2: not UTF-8"):
        config.load(file)


@pytest.mark.parametrize(
    ("line", "advice"),
    [('[storage]\nmin_free = "2 gigs"', "KB, MB or GB"), ('[smtp]\nca_file = "C:\\Users\\a.pem"', "single quotes")],
)
def test_a_slip_in_a_value_is_told_in_plain_words(tmp_path, line, advice):
    (file := tmp_path / "ebthub.toml").write_text(f'[hub]\nid = "H"\n{line}\n')
    with pytest.raises(HubError, match=advice):
        config.load(file)
