"""How large a table may be."""

from sce_control.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_ROWS = 12_000_000  # a year of quarter-hourly readings for 300 homes is 10.5 million
MAX_READINGS = 12_000_000  # homes times times, whatever the layout
MAX_NUMBERS = 36_000_000  # three registers for each reading
MAX_UNPACKED_BYTES = 500_000_000  # a full sheet of four columns is about 200 MB
MAX_SHEET_CELLS = 30_000_000  # the workbook library holds a sheet's whole rectangle in memory
MAX_HEADER_ROW = 100


def require_within(label: str, amount: int, limit: int, unit: str) -> None:
    """Refuse a table whose `amount` of `unit` is past the `limit`."""
    if amount > limit:
        raise InputError(
            f"{label} has more than {limit:,} {unit}, which is the limit. "
            "Keep only the period, the agents and the columns that you need."
        )
