id: blindmimo_marker_sync
label: Marker Sync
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
- id: block_len
  label: Block length
  dtype: int
  default: '400'
- id: soft
  label: Short marker
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: dtype
  label: Sample type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }
- id: drift
  label: Follow drift
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if drift == False else 'none' }

inputs:
- label: rx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_rx }

outputs:
- label: rx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_rx }

asserts:
- ${ n_tx >= 1 and 1 <= n_rx <= 128 }
- ${ 16 < block_len <= 65536 }
- |-
  ${ # Add antennas: with fewer than transmitters, there may be only 256 symbol vectors.
  n_tx <= max(n_rx, {'object': 8, 'bpsk': 8, 'qpsk': 4, '4pam': 4}.get(modulation, 2 if modulation.startswith(('8', '16')) else 1)) }
- |-
  ${ # From 1 to 8 transmitters, or 16 of PAM.
  1 <= n_tx <= (8 if modulation not in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') else 16) }
- |-
  ${ # Float samples need PAM.
  dtype == 'complex' or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }
- |-
  ${ # Drift needs complex samples, and at most 8 transmitters.
  not drift or (dtype == 'complex' and n_tx <= 8) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.marker_sync(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        soft=${soft},
        drift=${drift},
    )

documentation: |-
  Use it where an Ambiguity Encoder's blocks arrive with no tags. The Link Receiver finds its own.

  Finds the blocks of an Ambiguity Encoder in a stream that starts anywhere. Put it before the Blind Decoder.

  Input: one stream for each antenna, at one sample a symbol.
  Output: the same samples, with a block_len tag at each block boundary.

  Short marker: the encoder uses the short marker, for soft bits.
  Follow drift: each transmitter has its own frequency offset.

file_format: 1
