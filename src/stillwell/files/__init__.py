"""Readers of users' files.

Every table goes through `table_file`. On top of that, `levels` reads a file of readings of any
length, and `small_table` reads a rating, gaugings or references whole. The steps, in order:

- Bytes to lines: `text`, `lines`, `workbooks`, `solinst`.
- Lines to cells under a header: `layout`, `logger_formats`, `spaced`, `sections`, `last_line`.
- What a header, or the text above it, says: `columns`, `preamble`, `vocabulary`, `unit_names`.
- Cells to numbers in SI: `column_contents`, `column_reader`, `decimal_marks`, `numbers`.
- Cells to times in UTC: `time_finder`, `time_layout`, `time_column`, `timestamps`, `zones`,
  `clock_changes`.
- For `levels`: `series` and `catalogue` find each sensor's series; `readings`, `sensor_columns`
  and `quality` read it; `spool` and `ordering` sort it; `steps` finds the logger's step.
- For a rating: `rating_tables`, `rating_grids`.

`options` holds what the user has said, and `account` what the user is told. Station and rating
files are not tables: `toml_file` reads those.
"""
