"""The loop that drives the range monitor, where a real daemon would meet the moment only by chance."""

import asyncio
from types import SimpleNamespace

import numpy as np

from navstream.config.network import Rules
from navstream.pipeline.ranges.inbox import EpochQueue
from navstream.receivers.measurements import ROW
from navstream.receivers.observations import SECOND_NS
from navstream.service.daemon.range_thread import RangeThread
from navstream.service.tasks import running
from tests.support.network import until
from tests.support.observing import BEGIN_S


async def test_switching_off_in_the_middle_of_a_turn_empties_the_monitor(tmp_path):
    class ReloadingQueue(EpochQueue):
        def take(self):
            voting.config = SimpleNamespace(rules=Rules(range_error=False))
            row = np.zeros(1, ROW)
            row["time_ns"] = BEGIN_S * SECOND_NS
            return {"AAAA": bytearray(row.tobytes())}, super().take()[1]

    voting = SimpleNamespace(inbox=ReloadingQueue(), config=SimpleNamespace(data_dir=tmp_path, rules=Rules()))
    ranges = RangeThread(voting)
    async with running(ranges.run()):
        await asyncio.to_thread(until, lambda: not ranges.state["enabled"])
        assert ranges.state["stations"] == 0
