id: blindmimo_capture_source
label: Capture Source
category: '[Blind MIMO]/1 Receive'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: more_paths
  label: More files
  dtype: raw
  default: '[]'
  hide: part
- id: n_rx
  label: Antennas
  dtype: int
  default: '2'
- id: format
  label: Format
  dtype: enum
  default: auto
  options: [auto, cf32, ci16, ci8, cu8, cf64, rf32, ri16, ri8, ru8, rf64, ci32, ri32, cu16, cf32_be, ci32_be, ci16_be, rf32_be, ri16_be, wav-iq, wav-real]
  option_labels: [From the file, cf32, ci16, ci8, cu8, cf64, rf32, ri16, ri8, ru8, rf64, ci32, ri32, cu16, cf32_be, ci32_be, ci16_be, rf32_be, ri16_be, 'WAV, I/Q pairs', 'WAV, real']
  hide: ${ 'part' if format == 'auto' else 'none' }
- id: dtype
  label: Sample type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: ${ 'part' if dtype == 'complex' else 'none' }
- id: variable
  label: .mat variable
  dtype: string
  default: ''
  hide: part
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if repeat == False else 'none' }
- id: align
  label: Line files up
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if align == True else 'none' }

outputs:
- label: rx
  domain: stream
  dtype: ${ dtype }
  multiplicity: ${ n_rx }

asserts:
- ${ 1 <= n_rx <= 128 }
- |-
  ${ # Choose a file.
  len(path) > 0 }
- |-
  ${ # More files is a list of names.
  hasattr(more_paths, '__iter__') and not (isinstance(more_paths, str) and more_paths) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.capture_source(
        [${path}, *${more_paths}],
        ${'None' if format == 'auto' else '"%s"' % format},
        n_rx=${n_rx},
        dtype="${dtype}",
        variable=${variable},
        repeat=${repeat},
        align=${align},
    )

documentation: |-
  Use it to play a recording or a KrakenSDR. For other live radios use their own source blocks, and for simulated samples the Channel Source.

  Plays a recording: SigMF, raw samples, File Meta Sink, .npy, .mat, WAV, .sdriq or a KrakenSDR's frames. It also takes a KrakenSDR live.

  Output: one stream for each antenna; an integer's full scale becomes 1. The first sample has rx_rate and rx_freq tags if the file gives them. A sample that does not follow on from the one before has a capture_gap tag, which the Receiver heeds.

  File: for SigMF, the meta file, the data file, an archive or a collection. For a KrakenSDR, a file or folder of frames, or kraken://HOST or kraken://HOST:PORT. If the radio stalls or closes, the block logs why and ends.
  More files: a list of the other antennas' files, if each has its own.
  Line files up: place them by their times, and undo a lag between them. With No, they are antennas that start together.
  Antennas: in all. A raw file may interleave several.
  Format: needed for most WAV files with an even number of channels, for raw files whose extension does not tell, and for I/Q integers from a File Meta Sink. _be is big-endian.
  .mat variable: needed if the file holds several matrices. If each antenna has its own, list them: y1,y2.

file_format: 1
