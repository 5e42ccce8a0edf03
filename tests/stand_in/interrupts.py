"""Ctrl-C while a request is on its way to the stand-in."""

import itertools
from unittest import mock


def interrupt(cloud, number, *, arrives=True, kind=KeyboardInterrupt):
    """Return a context in which one submission is interrupted; 1 is the next."""
    submit, count = cloud._submit, itertools.count(1)

    def cut_off(*request):
        if next(count) != number:
            return submit(*request)
        if arrives:
            submit(*request)
        raise kind

    return mock.patch.object(cloud, "_submit", cut_off)
