"""Chooses the series of each sensor, among all that a file holds."""

from collections.abc import Iterable

from stillwell.errors import InputError, suggest
from stillwell.files.columns import Column, find_columns, listed, plain
from stillwell.files.series import MOST_SERIES, Key, Series, SeriesLayout
from stillwell.files.table_file import TableFile


class Catalogue:
    """Every series met so far, and the choice among them."""

    def __init__(self, table: TableFile) -> None:
        self._table = table
        self._columns: dict[Series, Column] = {}
        self._plain_values: set[Series] = set()  # those that their key alone stands for
        self._chosen: dict[str, Series | None] = {}  # by sensor

    def add(self, layout: SeriesLayout, keys: Iterable[Key]) -> None:
        for key in keys:
            for name, column in layout.columns.items():
                self._columns.setdefault(Series(key, name), column)
            if layout.value_column:
                self._plain_values.add(Series(key, layout.value_column))
        if len(self._columns) > MOST_SERIES * max(len(layout.columns), 1):
            raise InputError(
                f"{self._table.path}: past the limit of {MOST_SERIES:,} series, told apart by "
                f"{listed(column.label for column in layout.keys)}; keep some with --where"
            )

    def _distinctive(self, among: Iterable[Series]) -> dict[Series, list[tuple[str, str]]]:
        """The parts of each one's key that the others do not all share."""
        every = list(among)
        shared = set.intersection(*(set(series.key) for series in every)) if every else set()
        return {series: [part for part in series.key if part not in shared] for series in every}

    def labels(self, among: Iterable[Series] | None = None) -> dict[Series, str]:
        """What the user may call each."""
        parts = self._distinctive(self._columns)
        labels = {}
        for series in self._columns if among is None else among:
            words = [cell for _, cell in parts[series]]
            if not words or series not in self._plain_values:
                words.append(self._columns[series].header)
            labels[series] = " ".join(words)
        return labels

    def choices(self) -> list[str]:
        """The labels worth offering."""
        has_tags = any(self._distinctive(self._columns).values())
        free = [own for own in self._columns if own not in self._chosen.values()]
        offered = [own for own in free if own in self._plain_values and has_tags]
        return list(dict.fromkeys(self.labels(offered or free).values()))

    def _spells(self, request: str, series: Series) -> bool:
        """Whether `request` is made of parts of its key, with or without its column's name."""
        column = self._columns[series]
        names = {plain(column.header), plain(column.name)}
        cells = [cell for _, cell in series.key]
        parts = names | set(map(plain, cells)) | {plain(Column(0, cell).name) for cell in cells}
        rest = request
        has_column = series in self._plain_values
        for part in sorted(filter(None, parts), key=len, reverse=True):
            if part in rest:
                rest = rest.replace(part, "", 1)
                has_column |= part in names
        return has_column and not rest

    def _matches(self, request: str, is_explicit: bool) -> list[Series]:
        """By header, else by tag, else by both. What the user typed may also be a part of one."""
        every = list(self._columns)
        columns = list(dict.fromkeys(self._columns.values()))
        by_header = set(find_columns(columns, [request]))
        by_header = by_header or {c for c in columns if request == c.numbered}
        tagged = [series for series in every if series in self._plain_values]
        found = [series for series in every if self._columns[series] in by_header]
        found = found or [own for own in tagged if request in [cell for _, cell in own.key]]
        name = plain(Column(0, request).name if "[" in request else request)
        # A site named above the header does not make its only column a sensor's.
        found = found or [
            own
            for own in every
            if (is_explicit or any(header for header, _ in own.key)) and self._spells(name, own)
        ]
        if is_explicit and not found:
            found = [own for own in every if name in plain(self._columns[own].header)]
            found = [own for own in found if not own.column.endswith("cd")] or found
            found = found or [own for own in tagged if any(name in plain(c) for _, c in own.key)]
        return found

    def choose(self, name: str, is_only: bool) -> Series | None:
        """The series of the sensor `name`. `is_only` says that no other is looked for."""
        table = self._table
        request = table.options.columns.get(name)
        found = self._matches(request or name, request is not None)
        if table.dialect.has_channels and is_only and not request and not found:
            found = list(self._plain_values) if len(self._plain_values) == 1 else []
        how = table.options.how("column", name, "HEADER")
        if len(found) > 1:
            labels = self.labels(found)
            if len({series.key for series in found}) == 1:
                headers = [self._columns[series] for series in found]
                is_same = len(set(labels.values())) < len(found)
                names = [c.numbered if is_same else c.header for c in headers]
                raise InputError(
                    f'{table.path}: several columns match "{request or name}"; '
                    f"name one with {how}: {listed(names)}"
                )
            example = table.options.how("column", name, next(iter(labels.values())))
            raise InputError(
                f'{table.path}: "{request or name}" holds several series, which must not be '
                f"merged: {listed(labels.values(), 30)}; choose one, as with {example}"
            )
        if request and not found:
            raise InputError(
                f'{table.path}: there is no column or series "{request}"; name one with {how}: '
                + self.suggestion(request)
            )
        self._chosen[name] = found[0] if found else None
        return self._chosen[name]

    def suggestion(self, wrong: str) -> str:
        choices = self.choices()
        if not choices:
            return "the file has no other column"
        advice = suggest(wrong, choices)
        return advice if advice.startswith("did") else f"choose from {listed(choices, 30)}"

    def unused(self, chosen: Iterable[Series]) -> list[str]:
        """The tags of which no column was chosen."""
        keys = {series.key for series in chosen}
        parts = self._distinctive(self._columns)
        others = (own for series, own in parts.items() if series.key not in keys)
        return list(dict.fromkeys(" ".join(cell for _, cell in own) for own in others))

    def describe(self, series: Series) -> str:
        own = [cell for _, cell in self._distinctive(self._columns)[series]]
        cells = own or [cell for header, cell in series.key if header]
        return f' of "{" ".join(cells)}"' if cells else ""
