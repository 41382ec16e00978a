id: blindmimo_reference_decoder
label: Reference Decoder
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
  options: [symbols, labels, equalised, soft]
  option_labels: [Symbols, Labels, Equalised samples, Soft bits]
- id: method
  label: Method
  dtype: enum
  default: ml
  options: [ml, zf, mmse, zf-textbook, mmse-textbook]
  option_labels: [Maximum likelihood, ZF (widely linear), MMSE (widely linear), ZF (textbook), MMSE (textbook)]
- id: source
  label: Channel from
  dtype: enum
  default: tags
  options: [tags, matrix, pilots]
  option_labels: [Tags or messages, Matrix, Pilots]
  hide: ${ 'part' if source == 'tags' else 'none' }
- id: channel
  label: Matrix
  dtype: raw
  default: '[[1, 0.5], [-0.3, 1]]'
  hide: ${ 'none' if source == 'matrix' else 'all' }
- id: pilots
  label: Pilots
  dtype: raw
  default: '[[1, 1, 1, 1], [1, -1, 1, -1]]'
  hide: ${ 'part' if source == 'pilots' else 'all' }
- id: block_len
  label: Block length
  dtype: int
  default: '400'
  hide: ${ 'none' if source == 'pilots' else 'all' }
- id: len_tag_key
  label: Length tag key
  dtype: string
  default: block_len
  hide: ${ 'part' if source == 'pilots' else 'all' }
- id: noise_var
  label: Noise power
  dtype: raw
  default: None
  hide: ${ 'part' if noise_var is None else 'none' }
- id: channel_error
  label: Channel error
  dtype: real
  default: '0'
- id: error_relative_to
  label: Error relative to
  dtype: enum
  default: channel
  options: [channel, noise]
  option_labels: [Channel, Noise]
  hide: ${ 'part' if error_relative_to == 'channel' else 'none' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_rx }
- domain: message
  id: channel
  optional: true

outputs:
- label: tx
  domain: stream
  dtype: "${ {'labels': 'byte', 'soft': 'float'}.get(output, dtype) }"
  multiplicity: ${ n_tx }

asserts:
- ${ n_tx >= 1 and 1 <= n_rx <= 128 }
- ${ 0 <= channel_error <= 1e6 }
- ${ noise_var is None or noise_var >= 0 }
- ${ 1 <= block_len <= 4194304 }
- ${ seed >= 0 }
- |-
  ${ # Soft bits need ML.
  output != 'soft' or method == 'ml' }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }
- |-
  ${ # Add antennas: with fewer than transmitters, there may be only 256 symbol vectors.
  n_tx <= max(n_rx, {'object': 8, 'bpsk': 8, 'qpsk': 4, '4pam': 4}.get(modulation, 2 if modulation.startswith(('8', '16')) else 1)) }
- |-
  ${ # At most 8 transmitters, or 16 of PAM.
  n_tx <= (8 if modulation not in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') else 16) }
- |-
  ${ # Float samples need PAM.
  dtype == 'complex' or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }
- |-
  ${ # The matrix needs a row for each antenna, and a column for each transmitter.
  source != 'matrix' or [len(row) for row in channel] == [n_tx] * n_rx }
- |-
  ${ # Give the noise power.
  source != 'matrix' or noise_var is not None or not (method.startswith('mmse') or output == 'soft' or error_relative_to == 'noise') }
- |-
  ${ # The pilots need a row for each transmitter, of at least as many symbols as there are rows.
  source != 'pilots' or (len(pilots) == n_tx and n_tx <= len(pilots[0]) <= block_len) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.reference_decoder(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        dtype="${dtype}",
        output="${output}",
        method="${method}",
        channel=${channel if source == 'matrix' else None},
        pilots=${pilots if source == 'pilots' else None},
        noise_var=${noise_var},
        block_len=${block_len},
        len_tag_key=${len_tag_key},
        channel_error=${channel_error},
        error_relative_to="${error_relative_to}",
        seed=${seed},
    )
  callbacks:
  - set_channel_error(${channel_error})
  - set_channel(${channel if source == 'matrix' else None})

documentation: |-
  Use it to compare the Blind Decoder with a receiver that knows the channel. With no channel and no pilots, use the Blind Decoder.

  A receiver that is told the channel, or trains on pilots: the yardstick for the Blind Decoder.

  Input: one stream for each antenna, at one sample a symbol. The channel port takes a matrix row by row, as a vector or a PDU, or a dictionary such as the Blind Decoder's report.
  Output: Symbols (constellation points of unit mean power), Labels (one byte a symbol), Equalised samples (unmixed but not rounded, for a display) or Soft bits (one float a bit, ln(P1/P0); maximum likelihood only). There is one stream for each transmitter, in the true order.

  Method: maximum likelihood is exact; zero forcing and MMSE round a linear estimate. For real symbols on a complex channel, the widely linear ones take I and Q as separate antennas, and make far fewer errors than the textbook ones. Otherwise the two are the same.
  Channel from: the true_channel tags of Channel Source or Fading Channel, until a message comes; a matrix with a row for each antenna, for symbols of unit power; or pilots.
  Pilots: a row of symbols for each transmitter, with which every block begins. The estimate is by least squares. A block begins at each tag with the Length tag key, and otherwise after Block length, so make that longer than the gap between tags. To find the pilots in a capture, put a Correlation Estimator with a marking delay of 1 on one antenna, delay the others by the pilots' length, and use the key corr_est.
  Noise power: at each antenna, for MMSE and soft bits. With None it comes from the tag or the message, or from pilots that outnumber the transmitters.
  Channel error: the variance of a Gaussian error added to each channel entry. 0.01 is 1% of a simulated entry's power, or, relative to the noise, 1% of the noise's as in the paper. It can change while running.
  Seed: for that error.

file_format: 1
