id: blindmimo_constellation_demodulator
label: Constellation Demodulator
category: '[Blind MIMO]/2 Send data'
flags: [python]

parameters:
- id: constellation
  label: Constellation
  dtype: raw
  default: None
- id: differential
  label: Differential
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: sync_word
  label: Sync word
  dtype: raw
  default: b""

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: byte

asserts:
- |-
  ${ # Give the modulator's own Constellation Object.
  hasattr(constellation, 'pre_diff_code') }
- |-
  ${ # A sync word has 4 to 64 bytes.
  len(sync_word) == 0 or 4 <= len(sync_word) <= 64 }
- |-
  ${ # Without a sync word it needs differential coding, and points that are numbered around the circle.
  'blindmimo' not in globals() or blindmimo.constellation_demodulator(constellation, differential == 'True', sync_word) }

templates:
  imports: from gnuradio import blindmimo
  make: blindmimo.constellation_demodulator(${constellation}, ${differential}, ${sync_word})

documentation: |-
  Use it for the bytes of a stock Constellation Modulator. If you can choose the transmitter too, the Link Transmitter and Receiver do more.

  Undoes GNU Radio's Constellation Modulator. Give each stream of a Receiver one of these, and give the Receiver the same Constellation Object.

  Input: one stream of symbols, or of equalised samples.
  Output: the bytes that went into the modulator. Tags do not come through.

  Constellation, Differential: as at the modulator.
  Sync word: 4 to 64 bytes that the data hold now and then, such as b"\x1a\xcf\xfc\x1d" or a packet's access code. They show where bytes begin, the rotation, and swapped I and Q. The output begins with the first of them. Data match 4 bytes by chance about once in 50 MB of QPSK, or in 4 MB of differential 8PSK, and are then garbled up to the next sync word, so 8 are better.

  Without a sync word the bits are right, but may be shifted within the bytes. That needs differential coding, and points that are numbered around the circle: BPSK, DQPSK, the default Variable Constellation, digital.psk_constellation(8) or digital.qam_constellation(16). The stock QPSK, 8PSK and 16QAM objects are not, and are refused without a sync word.

file_format: 1
