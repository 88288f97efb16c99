import pytest
from amaranth.sim import Simulator

from cbgen.fixedpoint.chip import CHIP
from cbgen.fixedpoint.fabric import ECP5
from cbgen.gateware.saturation import Saturation


@pytest.mark.parametrize("fabric, clocks", [(ECP5, 2), (CHIP, 0)], ids=["fpga", "chip"])
def test_every_word_is_limited_in_each_channel(fabric, clocks):
    limiter, limited = Saturation(2, 7, 4, fabric), []

    async def bench(ctx):
        for word in range(-64, 64):
            ctx.set(limiter.x0, word)
            ctx.set(limiter.x1, ~word)
            for _ in range(clocks):
                await ctx.tick()
            limited.append((ctx.get(limiter.y0), ctx.get(limiter.y1)))

    simulator = Simulator(limiter)
    simulator.add_clock(1e-8, if_exists=True)
    simulator.add_testbench(bench)
    simulator.run()
    assert limited == [(min(max(word, -8), 7), min(max(~word, -8), 7)) for word in range(-64, 64)]
