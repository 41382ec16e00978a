id: blindmimo_blind_decoder
label: Blind Decoder
category: '[Blind MIMO]/3 Study'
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
- id: output
  label: Output
  dtype: enum
  default: symbols
  options: [symbols, labels, equalised, soft, both]
  option_labels: [Symbols, Labels, Equalised samples, Soft bits, Symbols and equalised]
- id: drift
  label: Follow drift
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if drift == False else 'none' }
- id: effort
  label: Effort
  category: Advanced
  dtype: enum
  default: balanced
  options: [fast, balanced, best]
  option_labels: [Fast, Balanced, Best]
  hide: ${ 'part' if effort == 'balanced' else 'none' }
- id: method
  label: Method
  dtype: enum
  default: blind
  options: [blind, parallelepiped, paper, paper-vertex]
  option_labels: [Blind (default), Parallelepiped fit, 'Paper, Algorithm 1', 'Paper, Algorithm 2']
  hide: ${ 'part' if method == 'blind' else 'none' }
- id: margin
  label: Margin c
  dtype: real
  default: '3'
  hide: ${ 'none' if method.startswith('paper') else 'all' }
- id: noise_var
  label: Noise power
  dtype: raw
  default: None
  hide: ${ 'part' if noise_var is None else 'none' }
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
  dtype: ${ dtype }
  multiplicity: ${ n_rx }

outputs:
- label: tx
  domain: stream
  dtype: "${ {'labels': 'byte', 'soft': 'float'}.get(output, dtype) }"
  multiplicity: ${ n_tx }
- label: eq
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }
  hide: ${ output != 'both' }
- domain: message
  id: report
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ n_tx >= 1 and 1 <= n_rx <= 128 }
- ${ 0 <= margin <= 1e6 }
- ${ noise_var is None or noise_var >= 0 }
- ${ 1 <= threads <= 1024 }
- ${ seed >= 0 }
- |-
  ${ # Add antennas: with fewer than transmitters, there may be only 256 symbol vectors.
  n_tx <= max(n_rx, {'object': 8, 'bpsk': 8, 'qpsk': 4, '4pam': 4}.get(modulation, 2 if modulation.startswith(('8', '16')) else 1)) }
- |-
  ${ # At most 8 transmitters, or 16 of PAM with no drift.
  n_tx <= (8 if drift or modulation not in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') else 16) }
- |-
  ${ # Float samples need PAM.
  dtype == 'complex' or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }
- |-
  ${ # Drift needs complex samples, and the paper's algorithms do not follow it.
  not drift or (dtype == 'complex' and not method.startswith('paper')) }
- |-
  ${ # This method needs PAM or square QAM, and an antenna for each transmitter.
  method == 'blind' or (n_tx <= n_rx and modulation not in ('8psk', '16psk', '16apsk', '32apsk', '32qam', '128qam')) }
- |-
  ${ # A block needs more vectors than there are transmitters, and at most 4,194,304.
  n_tx - method.startswith('paper') < block_len <= 4194304 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.blind_decoder(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        output="${output}",
        drift=${drift},
        effort="${effort}",
        method="${method}",
        margin=${margin if method.startswith('paper') else None},
        noise_var=${noise_var},
        len_tag_key=${len_tag_key},
        threads=${threads},
        seed=${seed},
    )
  callbacks:
  - set_effort("${effort}")
  - set_margin(${margin if method.startswith('paper') else None})
  - set_noise_var(${noise_var})

documentation: |-
  Use it on one sample a symbol, as from a Channel Source. Behind a radio or a recording use the Receiver, which adds the filter, the timing and the equaliser.

  Finds the channel and the symbols of each coherence block, with no pilots.

  The parallelepiped fit finds the smallest such shape around the samples, whose edges are the channel, and rounds: it is about as good as zero forcing. The default, Blind, adds ICA, EM and joint detection, which bring it level with maximum likelihood, so pick it to decode, and the fit to study or teach the paper's method.

  Input: one stream for each antenna, at one sample a symbol and any scale. For a radio's samples, use the Receiver block.
  Output: Symbols (constellation points of unit mean power), Labels (one byte a symbol), Equalised samples (unmixed but not rounded, for a display) or Soft bits (one float a bit, ln(P1/P0), and zero for a stream that is not ok). There is one stream for each transmitter, in an unknown order and sign that hold while the channel changes slowly. Symbols and equalised gives both from one decoding, on the tx and the eq ports.
  Each block starts with a mimo_block tag: a dictionary of ok, status, stream_ok, snr_db, noise_var and channel. The same leaves the report port. A failed block keeps its place, with ok false.

  Transmitters: at most as many as antennas, and at most 8 for QAM or 16 for PAM.
  Modulation: one of the list. Or choose the last entry, and give any Constellation Object, an array of points (their places are the labels), or a list with one for each transmitter, such as ["16qam", "qpsk"]. There may be more transmitters than antennas, up to 256 symbol vectors.
  Block length: vectors over which the channel holds still, up to 4,194,304. A last partial block is decoded only if a tag gives its length.
  Follow drift: each transmitter has its own frequency offset and phase noise.
  Effort: how long a doubtful block is searched. Choose Fast behind a live radio.
  Method: see above. The paper's two algorithms are the same fit to the letter, and hundreds of times slower. All but Blind need one PAM or square QAM, and no more transmitters than antennas.
  Margin c: for the paper's algorithms, whose faces lie c noise deviations beyond the outer points. The parallelepiped fit finds its own.
  Noise power: at each antenna, if you know it; None estimates it.
  Length tag key: a tag with this key starts a block, and a whole-number value is its length.
  Threads, Seed: the result is the same for any thread count; the seed fixes the search's random starts.

file_format: 1
