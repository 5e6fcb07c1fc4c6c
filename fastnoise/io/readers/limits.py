"""What the readers refuse, so that a wrong or hostile file cannot exhaust memory."""

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 4096
# Lines above the table, and lines below it.
MAX_TITLE_LINES = 10_000
# Text is held whole, after any decompression.
MAX_BYTES = 1 << 31
# Samples held in memory; `open_series` leaves longer arrays on disk.
MAX_SAMPLES = 1 << 28
# `open_series` leaves plain arrays on disk once they are longer than this.
LAZY_SAMPLES = 1 << 24
# A workbook is held as Python objects, which cost about fifty bytes for each cell.
MAX_CELLS = 1 << 25
MAX_SHEET_ROWS = 1 << 20
