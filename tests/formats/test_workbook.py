import io

import openpyxl
import pytest

from evacgym import InputError

EDGES = [["From", "To", "Length (ft)", "Width (cm)"], ["Lab", "Hall", 6, 90], ["Gym", "Hall", 5.4, 90]]
EDGES += [["Hall", "Exit", 12.125, 180]]
NODES = [["id", "floor"], ["Lab", 2], ["Gym", 2], ["Hall", 1], ["Exit", 0]]


def workbook(edges=EDGES, merged=(), shown=None, **others):
    book = openpyxl.Workbook()
    book.active.title = "edges"
    for title, rows in {"edges": edges, "nodes": NODES, **others}.items():
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for span in merged:
        title, cells = span.split("!")
        book[title].merge_cells(cells)
    for cell in book["edges"]["C"] if shown else ():
        cell.number_format = shown
    book.save(data := io.BytesIO())
    return data.getvalue()


BARE = [["From", "To", "Length", "Width (cm)"], *EDGES[1:]]
UNITS = [BARE[0], [None, None, "ft"], *EDGES[1:]]
SAVED = {
    "merged floors": {"merged": ["nodes!B2:B3"]},
    "merged ends and widths": {"merged": ["edges!B2:B3", "edges!D2:D3"]},
    "a merged title": {"edges": [["School"], [], *EDGES], "merged": ["edges!A1:D2"]},
    "headings merged beside units": {"edges": UNITS, "merged": ["edges!A1:A2", "edges!B1:B2", "edges!D1:D2"]},
    "a tall row": {"merged": [f"edges!{column}4:{column}5" for column in "ABCD"]},
    "numbers as text": {"edges": [[str(cell) for cell in row] for row in EDGES]},
    "a unit in the format": {"edges": BARE, "shown": '0.0 "ft"'},
    "an escaped unit in the format": {"edges": BARE, "shown": r"#,##0\ \f\t"},
}


@pytest.mark.parametrize("way", SAVED)
def test_a_workbook_is_read_as_it_looks(check, way):
    clean = check("a.xlsx", workbook()).scenario.building
    assert check("a.xlsx", workbook(**SAVED[way])).scenario.building == clean


def test_a_sheet_that_is_not_read_is_told(check):
    checked = check("a.xlsx", workbook(upstairs=[["Attic", "Hall", 4, 90]]))
    assert "can be left out: 'upstairs'" in " ".join(checked.assumed)


def test_a_matrix_on_a_sheet_is_named(check):
    matrix = [[None, "Lab", "Hall", "Exit"], ["Lab", 0, 5, 0], ["Hall", 5, 0, 7], ["Exit", 0, 7, 0]]
    with pytest.raises(InputError, match="adjacency matrix"):
        check("a.xlsx", workbook(matrix, nodes=[]))
