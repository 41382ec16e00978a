id: blindmimo_fading_channel
label: Fading Channel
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
- id: block_len
  label: Block length
  dtype: int
  default: '400'
- id: dtype
  label: Sample type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: model
  label: Channel
  dtype: enum
  default: rayleigh
  options: [rayleigh, rician, fixed, file, taps]
  option_labels: [Rayleigh, Rician, Fixed matrix, Matrices from a file, Fixed taps]
- id: k_factor
  label: Rician K factor
  dtype: real
  default: '3'
  hide: ${ 'none' if model == 'rician' else 'all' }
- id: rx_correlation
  label: Antenna correlation
  dtype: real
  default: '0'
  hide: ${ 'all' if model not in ('rayleigh', 'rician') else 'none' if rx_correlation else 'part' }
- id: tx_correlation
  label: Transmitter correlation
  dtype: real
  default: '0'
  hide: ${ 'all' if model not in ('rayleigh', 'rician') else 'none' if tx_correlation else 'part' }
- id: memory
  label: Memory
  dtype: real
  default: '0'
  hide: ${ 'all' if model not in ('rayleigh', 'rician') else 'none' if memory else 'part' }
- id: matrix
  label: Matrix
  dtype: raw
  default: '[[1, 0.5], [-0.3, 1]]'
  hide: ${ 'part' if model in ('fixed',) else 'all' }
- id: path
  label: File (.npy)
  dtype: file_open
  default: ''
  hide: ${ 'part' if model in ('file',) else 'all' }
- id: taps
  label: Taps
  dtype: raw
  default: '[[[1, 0.3], [0.5, 0]], [[-0.3, 0.2], [1, -0.4]]]'
  hide: ${ 'part' if model == 'taps' else 'all' }
- id: delay_spread
  label: Delay spread (samples)
  dtype: real
  default: '0'
  hide: ${ 'all' if model not in ('rayleigh', 'rician') else 'none' if delay_spread else 'part' }
- id: doppler
  label: Doppler (cycles a sample)
  dtype: real
  default: '0'
  hide: ${ 'all' if model not in ('rayleigh', 'rician') else 'none' if doppler else 'part' }
- id: skews
  label: Skews (samples)
  dtype: raw
  default: '[]'
  hide: ${ 'part' if str(skews) == '[]' else 'none' }
- id: clock_ppm
  label: Clock errors (ppm)
  dtype: raw
  default: '[]'
  hide: ${ 'part' if str(clock_ppm) == '[]' else 'none' }
- id: interferers
  label: Interferers
  dtype: raw
  default: '[]'
  hide: ${ 'part' if str(interferers) == '[]' else 'none' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: len_tag_key
  label: Length tag key
  dtype: string
  default: block_len
  hide: part

inputs:
- label: tx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_tx }

outputs:
- label: rx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_rx }

asserts:
- ${ 1 <= n_tx <= 128 and 1 <= n_rx <= 128 }
- ${ 1 <= block_len <= 4194304 }
- ${ model != 'rician' or 0 <= k_factor <= 1e9 }
- ${ snr_db >= -200 }
- ${ 0 <= rx_correlation <= 1 and 0 <= tx_correlation <= 1 }
- ${ 0 <= memory <= 1 }
- ${ model not in ('rayleigh', 'rician') or 0 <= delay_spread <= 10000 }
- ${ 0 <= doppler <= 0.1 }
- ${ seed >= 0 }
- |-
  ${ # The matrix needs a row for each antenna, and a column for each transmitter.
  model != 'fixed' or [len(row) for row in matrix] == [n_tx] * n_rx }
- |-
  ${ # The taps need a row for each antenna, and in it an impulse response for each transmitter.
  model != 'taps' or isinstance(taps, str) or hasattr(taps, '__fspath__') or [[len(response) > 0 for response in row] for row in taps] == [[True] * n_tx] * n_rx }
- |-
  ${ # Choose a file.
  model != 'file' or len(path) > 0 }
- |-
  ${ # Give no skews and clock errors, or one for each transmitter.
  len(skews) in (0, n_tx) and len(clock_ppm) in (0, n_tx) }
- |-
  ${ # Skews are from 0, clock errors within 10,000 ppm, and interferers as in [('noise', 3), ('tone', 6, 0.1)].
  'blindmimo' not in globals() or blindmimo.Fading(skews=skews, clock_ppm=clock_ppm, interferers=interferers) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.fading_channel(
        n_rx=${n_rx},
        n_tx=${n_tx},
        block_len=${block_len},
        dtype="${dtype}",
        snr_db=${snr_db},
        len_tag_key=${len_tag_key},
        seed=${seed},
        fading=blindmimo.Fading(
    % if model == 'fixed':
            matrices=${matrix},
    % elif model == 'file':
            matrices=${path},
    % elif model == 'taps':
            taps=${taps},
    % else:
            k_factor=${k_factor if model == 'rician' else 0},
            rx_correlation=${rx_correlation},
            tx_correlation=${tx_correlation},
            memory=${memory},
            delay_spread=${delay_spread},
            doppler=${doppler},
    % endif
            skews=${skews},
            clock_ppm=${clock_ppm},
            interferers=${interferers},
        ),
    )
  callbacks:
  - set_snr_db(${snr_db})

documentation: |-
  Use it to mix streams of your own at simulated antennas. For random symbols, the Channel Source is simpler.

  Mixes your own streams through a block-fading MIMO channel and adds noise. They may be any waveforms: to mix recordings at an array that stands still, set Memory to 1.

  Input: one stream for each transmitter, of unit mean power. If they are far from that, the log says by what to multiply them.
  Output: one stream for each antenna. Each block starts with a block_len tag, and a true_channel tag for the Reference Decoder.

  Block length: vectors for which each channel matrix holds.
  SNR (dB): mean signal power over noise power at each antenna. It can change while running, from the next block on.
  Channel: Rayleigh (independent Gaussian entries), Rician (those plus a fixed line of sight), one fixed matrix with a row for each antenna, or the (count, antennas, transmitters) matrices of a .npy file in turn, scaled to unit mean power.
  Rician K factor: line-of-sight power over scattered power.
  Antenna and Transmitter correlation: between neighbours, from 0 to 1.
  Memory: correlation of one block's channel with the next. 0 is a new channel each block; 0.999 is slow variation.
  Taps: an impulse response for each antenna and transmitter, or the path of a .npy file of that shape.
  Delay spread: the rms delay of an exponential profile of Rayleigh paths. Set Memory to 1 to hold them still.
  Doppler: every path fades continuously with Jakes's spectrum, in place of block by block.
  Skews, Clock errors: a list with one for each transmitter. Clocks count from the fastest. Either delays every stream by 8 samples more.
  Interferers: a list such as [("noise", 8), ("tone", 8, 0.1)], in dB over the signal and cycles a sample.
  Seed: the same seed gives the same channels and noise.
  Length tag key: an input tag with this key starts a new block, and its value is the length.

file_format: 1
