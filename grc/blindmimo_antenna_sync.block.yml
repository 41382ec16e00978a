id: blindmimo_antenna_sync
label: Antenna Sync
category: '[Blind MIMO]/1 Receive'
flags: [python]

parameters:
- id: n_rx
  label: Antennas
  dtype: int
  default: '2'
- id: max_lag
  label: Largest lag (samples)
  dtype: int
  default: '2400000'
- id: dtype
  label: Sample type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }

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
- ${ 2 <= n_rx <= 128 }
- ${ 1 <= max_lag <= 33554432 }

templates:
  imports: from gnuradio import blindmimo
  make: blindmimo.antenna_sync(n_rx=${n_rx}, max_lag=${max_lag}, dtype="${dtype}")

documentation: |-
  Use it between separate receivers that share one clock, such as RTL-SDRs or HackRFs, and the Receiver. They never start on the same sample. A KrakenSDR or a two-channel USRP does not need it.

  Input: one stream for each antenna. Each must hear a signal that the first one hears too.
  Output: the same streams, in step, with the first antenna's tags. Each lag is logged, and so is one that drifts, which means that the clocks are not shared.

  Largest lag: a second's worth of samples is plenty. At the start the block holds twice as many while it looks, unless the antennas are in step; after that it adds no delay. It checks again after each such span, and marks a new lag with a capture_gap tag.

file_format: 1
