"""Print the board's samples, in volts: python read_samples.py /dev/ttyUSB1 build/icebreaker/core/estimator.json"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path


def decode(octets: Iterable[int], width: int) -> Iterator[tuple[int, bool]]:
    """Each whole frame's signed word, and whether the board or the line has lost anything before it."""
    frame: list[int] = []
    count = None
    for octet in octets:
        frame = [octet] if octet & 0x80 else frame and [*frame, octet]
        if len(frame) == 1 + -(-width // 7):
            word = sum(part << 7 * index for index, part in enumerate(frame[1:]))
            skipped = count is not None and (frame[0] - count) % 64 != 1
            yield word - (word >> width - 1 << width), skipped or bool(frame[0] & 0x40)
            count, frame = frame[0], []


if __name__ == "__main__":
    import serial  # pip install pyserial

    if len(sys.argv) != 3:
        sys.exit(__doc__)
    manifest = json.loads(Path(sys.argv[2]).read_text())
    with serial.Serial(sys.argv[1], 115200) as port:
        for word, lost in decode(iter(lambda: port.read(1)[0], None), manifest["output_width"]):
            print(word * 2.0 ** -manifest["output_frac_bits"], *(["# samples lost"] if lost else []), flush=True)
