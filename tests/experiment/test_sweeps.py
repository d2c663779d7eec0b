import csv
import importlib
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from lab import free_ports
from scipy import stats
from support import COMMAND, assert_refused, started, teflow, teflow_json

from teflow import InputError, TeflowWarning, load, sweep
from teflow.cli.sweep import parse_values
from teflow.experiment.points import caveats, make_points
from teflow.experiment.statistics import Sums, fit_slope

POWER = "network.power_db"
LONG = ["sweep", "paper", "--over", f"{POWER}=25,30", "--min-errors", "1e9", "--max-symbols", "4e7"]


@pytest.fixture(scope="module")
def undisturbed():
    return teflow_json(*LONG, "--fresh")["points"]


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["kernel", "importance"])
def test_intervals_cover_the_true_rate(engine):
    truth = sweep(load("paper"), {POWER: [30]}, engine="importance", min_errors=10**5, workers=1).points[0][
        "ser"
    ]
    points = sweep(load("paper"), {POWER: [30], "seed": range(1, 401)}, engine=engine, workers=1).points
    print(covered := coverage([(point["ser_low"], point["ser_high"]) for point in points], truth))
    assert 0.92 <= covered <= 0.98


@pytest.mark.parametrize("bursts", [250, 2000])
def test_intervals_cover_when_errors_share_a_fade(bursts):
    """Two-branch Rayleigh diversity with BPSK, whose error rate has a closed form; 3000 symbols to a fade."""
    rng, snr = np.random.default_rng(0), 5.0
    mu = np.sqrt(snr / (1 + snr))
    truth = ((1 - mu) / 2) ** 2 * (2 + mu)
    shares = rng.binomial(3000, stats.norm.sf(np.sqrt(2 * snr * rng.gamma(2, size=(1000, bursts))))) / 3000
    intervals = [Sums(bursts, x.sum(), x @ x).interval()[1:] for x in shares]
    print(covered := coverage(intervals, truth))
    assert 0.93 <= covered <= 0.98
    naive = [stats.binomtest(round(x.sum() * 3000), bursts * 3000).proportion_ci() for x in shares[:100]]
    assert coverage(naive, truth) < 0.5


def test_no_errors_give_an_upper_limit():
    assert Sums(1000, 0, 0).interval() == pytest.approx((0, 0, 3.68e-3), rel=0.01)
    assert Sums(10, 10, 10).interval() == pytest.approx((1, 0.6915, 1), rel=0.001)


def test_the_slope_is_fitted_where_the_curve_is_steepest():
    rates = [0.3, 0.1, 1e-3, 10**-4.5, 1e-6, 1e-7]
    sums = [Sums(10**9, 1e9 * rate, 1e18 * rate**2 / (2 if rate < 1e-6 else 400)) for rate in rates]
    fit = fit_slope([0, 10, 20, 25, 30, 35], sums)
    assert (fit["slope"], fit["from_db"], fit["to_db"]) == pytest.approx((3, 20, 30))
    assert fit_slope([0], sums[:1]) is None


def test_the_kernel_and_the_blocks_agree():
    scenario, rule = load("paper", {"network.fec": "none"}), {"min_errors": 10**6, "max_symbols": 3 * 10**6}
    (kernel,), (blocks,) = (
        sweep(scenario, {POWER: [30]}, engine=name, **rule).points for name in ("auto", "blocks")
    )
    assert (kernel["engine"], kernel["coded_per"], blocks["coded_per"]) == ("kernel", None, blocks["per"])
    for rate in ("ser", "ber", "per"):
        assert max(kernel[f"{rate}_low"], blocks[f"{rate}_low"]) < min(
            kernel[f"{rate}_high"], blocks[f"{rate}_high"]
        )


@pytest.mark.slow
@pytest.mark.parametrize(("flowgraph", "errors"), [("paper", 3000), ("te_ciod_4", 150)])
def test_results_depend_on_neither_the_workers_nor_the_other_points(flowgraph, errors):
    scenario = load(flowgraph, {"network.burst_codewords": 4, "network.relays": 2})
    alone = sweep(scenario, {POWER: [22]}, min_errors=errors, workers=1).points
    assert sweep(scenario, {POWER: np.array([10, 22])}, min_errors=errors, workers=3).points[1:] == alone
    assert alone[0]["independent_errors"] >= errors


def test_with_doppler_a_whole_run_is_one_trial():
    scenario = load(
        "te_ciod_4", {"network.relays": 1, "channel.doppler_hz": 0.01, "network.burst_codewords": 4}
    )
    (point,) = sweep(scenario, {POWER: [15]}, max_symbols=20_000).points
    assert point["independent_errors"] <= 10
    assert point["ser_high"] > 1.2 * point["ser_low"]


HALTING = f"""
import sys, teflow
from teflow.experiment import checkpoint

def halt(share):
    if share:
        print("halted", flush=True)
        sys.stdin.read()

checkpoint._SAVE_SECONDS = 0
rule = dict(min_errors=10**9, max_symbols=4 * 10**7)
teflow.sweep(teflow.load("paper"), {{"{POWER}": [25, 30]}}, workers=2, watch=halt, **rule)
"""


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path, undisturbed):
    environment = os.environ | {"XDG_DATA_HOME": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with started([sys.executable, "-c", HALTING], env=environment, **pipes) as process:
        assert process.stdout.readline() == b"halted\n"
        workers = psutil.Process(process.pid).children()
    resumed = teflow_json(*LONG, "--workers", "1", env=environment)
    assert 0 < resumed["symbols_resumed"] < 8e7
    assert resumed["points"] == undisturbed
    assert not list(tmp_path.glob("teflow/sweeps/*"))
    assert not [each for each in workers if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same(undisturbed):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

        def kill_one(share):
            if share > 0.2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        rule = {"min_errors": 10**9, "max_symbols": 4 * 10**7, "resume": False}
        curves = sweep(
            load("paper"), {POWER: [25, 30]}, scheduler=cluster.scheduler_address, watch=kill_one, **rule
        )
    assert not victims
    assert curves.points == undisturbed


@pytest.mark.slow
def test_files_carry_their_origin(tmp_path):
    outputs = [
        word for suffix in ("csv", "json", "png", "svg", "pdf") for word in ("--output", f"out.{suffix}")
    ]
    grid = ["--over", f"{POWER}=10:20:5", "--over", "network.code=te-ciod,te-cod"]
    done = teflow("sweep", "paper", *grid, "--seed", 7, *outputs, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (0, 1)
    assert done.stderr.startswith("warning: the rates differ (1.12, 1.5 bits per channel use)")
    assert done.stdout.count("diversity slope") == 2
    saved = json.loads((tmp_path / "out.json").read_text())
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["ser"]) for row in rows] == [point["ser"] for point in saved["points"]]
    assert (rows[0]["seed"], rows[0]["teflow"]) == ("7", saved["teflow"])
    assert b'"seed": 7' in (tmp_path / "out.png").read_bytes()

    from teflow import Scenario

    with pytest.warns(TeflowWarning, match="rates differ"):
        again = sweep(
            Scenario(**saved["flowgraph"]), saved["over"], min_errors=saved["min_errors"], workers=1
        )
    assert again.points == saved["points"]


def test_text_stays_text_in_files(tmp_path):
    curves = sweep(load("paper"), {"calibration": ["=1+1", r"$\frac"], POWER: [10]}, workers=1)
    curves.save(tmp_path / "a.csv")
    curves.save(tmp_path / "a.svg")
    assert "\n'=1+1," in (tmp_path / "a.csv").read_text()
    assert r"$\frac" in (tmp_path / "a.svg").read_text()


def test_values_on_the_command_line():
    assert parse_values("0:0.3:0.1", 10) == [0, 0.1, 0.2, 0.3]
    assert parse_values("30:20:-5", 10) == [30, 25, 20]
    assert parse_values("qpsk, qam16", 10) == ["qpsk", "qam16"]
    assert parse_values("1/2,none", 10) == ["1/2", "none"]
    assert parse_values("[0],[0,-3]", 10) == [[0], [0, -3]]
    for text in ("1:2", "1:2:0", "2:1:1", "0:1e99:1", "a:b:c", "0:nan:1"):
        with pytest.raises(InputError):
            parse_values(text, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["paper", "--over", "network.powr_db=1,2"], "power_db"),
        (["paper", "--over", "network.relays=4,0"], "network.relays"),
        (["paper", "--over", f"{POWER}=1", "--output", "x.doc"], ".csv"),
        (["paper", "--over", f"{POWER}=1", "--workers", "0"], "workers"),
        (["te_ciod_4", "--over", f"{POWER}=1", "--engine", "importance"], "paper's model"),
    ],
)
def test_bad_sweeps_get_one_line(arguments, word):
    assert_refused(teflow("sweep", *arguments), word)


@pytest.mark.slow
def test_reproduce_gives_the_papers_table_and_advantage(tmp_path):
    result = teflow_json("reproduce", "--effort", 0.02, cwd=tmp_path)
    assert [f"{row['symbols']}/{row['uses']}" for row in result["rates"]] == (
        ["2/4", "3/8", "4/14", "5/27", "6/51", "2/4", "4/8", "6/15", "8/26", "10/48"]
    )
    for a, cod, ciod in zip(range(1, 6), result["rates"][:5], result["rates"][5:], strict=True):
        for row, zeros in ((cod, 2**a - a - 1), (ciod, 2 ** (a - 1) - a)):
            assert row["training_uses"] == -(-zeros // 2) + zeros
    assert result["advantage_db"] == pytest.approx(1.7, abs=0.3)
    assert (tmp_path / "reproduction/figure.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("places", "label", "positions"),
    [
        ([[100, 0], [900, 0], ["0.2 km", 0]], "$x$ (m)", [100, 200, 900]),
        (np.array([[500, -50], [500, 10]]), "$y$ (m)", [-50, 10]),
        ([(100, 0), (130, 40), (430, 440)], "(m)", [0, 50, 550]),
    ],
)
def test_places_are_drawn_to_scale(places, label, positions):
    ends = {"source": [0, 0], "destination": [1000, 0]}
    scenario = load("paper", {"network.relays": 1, "channel.places": ends})
    (axes,) = sweep(scenario, {"channel.places.relay1": places}, max_symbols=100, workers=1).plot().axes
    assert (list(axes.lines[0].get_xdata()), axes.get_xscale()) == (positions, "linear")
    assert axes.get_xlabel().endswith(label)


@pytest.mark.parametrize(
    ("flowgraph", "keys", "key", "values", "is_idle"),
    [
        ("paper", {"network.code": "pciod"}, "network.alpha", [1, 2], True),
        ("paper", {"network.code": "te-cod"}, "network.alpha", [1, 2], False),
        ("te_ciod_4", {"network.relays": 2}, "network.alpha", [1, 2], True),
        ("te_ciod_4", {}, "network.redundancy", [0.1, 1], True),
        ("te_ciod_4", {}, "network.feedback_delay", [2, 3], True),
        ("te_ciod_4", {}, "channel.smoothness", [2, 3], True),
        ("te_ciod_4", {}, "channel.rician_k_db", [0, 9], True),
        ("te_ciod_4", {"channel.fading": "rician"}, "channel.rician_k_db", [0, 9], False),
        ("te_ciod_4", {}, "network.fec", ["none", "1/2"], False),
        ("te_ciod_4", {}, "network.frequency", [1e8, 1e9], False),
        ("paper", {}, "network.fec", ["none", "1/2"], True),
        ("paper", {}, "network.power_window", [1, 64], True),
        ("paper", {"network.protocol": "direct"}, "network.relays", [2, 4], True),
        ("paper", {}, "seed", [1, 2], False),
        ("paper", {}, "network.redundancy", [1, 1], False),
    ],
)
def test_a_key_with_no_effect_is_named(flowgraph, keys, key, values, is_idle):
    points = make_points(load(flowgraph, keys), {key: values, POWER: [10, 20]}, "auto", "ser")
    assert [note.split()[0] for note in caveats(points, "ser")] == [key] * is_idle


def test_a_flat_curve_comes_with_a_warning():
    with pytest.warns(TeflowWarning, match="network.alpha has no effect"):
        curves = sweep(
            load("paper", {"network.relays": 2}), {"network.alpha": [1, 2]}, max_symbols=100, workers=1
        )
    assert "no effect" in curves.notes[0]


OWN = """
from pathlib import Path
import teflow
from swept_helper import BY

class Scale(teflow.Block):
    input = teflow.In()
    output = teflow.Out()
    table: Path

    def work(self, grids):
        return grids * BY
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A sweep of three batches, through a block with a module and a file beside it."""
    monkeypatch.chdir(tmp_path)
    for name, text in ("swept.py", OWN), ("swept_helper.py", "BY = 1"), ("table", "1"):
        (tmp_path / name).write_text(text)
    entry = {"type": f"{tmp_path}/swept:Scale", "table": "table", "before": "destination"}
    scenario = load("paper", {"network.relays": 2, "network.burst_codewords": 1, "blocks.mine": entry})
    rule = {"min_errors": 10**9, "max_symbols": 750 * 96, "workers": 1}
    yield lambda **options: sweep(scenario, {POWER: [40]}, **rule | options).as_dict()
    for name in "swept", "swept_helper":
        sys.modules.pop(name, None)


def interrupt(share):
    raise KeyboardInterrupt


@pytest.mark.parametrize("edited", [None, "swept.py", "swept_helper.py", "table"])
def test_a_sweep_resumes_only_with_the_inputs_that_it_began_with(edited, own, tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        own(watch=interrupt)
    if edited:
        (tmp_path / edited).write_text((tmp_path / edited).read_text() + "\n# edited")
    if edited and edited.endswith(".py"):
        with pytest.raises(InputError, match=f"{edited} has changed since Python loaded it"):
            own()
        monkeypatch.syspath_prepend(tmp_path)
        importlib.reload(sys.modules[edited.removesuffix(".py")])
    assert bool(own()["symbols_resumed"]) == (not edited)


@pytest.mark.slow
def test_a_cluster_never_runs_other_inputs_than_the_sweeps(own, tmp_path, monkeypatch):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        assert own(scheduler=cluster.scheduler_address)["points"][0]["ser"] < 0.1
        (tmp_path / "swept_helper.py").write_text("BY = 0  # mute")
        del sys.modules["swept"], sys.modules["swept_helper"]
        with pytest.raises(InputError, match=r"a worker has .* restart it"):
            own(scheduler=cluster.scheduler_address)
        (elsewhere := tmp_path / "elsewhere").mkdir()
        (elsewhere / "table").write_text("2")
        monkeypatch.chdir(elsewhere)
        with pytest.raises(InputError, match="a worker's table"):
            own(scheduler=cluster.scheduler_address)


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGTERM])
def test_a_lost_scheduler_is_one_line_and_the_sweep_resumes(blow, tmp_path):
    environment = os.environ | {"XDG_DATA_HOME": str(tmp_path)}
    address = f"tcp://127.0.0.1:{free_ports(1)}"
    arguments = "sweep", "paper", "--over", f"{POWER}=10", "--min-errors", "1e15", "--max-symbols", "1e15"
    common = "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host"
    commands = [
        [sys.executable, "-m", "distributed.cli.dask_scheduler", *common, address],
        [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--no-nanny",
            "--nthreads=1",
            *common,
            "127.0.0.1",
        ],
    ]
    processes = [subprocess.Popen(each, stderr=subprocess.DEVNULL, cwd=tmp_path) for each in commands]
    try:
        command = [*COMMAND, *arguments, "--scheduler", address]
        processes.append(
            client := subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
        )
        while not any(json.loads(each.read_text())[0][0] for each in tmp_path.glob("teflow/sweeps/*.json")):
            assert client.poll() is None
            time.sleep(0.05)
        processes[0].send_signal(blow)
        said = client.communicate(timeout=120)[1]
    finally:
        for each in processes:
            each.kill()
            each.wait()
    assert (client.returncode, said.count("\n")) == (1, 1), said
    assert "run the sweep again, and it resumes" in said
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("XDG_DATA_HOME", str(tmp_path))
        (saved,) = tmp_path.glob("teflow/sweeps/*.json")
        batches = json.loads(saved.read_text())[0][0]
        sweep(load("paper"), {POWER: [10]}, min_errors=10**15, max_symbols=10**15, workers=1, watch=interrupt)
    assert json.loads(saved.read_text())[0][0] == batches + 1


@pytest.mark.parametrize("engine", ["kernel", "blocks"])
def test_a_sweep_shows_what_alpha_costs(engine):
    scenario = load("paper", {"network.relays": 8, "network.power_db": 20})
    cheap, dear = sweep(scenario, {"network.alpha": [1, 4]}, engine=engine, workers=1).points
    assert dear["ser_low"] > 3 * cheap["ser_high"]
