"""Starts child processes."""

import multiprocessing
from collections.abc import Callable
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess

from zserver import signals


def spawn(target: Callable[..., None], *arguments: object) -> BaseProcess:
    """The child starts with the stopping signals blocked, so only the parent answers one sent to the group.

    It is not forked, since it must not share the parent's threads, locks or connections to the store.
    """
    process = multiprocessing.get_context("spawn").Process(target=target, args=arguments)
    with signals.blocked():  # otherwise process.start() starts the tracker, which unblocks SIGINT
        resource_tracker.ensure_running()
    with signals.blocked():
        process.start()
    return process
