import pytest

from streamhrv.decoding import decode_text, read_toml
from streamhrv.errors import SettingsError

SETTINGS = {"format_version": 1, "detrend": {"lambda": 0.5, "note": "début", "on": True}}
CLEAN = 'format_version = 1\n[detrend]\nlambda = 0.5\nnote = "début"\non = true\n'


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *[("début\ncafé", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")],
        *[("début\ncafé", name) for name in ("utf-16-le", "utf-16-be")],
        ("0,положение лёжа\n300,наклон стола\n600,восстановление", "cp1251"),
        ("0,leżenie\n300,pozycja stojąca", "cp1250"),
        *[(f"0,{label}", "gbk") for label in ("停止", "站", "实施", "平卧\n300,倾斜")],
        ("0,안정\n300,기립 자세\n600,회복", "cp949"),
        *[(f"0,{label}", "utf-8") for label in ("oʻtirish", "ngơi", "սեղան", "é \ufffd\ufffd")],
    ],
)
def test_text_in_any_encoding_and_with_any_line_end(text, encoding):
    for line_end in ("\n", "\r\n", "\r"):
        assert decode_text(text.replace("\n", line_end).encode(encoding)) == text


def test_one_stray_byte_does_not_garble_utf_8():
    assert decode_text("été à Orléans ".encode() + b"\xe9.") == "été à Orléans é."


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        CLEAN.replace("0.5", "0,5").encode(),
        CLEAN.replace('"début"', "“début”").replace(" = ", "\xa0= ").encode(),
        CLEAN.replace("true", "True").replace("= 1", '= "1"').encode(),
        CLEAN.replace("detrend", "Detrend").replace("lambda", "LAMBDA").encode(),
    ],
)
def test_toml_as_people_save_it(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert read_toml(tmp_path / "a.toml") == SETTINGS


def test_a_guessed_code_page_is_reported_where_it_can_change_a_value(tmp_path, caplog):
    (tmp_path / "a.toml").write_bytes('# début\nlabel = "rest"'.encode("cp1252"))
    read_toml(tmp_path / "a.toml")
    assert not caplog.text
    (tmp_path / "a.toml").write_bytes('label = "ayağa"'.encode("cp1254"))
    read_toml(tmp_path / "a.toml")
    assert "save the file as UTF-8" in caplog.text


def test_a_comma_that_may_group_thousands_is_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_text("\nlength_s = 1,200\n")
    with pytest.raises(SettingsError, match=r"a\.toml: not valid TOML.*line 2"):
        read_toml(tmp_path / "a.toml")
