id: blindmimo_ofdm_receiver
label: Blind OFDM Receiver
category: '[Blind MIMO]/1 Receive'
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
- id: fft_len
  label: FFT size
  dtype: int
  default: '64'
- id: prefix
  label: Cyclic prefix
  dtype: int
  default: '16'
- id: bins
  label: Data subcarriers
  dtype: int_vector
  default: '[k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]'
- id: block_len
  label: Frame length
  dtype: int
  default: '0'
  hide: ${ 'part' if block_len == 0 else 'none' }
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
  options: [fast, balanced, best, auto]
  option_labels: [Fast, Balanced, Best, Automatic]
  hide: ${ 'part' if effort == 'balanced' else 'none' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if sample_rate == 0 else 'none' }
- id: carrier
  label: Carrier (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if carrier == 0 else 'none' }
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

outputs:
- label: tx
  domain: stream
  dtype: "${ {'labels': 'byte', 'soft': 'float'}.get(output, 'complex') }"
  multiplicity: ${ n_tx }
- domain: message
  id: report
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 1 <= n_tx <= 8 and 1 <= n_rx <= 128 }
- ${ 1 <= fft_len <= 65536 }
- ${ 4 <= prefix <= fft_len }
- ${ block_len == 0 or n_tx < block_len <= 4194304 }
- ${ sample_rate >= 0 }
- ${ 1 <= threads <= 1024 }
- ${ seed >= 0 }
- |-
  ${ # List each data subcarrier once, from -fft_len/2 to fft_len - 1.
  len(bins) > 0 and -(fft_len // 2) <= min(bins) and max(bins) < fft_len and len({each % fft_len for each in bins}) == len(bins) }
- |-
  ${ # The carrier must lie within half the sample rate, so give that.
  abs(carrier) <= sample_rate / 2 }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.ofdm_receiver(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        fft_len=${fft_len},
        prefix=${prefix},
        bins=${bins},
        block_len=${block_len},
        output="${output}",
        sample_rate=${sample_rate},
        effort="${effort}",
        threads=${threads},
        seed=${seed},
        carrier=${carrier},
    )
  callbacks:
  - set_effort("${effort}")
  - set_carrier(${carrier})

documentation: |-
  Use it behind a radio or a recording of OFDM. If you already have the FFT's vectors, use the OFDM Decoder; for one carrier, the Receiver.

  From a radio's samples of OFDM to symbols, with no training symbols and no pilots. It finds each burst, its timing and its CFO, and goes on after lost samples.

  Input: each antenna's samples, at the FFT's own rate.
  Output: for each transmitter, the data subcarriers of one OFDM symbol after another: Symbols (constellation points of unit mean power), Labels (one byte a symbol), Equalised samples (unmixed but not rounded, for a display) or Soft bits (one float a bit, ln(P1/P0), and zero on a failed subcarrier). Silence and preambles give no output.
  Each frame starts with a block_len tag and a mimo_frame tag: a dictionary of start, ok, ok_share, each subcarrier's snr_db and each transmitter's CFO (offset). The same leaves the report port.

  Data subcarriers: FFT bins, counted from the carrier, in the order in which they come out. Leave pilots out. The default suits GNU Radio's OFDM Transmitter.
  Frame length: OFDM symbols over which the channel holds still. 0 means about 64.
  Sample rate: tells a retune from an overflow. 0 takes it from rx_rate tags.
  Carrier: where the middle subcarrier lies in the samples. It needs the sample rate, and may change while running.

file_format: 1
