"""Tables in which one column holds all the joints, as a LeRobot episode that was saved as CSV does."""

from collections.abc import Sequence

from experiments.formats.array_cells import is_list, unpack_list
from experiments.formats.clock import time_columns
from experiments.formats.columns import names_a_column
from experiments.formats.recording import Picks, choose_source
from experiments.formats.table import Row, Table
from sim.errors import InputError, note


def expand_array_column(table: Table, wanted: Sequence[str], picks: Picks | None) -> tuple[Table, Picks] | None:
    """Return a table of one array column's entries and the times, with the picks of its joints' columns.

    Return None if the joints have columns of their own. After the array's name, ``picks`` may number its entries.
    """
    header = table.header or [f"column {number}" for number in range(1, table.width + 1)]
    arrays = {header[place]: place for place, cell in enumerate(table.rows[0].cells) if is_list(cell)}
    if not arrays:
        return None
    if picks:
        spelling = {name.casefold(): name for name in arrays}
        picks = [spelling.get(str(pick).casefold(), pick) for pick in picks]
        if not any(pick in arrays for pick in picks):
            return None
    if not picks and any(names_a_column(header, joint) for joint in wanted):
        return None
    widths = {name: len(unpack_list(table.rows[0].cells[place])) for name, place in arrays.items()}
    sources = {name: wanted if width == len(wanted) else () for name, width in widths.items()}
    name, entries = choose_source(table.file, sources, wanted, picks)
    width = widths[name]
    if entries is None and (not width or len(wanted) not in (0, width)):
        raise InputError(
            f"{table.file}: the column '{name}' has {width} values in each row, for {len(wanted)} joints. Pick the "
            f'joints\' entries by number, from 1: path.columns = ["{name}", 1, 2] or --columns {name},1,2'
        )
    clocks = time_columns(header) if table.header else [place for place in (0,) if place not in arrays.values()]
    rows = []
    for row in table.rows:
        cells = unpack_list(row.cells[arrays[name]])
        if len(cells) != width:
            raise InputError(
                f"{table.file}, line {row.line}, column '{name}': {len(cells)} values, where the first row has {width}"
            )
        rows.append(Row(row.line, cells + [row.cells[place] for place in clocks], width + len(clocks)))
    if unused := [other for place, other in enumerate(header) if other not in arrays and place not in clocks]:
        note(f"{table.file.name}: columns that are not used: {', '.join(unused)}")
    names = [f"{name}[{index}]" for index in range(width)]
    clock_names = [header[place] if table.header else "t" for place in clocks]
    return Table(table.file, names + clock_names, rows), entries or names
