"""Checks a question against the relations, and shrinks one that breaks any."""

import gc
import time
import warnings
from typing import NamedTuple

from acc_epq.formulation import InputError

from .question import Question
from .relations import RELATIONS, Asking


class Breach(NamedTuple):
    question: Question
    relation: object
    complaint: str

    def __str__(self):
        return f"{self.relation.__name__}: {self.complaint}\n    {self.question}"


def first_breach(question, relations=RELATIONS):
    """The first relation that a question breaks, or None. A crash breaks it too."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            asking = Asking(question)
        except InputError:  # shrinking has left inputs that do not go together
            return None
        for relation in relations:
            try:
                relation(asking)
            except InputError:
                continue
            except Exception as error:
                said = str(error) if isinstance(error, AssertionError) else repr(error)
                return Breach(question, relation, said)
    return None


def shrunk(breach):
    """The same relation, broken by a question from which nothing more can be taken."""
    for question in breach.question.simpler():
        if smaller := first_breach(question, [breach.relation]):
            return shrunk(smaller)
    return breach


def try_seed(seed, shrink):
    """Print how a drawn model fares. Returns whether it breaks a relation."""
    gc.freeze()  # searching all that was imported for garbage would take a fifth of the time
    gc.set_threshold(20_000)
    began = time.perf_counter()
    breach = first_breach(Question.drawn(seed))
    seconds = time.perf_counter() - began
    outcome = str(shrunk(breach) if shrink else breach) if breach else "holds"
    print(f"{seed} ({seconds:.1f} s) {outcome}", flush=True)
    return bool(breach)
