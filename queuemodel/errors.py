"""The errors that users see, each as one message."""

import difflib
from collections.abc import Iterable


class BadInput(ValueError):
    """A model, file or option is wrong. The message names the file, the key and what to change.

    Parameters
    ----------
    key
        The key or argument that is wrong, such as "service.mean".
    problem
        What is wrong with it, and what to change.
    file
        The file that has it, if any. All three are attributes too.

    Examples
    --------
    >>> import bmaplab as bl
    >>> try:
    ...     bl.Queue(bl.PoissonArrivals(1), service=1, servers=0)
    ... except bl.BadInput as error:
    ...     print(error)
    servers: 0 is not allowed. Write a whole number, 1 or more.
    """

    def __init__(self, key: str, problem: str, file: str | None = None) -> None:
        super().__init__(key, problem, file)
        self.key, self.problem, self.file = key, problem, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.problem) if part)

    def under(self, table: str) -> "BadInput":
        """The same error, seen from the table that holds this one."""
        dot = "." if table and self.key and not self.key.startswith("[") else ""
        return BadInput(f"{table}{dot}{self.key}", self.problem, self.file)

    def in_file(self, file: str) -> "BadInput":
        return BadInput(self.key, self.problem, self.file or file)


class NoExactSolution(Exception):
    """The model is valid, but no exact method covers it. `simulate` still runs it.

    Parameters
    ----------
    reason
        Why none does. It is an attribute too.

    Examples
    --------
    >>> import bmaplab as bl
    >>> try:
    ...     result = bl.solve(bl.Queue(bl.PoissonArrivals(1), bl.Lognormal(0, 1), servers=2))
    ... except bl.NoExactSolution:
    ...     print("simulate it")
    simulate it
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"No exact solution: {self.reason}. `bmaplab simulate` runs this model."


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The advice for a word that is not among `choices`."""
    choices = list(choices)
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if close:
        return f'Did you mean "{by_lower[close[0]]}"?'
    return "Use one of: " + ", ".join(choices) + "."
