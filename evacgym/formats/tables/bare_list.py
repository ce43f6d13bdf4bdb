"""Edge lists as programs write them: parted by spaces, and with no header or one in words that we do not know."""

import ast
import itertools
import re

Cell = str | dict[str, object]

_CELL = re.compile(r'"([^"]*)"|(\([^()]*\)|\S+)')  # NetworkX writes the nodes of a grid as (0, 1)
_TUPLE = re.compile(r"(?<![^,\n])\(-?[0-9.]+(?:, ?-?[0-9.]+)+\)(?![^,\n])")
_NUMPY_TYPE = re.compile(r"\bnp\.(?:float|int|str_)[0-9]*(?=\()")  # NumPy prints 4.0 as np.float64(4.0)
_SAMPLE, _WIDEST = 2000, 12  # rows and columns, among which the ends are looked for


def spaced_cells(line: str) -> list[Cell]:
    """The last is a dictionary if the line ends in one, as those of `networkx.write_edgelist` do."""
    start, brace, rest = line.partition("{")
    named = _attributes(brace + rest)
    if named is None:
        return [quoted or plain for quoted, plain in _CELL.findall(line)]
    return [*spaced_cells(start), named]


def with_attributes(cells: list[Cell], separator: str) -> list[Cell]:
    """Join again a closing dictionary that the separator has cut up."""
    for at, cell in enumerate(cells):
        if isinstance(cell, str) and cell.startswith("{"):
            named = _attributes(separator.join(map(str, cells[at:])))
            return cells if named is None else [*cells[:at], named]
    return cells


def _attributes(text: str) -> dict[str, object] | None:
    if not text or len(text) > 10_000:
        return None
    try:
        named = ast.literal_eval(_NUMPY_TYPE.sub("", text.strip()))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return {str(key): value for key, value in named.items()} if isinstance(named, dict) else None


def masked(line: str) -> str:
    """Without the marks that part no cells: those in quotes, in brackets and in a closing dictionary."""
    return re.sub(r'"[^"]*"|\([^()]*\)', "x", line).partition("{")[0].strip()


def quoted_tuples(text: str, separator: str) -> str:
    """Among commas, NetworkX puts no quotes round a node such as (0, 1)."""
    return _TUPLE.sub(r'"\g<0>"', text) if separator == "," and '"' not in text else text


def uncommented(text: str) -> str:
    """Without its comments, but for one that stands right above the first row and has as many cells."""
    comments = re.match(r"(?:[ \t]*(?:[#%].*)?\n)*", text)
    above = comments[0] if comments else ""
    body, last = text[len(above) :], above.rstrip().rpartition("\n")[2].lstrip(" \t#%")
    header = last if len(spaced_cells(last)) == len(spaced_cells(body.partition("\n")[0])) else ""
    return "\n" * (above.count("\n") - 1) + f"{header}\n" * bool(above) + re.sub(r"(?m)^[ \t]*[#%].*", "", body)


def guess_ends(rows: list[list[str]]) -> tuple[int, int]:
    """The first two columns, unless two others share far more of their values, as an edge's ends must."""
    columns = [set(each) - {""} for each in itertools.zip_longest(*(r[:_WIDEST] for r in rows[:_SAMPLE]), fillvalue="")]

    def shared(pair: tuple[int, int]) -> int:
        return len(columns[pair[0]] & columns[pair[1]])

    best = max(itertools.pairwise(range(len(columns))), key=shared)
    # Whole numbers may be shared by chance, as between ends and lengths, or between ends and the numbers of edges.
    are_numbers = all(each.isdigit() for each in columns[best[0]] & columns[best[1]])
    return best if shared(best) > 2 * shared((0, 1)) and not are_numbers else (0, 1)


def is_matrix(rows: list[list[str]]) -> bool:
    """Whether the table is square, and either names its rows as its columns or has only zeros on its diagonal."""
    if len(rows) < 3 or any(len(row) != len(rows) for row in rows):
        return False
    is_named = len(rows) > 3 and rows[0][1:] == [row[0] for row in rows[1:]]
    return is_named or all(re.fullmatch(r"0(\.0*)?(e\+00)?", row[at]) for at, row in enumerate(rows))


def has_header(rows: list[list[str]], ends: tuple[int, int]) -> bool:
    """Whether the first row joins nothing that any other does, and does not look like an edge."""
    first, *rest = rows
    names = {row[end] for row in rest for end in ends if 0 <= end < len(row)}
    if not rest or any(first[end] in names for end in ends if 0 <= end < len(first)):
        return False
    # A room with an exit of its own is also apart from the rest.
    return not any(re.search(r"^[-0-9.,]+$|exit", cell, re.IGNORECASE) for cell in first)
