id: blindmimo_ofdm_decoder
label: OFDM Decoder
category: '[Blind MIMO]/4 Parts'
flags: [python]

parameters:
- id: n_rx
  label: Antennas
  dtype: int
  default: '2'
- id: n_tx
  label: Transmitters
  dtype: int
  default: '2'
- id: modulation
  label: Modulation
  dtype: enum
  default: qpsk
  options: [bpsk, 4pam, 8pam, 16pam, 32pam, qpsk, 8psk, 16psk, 16apsk, 32apsk, 16qam, 32qam, 64qam, 128qam, 256qam, object]
  option_labels: [BPSK, 4-PAM, 8-PAM, 16-PAM, 32-PAM, QPSK, 8-PSK, 16-PSK, 16-APSK, 32-APSK, 16-QAM, 32-QAM, 64-QAM, 128-QAM, 256-QAM, 'Object, points or list']
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  hide: ${ 'none' if modulation == 'object' else 'all' }
- id: bits
  label: Bits a symbol
  dtype: int
  default: '2'
  hide: ${ 'none' if modulation == 'object' and output == 'soft' else 'all' }
- id: fft_len
  label: FFT size
  dtype: int
  default: '64'
- id: bins
  label: Data subcarriers
  dtype: int_vector
  default: '[*range(-26, 0), *range(1, 27)]'
- id: shifted
  label: FFT is shifted
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: block_len
  label: Frame length
  dtype: int
  default: '64'
- id: output
  label: Output
  dtype: enum
  default: symbols
  options: [symbols, labels, equalised, soft]
  option_labels: [Symbols, Labels, Equalised samples, Soft bits]
- id: effort
  label: Effort
  category: Advanced
  dtype: enum
  default: balanced
  options: [fast, balanced, best]
  option_labels: [Fast, Balanced, Best]
  hide: ${ 'part' if effort == 'balanced' else 'none' }
- id: len_tag_key
  label: Length tag key
  category: Advanced
  dtype: string
  default: block_len
  hide: part
- id: threads
  label: Threads
  category: Advanced
  dtype: int
  default: '1'
  hide: part
- id: seed
  label: Seed
  category: Advanced
  dtype: int
  default: '0'
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ n_rx }
  vlen: ${ fft_len }

outputs:
- label: tx
  domain: stream
  dtype: "${ {'labels': 'byte', 'soft': 'float'}.get(output, 'complex') }"
  multiplicity: ${ n_tx }
  vlen: "${ len(bins) * (({'object': bits, 'bpsk': 1, 'qpsk': 2}.get(modulation) or int(modulation.rstrip('apskqm')).bit_length() - 1) if output == 'soft' else 1) }"
- domain: message
  id: report
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 1 <= n_tx <= 8 and 1 <= n_rx <= 128 }
- ${ 1 <= fft_len <= 65536 }
- ${ n_tx < block_len <= 4194304 }
- ${ 1 <= threads <= 1024 }
- ${ seed >= 0 }
- |-
  ${ # List each data subcarrier once, from -fft_len/2 to fft_len - 1.
  len(bins) > 0 and -(fft_len // 2) <= min(bins) and max(bins) < fft_len and len({each % fft_len for each in bins}) == len(bins) }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.ofdm_decoder(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        fft_len=${fft_len},
        bins=${bins},
        block_len=${block_len},
        output="${output}",
        shifted=${shifted},
        effort="${effort}",
        len_tag_key=${len_tag_key},
        threads=${threads},
        seed=${seed},
    )
  callbacks:
  - set_effort("${effort}")

documentation: |-
  Use it on FFT vectors from a synchroniser of your own. On a radio's samples, use the Blind OFDM Receiver.

  Decodes OFDM frames with no training symbols and no pilots. All subcarriers come out in one order and rotation.

  Input: for each antenna, the FFT of each OFDM symbol, taken after the prefix or a little into it.
  Output: for each transmitter, a vector of the data subcarriers: Symbols (constellation points of unit mean power), Labels (one byte a symbol), Equalised samples (unmixed but not rounded, for a display) or Soft bits (one float a bit, ln(P1/P0), and zero in a failed block).
  Each frame starts with a mimo_frame tag: a dictionary of ok, ok_share, each subcarrier's snr_db and each transmitter's CFO (offset). The same leaves the report port.

  Data subcarriers: FFT bins, counted from the carrier, in the order in which they come out.
  FFT is shifted: set this as Shift is set in the FFT block.
  Frame length: OFDM symbols over which the channel holds still. A last partial frame is decoded only if a tag gives its length.
  Length tag key: a tag with this key starts a frame, and a whole-number value is its length.

file_format: 1
