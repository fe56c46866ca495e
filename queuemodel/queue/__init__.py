"""The built-in queue: its keys, its rules, and what follows from them without solving it."""

from queuemodel.queue.model import Queue

__all__ = ["Queue"]
