import itertools
import logging
import time

import pytest

from pulsewise.ahead import Ahead, logs_in_order

log = logging.getLogger("pulsewise.test")


def test_items_logs_and_an_error_come_in_the_order_of_one_thread(caplog):
    def source():
        for number in range(5):
            log.warning("made %d", number)
            yield number
        raise ValueError("the end")

    def doubled(numbers):
        for number in numbers:
            log.warning("doubled %d", number)
            yield 2 * number

    def consume(wrap):
        caplog.clear()
        with logs_in_order(), pytest.raises(ValueError, match="the end"):
            for number in wrap(doubled(wrap(source()))):
                log.warning("got %d", number)
        return caplog.messages

    assert consume(lambda items: Ahead(items, share=lambda _: 0.4)) == consume(iter)


def test_it_runs_only_so_far_ahead_and_can_be_cancelled():
    made = []

    def endless():
        try:
            for number in itertools.count():
                made.append(number)
                yield number
        finally:
            made.append("closed")

    first = Ahead(endless(), share=lambda _: 0.25, batches=2)
    second = Ahead(number for number in first if number < 3)
    third = Ahead(itertools.count(), batches=1)
    time.sleep(0.1)
    for ahead in (first, second, third):
        ahead.cancel()
    for ahead in (first, second, third):
        ahead.join()
    assert made[-1] == "closed"

    made.clear()
    unread = Ahead(endless(), share=lambda _: 0.25, batches=2)
    time.sleep(0.1)
    assert len(made) <= 12  # two batches that are ready, and one that waits
    unread.cancel()
    unread.join()
