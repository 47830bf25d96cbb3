"""Ways to damage a file. Each takes the bytes and a `random.Random`, and returns other bytes."""

import re

_NUMBER = re.compile(rb"\d+(\.\d+)?")
_HEADER_LINES = 20


def _block(data, random):
    """Return a slice of anything from a value to a page, and at most a quarter of the file."""
    size = min(random.choice([4, 16, 64, 512, 4096]), len(data) // 4)
    start = random.randrange(len(data) // size) * size
    return slice(start, start + size)


def _with(data, where, new):
    return data[: where.start] + new + data[where.stop :]


def truncated(data, random):
    return data[: random.randrange(1, len(data))]


def zeroed_block(data, random):
    block = _block(data, random)
    return _with(data, block, bytes(len(data[block])))


def erased_block(data, random):
    """Set every bit, as in erased flash memory. In an array of numbers, this gives NaN."""
    block = _block(data, random)
    return _with(data, block, b"\xff" * len(data[block]))


def flipped_bits(data, random):
    changed = bytearray(data)
    for _ in range(random.choice([1, 1, 3, 10])):
        changed[random.randrange(len(data))] ^= 1 << random.randrange(8)
    return bytes(changed)


def swapped_blocks(data, random):
    one = _block(data, random)
    size = one.stop - one.start
    start = random.randrange(len(data) // size) * size
    other = slice(start, start + size)
    return _with(_with(data, one, data[other]), other, data[one])


def repeated_block(data, random):
    """Write a block twice: over the next one, or before it, which shifts all the rest."""
    block = _block(data, random)
    covered = random.choice([0, block.stop - block.start])
    return _with(data, slice(block.stop, block.stop + covered), data[block])


def _number(data, random, change):
    found = random.choice(list(_NUMBER.finditer(data)))
    return _with(data, slice(*found.span()), change(found[0]))


def wrong_digit(data, random):
    def change(number):
        at = random.randrange(len(number))
        digits = random.choice([b"", *(b"%d" % digit for digit in range(10)), b"99999999"])
        return _with(number, slice(at, at + 1), digits)

    return _number(data, random, change)


def wrong_sign(data, random):
    return _number(data, random, lambda number: b"-" + number).replace(b"--", b"")


def wrong_exponent(data, random):
    exponent = random.choice([1, -1, 3, -6, 9, 18, 38, 308, -320, 999])
    return _number(data, random, lambda number: b"%se%d" % (number, exponent))


def wrong_line(data, random):
    """Drop, repeat, join, cut short or replace a line."""
    lines = data.splitlines(keepends=True)
    at = random.randrange(len(lines))
    line = lines[at]
    halved = line[: len(line) // 2]
    lines[at] = random.choice([b"", line * 2, line.rstrip(), halved + b"\n", random.choice(lines)])
    return b"".join(lines)


def wrong_header(data, random):
    lines = data.splitlines(keepends=True)
    head = b"".join(lines[: min(_HEADER_LINES, max(len(lines) - 5, 1))])
    ways = [flipped_bits, wrong_line, *[wrong_digit, wrong_exponent] * bool(_NUMBER.search(head))]
    return random.choice(ways)(head, random) + data[len(head) :]


OF_ANY_FILE = (truncated, zeroed_block, erased_block, flipped_bits, swapped_blocks, repeated_block)
OF_TEXT = (*OF_ANY_FILE, wrong_digit, wrong_sign, wrong_exponent, wrong_line, wrong_header)
