"""The engine: the best of a set of smooth Pyomo NLPs, checked and priced. It knows no inventory."""

import threading

LOCK = threading.RLock()
"""Held around any use of the engine. CasADi's evaluation buffers, IPOPT's MUMPS and Pyomo's writers
each allow one thread at a time, whichever model they work on."""


class Refusal(Exception):
    """A model cannot be solved as it is written. The message names the component."""
