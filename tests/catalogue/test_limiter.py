"""How many requests may hold a snapshot at once."""

import asyncio

from tests.support.jobs import begin
from tests.support.marc import titled
from zserver.catalogue import Backend, Client
from zserver.scheduling.waiting import new_future, wait


def test_a_request_that_waits_keeps_its_slot_and_a_quick_one_waits_for_a_slot(sqlite_library):
    sqlite_library.load(titled("a", "Atlas"))

    async def main(backend):
        inside, released = [], new_future()

        def hold(name, until):
            with backend.snapshot(Client("127.0.0.1")):
                inside.append(name)
                wait(until)

        (done := new_future()).set_result(None)
        await begin(backend.scheduler, lambda: hold("alone", done))
        slow = [begin(backend.scheduler, lambda: hold("slow", released)) for _ in range(6)]
        while len(inside) < 7:
            await asyncio.sleep(0.001)
        quick = begin(backend.scheduler, lambda: hold("quick", done))
        await asyncio.sleep(0.05)
        assert inside == ["alone", *["slow"] * 6]
        released.set_result(None)
        await asyncio.gather(quick, *slow)
        assert inside[7:] == ["quick"]
        assert backend.limiter.first.free == 6

    with sqlite_library.catalogue() as catalogue:
        asyncio.run(main(Backend(catalogue, print)))
