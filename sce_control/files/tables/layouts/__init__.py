"""The ways in which a table may be laid out. Of several that fit a header, the first is taken."""

from sce_control.files.tables.layouts import (
    day_rows,
    feeder,
    home_columns,
    home_files,
    long,
    market,
    register_rows,
    suppliers,
    time_columns,
)

LAYOUTS = (
    market.LAYOUT,
    suppliers.LAYOUT,
    day_rows.LAYOUT,
    time_columns.LAYOUT,
    register_rows.LAYOUT,
    home_columns.LAYOUT,
    long.LAYOUT,
    home_files.LAYOUT,
    feeder.LAYOUT,
)
