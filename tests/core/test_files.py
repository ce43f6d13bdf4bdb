import codecs

import pytest

from evacgym import InputError
from evacgym.core.files import MAX_BYTES, read_document, read_text, reading_as
from evacgym.core.notes import taking_notes
from evacgym.core.writing import require_replaceable

TEXT = "from,to\nBüro,Café\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (path := tmp_path / "a.csv").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    with taking_notes() as notes:
        assert read_text(path) == TEXT
    assert bool(notes.assumed) == (encoding == "cp1252")


def test_an_assumption_is_logged_where_nobody_takes_notes(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_bytes(TEXT.encode("cp1252"))
    read_text(path)
    assert "Windows-1252, which gives 'Büro,Café' on line 2" in caplog.text


def test_another_code_page_must_be_named(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("from,to\nКласс,Выход".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2: not UTF-8 text.*--encoding"):
        read_text(path)
    with reading_as("cp1251"):
        assert read_text(path).endswith("Выход")
    with pytest.raises(InputError, match="unknown encoding 'klingon'"), reading_as("klingon"):
        read_text(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"B\xfcro\n" + "Café".encode(), "line 1: not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "not UTF-16 text"),
    ],
)
def test_what_is_not_text_in_one_encoding_is_refused(tmp_path, data, message):
    (path := tmp_path / "a.csv").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (path := tmp_path / "a.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 64 MB"):
        read_text(path)


def test_a_file_of_too_many_values_is_refused(tmp_path):
    (path := tmp_path / "a.json").write_text("[" + "1," * 4_000_001)
    with pytest.raises(InputError, match="over the limit of 4,000,000 values"):
        read_document(path)


def test_only_our_own_pages_are_replaced(tmp_path):
    (path := tmp_path / "a.html").write_text("<p>Mine</p>")
    with pytest.raises(InputError, match="evacgym did not make it"):
        require_replaceable(path)
