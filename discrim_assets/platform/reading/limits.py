"""Sizes past which the reader refuses, set well above what real records need."""

MAX_UNPACKED_BYTES = 100 * 10**9
MAX_ARCHIVE_MEMBERS = 10_000
MAX_COLUMNS = 10_000
MAX_DISTINCT_VALUES = 1_000_000
MAX_FILTER_CHARACTERS = 20_000
