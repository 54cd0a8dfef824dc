import pytest

from epifield import InputError
from epifield._tables import read_matrix, read_table

FOREIGN = [
    ("東京", "shift_jis"),
    ("年齢", "shift_jis"),
    ("ソウル", "shift_jis"),
    ("大阪", "euc_jp"),
    ("札幌", "iso2022_jp"),
    ("北京", "gbk"),
    ("台北", "big5"),
    ("서울", "cp949"),
    ("Уфа", "cp1251"),
    ("Москва", "koi8_r"),
    ("Αθήνα", "cp1253"),
    ("القاهرة", "cp1256"),
    ("Łódź", "cp1250"),
    ("Wrocław", "cp1250"),
    ("Ségou", "cp850"),
    ("Ségou", "mac_roman"),
]
WESTERN = ["Côte d’Ivoire", "SÃO TOMÉ", "Þórshöfn", "Hämeenkyrö", "Conceição", "µg/m³", "N°5"]
WESTERN += ["“Œuvre”", "Šiauliai", "Großräschen", "L’Haÿ-les-Roses", "« Évry »", "£5 ± 2", "Å"]
WESTERN += ["“L’Haÿ”", "zone “A”", "Šušnjar", "l’été"]


def save(folder, name, encoding):
    path = folder / "t.csv"
    path.write_bytes(f"name,people\n{name},5\nGao,7\n".encode(encoding))
    return path


@pytest.mark.parametrize(("name", "encoding"), FOREIGN)
def test_another_code_page_is_refused_until_it_is_named(name, encoding, tmp_path):
    path = save(tmp_path, name, encoding)
    with pytest.raises(InputError, match=r"t\.csv.*'encoding'"):
        read_table(path)
    assert read_table(path, encoding=encoding).texts("name") == [name, "Gao"]


@pytest.mark.parametrize("name", WESTERN)
def test_western_text_needs_no_key(name, tmp_path):
    assert read_table(save(tmp_path, name, "cp1252")).texts("name") == [name, "Gao"]


def test_a_code_page_that_passes_for_western_is_shown(tmp_path):
    notes = []
    read_table(save(tmp_path, "Plzeň", "cp1250"), notes=notes)
    assert "Plzeò" in notes[0] and "'encoding'" in notes[0]


def test_the_refusal_offers_a_reading(tmp_path):
    with pytest.raises(InputError, match='"cp932" gives さいたま市'):
        read_table(save(tmp_path, "さいたま市", "shift_jis"))


@pytest.mark.parametrize("encoding", ["klingon", "base64", "", "ascii"])
def test_a_wrong_encoding_is_refused(encoding, tmp_path):
    with pytest.raises(InputError, match=f"'{encoding}'"):
        read_table(save(tmp_path, "東京", "shift_jis"), encoding=encoding)


def test_a_byte_order_mark_outranks_the_key(tmp_path):
    path = save(tmp_path, "東京", "utf-8-sig")
    assert read_table(path, encoding="shift_jis").texts("name")[0] == "東京"


def test_a_matrix_takes_an_encoding(tmp_path):
    (tmp_path / "m.csv").write_bytes(",子供,大人\n子供,1,2\n大人,3,4\n".encode("shift_jis"))
    assert read_matrix(tmp_path / "m.csv", encoding="shift_jis").row_labels == ["子供", "大人"]
