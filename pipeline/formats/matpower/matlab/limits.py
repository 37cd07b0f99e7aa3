"""The limits that keep a damaged file from taking all the time or memory, and the one error."""

MAX_NESTING = 32
MAX_TOKENS = 2_000_000  # a row of plain numbers counts as one
MAX_ARRAY = 20_000_000
MAX_TOTAL = 100_000_000


class MatlabError(Exception):
    """A fault in the file, at `line` if that is not 0. The caller adds the file's name."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


class Budget:
    """Counts the values that one file makes, before they are made."""

    def __init__(self) -> None:
        self.spent = 0

    def spend(self, rows: int, columns: int = 1) -> None:
        if max(rows, columns, rows * columns) > MAX_ARRAY:
            raise MatlabError(f"an array is over the limit of {MAX_ARRAY:,} values")
        self.spent += rows * columns
        if self.spent > MAX_TOTAL:
            raise MatlabError(f"the file makes more than the limit of {MAX_TOTAL:,} values")


def check_nesting(depth: int, line: int = 0) -> None:
    if depth > MAX_NESTING:
        raise MatlabError(f"nesting is deeper than the limit of {MAX_NESTING} levels", line)
