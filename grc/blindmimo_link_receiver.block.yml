id: blindmimo_link_receiver
label: Link Receiver
category: '[Blind MIMO]/2 Send data'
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
- id: fec
  label: Error correction
  dtype: enum
  default: none
  options: [none, conv]
  option_labels: [None, 'Convolutional, rate 1/2']
- id: uncoordinated
  label: Uncoordinated
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if uncoordinated else 'part' }
- id: dtype
  label: Sample type
  category: Advanced
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }
- id: sps
  label: Samples a symbol
  dtype: real
  default: '1'
- id: pulse
  label: Pulse
  category: Advanced
  dtype: enum
  default: rrc
  options: [rrc, rect]
  option_labels: [Root raised cosine, Rectangular]
  hide: ${ 'all' if sps == 1 else 'part' if pulse == 'rrc' else 'none' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: ${ 'none' if sps > 1 and pulse == 'rrc' else 'all' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if sample_rate == 0 else 'none' }
- id: carrier
  label: Carrier (Hz)
  category: Advanced
  dtype: real
  default: '0'
  hide: ${ 'part' if carrier == 0 else 'none' }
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
- id: marker_len
  label: Marker length
  category: Advanced
  dtype: int
  default: '0'
  hide: ${ 'none' if marker_len else 'part' }

inputs:
- label: rx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_rx }

outputs:
- label: bytes
  domain: stream
  dtype: byte
  optional: true
- domain: message
  id: pdus
  optional: true
- domain: message
  id: losses
  optional: true
- domain: message
  id: symbols
  optional: true
  hide: ${ not uncoordinated }
- domain: message
  id: status
  optional: true

asserts:
- ${ n_tx >= 1 and 1 <= n_rx <= 128 }
- ${ 0.05 <= rolloff <= 1 }
- ${ 1 <= threads <= 1024 }
- ${ seed >= 0 }
- ${ equalizer != 'span' or 3 <= span <= 129 }
- |-
  ${ # Add antennas: with fewer than transmitters, there may be only 256 symbol vectors.
  n_tx <= max(n_rx, {'object': 8, 'bpsk': 8, 'qpsk': 4, '4pam': 4}.get(modulation, 2 if modulation.startswith(('8', '16')) else 1)) }
- |-
  ${ # At most 8 transmitters, or 16 of PAM.
  n_tx <= (8 if modulation not in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') else 16) }
- |-
  ${ # Float samples need PAM, or a carrier.
  dtype == 'complex' or carrier != 0 or modulation in ('bpsk', '4pam', '8pam', '16pam', '32pam', 'object') }
- |-
  ${ # Float samples with no carrier have no phase to drift. Turn Follow drift off.
  drift != 'True' or dtype == 'complex' or carrier != 0 }
- |-
  ${ # Samples a symbol is 1, or from 1 + roll-off to 2,000. Rectangular pulses need 2.
  sps == 1 or (1 + rolloff if pulse == 'rrc' else 2) <= sps <= 2000 }
- |-
  ${ # The carrier must lie within half the sample rate, so give that.
  abs(carrier) <= sample_rate / 2 }
- |-
  ${ # Give a Constellation Object, points, or a list with one for each transmitter.
  modulation != 'object' or 'blindmimo' not in globals() or blindmimo.simulate(constellation, n_tx, block_len=1) }
- |-
  ${ # If nothing else is wrong: the marker length is 0 for the shortest, or from that up to 256. The block must hold it and a packet.
  'blindmimo' not in globals() or blindmimo.Link(constellation if modulation == 'object' else modulation, n_tx, block_len, fec=fec, uncoordinated=uncoordinated, marker_len=marker_len or None) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.link_receiver(
        n_rx=${n_rx},
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        fec="${fec}",
        uncoordinated=${uncoordinated},
        sps=${sps},
        rolloff=${rolloff},
        pulse="${pulse}",
        sample_rate=${sample_rate},
        carrier=${carrier},
        drift=${drift},
        skip_silence=${skip_silence},
        effort="${effort}",
        threads=${threads},
        seed=${seed},
        equalizer=${span if equalizer == 'span' else '"%s"' % equalizer},
        marker_len=${marker_len},
    )
  callbacks:
  - set_effort("${effort}")
  - set_carrier(${carrier})

documentation: |-
  Use it to get back what a Link Transmitter sent. For any other transmitter, use the Receiver.

  From antenna streams to the bytes that a Link Transmitter sent. It holds a whole Receiver, and finds the blocks by itself.

  Input: one stream for each antenna.
  Output: bytes, those of each packet whose CRC is right, with a packet tag that gives their sender and offset; pdus, each message that arrived whole, with its sender; losses, the sender, offset and length of bytes that did not arrive; symbols, if uncoordinated, a PDU of each decoded burst, for a Constellation Sink.

  Modulation, Block length, Error correction: as at the transmitter.
  Uncoordinated: each transmitter is a sender of its own, which may come and go at any sample. Transmitters is then the most that send at once, and Skip silence, Equaliser and Threads do nothing.
  Samples a symbol: whole or not. With 1 there is no filter and no timing recovery.
  Pulse, Roll-off: those of the transmitters.
  Sample rate: needed for Carrier, and to tell a retune from an overflow if the source sends no rx_rate tag.
  Carrier: where the signal lies in the samples. Up to 12% of the symbol rate is found without it.
  Follow drift: each transmitter has its own frequency and phase.
  Skip silence: put out nothing between bursts.
  Equaliser: against echoes, skewed transmitters and interference, as for the Receiver.
  Effort: how long a doubtful block is searched. Behind a live radio choose Automatic, which is Balanced, and Fast while the block hardly keeps up. It needs the sample rate.
  Marker length: in vectors, the same at both ends; 0 is the shortest. The receiver trains on the marker, so a longer one helps at low SNR.

file_format: 1
