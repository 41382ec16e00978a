id: blindmimo_ambiguity_encoder
label: Ambiguity Encoder
category: '[Blind MIMO]/4 Parts'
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
- id: scheme
  label: Scheme
  dtype: enum
  default: marker
  options: [marker, soft-marker, reference, differential]
  option_labels: [Marker, 'Short marker, for soft bits', Reference vector, Differential]
- id: dtype
  label: Sample type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }
- id: len_tag_key
  label: Length tag key
  dtype: string
  default: block_len
  hide: part

inputs:
- label: in
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }

outputs:
- label: tx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }

asserts:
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
  ${ # A reference vector cannot tell this many transmitters apart. Use a marker.
  scheme != 'reference' or n_tx <= {'bpsk': 1, 'qpsk': 1, '4pam': 2, '8pam': 4, '16qam': 4, '16pam': 8, '8psk': 1, '16psk': 1, '16apsk': 4, '32apsk': 8}.get(modulation, 16) }
- |-
  ${ # A block needs 17 vectors with a marker, and otherwise 2.
  16 < block_len <= 4194304 or (scheme in ('reference', 'differential') and block_len > 1) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.ambiguity_encoder(
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        scheme="${scheme}",
        len_tag_key=${len_tag_key},
    )

documentation: |-
  Use it to send symbols of your own in a known order and rotation. For bytes, use the Link Transmitter.

  Prepares symbols so that an Ambiguity Resolver can undo the unknown order and sign of blind decoding.

  Input: constellation points of unit mean power, one stream for each transmitter.
  Output: the same in blocks, each a few symbols longer, with a block_len tag.

  Block length: with the marker, as in the Blind Decoder.
  Scheme: Marker settles order and sign for any constellation. The short marker does the same from soft bits. Reference vector takes one vector, but needs a point in the first quadrant for each transmitter. Differential settles sign and quarter turns, but not the order.
  Length tag key: a tag with this key starts a block, and gives its length.

file_format: 1
