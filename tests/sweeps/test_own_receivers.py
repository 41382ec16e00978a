"""A researcher's detector and channels in a sweep."""

import csv
import io
from functools import partial

import numpy as np
import pandas as pd
import pytest

import blindmimo
from blindmimo.figures import as_image
from blindmimo.sweeps.table import as_csv
from support import run_command, run_python

sweep = partial(blindmimo.sweep, "qpsk", 2, snr_db=12, block_len=100, blocks=60, jobs=1)
RATES = ["errors", "bit_error_rate", "success"]


def inverse(y, channel):
    return np.linalg.pinv(channel) @ y


def test_a_function_is_told_only_what_it_asks_for():
    seen = {}

    def curious(y, *args, **kwargs):
        seen.update(args=args, kwargs=kwargs, shape=y.shape)
        return y

    def wrapped(y, modulation, n_tx):
        return blindmimo.decode(y, modulation, n_tx)

    def regularised(y, *, noise_var, channel, scale=1):
        return blindmimo.detect(y, channel, "qpsk", "mmse", noise_var=scale * noise_var)

    rows = sweep(receivers=[curious, wrapped, inverse, regularised, "blind", "zf", "mmse"])
    table = pd.DataFrame(rows).set_index("receiver")
    assert seen == {"args": (), "kwargs": {}, "shape": (10, 2, 100)}
    assert table.told[:4].tolist() == ["nothing", "nothing", "channel", "channel and noise"]
    for own, ours in (("inverse", "zf"), ("regularised", "mmse")):
        assert table.loc[own, RATES].tolist() == table.loc[ours, RATES].tolist()
    assert table.errors["wrapped"] == pytest.approx(table.errors["blind"], rel=0.05)


def test_only_a_blind_function_is_forgiven_its_order_and_rotation():
    told = {"told": lambda y, channel: 1j * inverse(y, channel)[:, ::-1]}
    blind = {"blind": lambda y: 1j * y[:, ::-1]}
    fading = blindmimo.Fading(matrices=np.eye(2))
    first, second = sweep(receivers=[told, blind], snr_db=30, fading=fading)
    assert first["error_rate"] > 0.7 and second["errors"] == second["bit_error_rate"] == 0


def test_a_block_that_diverges_counts_as_failed():
    def diverging(y, channel):
        symbols = inverse(y, channel)
        symbols[::2] = np.nan
        return symbols

    (row,) = sweep(receivers=diverging, snr_db=np.inf)
    assert row["ok_share"] == row["success"] == 0.5
    assert row["bit_error_rate"] == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y: 1 / 0, r"mine failed: ZeroDivisionError.*test_own_receivers.py, line"),
        (lambda y: exit(3), "mine failed: SystemExit"),
        (lambda y: y[0], r"mine returned the shape \(2, 100\).*\(50, 2, 100\)"),
        (lambda y: None, "mine returned no array"),
        (lambda y: (y, y[0]), "mine returned no array"),
        (lambda y, h: y, "mine has a parameter 'h'.*channel"),
        (lambda: 0, "mine must take the samples"),
    ],
)
def test_a_function_that_misbehaves_is_named(function, message):
    with pytest.raises(ValueError, match=message):
        sweep(receivers={"mine": function})


def test_two_receivers_need_two_names():
    with pytest.raises(ValueError, match="two receivers are called <lambda>"):
        sweep(receivers=[lambda y: y, lambda y: -y])


def test_a_script_with_no_main_guard_runs_its_closure_on_processes(tmp_path):
    (tmp_path / "study.py").write_text(
        "import blindmimo, numpy as np\n"
        "gain = 2\n"
        "mine = lambda y, channel: gain * np.linalg.pinv(channel) @ y\n"
        "print(*(row['errors'] for row in blindmimo.sweep('qpsk', 2, snr_db=12, block_len=100,"
        " blocks=60, receivers=[mine, 'zf'], jobs=2)))\n"
    )
    expected = str(sweep(receivers="zf")[0]["errors"])
    assert run_python("study.py", cwd=tmp_path).stdout.split() == [expected] * 2


def test_the_command_takes_a_module_and_measured_channels(tmp_path):
    np.save(tmp_path / "h.npy", np.array([np.eye(2), [[1, 0.5], [0.5j, 1]]]))
    source = "import numpy\ndef detect(y, channel):\n    return numpy.linalg.pinv(channel) @ y\n"
    (tmp_path / "mine.py").write_text(source)
    shape = "sweep", "--modulation", "qpsk", "--tx", 2, "--snr", 8, "--channels", "h.npy"
    done = run_command(*shape, "--receivers", "zf,mine:detect", "--jobs", 2, cwd=tmp_path)
    ours, own = pd.read_csv(tmp_path / "sweep.csv").to_dict("records")
    assert ours["errors"] == own["errors"] > 0 and own["channel"] == "matrices=h.npy"
    assert "told" in done.stdout
    missing = run_command("sweep", "--receivers", "mine:decode", status=2, cwd=tmp_path)
    assert "mine:decode cannot be imported" in missing.stderr


def test_measured_channels_come_in_turn_under_one_noise():
    gains, seen = np.arange(1.0, 71), []

    def watcher(y, channel, noise_var):
        seen.append((channel[:, 0, 0].real, noise_var))
        return y

    fading = blindmimo.Fading(matrices=gains[:, None, None] * np.eye(2))
    sweep(receivers=watcher, blocks=120, snr_db=10, fading=fading)
    channels, noises = zip(*seen, strict=True)
    assert np.array_equal(np.concatenate(channels), np.resize(gains, 120))
    assert noises == pytest.approx([np.mean(gains**2) / 10] * 3)


def test_the_scale_of_measured_channels_changes_nothing():
    receivers = "mmse,ml:pilots=4,ml:pilots-em=4,ml:error=0.1"
    matrices = blindmimo.simulate("qpsk", 2, blocks=60).channel
    usual, faint = (
        [r["errors"] for r in sweep(receivers=receivers, fading=blindmimo.Fading(matrices=each))]
        for each in (matrices, 1e-4 * matrices)
    )
    assert faint == pytest.approx(usual, rel=0.01)


def test_an_interferer_keeps_its_level_through_weak_channels():
    powers, gains = [], np.repeat([1, 0.01], 50)
    fading = blindmimo.Fading(
        matrices=gains[:, None, None] * np.eye(2), interferers=[("noise", 20)]
    )
    sweep(receivers=lambda y: powers.append(y.var()) or y, blocks=100, fading=fading)
    assert powers == pytest.approx([50, 50], rel=0.1)


def test_a_blind_function_is_forgiven_each_streams_delay():
    fading = blindmimo.Fading(matrices=np.eye(2), skews=[0, 3])
    (row,) = sweep(receivers=lambda y: y[:, ::-1], snr_db=30, blocks=50, fading=fading)
    assert row["errors"] <= 3  # before the late stream begins


def test_each_block_has_its_own_line_of_sight():
    seen = []
    fading = blindmimo.Fading(k_factor=1e6)
    sweep(receivers=lambda y, channel: seen.append(channel) or y, blocks=50, fading=fading)
    assert np.allclose(np.abs(seen[0]), 1, atol=0.01) and seen[0][:, 1, 0].std() > 0.5


def test_bit_errors_follow_the_theory_for_gray_codes():
    # 16-QAM on one Rayleigh path, from Cho and Yoon's sum over its levels.
    def tail(distance):
        return (1 - np.sqrt(distance**2 * 10 / (1 + distance**2 * 10))) / 2

    (row,) = blindmimo.sweep(
        "16qam", 1, snr_db=20, receivers="ml", block_len=8, blocks=8000, jobs=1
    )
    assert row["bit_error_low"] < (3 * tail(1) + 2 * tail(3) - tail(5)) / 4 < row["bit_error_high"]
    assert row["bit_error_high"] < 1.25 * row["bit_error_low"]


def test_points_with_no_whole_bits_have_symbol_errors_alone():
    points = np.exp(2j * np.pi * np.arange(3) / 3)
    (row,) = blindmimo.sweep(points, 2, snr_db=5, receivers="ml", blocks=5, jobs=1)
    assert row["errors"] > 0 and np.isnan(row["bit_error_rate"])


def test_intervals_allow_for_a_channel_that_lasts():
    truth, slow = (1 - np.sqrt(10 / 11)) / 2, blindmimo.Fading(memory=0.9999)
    options = {"snr_db": 10, "block_len": 10, "receivers": "zf", "dtype": "complex", "jobs": 1}
    rows = [blindmimo.sweep("bpsk", 1, fading=slow, seed=n, **options)[0] for n in range(30)]
    assert np.mean([row["error_low"] < truth < row["error_high"] for row in rows]) > 0.8


def test_a_users_text_stays_text():
    names = ["=1+1", "a\rb", 'c,"d"\ne', r"$\frac$", "_hidden"]
    rows = sweep(receivers=dict.fromkeys(names, inverse), blocks=2)
    cells = list(csv.DictReader(io.StringIO(as_csv(rows).decode(), newline="")))
    assert [row["receiver"] for row in cells] == ["'=1+1", *names[1:]]
    assert len(str(rows).splitlines()) == 6
    assert len((figure := rows.plot()).axes[0].get_legend().texts) == 5 and as_image(figure)
