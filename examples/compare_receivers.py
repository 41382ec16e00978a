#!/usr/bin/env python3
"""Blind decoding beside two receivers that are told the channel, on the same samples.

Channel Source --+-- Blind Decoder --------------- Error Rate
                 +-- Reference Decoder (ZF) ------ Error Rate
                 +-- Reference Decoder (ML) ------ Error Rate
"""

import argparse

from gnuradio import blindmimo, gr


def error_rates(modulation: str, antennas: int, snr_db: float, blocks: int) -> list[float]:
    link = {"n_rx": antennas, "n_tx": antennas, "modulation": modulation}
    source = blindmimo.channel_source(**link, snr_db=snr_db, blocks=blocks)
    receivers = [
        blindmimo.blind_decoder(**link),
        blindmimo.reference_decoder(**link, method="zf"),
        blindmimo.reference_decoder(**link, method="ml"),
    ]
    # Only the blind receiver is forgiven the order and sign of its streams.
    counters = [blindmimo.error_rate(antennas, modulation, forgive=i == 0) for i in range(3)]

    flowgraph = gr.top_block()
    for receiver, counter in zip(receivers, counters, strict=True):
        for port in range(antennas):
            flowgraph.connect((source, port), (receiver, port), (counter, port))
            flowgraph.connect((source, antennas + port), (counter, antennas + port))
    flowgraph.run()
    return [counter.rate() for counter in counters]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--modulation", default="bpsk")
    parser.add_argument("--antennas", type=int, default=4, help="at each end")
    parser.add_argument("--snr", type=float, nargs="+", default=[10, 15, 20, 25], metavar="DB")
    parser.add_argument("--blocks", type=int, default=500, help="of 400 vectors, at each SNR")
    args = parser.parse_args()

    print(f"Symbol error rates, {args.antennas}x{args.antennas} {args.modulation}")
    print(f"{'SNR, dB':>8}{'blind':>12}{'ZF, known H':>14}{'ML, known H':>14}")
    for snr_db in args.snr:
        try:
            blind, zf, ml = error_rates(args.modulation, args.antennas, snr_db, args.blocks)
        except ValueError as error:
            parser.error(str(error))
        print(f"{snr_db:8g}{blind:12.5f}{zf:14.5f}{ml:14.5f}")


if __name__ == "__main__":
    main()
