"""The register image of a loadable plan: a page of entries for each memory, then one for each channel's bias.

An entry is one 32-bit word on the bus. If any entry of a core is wider, all of them take two words, the low half first.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.timing import dropped_at_switch

WORD_BITS = 32
# The byte addresses of the registers.
CONTROL_OFFSET = 0x0
STATUS_OFFSET = 0x4
ID_OFFSET = 0x8


@dataclass(frozen=True)
class ImageLayout:
    """Where the entries of an image lie. Every page has room for ``2**page_bits`` of them."""

    page_bits: int
    pages: dict[int, int]  # how many pages each loadable node has, by the node's index
    design_id: int  # the same for two cores only if an image means the same to both
    words_per_entry: int = 1

    def first_page(self, node: int) -> int:
        """The number of the first page of the node with this index."""
        return sum(count for index, count in self.pages.items() if index < node)

    @property
    def entries(self) -> int:
        """The number of entries in the image. The last page holds a bias, so it ends after its first entry."""
        return (sum(self.pages.values()) - 1 << self.page_bits) + 1

    @property
    def words(self) -> int:
        """The length of the image, in words of the bus."""
        return self.entries * self.words_per_entry

    @property
    def entry_bits(self) -> int:
        return WORD_BITS * self.words_per_entry

    @property
    def address_bits(self) -> int:
        """The bits that number an entry of the image."""
        return max((self.entries - 1).bit_length(), 2)

    @property
    def offset(self) -> int:
        """The byte address at which the image starts on the bus. The registers lie below it."""
        return 4 * self.words_per_entry << self.address_bits

    @property
    def bus_address_width(self) -> int:
        """The bits of a byte address on the bus. The highest one selects the image."""
        return self.offset.bit_length()


def bus_signals(address_width: int) -> tuple[dict[str, int], dict[str, int]]:
    """The widths of the AXI4-Lite signals that the master drives, and of those that the core drives."""
    requests = {"awaddr": address_width, "awvalid": 1, "wdata": WORD_BITS, "wstrb": 4, "wvalid": 1, "bready": 1}
    requests |= {"araddr": address_width, "arvalid": 1, "rready": 1}
    responses = {"awready": 1, "wready": 1, "bresp": 2, "bvalid": 1}
    responses |= {"arready": 1, "rdata": WORD_BITS, "rresp": 2, "rvalid": 1}
    return requests, responses


def image_layout(plan: Plan) -> ImageLayout:
    """The layout of the image for a trimmable or loadable plan."""
    blocks = plan.loadable_blocks
    longest = max(len(page) for block in blocks.values() for page in block.image_pages())
    pages = {index: len(block.image_pages()) + 1 for index, block in blocks.items()}
    words_per_entry = -(-_widest_entry(plan) // WORD_BITS)
    return ImageLayout((longest - 1).bit_length(), pages, _design_id(plan), words_per_entry)


def _design_id(plan: Plan) -> int:
    """A checksum of all that gives an image its meaning, without the coefficients themselves."""
    blocks = plan.loadable_blocks
    shape = [plan.controls, plan.delay, plan.frac_bits, plan.value_width]
    for block in blocks.values():
        shape += block.image_shape()
    if plan.output_bits:
        shape += [number for index in blocks for number in (plan.nodes[index].width, plan.nodes[index].drop)]
    meaning = np.array(shape, "<i8").tobytes()
    # A trimmable mix is fitted to the low-pass behind it, and proved not to overflow that low-pass's words.
    if dropped_at_switch(plan):
        for index, node in enumerate(plan.nodes):
            meaning += np.array([node.width, node.drop, node.period], "<i8").tobytes()
            if index not in blocks:
                widths = [width for _, width in node.block.wrapping_words()]
                meaning += np.concatenate([[node.bias, *widths], *node.block.kernels()]).astype("<f4").tobytes()
    return zlib.crc32(meaning)


def _widest_entry(plan: Plan) -> int:
    """The bits of the widest table word or bias. A bias is as wide as the accumulator that starts from it."""
    widths = []
    for index, block in plan.loadable_blocks.items():
        widths += [*block.image_widths(), plan.context(plan.nodes[index]).width]
    return max(widths)


def image_words(plan: Plan) -> list[int]:
    """The image that gives a loadable core the coefficients of `plan`, as unsigned words."""
    layout = image_layout(plan)
    pages = []
    for index, block in plan.loadable_blocks.items():
        pages += [*block.image_pages(), np.array([plan.nodes[index].bias])]
    entries = np.concatenate([np.pad(page, (0, (1 << layout.page_bits) - len(page))) for page in pages])
    words = entries[: layout.entries, None] >> np.arange(0, layout.entry_bits, WORD_BITS)
    return list((words.ravel() % (1 << WORD_BITS)).tolist())
