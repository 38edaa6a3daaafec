from consumers.display.screen import SPARE_RAYS, Screen
from pipeline.transport.publisher import Publisher
from tests.support.fields import painted, plane
from tests.support.processes import wait_until
from tests.support.signals import configured, turning


def test_the_screen_keeps_one_whole_sweep_and_little_more(sockets):
    transport = configured(sockets).transport
    with Publisher("quality", transport) as publisher, Screen(transport, 10) as screen:
        for number in range(2):
            for message in painted(number, turning(0, 360, 2), plane(), at_s=30 * number):
                publisher.send(message, lossless=True)
        wait_until(lambda: screen.shown() and screen.shown()[-1].number == 1440)
        assert len(screen.shown()) == 720 + SPARE_RAYS
