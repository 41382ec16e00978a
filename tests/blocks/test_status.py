"""What the Status block says of each kind of receiver, with no window."""

import inspect
import re
import time

import numpy as np
import pytest
from gnuradio import blindmimo, gr
from gnuradio.blocks import null_sink, vector_source_c

from air import SPS, on_air
from blindmimo.blocks.monitor import Monitor
from flowgraphs import Outputs, as_streams, feed
from signals import MIXING
from support import noise


def last_line(block, samples, capsys, ports=2, kind="c"):
    flowgraph, status = gr.top_block(), blindmimo.status("rx")
    feed(flowgraph, block, samples.astype(np.complex64))
    Outputs(flowgraph, block, ports, kind)
    flowgraph.msg_connect(block, "status", status, "status")
    flowgraph.run()
    assert block.error is None and status.widget is None
    line = capsys.readouterr().out.splitlines()[-1]
    assert line == f"rx: {status.text()}"
    return line


def links_last_line(blocks, capsys):
    sent = as_streams(blocks)
    samples = MIXING @ sent + 0.05 * noise(sent.shape)
    return last_line(blindmimo.link_receiver(), samples, capsys, 1, "u")


def figures(line, name):
    return [float(each) for each in re.findall(rf"{name} ([-+.\d]+)", line)]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_receiver_shows_each_streams_snr_and_cfo(threads, capsys):
    samples, _ = on_air(0, cfos=[0.004, -0.0015], mixing=np.eye(2), snr_db=20)
    line = last_line(blindmimo.receiver(sps=SPS, sample_rate=1e5, threads=threads), samples, capsys)
    assert line.count("locked, 100% ok") == 2 and 0 < figures(line, "load")[0] < 1000
    assert figures(line, "SNR") == pytest.approx([20, 20], abs=1.5)
    assert sorted(figures(line, "CFO")) == pytest.approx([-0.15, 0.4], abs=0.02)


@pytest.mark.parametrize("options", [{}, {"rms": 0.5}, {"snr_db": 10}])
def test_a_receiver_left_at_one_sample_a_symbol_names_the_rate(options, capsys):
    samples, _ = on_air(1, count=3000, **options)
    line = last_line(blindmimo.receiver(effort="fast"), samples, capsys)
    assert line.count("no lock, 0% ok") == 2 and "SNR" not in line
    assert figures(line, "has about") == pytest.approx([SPS], rel=0.01)


def test_a_wrong_modulation_is_not_blamed_on_the_rate(capsys):
    echoes = blindmimo.Fading(taps=np.stack([MIXING, MIXING], axis=2))
    samples = as_streams(blindmimo.simulate("64qam", 2, snr_db=25, blocks=30, fading=echoes).y)
    line = last_line(blindmimo.receiver(effort="fast"), samples, capsys)
    assert "blocks fit qpsk" in line and "samples a symbol" not in line


def test_a_link_counts_its_good_and_lost_packets(capsys):
    bursts = blindmimo.Link("qpsk", 2).send([b"hello"] * 10)
    sent = as_streams(np.pad(np.delete(bursts, 4, axis=0), ((0, 0), (0, 0), (300, 300))))
    samples = MIXING @ sent * np.exp(0.02j * np.arange(sent.shape[1])) + 0.05 * noise(sent.shape)
    line = last_line(blindmimo.link_receiver(), samples, capsys, 1, "u")
    assert line.count("locked, 100% ok") == 2 and "packets: 9 good, at least 1 lost" in line
    assert figures(line, "CFO") == pytest.approx([1 / np.pi] * 2, abs=0.02)


def test_uncoordinated_senders_are_shown_by_their_ids(capsys):
    burst = blindmimo.Link("qpsk", 2, uncoordinated=True).send(b"hello", sender=7)[0]
    samples = MIXING[:, :1] @ np.pad(burst, ((0, 0), (500, 500))) + 0.05 * noise((2, 1400))
    line = last_line(blindmimo.link_receiver(uncoordinated=True), samples, capsys, 1, "u")
    assert "sender 7: active, SNR" in line and "packets: 1 good, none known lost" in line


def test_the_blind_decoder_and_the_separator(capsys):
    trials = blindmimo.simulate("qpsk", 2, 4, snr_db=20, blocks=5)
    line = last_line(blindmimo.blind_decoder(4, 2, "qpsk"), as_streams(trials.y), capsys)
    assert line.count("locked, 100% ok") == 2
    time = np.arange(80_000)
    waves = np.exp(1j * np.array([20 * np.sin(0.01 * time), 30 * np.sin(0.0043 * time)]))
    samples = noise((3, 2), 1) @ waves + 0.03 * noise((3, 80_000))
    line = last_line(blindmimo.separator(3, sample_rate=48e3), samples, capsys)
    assert line.count("active") == 2 and min(figures(line, "SNR")) > 20 and "load" in line


def test_a_message_that_is_cut_off_shows_as_a_loss(capsys):
    line = links_last_line(blindmimo.Link("qpsk", 2).send(bytes(1000))[:3], capsys)
    assert "3 good, at least 1 lost" in line


def test_a_long_gap_counts_as_the_packets_that_it_would_fill(capsys):
    blocks = blindmimo.Link("qpsk", 2).send(bytes(2000))
    line = links_last_line(np.delete(blocks, [4, 5, 6], axis=0), capsys)
    assert f"{len(blocks) - 3} good, at least 3 lost" in line


def test_what_was_sent_before_the_receiver_began_is_not_lost(capsys):
    line = links_last_line(blindmimo.Link("qpsk", 2).send([b"hello"] * 20)[15:], capsys)
    assert "5 good, none known lost" in line


def test_what_a_sender_loses_after_its_restart_is_lost(capsys):
    first, second = (blindmimo.Link("qpsk", 2).send([word] * 9) for word in (b"hello", b"again"))
    line = links_last_line(np.concatenate([first, second[2:]]), capsys)
    assert "16 good, at least 1 lost" in line


def test_lines_go_on_while_nothing_comes(capsys, monkeypatch):
    monkeypatch.setattr(inspect.getmodule(blindmimo.status), "LINE_EVERY", 0.01)
    flowgraph, printed = gr.top_block(), ""
    idle, receiver = blindmimo.link_transmitter(n_tx=1), blindmimo.link_receiver(1, 1)
    flowgraph.connect(idle, receiver)
    flowgraph.msg_connect(receiver, "status", blindmimo.status(), "status")
    flowgraph.start()
    deadline = time.monotonic() + 30
    while printed.count("\n") < 3 and time.monotonic() < deadline:
        time.sleep(0.01)
        printed += capsys.readouterr().out
    flowgraph.stop()
    flowgraph.wait()
    assert printed.startswith("waiting for samples\n" * 3)


def ofdm_decoders_status(samples):
    flowgraph, status = gr.top_block(), blindmimo.status()
    decoder = blindmimo.ofdm_decoder(2, 2, "qpsk", 16, range(-8, 8))
    for port, row in enumerate(samples.astype(np.complex64)):
        flowgraph.connect(vector_source_c(row, vlen=16), (decoder, port))
        flowgraph.connect((decoder, port), null_sink(16 * gr.sizeof_gr_complex))
    flowgraph.msg_connect(decoder, "status", status, "status")
    flowgraph.run()
    return status.text()


def test_the_ofdm_decoder():
    symbols = blindmimo.simulate("qpsk", 2, block_len=64 * 16).symbols[0]
    samples = symbols + 0.1 * noise(symbols.shape)
    line, snr_db = ofdm_decoders_status(samples), -10 * np.log10(np.var(samples - symbols))
    assert line.count("locked, 100% ok") == 2
    assert figures(line, "SNR") == pytest.approx([snr_db] * 2, abs=1)


def test_a_lock_that_is_lost_just_before_the_end_shows(monkeypatch):
    monkeypatch.setattr("blindmimo.blocks.monitor.INTERVAL", 1000)
    symbols = blindmimo.simulate("qpsk", 2, block_len=64 * 16).symbols[0]
    samples = np.pad(symbols, ((0, 0), (0, 3 * 64 * 16))) + 0.1 * noise((2, 4 * 64 * 16))
    assert ofdm_decoders_status(samples).count("no lock") == 2


def test_a_fault_in_the_display_stops_no_decoding(monkeypatch, caplog):
    monkeypatch.setattr(Monitor, "note", lambda *_: 1 / 0)
    flowgraph, receiver = gr.top_block(), blindmimo.receiver(sps=SPS)
    feed(flowgraph, receiver, on_air(0, count=3000)[0].astype(np.complex64))
    outputs = Outputs(flowgraph, receiver, 2, "c")
    flowgraph.msg_connect(receiver, "status", blindmimo.status(), "status")
    flowgraph.run()
    assert receiver.error is None and outputs.size() >= 3000 and "ZeroDivision" in caplog.text


def test_noise_is_no_signal(capsys):
    assert "no signal" in last_line(blindmimo.receiver(), noise((2, 20_000)), capsys)
