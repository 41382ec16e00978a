id: blindmimo_receiver
label: Receiver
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
- id: block_len
  label: Block length
  category: Advanced
  dtype: int
  default: '0'
  hide: ${ 'none' if block_len else 'part' }
- id: dtype
  label: Sample type
  category: Advanced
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
- id: rate_mode
  label: Symbol rate
  dtype: enum
  default: given
  options: [given, auto]
  option_labels: [Given, Auto]
  hide: ${ 'none' if rate_mode == 'auto' else 'part' }
- id: sps
  label: Samples a symbol
  dtype: real
  default: '1'
  hide: ${ 'all' if rate_mode == 'auto' else 'none' }
- id: pulse
  label: Pulse
  category: Advanced
  dtype: enum
  default: rrc
  options: [rrc, rect]
  option_labels: [Root raised cosine, Rectangular]
  hide: ${ 'all' if sps == 1 or rate_mode == 'auto' else 'part' if pulse == 'rrc' else 'none' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: ${ 'none' if sps > 1 and rate_mode != 'auto' and pulse == 'rrc' else 'all' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if sample_rate == 0 else 'none' }
- id: carrier_mode
  label: Carrier
  category: Advanced
  dtype: enum
  default: given
  options: [given, auto]
  option_labels: [Given, Auto]
  hide: ${ 'none' if carrier_mode == 'auto' else 'part' }
- id: carrier
  label: Carrier (Hz)
  category: Advanced
  dtype: real
  default: '0'
  hide: ${ 'all' if carrier_mode == 'auto' else 'none' if carrier else 'part' }
- id: drift
  label: Follow drift
  category: Advanced
  dtype: enum
  default: None
  options: [None, 'False', 'True']
  option_labels: [If there is a phase, 'No', 'Yes']
  hide: ${ 'part' if drift == 'None' else 'none' }
- id: skip_silence
  label: Skip silence
  category: Advanced
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if skip_silence == True else 'none' }
- id: equalizer
  label: Equaliser
  category: Advanced
  dtype: enum
  default: auto
  options: [auto, 'off', span]
  option_labels: [Automatic, 'Off', Given span]
  hide: ${ 'part' if equalizer == 'auto' else 'none' }
- id: span
  label: Span (symbols)
  category: Advanced
  dtype: int
  default: '21'
  hide: ${ 'none' if equalizer == 'span' else 'all' }
- id: effort
  label: Effort
  category: Advanced
  dtype: enum
  default: balanced
  options: [fast, balanced, best, auto]
  option_labels: [Fast, Balanced, Best, Automatic]
  hide: ${ 'part' if effort == 'balanced' else 'none' }
- id: method
  label: Method
  category: Advanced
  dtype: enum
  default: blind
  options: [blind, parallelepiped, paper, paper-vertex]
  option_labels: [Blind (default), Parallelepiped fit, 'Paper, Algorithm 1', 'Paper, Algorithm 2']
  hide: ${ 'part' if method == 'blind' else 'none' }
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
  dtype: "${ {'labels': 'byte', 'soft': 'float'}.get(output, 'complex' if carrier or carrier_mode == 'auto' else dtype) }"
  multiplicity: ${ n_tx }
- domain: message
  id: report
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ n_tx >= 1 and 1 <= n_rx <= 128 }
- ${ 0.05 <= rolloff <= 1 }
- ${ 1 <= threads <= 1024 }
- ${ seed >= 0 }
- ${ equalizer != 'span' or 3 <= span <= 129 }
- ${ block_len == 0 or n_tx < block_len <= 4194304 }
- |-
  ${ # Add antennas: with fewer than transmitters, there may be only 256 symbol vectors.
  n_tx <= max(n_rx, {'object': 8, 'bpsk': 8, 'qpsk': 4, '4pam': 4}.get(modulation, 2 if modulation.startswith(('8', '16')) else 1)) }
- |-
  ${ # At most 8 transmitters, or 16 of PAM.
  n_tx <= (8 if modulation not in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') else 16) }
- |-
  ${ # Float samples need PAM, or a carrier.
  dtype == 'complex' or carrier != 0 or carrier_mode == 'auto' or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }
- |-
  ${ # Float samples with no carrier have no phase to drift. Turn Follow drift off.
  drift != 'True' or dtype == 'complex' or carrier != 0 or carrier_mode == 'auto' }
- |-
  ${ # Samples a symbol is 1, or from 1 + roll-off to 2,000. Rectangular pulses need 2.
  rate_mode == 'auto' or sps == 1 or (1 + rolloff if pulse == 'rrc' else 2) <= sps <= 2000 }
- |-
  ${ # The carrier must lie within half the sample rate, so give that.
  carrier_mode == 'auto' or abs(carrier) <= sample_rate / 2 }
- |-
  ${ # This method needs PAM or square QAM, and an antenna for each transmitter.
  method == 'blind' or (n_tx <= n_rx and modulation not in ('8psk', '16psk', '16apsk', '32apsk', '32qam', '128qam')) }
- |-
  ${ # Only the method Blind has an equaliser.
  method == 'blind' or equalizer != 'span' }
- |-
  ${ # The paper's algorithms do not follow drift.
  drift != 'True' or not method.startswith('paper') }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.receiver(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        output="${output}",
        sps=${'"auto"' if rate_mode == 'auto' else sps},
        rolloff=${rolloff},
        pulse="${pulse}",
        sample_rate=${sample_rate},
        carrier=${'"auto"' if carrier_mode == 'auto' else carrier},
        drift=${drift},
        skip_silence=${skip_silence},
        effort="${effort}",
        threads=${threads},
        seed=${seed},
        equalizer=${span if equalizer == 'span' else '"%s"' % equalizer},
        method="${method}",
    )
  callbacks:
  - set_effort("${effort}")
  - set_carrier(${'"auto"' if carrier_mode == 'auto' else carrier})

documentation: |-
  Use it behind a radio or a recording of PSK or QAM. For OFDM use the Blind OFDM Receiver, for a Link Transmitter's data the Link Receiver, and for any other waveform the Separator.

  From a radio's samples to symbols: DC removal, matched filter, symbol timing, frequency offsets, equaliser and blind decoding.

  Input: one stream for each antenna. The antennas must share one clock. Each transmitter may have its own clock, timing and frequency. No block straddles a jump in rx_time.
  Output: Symbols (constellation points of unit mean power), Labels (one byte a symbol), Equalised samples (unmixed but not rounded, for a display) or Soft bits (one float a bit, ln(P1/P0), and zero for a stream that is not ok). There is one stream for each transmitter. A block comes out within two more blocks, once the signal has been acquired.
  Each block starts with a block_len and a mimo_block tag; the second also leaves the report port.

  Modulation: one of the list. Or choose the last entry, and give any Constellation Object, an array of points (their places are the labels), or a list with one for each transmitter, such as ["16qam", "qpsk"]. There may be more transmitters than antennas, up to 256 symbol vectors.
  Block length: symbols over which the channel holds still; 0 chooses 400, or more for large constellations.
  Samples a symbol: whole or not. With 1 there is no filter and no timing recovery.
  Pulse, Roll-off: those of the transmitters.
  Sample rate: needed for Carrier, and to tell a retune from an overflow if the source sends no rx_rate tag.
  Carrier: where the signal lies in the samples. Up to half the symbol rate is found without it.
  Symbol rate, Carrier: Auto finds them, and with the rate the pulse. Samples are held until a trial decodes. What was found is logged, and each mimo_block dictionary holds it as sps, carrier, pulse and rolloff.
  Follow drift: each transmitter has its own frequency and phase.
  Skip silence: put out nothing between bursts.
  Equaliser: against echoes, skewed transmitters and interference. Automatic uses it where it does better than a flat channel, and measures the channel's span, up to 49 symbols.
  Effort: how long a doubtful block is searched. Behind a live radio choose Automatic, which is Balanced, and Fast while the block hardly keeps up. It needs the sample rate.
  Method: as in the Blind Decoder, but the paper's algorithms keep c = 3 and estimate the noise. The parallelepiped fit follows a steady frequency offset, but not phase noise or fading. Only Blind has the equaliser.

file_format: 1
