id: blindmimo_status
label: Status
category: '[Blind MIMO]/1 Receive'
flags: [python]

parameters:
- id: label
  label: Label
  dtype: string
  default: ''
  hide: ${ 'none' if label else 'part' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: status

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.status(label=${label}, gui=hasattr(self, "top_layout"))
    if self.${id}.widget is not None:
        ${(gui_hint() % ('self.%s.widget' % id)).replace('\n', '\n    ')}

documentation: |-
  Use it to see whether a receiver or a Separator works. For the figures of every block, use a report port, where there is one.

  Input: the status port of one Receiver, Blind OFDM Receiver, Link Receiver, Separator, Blind Decoder or OFDM Decoder.

  For each stream it shows the lock, the share that was ok in the last five seconds, the SNR, the CFO and a constellation. Under those come the packets that were good and lost, the load against real time, and the latest warning. A loss is known only once a later packet arrives. The load needs the block's sample rate, so the two decoders show none. In a flowgraph with no GUI, it prints one line a second.

file_format: 1
