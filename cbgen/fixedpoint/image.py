"""The register image of a loadable plan: a page of 32-bit words for each memory, then one for each channel's bias."""

import zlib
from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.timing import dropped_at_switch

WORD_BITS = 32
CONTROL_OFFSET = 0x0
STATUS_OFFSET = 0x4
ID_OFFSET = 0x8


@dataclass(frozen=True)
class ImageLayout:
    page_bits: int
    pages: dict[int, int]  # by node
    design_id: int  # the same for two cores only if an image means the same to both

    def first_page(self, node: int) -> int:
        return sum(count for index, count in self.pages.items() if index < node)

    @property
    def words(self) -> int:
        """The last page has only its first word."""
        return (sum(self.pages.values()) - 1 << self.page_bits) + 1

    @property
    def address_bits(self) -> int:
        """Of a word in the image."""
        return max((self.words - 1).bit_length(), 2)

    @property
    def offset(self) -> int:
        """Of the image on the bus, in bytes; the registers lie below it."""
        return 4 << self.address_bits

    @property
    def bus_address_width(self) -> int:
        return self.address_bits + 3


def bus_signals(address_width: int) -> tuple[dict[str, int], dict[str, int]]:
    """The widths of the AXI4-Lite signals that the master drives, and of those that the core drives."""
    requests = {"awaddr": address_width, "awvalid": 1, "wdata": WORD_BITS, "wstrb": 4, "wvalid": 1, "bready": 1}
    requests |= {"araddr": address_width, "arvalid": 1, "rready": 1}
    responses = {"awready": 1, "wready": 1, "bresp": 2, "bvalid": 1}
    responses |= {"arready": 1, "rdata": WORD_BITS, "rresp": 2, "rvalid": 1}
    return requests, responses


def image_layout(plan: Plan) -> ImageLayout:
    blocks = plan.loadable_blocks
    longest = max(len(page) for block in blocks.values() for page in block.image_pages())
    pages = {index: len(block.image_pages()) + 1 for index, block in blocks.items()}
    shape = [plan.controls, plan.delay, plan.frac_bits, plan.value_width]
    for block in blocks.values():
        shape += block.image_shape()
    if plan.output_bits:
        shape += [number for index in blocks for number in (plan.nodes[index].width, plan.nodes[index].drop)]
    meaning = np.array(shape, "<i8").tobytes()
    if dropped_at_switch(plan):  # a mix is fitted to the filter behind it, and proved for the words of that
        for index, node in enumerate(plan.nodes):
            meaning += np.array([node.width, node.drop, node.period], "<i8").tobytes()
            if index not in blocks:
                widths = [width for _, width in node.block.wrapping_words()]
                meaning += np.concatenate([[node.bias, *widths], *node.block.kernels()]).astype("<f4").tobytes()
    return ImageLayout((longest - 1).bit_length(), pages, zlib.crc32(meaning))


def image_words(plan: Plan) -> list[int]:
    """The image that gives a loadable core the coefficients of `plan`, as unsigned words."""
    layout = image_layout(plan)
    pages = []
    for index, block in plan.loadable_blocks.items():
        pages += [*block.image_pages(), np.array([plan.nodes[index].bias])]
    words = np.concatenate([np.pad(page, (0, (1 << layout.page_bits) - len(page))) for page in pages])
    return list((words[: layout.words] % (1 << WORD_BITS)).tolist())
