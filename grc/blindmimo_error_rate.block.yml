id: blindmimo_error_rate
label: Error Rate
category: '[Blind MIMO]/3 Study'
flags: [python]

parameters:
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
- id: block_len
  label: Block length
  dtype: int
  default: '400'
- id: dtype
  label: Sample type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }
- id: forgive
  label: Forgive order, sign
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: unit
  label: Count
  dtype: enum
  default: symbols
  options: [symbols, bits, blocks, failed]
  option_labels: [Wrong symbols, Wrong bits, Blocks with errors, Blocks that are not ok]
  hide: ${ 'part' if unit == 'symbols' else 'none' }
- id: max_lag
  label: Largest lag
  dtype: int
  default: '4096'
  hide: ${ 'part' if max_lag == 4096 else 'none' }
- id: window
  label: Window (blocks)
  dtype: int
  default: '0'
  hide: ${ 'part' if window == 0 else 'none' }
- id: len_tag_key
  label: Length tag key
  dtype: string
  default: block_len
  hide: part

inputs:
- label: got
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }
- label: sent
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }

outputs:
- label: rate
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ 1 <= n_tx <= 128 }
- ${ 1 <= block_len <= 4194304 }
- ${ window >= 0 }
- ${ 0 <= max_lag <= 4194304 }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }
- |-
  ${ # Float samples need PAM.
  dtype == 'complex' or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.error_rate(
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        forgive=${forgive},
        window=${window},
        len_tag_key=${len_tag_key},
        unit="${unit}",
        max_lag=${max_lag},
    )

documentation: |-
  Use it where you have what was sent. Where you do not, use Status.

  Counts errors, in failed blocks too. It lines each stream up with what was sent, so it can sit behind a Receiver.

  Input: got, the decoded symbols or equalised samples of each transmitter; sent, what was sent.
  Output: the error rate, once for each block. From Python, rate() gives it at any time, and rate("bits") another kind.

  Forgive order, sign: give each block its best order of streams and each stream its best sign or 90° rotation, which no blind receiver can know. Choose No behind a Reference Decoder.
  Count: blocks that are not ok are those that the decoder's mimo_block tag says so of.
  Largest lag: the symbols by which a stream may be out of line at once; 0 takes the streams as they come. Sent symbols that a receiver drops in mid-stream count as errors.
  Window (blocks): the output covers this many recent blocks; 0 means all of them.
  Block length, Length tag key: as in the Blind Decoder.

file_format: 1
