
const superscript = (n) => [...String(n)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");

function drawConstellation(points, { symbols }) {
  const reach = 1.4 * Math.max(...points.map(Math.abs));
  const axis = (label) => ({ range: [-reach, reach], ticks: roundTicks([-reach, reach], 8), label });
  const plot = new Plot(byId("constellation"), axis("in-phase (unit energy)"), axis("quadrature"), { square: true });
  const { pen } = plot;
  pen.fillStyle = colour("accent");
  for (let i = 0; i < symbols.length; i += 2) {
    pen.globalAlpha = 0.25 + (0.5 * i) / symbols.length;
    pen.fillRect(plot.x(symbols[i]) - 1, plot.y(symbols[i + 1]) - 1, 2, 2);
  }
  const arm = points.length > 64 ? 2 : 5;
  Object.assign(pen, { globalAlpha: 1, fillStyle: colour("ink") });
  for (let i = 0; i < points.length; i += 2) {
    const [x, y] = [plot.x(points[i]), plot.y(points[i + 1])];
    pen.fillRect(x - arm, y - 0.75, 2 * arm, 1.5);
    pen.fillRect(x - 0.75, y - arm, 1.5, 2 * arm);
  }
}

function drawSpectrum({ waveform, frequency }, { spectrum: { khz, recent, mean }, neighbours }) {
  const levels = khz.length ? [...recent, ...mean] : [0];
  const range = [10 * Math.floor(Math.min(...levels) / 10 - 0.2), 10 * Math.ceil(Math.max(...levels) / 10 + 0.2)];
  const edge = -(khz[0] ?? -1);
  const plot = new Plot(
    byId("spectrum"),
    { range: [-edge, edge], label: `offset from ${frequency / 1e6} MHz (kHz)` },
    { range, label: waveform === "ofdm" ? "density (dBFS/Hz)" : "carrier over noise (dB)" },
  );
  if (!khz.length) return plot.note("no signal yet");
  for (const { node, offset_hz, width_hz } of neighbours) {
    if (node !== "destination" || offset_hz === undefined) continue;
    const [left, right] = [-1, 1].map((side) => plot.x((offset_hz + (side * width_hz) / 2) / 1e3));
    Object.assign(plot.pen, { fillStyle: colour("second"), globalAlpha: 0.25 });
    plot.pen.fillRect(left - 2, plot.top, right - left + 4, plot.height);
    plot.pen.globalAlpha = 1;
  }
  plot.line(khz.map((x, i) => [x, mean[i]]), "faint", 1);
  plot.line(khz.map((x, i) => [x, recent[i]]), "accent");
}

function drawErrors({ history, changes, seconds, since }) {
  const span = clamp(Math.floor(history.length / 8), 1, 10);
  const rate = (errors, count) => Math.log10(errors / count);
  const ser = history.map((at) => [at.seconds, rate(at.symbol_errors, at.symbols)]);
  const ber = history.map((at) => [at.seconds, rate(at.bit_errors, at.bits)]);
  const recent = history.slice(span).flatMap((at, i) => {
    const count = at.symbols - history[i].symbols;
    return count ? [[at.seconds, rate(at.symbol_errors - history[i].symbol_errors, count)]] : [];
  });
  const rates = [...ser, ...ber, ...recent].map(([, y]) => y).filter(Number.isFinite);
  const floor = Math.floor(Math.min(-3, ...rates));
  const plot = new Plot(
    byId("errors"),
    { range: [since, Math.max(seconds, since + 0.1)], label: "time (s)" },
    { range: [floor, 0], step: 1, label: "errors before FEC", format: (n) => (n ? `10${superscript(n)}` : "1") },
  );
  if (!rates.length) plot.note(history.at(-1)?.symbols ? "no errors" : "nothing counted yet");
  changes.forEach(({ seconds: at, label }, i) => {
    plot.pen.setLineDash([2, 4]);
    plot.line([[at, floor], [at, 0]], "faint", 1);
    plot.pen.setLineDash([]);
    const side = at > seconds / 2 ? [-4, "right"] : [4, "left"];
    if (i >= changes.length - 3) plot.text(label, plot.x(at) + side[0], plot.top + 10 + 13 * (i % 3), side[1]);
  });
  plot.line(recent, "accent", 1.25);
  plot.line(ber, "second");
  plot.line(ser, "ink");
}

function drawSchedule({ schedule: { phase1, guard, phase2, depth, unit }, duplex }) {
  const period = phase1 + phase2 + 2 * guard;
  const rows = duplex ? ["source", "relays", "dest."] : ["source", "relays"];
  const periods = duplex ? 2 : clamp(Math.floor(byId("schedule").clientWidth / 240), 1, 2);
  const plot = new Plot(
    byId("schedule"),
    { range: [0, periods * period], label: `time (${unit})` },
    { range: [rows.length, 0], ticks: rows.map((_, row) => row + 0.5), format: (row) => rows[Math.floor(row)] },
    { grid: false },
  );
  const slot = (start, length, row, ink, phase, burst) => {
    plot.box(start, start + length, row + 0.08, row + 0.92, colour(ink), 0.3);
    plot.box(start + length, start + length + guard, 0, rows.length, colour("faint"), 0.5);
    const number = `n${burst > 0 ? ` + ${burst}` : burst ? ` − ${-burst}` : ""}`;
    // The ends take turns, the source in the even ones.
    const what = duplex ? (burst % 2 ? "back" : "forward") : number;
    const name = plot.x(length) - plot.x(0) > 90 ? `phase ${phase}, ${what}` : what;
    plot.text(name, plot.x(start + length / 2), plot.y(row + 0.5), "center", "ink");
  };
  for (let n = 0; n < periods; n++) {
    slot(n * period, phase1, duplex ? 2 * n : 0, "second", 1, n);
    slot(n * period + phase1 + guard, phase2, 1, "accent", 2, n - depth);
  }
}

function drawHeard({ relays, bursts_shown: shown }, { bursts: { numbers, snr_db } }) {
  byId("heard").style.height = `${44 + clamp(relays * 20, 40, 384)}px`;
  const last = numbers.at(-1) ?? -1;
  const first = Math.max(0, last - shown + 1);
  const plot = new Plot(
    byId("heard"),
    { range: [first - 0.5, first + shown - 0.5], step: 1, room: 80, label: "burst number n" },
    { range: [relays + 0.5, 0.5], ticks: roundTicks([1, relays], 19, 1), label: "relay" },
    { grid: false },
  );
  const [accent, alarm, faint] = ["accent", "alarm", "faint"].map(colour);
  for (let number = first; number <= last; number++) {
    const levels = snr_db[numbers.indexOf(number)];
    const [from, to] = [number - 0.43, number + 0.43];
    if (!levels) plot.box(from, to, 0.55, relays + 0.45, alarm, 0.8);
    levels?.forEach((level, k) => {
      if (level === null) plot.box(from, to, k + 0.96, k + 1.04, faint);
      else plot.box(from, to, k + 0.55, k + 1.45, accent, 0.2 + 0.8 * clamp((level + 8) / 38, 0, 1));
    });
  }
}
