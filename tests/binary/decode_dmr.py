"""Prints what dmr_utils3 makes of the DMRD packets given in hex, a line for each finding."""

import sys

from bitarray import bitarray
from dmr_utils3 import bptc, decode

DATA = 0x20
ENCODERS = {
    1: ("header", bptc.encode_header_lc),
    2: ("terminator", bptc.encode_terminator_lc),
}


def describe_data(burst: bytes) -> str:
    fields = decode.voice_head_term(burst)
    colour_code, data_type, word = fields["CC"][0], fields["DTYPE"][0], fields["LC"]
    name, encode = ENCODERS[data_type]
    # Its decoder skips the parity, so its encoder judges that.
    bits = decode.to_bits(burst)
    parity = "good" if encode(word) == bits[:98] + bits[166:] else "bad"
    sync = fields["SYNC"].tobytes().hex()
    return (
        f"{name} {word.hex()}, colour code {colour_code}, sync {sync}, parity {parity}"
    )


def main(packets: list[bytes]) -> None:
    fragments = bitarray()
    for packet in packets:
        flags, burst = packet[15], packet[20:53]
        if flags & DATA:
            print(describe_data(burst))
        elif 1 <= flags & 0x0F <= 4:
            fragments += decode.voice(burst)["EMBED"]
            if flags & 0x0F == 4:
                print(f"embedded {bptc.decode_emblc(fragments).hex()}")
                fragments.clear()


if __name__ == "__main__":
    main([bytes.fromhex(packet) for packet in sys.argv[1:]])
