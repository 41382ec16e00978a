id: blindmimo_reference_decoder
label: Reference Decoder
category: '[Blind MIMO]/Simulation'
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
  hide: part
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
  options: [ml, zf, mmse]
  option_labels: [Maximum likelihood, Zero forcing, MMSE]
- id: channel_error
  label: Channel error
  dtype: real
  default: '0'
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

outputs:
- label: tx
  domain: stream
  dtype: "${ {'labels': 'byte', 'soft': 'float'}.get(output, dtype) }"
  multiplicity: ${ n_tx }

asserts:
- ${ output != 'soft' or method == 'ml' }
- ${ modulation != 'object' or constellation is not None }
- ${ n_tx >= 1 and 1 <= n_rx <= 128 }
- "${ n_tx <= max(n_rx, {'object': 8, 'bpsk': 8, 'qpsk': 4, '4pam': 4}.get(modulation, 2 if modulation.startswith(('8', '16')) else 1)) }"
- ${ n_tx <= (8 if modulation not in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') else 16) }
- ${ dtype == 'complex' or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }
- ${ channel_error >= 0 }
- ${ seed >= 0 }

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
        channel_error=${channel_error},
        seed=${seed},
    )
  callbacks:
  - set_channel_error(${channel_error})

documentation: |-
  A receiver that is told the channel: the yardstick for the Blind Decoder.

  Input: one stream for each antenna, with the true_channel tags of Channel Source or Fading Channel.
  Output: Symbols (constellation points of unit mean power), Labels (one byte a symbol), Equalised samples (unmixed but not rounded, for a display) or Soft bits (one float a bit, ln(P1/P0); maximum likelihood only). There is one stream for each transmitter, in the true order.

  Method: maximum likelihood is exact; zero forcing and MMSE round a linear estimate.
  Channel error: the variance of a Gaussian error added to each channel entry; 0.01 is 1% of an entry's power. It can change while running.
  Seed: for that error.

file_format: 1
