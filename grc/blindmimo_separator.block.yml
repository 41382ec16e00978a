id: blindmimo_separator
label: Separator
category: '[Blind MIMO]/1 Receive'
flags: [python]

parameters:
- id: n_rx
  label: Antennas
  dtype: int
  default: '2'
- id: n_streams
  label: Streams
  dtype: int
  default: '2'
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if sample_rate == 0 else 'none' }
- id: n_sources
  label: Sources
  dtype: int
  default: '0'
  hide: ${ 'none' if n_sources else 'part' }
- id: max_burst
  label: Longest burst (samples)
  category: Advanced
  dtype: int
  default: '1000000'
  hide: part
- id: threads
  label: Threads
  category: Advanced
  dtype: int
  default: '1'
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ n_rx }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ n_streams }
  hide: ${ n_streams == 0 }
- domain: message
  id: pdus
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 1 <= n_rx <= 8 }
- ${ 0 <= n_streams <= 32 }
- ${ sample_rate >= 0 }
- ${ 0 <= n_sources <= 64 }
- ${ 1 <= max_burst <= 16777216 }
- ${ 1 <= threads <= 1024 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.separator(
        n_rx=${n_rx},
        n_streams=${n_streams},
        sample_rate=${sample_rate},
        n_sources=${n_sources},
        max_burst=${max_burst},
        threads=${threads},
    )

documentation: |-
  Use it when signals collide, or one is jammed, and you already have a demodulator for them: FM, AIS, ADS-B, DMR or any other. It gives each source its own stream of clean IQ, and needs to know nothing of the waveform. For the symbols of PSK or QAM, the Receiver does better.

  Input: the samples of 2 to 8 antennas whose receivers share a clock.
  Output: streams with the input's rate, timing and tags, which are zero where idle. A steady source keeps its stream, and bursts share the others. They come late, in pieces of 65,536 samples.
  Each emission has an emission_start tag on its first sample and an emission_end tag on its last: a dictionary of stream, start, center, width, sinr_db and channel, and on the last also end. The pdus port gives each burst's samples with the same dictionary.

  Streams: how many outputs. Take as many as sources may be on the air at once; the log says if there are more. With 0 there are only PDUs.
  Sample rate: puts center and width in Hz, and tells a retune from an overflow. With 0 they are in cycles a sample.
  Sources: how many there are, if you know. 0 counts them.
  Longest burst: an emission that lasts longer gives no PDU.

file_format: 1
