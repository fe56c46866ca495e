"""The kinds of model. No other shared code knows which there are."""

from typing import Any

from queuemodel.model import Model
from queuemodel.queue import Queue
from validation.queue.subject import QueueSubject
from validation.subject import Subject

KINDS: dict[type[Model], type[Subject]] = {Queue: QueueSubject}
METHODS = tuple(name for subject in KINDS.values() for name in subject.methods)


def subject_of(model: Model, **options: Any) -> Subject:
    return next(subject for kind, subject in KINDS.items() if isinstance(model, kind)).of(model, **options)
