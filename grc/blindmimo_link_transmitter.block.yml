id: blindmimo_link_transmitter
label: Link Transmitter
category: '[Blind MIMO]/2 Send data'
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
- id: fec
  label: Error correction
  dtype: enum
  default: none
  options: [none, conv]
  option_labels: [None, 'Convolutional, rate 1/2']
- id: input
  label: Input
  dtype: enum
  default: bytes
  options: [bytes, pdus]
  option_labels: [Byte stream, PDUs]
- id: continuous
  label: Between PDUs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Nothing, Zeros]
  hide: ${ 'all' if input != 'pdus' else 'none' if continuous else 'part' }
- id: sps
  label: Samples a symbol
  dtype: real
  default: '1'
- id: pulse
  label: Pulse
  dtype: enum
  default: rrc
  options: [rrc, rect]
  option_labels: [Root raised cosine, Rectangular]
  hide: ${ 'all' if sps == 1 else 'part' if pulse == 'rrc' else 'none' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: ${ 'all' if sps == 1 or pulse == 'rect' else 'none' }
- id: uncoordinated
  label: Uncoordinated
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if uncoordinated else 'part' }
- id: sender
  label: Sender id
  dtype: int
  default: '0'
  hide: ${ 'none' if uncoordinated else 'part' }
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
  default: packet_len
  hide: part
- id: marker_len
  label: Marker length
  dtype: int
  default: '0'
  hide: ${ 'none' if marker_len else 'part' }
- id: burst_tag_key
  label: Burst length tag
  dtype: string
  default: ''
  hide: ${ 'none' if burst_tag_key else 'part' }
- id: pad_to
  label: Pad to buffer size
  dtype: int
  default: '0'
  hide: ${ 'none' if pad_to else 'part' }

inputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ input != 'bytes' }
- domain: message
  id: pdus
  optional: true
  hide: ${ input != 'pdus' }

outputs:
- label: tx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }

asserts:
- ${ 0 <= sender <= 255 }
- ${ 0.05 <= rolloff <= 1 }
- ${ 0 <= pad_to <= 16777216 }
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
  ${ # An uncoordinated sender has one antenna. Use a Link Transmitter for each.
  not uncoordinated or n_tx == 1 }
- |-
  ${ # Samples a symbol is 1, or from 1 + roll-off to 2,000. Rectangular pulses need 2.
  sps == 1 or (2 if pulse == 'rect' else 1 + rolloff) <= sps <= 2000 }
- |-
  ${ # That tag is taken. Choose another key.
  burst_tag_key not in ('block_len', 'tx_sob', 'tx_eob', 'tx_time') }
- |-
  ${ # If nothing else is wrong: the marker length is 0 for the shortest, or from that up to 256. The block must hold it and a packet.
  'blindmimo' not in globals() or blindmimo.Link(constellation if modulation == 'object' else modulation, n_tx, block_len, fec=fec, uncoordinated=uncoordinated, marker_len=marker_len or None) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.link_transmitter(
        n_tx=${n_tx},
        modulation=${constellation if modulation == 'object' else '"%s"' % modulation},
        block_len=${block_len},
        dtype="${dtype}",
        fec="${fec}",
        input="${input}",
        uncoordinated=${uncoordinated},
        sender=${sender},
        len_tag_key=${len_tag_key},
        marker_len=${marker_len},
        sps=${sps},
        rolloff=${rolloff},
        pulse="${pulse}",
        continuous=${bool(continuous) and input == 'pdus'},
        burst_tag_key=${burst_tag_key},
        pad_to=${pad_to},
    )

documentation: |-
  Use it to send bytes or messages to a Link Receiver. To send symbols of your own, use the Ambiguity Encoder.

  From bytes or PDUs to bursts: packets, CRC, scrambling, error correction, markers and pulse shaping.

  Input: a byte stream, which is one message unless length tags divide it; or PDUs, each a message. Text from a Message Edit Box is sent as UTF-8. Up to 100,000 PDUs or 256 MiB wait their turn; past that the oldest are dropped, counted and logged.
  Output: one stream for each antenna, at unit power, with block_len tags. Each message leaves at once as a burst, from tx_sob to tx_eob. A tx_time in a PDU's metadata, or on a message's first byte, goes to the burst's first sample; it may be a tuple or a pair of whole seconds and their fraction, or a number of seconds. Only a UHD sink obeys it. Shaped pulses peak near 1.6 for QPSK and 2.1 for 16-QAM, so scale them down for a radio.

  Between PDUs: Nothing suits a radio. An adder or a simulated channel needs Zeros, and a Throttle behind.
  Samples a symbol: whole or not. With 1 the output is the bare symbols.
  Block length: vectors over which the channel holds still.
  Uncoordinated: be one of several senders that have one antenna each. Set Transmitters to 1, and give each sender its own id. They may send whenever they like.
  Marker length: in vectors, the same at both ends; 0 is the shortest. The receiver trains on the marker, so a longer one helps at low SNR.
  Burst length tag: the key of a tag that gives each burst's length in samples; empty for none. A Soapy sink needs it to end a burst: give it the same key with set_length_tag_name, in a Python Snippet. A UHD sink does not. A burst then waits for its message's end, or for 4,194,304 samples.
  Pad to buffer size: for a PlutoSDR or another gr-iio sink, which sends only whole buffers, give its Buffer size; 0 for no padding. Zeros fill each burst's last buffer, and a burst length tag then goes on every buffer.

file_format: 1
