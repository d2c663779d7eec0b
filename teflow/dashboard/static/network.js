
const isHere = (node) => !setup.node || setup.node === node;
let sliding = false;

function showReadouts({ total, recent, status, goodput, cut_off }) {
  const rate = (errors, count) => [
    ratio(total[errors], total[count]),
    status === "running"
      ? `last 2 s: ${ratio(recent[errors], recent[count])}`
      : `${whole(total[errors])} of ${whole(total[count])}`,
  ];
  const speed = (count) => recent[count] / (recent.seconds || 1);
  const missing = `${whole(total.bursts - total.bursts_received)} missed${cut_off ? `, ${whole(cut_off)} cut off` : ""}`;
  const readouts = [
    ["ser", "Symbol error rate", ...rate("symbol_errors", "symbols")],
    ["ber", "Bit error rate, before FEC", ...rate("bit_errors", "bits")],
    ["per", "Packet error rate, after FEC", ...rate("packet_errors", "packets")],
    ["bursts", "Bursts received", whole(total.bursts_received), missing],
    ["goodput", "Goodput, kbit/s of air time", fixed(goodput[0], 0, 1e-3), status === "running" ? `last 2 s: ${fixed(goodput[1], 0, 1e-3)}` : network.duplex ? "delivered to the destination" : "in intact packets"],
    ["speed", "Symbols per second", whole(speed("symbols")), `${whole(speed("bursts"))} bursts per second`],
  ];
  byId("readouts").replaceChildren(
    ...readouts.map(([id, name, value, detail]) =>
      element("div", element("dt", name), Object.assign(element("dd", value), { id }), element("dd", detail)),
    ),
  );
}

const DIRECTIONS = { forward: "source → destination", back: "destination → source" };

function showDirections({ directions: [total, recent], status }) {
  const running = status === "running";
  const fastest = Math.max(1, ...Object.values(running ? recent : total).map(({ rate }) => rate));
  byId("link").hidden = !Object.keys(total).length;
  byId("link-span").textContent = `rates are for each second of air time, ${running ? "over the last 2 s" : "over the whole run"}`;
  byId("directions").replaceChildren(
    ...Object.entries(total).map(([id, { coding, packets_sent, retransmissions, dropped, round_trip }]) => {
      const { rate, goodput } = (running ? recent : total)[id];
      const cells = {
        name: DIRECTIONS[id],
        coding,
        rate: fixed(rate, 0, 1e-3),
        goodput: fixed(goodput, 0, 1e-3),
        meter: bar([[goodput / fastest, "goodput, against the higher rate"]]),
        sent: whole(packets_sent),
        retransmissions: whole(retransmissions),
        dropped: whole(dropped),
        trip: fixed(round_trip, 0, 1e3),
      };
      const row = Object.entries(cells).map(([className, cell]) => Object.assign(element("td", cell), { className }));
      return Object.assign(element("tr", ...row), { id });
    }),
  );
}

// Rows are made once, so that a button is never replaced under a click.
function addRelayRow(number, k) {
  const button = element("button");
  button.onclick = () => act({ relay: number, muted: !state.relays[k].muted });
  const row = Object.assign(byId("relays").insertRow(), { id: `relay${number}` });
  for (const name of ["name", "heard", "snr", "meter", "carrier", "timing", "evm"]) row.insertCell().className = name;
  row.cells[0].textContent = row.id;
  row.insertCell().append(button);
}

function showRelays({ relays, power_db, status }) {
  relays.forEach((relay) => {
    const row = byId(`relay${relay.number}`);
    // Noise alone passes for a relay now and then, and its offsets mean nothing.
    const shown = (value) => (status === "running" && relay.muted ? null : value);
    const cells = [
      fixed(relay.heard, 0, 100),
      fixed(shown(relay.snr_db), 1),
      bar([[((shown(relay.snr_db) ?? -10) + 10) / 50]]),
      fixed(shown(relay.frequency_offset_hz), 0),
      fixed(shown(relay.timing_offset), 2),
      fixed(shown(relay.evm), 1, 100),
    ];
    cells.forEach((content, i) => row.cells[i + 1].replaceChildren(content));
    row.classList.toggle("muted", Boolean(relay.muted));
    const [action, fact] = relay.muted ? ["Unmute", "muted"] : ["Mute", ""];
    const button = row.querySelector("button");
    const usable = isLive() && isHere(row.id);
    const label = usable ? action : fact;
    if (button.textContent !== label) button.textContent = label;
    button.disabled = !usable;
    button.hidden = relay.muted === null || (!isHere(row.id) && !relay.muted);
  });
  byId("relay-span").textContent = `at the destination, ${status === "running" ? "in recent bursts" : "over the whole run"}`;
  byId("power").disabled = !isLive() || Boolean(setup.why_power_is_fixed);
  if (!sliding) byId("power").value = power_db;
  const power = sliding ? +byId("power").value : power_db;
  byId("power-value").textContent = setup.why_power_is_fixed ? "–" : `${fixed(power, 1)} dB`;
}

const GAINS = ["rx_gain", "tx_gain"];

function addRadioRow(node) {
  const row = Object.assign(byId("radios").insertRow(), { id: `radio-${node}` });
  for (const name of ["name", "snr", "level", "meter", "peak", "clipped", "late", "skipped", "overflows", "underflows"]) {
    row.insertCell().className = name;
  }
  for (const key of GAINS) {
    const input = Object.assign(element("input"), { type: "number", className: key, ariaLabel: `${node} ${key}` });
    input.onchange = async () => {
      if (input.value !== "") await act({ node, [key]: +input.value });
      input.blur();
    };
    row.insertCell().append(input);
  }
  return row;
}

function showRadios({ bench }) {
  byId("bench").hidden = !bench.length;
  for (const radio of bench) {
    const row = byId(`radio-${radio.node}`) ?? addRadioRow(radio.node);
    const { snr_db, level_dbfs = null, peak_dbfs = null, rx_clipped, tx_clipped } = radio;
    const counts = [(rx_clipped ?? 0) + (tx_clipped ?? 0), radio.late, radio.skipped, radio.overflows, radio.underflows];
    const cells = [
      radio.node + (radio.lost_node ? " (lost)" : ""),
      fixed(snr_db, 1),
      fixed(level_dbfs, 1),
      level_dbfs === null ? "" : bar([[1 + level_dbfs / 70]]),
      fixed(peak_dbfs, 1),
      ...counts.map((count) => (count === undefined ? "–" : whole(count))),
    ];
    cells.forEach((content, i) => row.cells[i].replaceChildren(content));
    counts.forEach((count, i) => row.cells[5 + i].classList.toggle("bad", count > 0));
    row.cells[0].classList.toggle("bad", radio.lost_node);
    for (const key of GAINS) {
      const input = row.querySelector(`.${key}`);
      const range = radio[`${key}_range`];
      Object.assign(input, { hidden: !(key in radio), disabled: !isLive() || !range || !isHere(radio.node) });
      if (range) [input.min, input.max] = range;
      fill(input, radio[key] ?? "");
    }
  }
}

function showNeighbours({ neighbours }) {
  byId("band").hidden = !neighbours.length;
  byId("neighbours").replaceChildren(
    ...neighbours.map(({ node, kind, offset_hz = null, width_hz, level_db, share, count, text }, i) => {
      const cells = [
        node === neighbours[i - 1]?.node ? "" : node,
        kind,
        fixed(offset_hz, 1, 1e-3),
        fixed(width_hz || null, 0, 1e-3),
        fixed(level_db, 0),
        bar([[level_db / 60]]),
        count ? `${whole(count)} times` : `${fixed(share, 0, 100)} % of the time`,
      ];
      return Object.assign(element("tr", ...cells.map((cell) => element("td", cell))), { title: text });
    }),
  );
}

function showNetwork(state) {
  showReadouts(state);
  showDirections(state);
  showRelays(state);
  showRadios(state);
  showNeighbours(state);
  byId("reset").hidden = byId("reset").disabled = !isLive();
  drawConstellation(state.points ?? network.points, state);
  drawSpectrum(network, state);
  drawErrors(state);
  drawSchedule(network);
  drawHeard(network, state);
}

function describeNetwork() {
  const { protocol, code, relay_numbers, constellation, waveform, csi, power_db, schedule } = network;
  const relays = relay_numbers.length;
  const parts = [protocol, code, `${relays} relay${relays === 1 ? "" : "s"}`, constellation, `${waveform} waveform`, `${csi} CSI`];
  if (network.duplex) parts.push("duplex");
  byId("schedule").classList.toggle("duplex", network.duplex);
  byId("setup").textContent = parts.join(" · ");
  byId("schedule-note").textContent = schedule.guard
    ? `grey guards of ${+schedule.guard.toPrecision(3)} ms; phase 2 lags by ${schedule.depth} ${network.duplex ? "turn" : "burst"}${schedule.depth === 1 ? "" : "s"}`
    : "synchronous nodes need no guard";
  byId("reset").onclick = () => act({ reset: true });
  relay_numbers.forEach(addRelayRow);
  byId("power-note").textContent = setup.why_power_is_fixed ?? "P = P1 + K·P2, against the noise in one subcarrier.";
  const power = Object.assign(byId("power"), {
    min: Math.min(0, Math.floor(power_db)),
    max: Math.max(50, Math.ceil(power_db)),
  });
  power.oninput = () => {
    sliding = true;
    showRelays(state);
  };
  power.onchange = async () => {
    await act({ power_db: +power.value });
    sliding = false;
  };
}
