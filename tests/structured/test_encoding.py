import pytest

from epifield import InputError
from epifield._model.contact_matrix import read_contacts
from epifield._model.contact_pairs import MatrixSource


def test_a_matrix_is_read_in_the_encoding_that_its_key_names(tmp_path):
    path = tmp_path / "contacts.csv"
    path.write_bytes("年齢,0-14,15+\n0-14,1,2\n15+,3,4\n".encode("shift_jis"))
    keys = {"matrix": path, "rows": "participant", "per": "day"}
    with pytest.raises(InputError, match="'encoding'"):
        read_contacts(MatrixSource(**keys), "days", "contacts")
    matrix = read_contacts(MatrixSource(**keys, encoding="shift_jis"), "days", "contacts")
    assert matrix.contacts.tolist() == [[1, 2], [3, 4]]
