"""Numbers that the plain and the hand-written form of a function share."""

LANES = 8
MANTISSA_BITS = 52
# The bits of the square root of a half, where a logarithm starts each octave.
OCTAVE_START = 0x3FE6A09E667F3BCD
