"""The dashboard as a user meets it: the command line, a real browser, and plain HTTP."""

import json
import re
import signal
import socket
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from endings import Run, moment
from pages import drawing, embedded, live, number, request, text, until
from support import assert_refused, noise, random_file, teflow, teflow_json

from teflow import InputError, load, run_block
from teflow.codes import decode
from teflow.codes.decoder import decode_and_measure
from teflow.dashboard import Monitor
from teflow.dashboard.probes import SpectrumProbe
from teflow.phy.frame import Frame


@pytest.mark.needs("chromium")
@pytest.mark.parametrize(
    "flowgraph", ["te_ciod_4", "paper", pytest.param("virtual_radios", marks=pytest.mark.needs("soapy"))]
)
def test_numbers_move_and_controls_show(browser, flowgraph, tmp_path):
    with live(flowgraph, "--report", tmp_path / "run.html") as run:
        browser.get(run.url)
        until(lambda: number(browser, "#relay2 .heard") > 80 and number(browser, "#relay1 .snr") > 15)
        bursts = number(browser, "#bursts")
        views = {name: drawing(browser, name) for name in ("constellation", "spectrum", "errors", "heard")}
        until(lambda: number(browser, "#bursts") > bursts)
        until(lambda: all(drawing(browser, name) != before for name, before in views.items()))

        button = browser.find_element("css selector", "#relay2 button")
        button.click()
        until(lambda: button.text == "Unmute" and number(browser, "#relay2 .heard") < 10)
        assert number(browser, "#relay1 .heard") > 70
        button.click()
        until(lambda: button.text == "Mute" and number(browser, "#relay2 .heard") > 80)

        # P2 is 21 dB at first, and 11 dB after this.
        browser.execute_script("power.value = 20; power.dispatchEvent(new Event('change'))")
        until(lambda: 5 < number(browser, "#relay1 .snr") < 13)
        assert text(browser, "#power-value") == "20.0 dB"
        if flowgraph == "virtual_radios":
            change = "arguments[0].value = 12; arguments[0].dispatchEvent(new Event('change'))"
            until(
                lambda: (
                    number(browser, "#radio-relay1 .snr") < 20
                    and number(browser, "#radio-relay1 .level") < -24
                )
            )
            level = number(browser, "#radio-relay1 .level")
            browser.execute_script(change, browser.find_element("css selector", "#radio-relay1 .rx_gain"))
            until(lambda: number(browser, "#radio-relay1 .level") > level + 6)
        browser.find_element("id", "reset").click()
        until(lambda: "counted from" in text(browser, "#status"))
        assert browser.get_log("browser") == []

        run.send_signal(signal.SIGINT)
        summary, _ = run.communicate()
        until(lambda: "running" not in text(browser, "#status"))
    assert run.returncode == 130 and "SER" in summary
    state = embedded((tmp_path / "run.html").read_text())["state"]
    assert state["status"] == "interrupted"
    assert [each["label"] for each in state["changes"][:3]] == ["relay2 muted", "relay2 unmuted", "P = 20 dB"]


@pytest.mark.needs("chromium")
@pytest.mark.parametrize(
    "flowgraph", ["te_ciod_4", pytest.param("virtual_radios", marks=pytest.mark.needs("soapy"))]
)
def test_after_ctrl_c_the_page_the_report_and_the_summary_agree(browser, flowgraph, tmp_path):
    def shown():
        missed = browser.execute_script("return bursts.nextSibling.textContent")
        figures = [number(browser, name) for name in ("#bursts", "#per", "#goodput", "#ser")]
        return text(browser, "#status").split()[0], missed, *figures

    with Run(
        tmp_path, flowgraph, "--set", "network.power_db=26", "--dashboard", "--report", "run.html"
    ) as run:
        until(lambda: "Ctrl-C ends" in run.said())
        browser.get(re.search(r"http\S+", run.said())[0])
        until(lambda: number(browser, "#bursts") >= moment(flowgraph))
        run.ctrl_c()
        assert run.status() == 130
    until(lambda: "running" not in text(browser, "#status"))
    page, (sent, received, intact, _, goodput) = shown(), run.counts()
    assert page[:3] == ("interrupted", f"{sent - received} missed", received)
    assert page[3:5] == (pytest.approx(1 - intact / sent, rel=0.01), goodput)
    assert page[5] == pytest.approx(float(re.search(r"SER (\S+)", run.printed())[1]), rel=0.01)
    browser.get((tmp_path / "run.html").as_uri())
    assert shown() == page


@pytest.mark.needs("chromium")
def test_a_duplex_link_shows_both_directions_adapting(browser, tmp_path):
    with live("ip_link", "--json", "--report", tmp_path / "run.html") as run:
        browser.get(run.url)
        until(lambda: browser.find_elements("id", "back") and number(browser, "#back .goodput") > 250)
        browser.execute_script("const power = byId('power'); power.value = 45; power.onchange()")
        until(lambda: all(number(browser, f"#{each} .rate") > 750 for each in ("forward", "back")))
        until(lambda: browser.execute_script("return state.points.length") == 2 * 256)
        assert text(browser, "#forward .coding") == "qam256 ldpc-5/6"
        run.send_signal(signal.SIGINT)
        directions = json.loads(run.communicate(timeout=90)[0])["directions"]
    browser.get((tmp_path / "run.html").as_uri())
    assert number(browser, "#goodput") == round(directions["forward"]["goodput"] / 1e3)
    for name, figures in directions.items():
        shown = [
            number(browser, f"#{name} .{cell}") for cell in ("rate", "goodput", "retransmissions", "trip")
        ]
        rate, goodput, trip = figures["rate"] / 1e3, figures["goodput"] / 1e3, figures["round_trip"] * 1e3
        assert shown == pytest.approx([rate, goodput, figures["retransmissions"], trip], abs=0.5)
    assert browser.get_log("browser") == []


@pytest.mark.needs("chromium")
def test_report_stands_alone_and_names_stay_text(browser, tmp_path):
    flowgraph, report = tmp_path / "<img src=x onerror=alert(1)>$data.toml", tmp_path / "run.html"
    flowgraph.write_text('calibration = "</script><b id=bold>"\n[network]\nsilent_relays = [3]')
    result = teflow_json("run", flowgraph, "--seed", 7, "--set", "network.power_db=20", "--report", report)
    browser.get(report.as_uri())
    assert number(browser, "#ser") == pytest.approx(result["ser"], rel=0.01)
    assert number(browser, "#relay1 .snr") == pytest.approx(result["relays"][0]["snr_db"], abs=0.06)
    lost = 1 - result["packets_received"] / result["bursts_sent"]
    assert 0 < number(browser, "#per") == pytest.approx(lost, rel=0.01)
    assert number(browser, "#relay3 .heard") < 10
    assert text(browser, "#title") == flowgraph.name
    assert "</script><b id=bold>" in text(browser, "#configuration")
    assert f"seed 7 · teflow {result['teflow']}" in text(browser, "#provenance")
    assert browser.find_elements("css selector", "img, #bold, button:enabled") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {each["params"]["request"]["url"] for each in events if each["method"].endswith("WillBeSent")}
    assert urls - {"data:,"} == {report.as_uri()}
    assert browser.get_log("browser") == []


@pytest.mark.needs("chromium")
def test_without_a_network_there_is_only_load(browser, tmp_path):
    flowgraph = tmp_path / "plain.toml"
    flowgraph.write_text(
        'connections = ["zeros -> drain"]\n'
        'blocks.zeros = { type = "file_source", path = "/dev/zero" }\nblocks.drain.type = "null_sink"'
    )
    with live(flowgraph) as run:
        browser.get(run.url)
        until(lambda: "zeros" in text(browser, "#nodes"))
        assert not browser.find_element("id", "constellation").is_displayed()
        assert browser.get_log("browser") == []


@pytest.mark.slow
def test_only_the_page_itself_gives_commands():
    with live("paper") as run:
        _, page, headers = request(run.url, "GET", "/")
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        own = {"Teflow-Token": embedded(page)["token"], "Content-Type": "application/json"}
        mute = '{"relay": 1, "muted": true}'
        for status, body, changed in [
            (403, mute, {"Origin": "http://example.org"}),
            (403, mute, {"Origin": "null"}),
            (403, mute, {"Host": "localhost.example.org"}),
            (403, mute, {"Teflow-Token": "é"}),
            (415, mute, {"Content-Type": "text/plain"}),
            (413, mute + " " * 300, {}),
            (411, mute, {"Content-Length": "-1"}),
            (400, "[" * 256, {}),
            (400, '{"relay": 5, "muted": true}', {}),
            (400, '{"power_db": NaN}', {}),
            (400, '{"power_db": 101}', {}),
        ]:
            assert request(run.url, "POST", "/command", body, own | changed)[0] == status, (body, changed)
        assert request(run.url, "GET", "/", headers={"Host": "example.org"})[0] == 403
        assert request(run.url, "GET", "/state")[0] == 403
        assert request(run.url, "GET", "/command", headers=own)[0] == 404
        assert json.loads(request(run.url, "GET", "/state", headers=own)[1])["changes"] == []
        assert request(run.url, "POST", "/command", mute, own)[0] == 200
        nodes = psutil.Process(run.pid).children()
        assert nodes and not any(node.net_connections("tcp") for node in nodes)


@pytest.mark.slow
@pytest.mark.parametrize("flowgraph", ["te_ciod_4", "paper"])
def test_counts_are_the_same_with_a_stalled_browser(flowgraph):
    plain = teflow_json("run", flowgraph, "--bursts", 300)
    with live(flowgraph, "--bursts", 300, "--json") as run:
        with socket.create_connection(("127.0.0.1", urlsplit(run.url).port)) as stalled:
            stalled.sendall(b"GET / HT")
            watched = json.loads(run.communicate()[0])
        assert run.returncode == 0
    assert watched["blocks"].keys() == plain["blocks"].keys()
    assert watched | {"blocks": 0, "seconds": 0} == plain | {"blocks": 0, "seconds": 0}


@pytest.mark.slow
def test_bad_input_is_refused_before_the_run(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert_refused(teflow("run", "paper", "--dashboard", "--port", port), str(port), "in use")
    assert_refused(teflow("run", "paper", "--port", 0), "--dashboard")
    assert_refused(teflow("run", "paper", "--report", tmp_path / "no/run.html"), "does not exist")
    sent = random_file(tmp_path / "sent", 10)
    assert_refused(teflow("run", "paper", "--input", sent, "--report", sent), "overwrite")


def test_a_failed_run_is_reported(tmp_path):
    sent, report = random_file(tmp_path / "sent", 2000), tmp_path / "run.html"
    done = teflow("run", "paper", "--input", sent, "--set", "network.power_db=-20", "--report", report)
    state = embedded(report.read_text())["state"]
    assert (done.returncode, state["status"]) == (1, "failed")
    assert state["error"] in done.stderr


def test_physical_radios_keep_their_power():
    with pytest.raises(InputError, match="physical radios"):
        Monitor(load("bench_2_relays"), "bench").controls.obey(None, {"power_db": 10})


@pytest.mark.parametrize("code", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 2, 3, 8, 64])
def test_symbols_shown_are_those_that_the_decoder_slices(code, relays):
    design, rng = Frame(code=code, relays=relays).design, np.random.default_rng(relays)
    constellation = Frame(code="te-cod", constellation="qam16").payload_constellation
    received, channel = 2 * noise(rng, design.phase2_uses, 50), noise(rng, relays, 50)
    variances = rng.uniform(0.5, 2, (design.noise_groups, 50)).astype(np.float32)
    symbols = np.empty((1, design.symbols, 50), np.complex64)
    decode_and_measure(design, constellation, received[None], channel[None], variances[None], False, symbols)
    nearest = np.abs(symbols[..., None] - constellation.points).argmin(-1)
    decided = decode(design, constellation, received[None], channel[None], variances[None]).labels[0]
    assert np.array_equal(nearest[0], decided)


def test_spectrum_is_the_mean_of_the_antennas():
    probe, ticks = SpectrumProbe(Frame(antennas=2)), np.arange(8192)[:, None]
    run_block(
        probe, (np.exp(2j * np.pi * np.array([0.125, -0.25]) * ticks) * [0.1, 0.2]).astype(np.complex64)
    )
    view = probe.report()
    assert view["khz"][view["mean"].argmax()] == -250
    assert np.mean(10 ** (view["mean"] / 10)) * 1e6 == pytest.approx(0.025, rel=0.01)


def test_spectrum_has_a_tones_frequency_and_power():
    probe = SpectrumProbe(Frame())
    run_block(probe, (0.1 * np.exp(2j * np.pi * 0.125 * np.arange(8192))).astype(np.complex64))
    view = probe.report()
    assert view["khz"][view["mean"].argmax()] == 125
    assert np.mean(10 ** (view["mean"] / 10)) * 1e6 == pytest.approx(0.01, rel=0.01)
