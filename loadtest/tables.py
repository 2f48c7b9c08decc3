"""Prints the benchmarks' tables, row by row as they are measured."""

from collections.abc import Iterable


def print_row(name: str, cells: Iterable[object]) -> None:
    print(f"{name:32}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def print_heading(title: str, *columns: str) -> None:
    print()
    print_row(title, columns)
