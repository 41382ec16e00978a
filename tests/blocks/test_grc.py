"""The block definitions and the examples, as GNU Radio Companion sees them."""

import os
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.grc.core.platform import Platform

from blindmimo import blocks
from blindmimo.blocks.internals import grc_options
from support import ROOT, aligned_error_rate, run_command, run_python

EXAMPLES = ROOT / "examples"
ENV = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "QT_QPA_PLATFORM": "offscreen"}
STOCK_QPSK = "__import__('gnuradio.digital').digital.constellation_qpsk()"


@pytest.fixture(scope="module")
def platform():
    platform = Platform(**grc_options())
    platform.build_library([*platform.config.block_paths, str(ROOT / "grc")])
    return platform


def new_block(platform, name, **parameters):
    flowgraph = platform.make_flow_graph()
    block = flowgraph.new_block(f"blindmimo_{name}")
    for key, value in {"id": "under_test", **parameters}.items():
        block.params[key].set_value(str(value))
    flowgraph.rewrite()
    block.validate()
    return block


def complaints(block):
    return [text for _, text in block.iter_error_messages() if "not connected" not in text]


def build(block):
    names = {"blindmimo": blindmimo, "self": SimpleNamespace()}
    exec(f"self.under_test = {block.templates.render('make')}", names)
    return names["self"].under_test


@pytest.mark.parametrize("name", blocks.__all__)
def test_every_choice_builds_a_block_with_the_ports_that_grc_draws(platform, name, tmp_path):
    default = new_block(platform, name)
    choices = [{key: o} for key, p in default.params.items() if p.is_enum() for o in p.options]
    built = 0
    if name == "capture_source":
        np.save(tmp_path / "x.npy", np.ones((2, 9), complex))
        choices = [{"path": tmp_path / "x.npy", **c} for c in choices if c != {"dtype": "float"}]
    if name == "constellation_demodulator":
        choices = [{"constellation": STOCK_QPSK, "sync_word": b"sync word", **c} for c in choices]
    elif "constellation" in default.params:
        choices.append({"modulation": "object", "constellation": STOCK_QPSK})
    for parameters in [{}, *choices]:
        block = new_block(platform, name, **parameters)
        if complaints(block):
            continue
        made, built = build(block), built + 1
        for callback in block.templates.render("callbacks"):
            eval(f"made.{callback}")
        for ports, signature in [
            (block.sinks, made.input_signature()),
            (block.sources, made.output_signature()),
        ]:
            sizes = [
                {"complex": 8, "float": 4, "byte": 1}[port.dtype] * port.vlen
                for port in ports
                if port.domain == "stream" and not port.hidden
            ]
            assert sizes == [
                signature.sizeof_stream_item(i) for i in range(signature.max_streams())
            ]
    assert built > len(choices) / 2
    assert default.documentation[""].startswith("Use it")
    assert re.search("^(Input|Output):", default.documentation[""], re.MULTILINE)


def test_the_receiver_leads_with_few_fields_and_shows_what_was_changed(platform):
    def shown(block):
        return {key for key, p in block.params.items() if p.hide == "none"}

    usual = new_block(platform, "receiver", sps=4)
    first = [p for p in usual.params.values() if p.category == "General" and p.hide != "all"]
    assert len(first) <= 9
    changes = {"dtype": "float", "method": "parallelepiped", "equalizer": "off", "drift": False}
    changes |= {"pulse": "rect", "effort": "fast", "skip_silence": False, "carrier": 10}
    changed = new_block(platform, "receiver", sps=4, modulation="bpsk", **changes)
    assert shown(changed) - shown(usual) == set(changes)


def test_a_list_may_be_an_array(platform):
    assert not complaints(
        new_block(platform, "channel_source", skews="__import__('numpy').ones(2)")
    )


@pytest.mark.parametrize("kind", ["str", "__import__('pathlib').Path"])
@pytest.mark.parametrize("name", ["channel_source", "fading_channel"])
def test_taps_may_be_a_file(platform, name, kind, tmp_path):
    np.save(path := tmp_path / "taps.npy", np.ones((2, 2, 3)))
    block = new_block(platform, name, model="taps", taps=f"{kind}('{path}')")
    assert not complaints(block) and build(block)


@pytest.mark.parametrize("kind", ["set", "iter", "__import__('numpy').array"])
def test_more_files_may_be_any_iterable(platform, kind, tmp_path):
    for path in (first := tmp_path / "a.cf32", second := tmp_path / "b.cf32"):
        path.write_bytes(bytes(800))
    block = new_block(platform, "capture_source", path=first, more_paths=f"{kind}(['{second}'])")
    assert not complaints(block) and build(block)


def test_a_fixed_channel_ignores_a_leftover_delay_spread_and_k_factor(platform):
    unused = {"delay_spread": 20_000, "k_factor": 1e10}
    assert not complaints(new_block(platform, "fading_channel", model="fixed", **unused))


def test_ports_follow_the_antenna_count(platform):
    block = new_block(platform, "blind_decoder", n_rx=5, n_tx=3)
    assert len(block.sinks) == 5
    assert [port.domain for port in block.active_sources] == ["stream"] * 3 + ["message"] * 2
    assert len(new_block(platform, "blind_decoder", n_tx=3, output="both").active_sources) == 8
    for n_streams in (0, 3):
        ports = new_block(platform, "separator", n_streams=n_streams).active_sources
        assert [port.domain for port in ports] == ["stream"] * n_streams + ["message"] * 2


STOCK_FIELDS = {"id", "alias", "affinity", "minoutbuf", "maxoutbuf", "comment", "gui_hint"}
NUMBERS = ["-1", "0", "1", "3", "200", "10**9", "float('nan')"]
OTHERS = ["1", "'x'", "[]", "[0, 0]", "[1, 2, 3]", "[[1, 0], [0, 1]]", "['qpsk'] * 3"]


def single_changes(platform, name, needed):
    """Each choice, and odd values in each field, also those that only a choice brings up."""
    default = new_block(platform, name, **needed)
    choices = [{key: o} for key, p in default.params.items() if p.is_enum() for o in p.options]
    seen = set(STOCK_FIELDS)
    for choice in [{}, *choices]:
        yield choice
        for key, field in new_block(platform, name, **needed | choice).params.items():
            # A file may be made after the flowgraph is.
            if not (key in seen or field.hide == "all" or field.is_enum() or "file" in field.dtype):
                seen.add(key)
                values = NUMBERS if field.dtype in ("int", "real") else OTHERS
                values = [v for v in values if (key, v) != ("taps", "'x'")]  # a file too
                # GRC itself would draw that many ports.
                yield from (choice | {key: v} for v in values if (key[:2], v) != ("n_", "10**9"))


@pytest.mark.parametrize("name", sorted({*blocks.__all__} - {"capture_source"}))
def test_one_changed_value_turns_red_if_and_only_if_the_block_refuses_it(platform, name):
    needed = {"constellation": STOCK_QPSK, "sync_word": b"sync word"}
    needed = needed if name == "constellation_demodulator" else {}
    disagreements = []
    for change in single_changes(platform, name, needed):
        block = new_block(platform, name, **needed | change)
        try:
            build(block)
            refusal = None
        except Exception as error:
            refusal = error
        if bool(complaints(block)) != bool(refusal):
            disagreements.append((change, complaints(block), refusal))
    assert not disagreements, "\n".join(map(str, disagreements))


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("blind_decoder", {"n_tx": 5}, "Add antennas"),
        ("blind_decoder", {"block_len": 2}, "more vectors than there are transmitters"),
        ("blind_decoder", {"dtype": "float"}, "Float samples need PAM"),
        ("receiver", {"modulation": "bpsk", "dtype": "float", "drift": True}, "no phase"),
        ("link_receiver", {"modulation": "bpsk", "dtype": "float", "drift": True}, "no phase"),
        ("reference_decoder", {"channel_error": -1}, "0 <= channel_error"),
        ("channel_source", {"model": "fixed", "n_rx": 3}, "a row for each antenna"),
        ("fading_channel", {"memory": 2}, "memory <= 1"),
        ("separator", {"n_rx": 9}, "n_rx <= 8"),
        ("capture_source", {"more_paths": "'b.cf32'"}, "a list of names"),
    ],
)
def test_bad_parameters_are_flagged_in_words(platform, name, parameters, words):
    needed = {"path": "a.cf32"} if name == "capture_source" else {}
    assert not complaints(new_block(platform, name, **needed))
    assert words in " ".join(complaints(new_block(platform, name, **needed | parameters)))


def compile_example(path, folder):
    run_python(shutil.which("grcc"), "-o", folder, path, env=ENV, cwd=folder)
    return folder / f"{path.stem}.py"


def check_error_rates(script):
    blind, ml, zf = map(float, re.findall(r"0\.\d+", run_python(script).stdout))
    assert 0 < blind < 1.2 * ml < zf


WATCH = """
import time
from PyQt5 import Qt
import {name} as example
{prepare}
app = Qt.QApplication([])
window = example.{name}()
example.snippets_main_after_init(window)
window.start()
window.show()
{act}
while not ({done}):
    app.processEvents()
    time.sleep(0.01)
window.stop()
window.wait()
print({result})
"""


def watch(script, done, result="window.status.text()", prepare="", act=""):
    """Runs an example's window until `done`, and gives what `result` then prints."""
    code = WATCH.format(name=script.stem, done=done, result=result, prepare=prepare, act=act)
    return run_python("-c", code, cwd=script.parent, env=ENV).stdout.strip()


def check_all_ok(script, blocks):
    streams = "[s for _, now in list(window.status._recent)[-1:] for s in now['streams']]"
    done = f"any(s['blocks'] >= {blocks} for s in {streams})"
    printed = watch(
        script, done, f"window.status.text(), [s['blocks'] - s['ok'] for s in {streams}]"
    )
    assert printed.count(": locked, 100% ok, SNR") == 2 and printed.endswith("[0.0, 0.0]")


def check_live_decoding(script):
    printed = watch(
        script,
        "window.blind_errors.counts()[1] >= 80_000",
        "window.source.snr_db(), window.blind_errors.rate(), window.zf_errors.rate()",
        act="window.set_snr_db(12)",
    )
    snr_db, blind, zf = map(float, printed.split()[-3:])
    assert snr_db == 12
    assert blind < zf


def check_parallelepiped(script):
    prepare = """
from gnuradio import blocks
import numpy as np
drawn = [blocks.vector_sink_c() for _ in range(2)]
def with_sinks(window, usual=example.snippets_main_after_init):
    usual(window)
    window.set_snr_db(20)
    window.set_channel_error(10)
    for port, sink in enumerate(drawn):
        window.connect((window.outline, 2 + port), sink)
example.snippets_main_after_init = with_sinks
"""
    rates = "*(getattr(window, f'{n}_errors').rate() for n in ('blind', 'ml', 'fit', 'zf'))"
    edges = "*(max(np.abs(np.real(sink.data()[:400]))) for sink in drawn)"
    printed = watch(
        script, "window.fit_errors.counts()[1] >= 100_000", f"{rates}, {edges}", prepare
    )
    blind, ml, fit, zf, samples, square = map(float, printed.split()[-6:])
    assert blind < ml and blind < fit < zf  # the references' channel is off by a tenth of the noise
    assert samples == pytest.approx(square)


def check_decode_capture(script):
    folder = script.parent
    assert "95 of 95 blocks are ok" in run_python(script, cwd=folder).stdout
    assert (folder / "received.bin").read_bytes() == (folder / "capture-sent.txt").read_bytes()
    run_command(
        "simulate", "--sps", 4, "--payload", "capture-sent.txt", "--symbols", "sent.npy",
        "-o", "twin", cwd=folder,
    )  # fmt: skip
    decoded = np.array(
        [np.fromfile(script.parent / f"stream{i}.cf32", np.complex64) for i in range(2)]
    )
    assert aligned_error_rate(decoded, np.load(script.parent / "sent.npy"), "qpsk") < 1e-3
    (folder / "received.bin").unlink()
    for index, row in enumerate(np.fromfile(folder / "twin.sigmf-data", "c8").reshape(-1, 2).T):
        row.tofile(folder / f"rx{index}.cf32")
    run_python(script, "--recording", "rx0.cf32,rx1.cf32", cwd=folder)
    assert (folder / "received.bin").read_bytes() == (folder / "capture-sent.txt").read_bytes()


def check_send_file(script):
    printed = run_python(script, "--sent", ROOT / "LICENSE", cwd=script.parent).stdout
    assert "an exact copy" in printed
    assert (script.parent / "received.bin").read_bytes() == (ROOT / "LICENSE").read_bytes()


def check_two_users(script):
    printed = re.findall(r"Sender (\d) says: Hello from user (\d)", run_python(script).stdout)
    assert sorted(printed) == [("1", "1"), ("2", "2")]


def check_stock_modulator(script):
    said = re.findall(r"says, (\d+) times: (\w+)", run_python(script).stdout)
    counts = {word: int(count) for count, word in said}
    assert counts["Hello"] >= 133 and counts["And"] >= 98


def check_chat(script):
    lines = watch(script, "window.transcript.blockCount() == 3", "window.transcript.toPlainText()")
    assert "Sender 1: We are both" in lines and "Sender 2: on one frequency" in lines


# No radio is attached, so a recording stands in for the USRP.
WITHOUT_A_RADIO = """
from gnuradio import blindmimo, uhd

class Radio(blindmimo.capture_source):
    def __getattr__(self, name):
        return (lambda *_: None) if name.startswith("set_") else super().__getattr__(name)

uhd.usrp_source = lambda *_: Radio("capture", repeat=True)
"""


def check_two_channel_radio(script):
    run_command("simulate", "--sps", 4, "-o", "capture", cwd=script.parent)
    shown = "' '.join(each.text() for each in window.status.widget.findChildren(Qt.QLabel))"
    done = f"{shown}.count(': locked') == 2"
    assert "SNR" in watch(script, done, shown, prepare=WITHOUT_A_RADIO)


def check_two_radios(script):
    check_all_ok(script, 30)


def check_ofdm_packets(script):
    check_all_ok(script, 2)


def check_two_fm_stations(script):
    prepare = """
from gnuradio import analog, blocks
import numpy as np
heard = {name: blocks.vector_sink_f() for name in ("antenna", "stream_0", "stream_1")}
alone = {name: blocks.vector_sink_f() for name in ("first_station", "carrier_error")}
def with_sinks(window, usual=example.snippets_main_after_init):
    usual(window)
    for name, sink in heard.items():
        window.connect(getattr(window, f"{name}_radio"), sink)
    for name, sink in alone.items():
        radio = analog.nbfm_rx(window.audio_rate, window.samp_rate)
        window.connect(getattr(window, name), radio, sink)
example.snippets_main_after_init = with_sinks
"""
    done = "min(len(sink.data()) for sink in heard.values()) >= 32_000"
    save = "np.save('audio', [s.data()[100:32_000] for s in [*heard.values(), *alone.values()]])"
    watch(script, done, save, prepare)
    heard, alone = np.split(np.load(script.parent / "audio.npy"), [3])
    errors = np.mean((heard[:, None] - alone) ** 2, axis=2)
    audio_snr_db = 10 * np.log10(np.mean(alone**2, axis=1) / errors)  # (output, station)
    assert audio_snr_db[0].max() < 15
    assert audio_snr_db[1:].max(axis=0).min() > 30


def check_colliding_packets(script):
    bars = "*(bar.value() for bar in window.bars), window.bars[0].maximum()"
    printed = watch(script, "window.bars[0].maximum() > 200", bars)
    antenna, streams, sent = map(int, printed.split()[-3:])
    assert 0.1 * sent < antenna < 0.6 * sent and streams > 0.9 * sent


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.grc")), ids=lambda path: path.stem)
def test_every_example_compiles_and_runs(path, tmp_path):
    globals()[f"check_{path.stem}"](compile_example(path, tmp_path))


def test_the_demo_prints_three_error_rates():
    table = run_python(EXAMPLES / "compare_receivers.py", "--snr", 12, "--blocks", 100).stdout
    _, blind, zf, ml = map(float, table.splitlines()[-1].split())
    assert 0 < blind < 1.2 * ml < zf
