import numpy as np
from cbgen.sim_tb.scoreboard import decode_lanes, encode_samples


def test_the_files_of_the_harness():
    assert encode_samples(np.array([0x010203, 0x0A0B0C], "<u4"), 24) == bytes([1, 2, 3, 10, 11, 12])
    assert decode_lanes("800000ffffff\n7fffff000102\n", 2, 24).tolist() == [[-1, -(1 << 23)], [258, (1 << 23) - 1]]
    assert decode_lanes("", 2, 24).shape == (0, 2)
