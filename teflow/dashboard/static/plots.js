"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const minus = (text) => String(text).replaceAll("-", "−");
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const superscript = (n) => [...String(n)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");

function roundTicks([low, high], most, leastStep = 0) {
  const rough = Math.max((high - low) / Math.max(most, 1), leastStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high + step * 1e-9; n++) ticks.push(+(n * step).toPrecision(12));
  return ticks;
}

// A cleared canvas with labelled axes. An axis has a range and a label, and perhaps ticks, step and format.
class Plot {
  constructor(id, x, y, { square = false, grid = true } = {}) {
    const canvas = document.getElementById(id);
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    pen.lineJoin = "round";
    Object.assign(this, { left: 52, top: 8, width: width - 64, height: height - 44 });
    if (square) {
      const side = Math.min(this.width, this.height);
      this.left += Math.max(0, (this.width - side) / 2 - 16);
      this.width = this.height = side;
    }
    const share = (value, [low, high]) => (value - low) / (high - low);
    this.x = (value) => this.left + this.width * share(value, x.range);
    this.y = (value) => this.top + this.height * (1 - share(value, y.range));
    this.drawAxes(x, y, grid);
    pen.beginPath();
    pen.rect(this.left, this.top - 2, this.width, this.height + 4);
    pen.clip();
  }

  drawAxes(x, y, grid) {
    const { pen, left, top, width, height } = this;
    const rule = (...box) => {
      pen.fillStyle = colour("line");
      if (grid) pen.fillRect(...box.map(Math.round));
    };
    for (const tick of x.ticks ?? roundTicks(x.range, width / (x.room ?? 48), x.step)) {
      rule(this.x(tick), top, 1, height);
      const label = (x.format ?? minus)(tick);
      const last = left + width + 12 - pen.measureText(label).width / 2;
      if (this.x(tick) <= last) this.text(label, this.x(tick), top + height + 11);
    }
    for (const tick of y.ticks ?? roundTicks(y.range, height / 32, y.step)) {
      rule(left, this.y(tick), width, 1);
      this.text((y.format ?? minus)(tick), left - 6, this.y(tick), "right");
    }
    pen.strokeStyle = colour("line");
    if (grid) pen.strokeRect(Math.round(left) + 0.5, top + 0.5, Math.round(width), height);
    this.text(x.label, left + width / 2, top + height + 28);
    pen.save();
    pen.translate(left - 44, top + height / 2);
    pen.rotate(-Math.PI / 2);
    this.text(y.label ?? "", 0, 0);
    pen.restore();
  }

  text(words, x, y, align = "center", ink = "faint") {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour(ink) }).fillText(words, x, y);
  }

  // A point whose y is not finite breaks the line.
  line(points, ink, lineWidth = 1.5) {
    const pen = Object.assign(this.pen, { strokeStyle: colour(ink), lineWidth, lineCap: "round" });
    let joined = false;
    pen.beginPath();
    for (const [x, y] of points) {
      const finite = Number.isFinite(y);
      if (finite && !joined) pen.moveTo(this.x(x), this.y(y));
      if (finite) pen.lineTo(this.x(x) + 0.01, this.y(y));
      joined = finite;
    }
    pen.stroke();
  }

  box(x0, x1, y0, y1, fillStyle, globalAlpha = 1) {
    Object.assign(this.pen, { fillStyle, globalAlpha });
    this.pen.fillRect(this.x(x0), this.y(y0), this.x(x1) - this.x(x0), this.y(y1) - this.y(y0));
    this.pen.globalAlpha = 1;
  }

  note(words) {
    this.text(words, this.left + this.width / 2, this.top + this.height / 2);
  }
}

function drawConstellation(points, { symbols }) {
  const reach = 1.4 * Math.max(...points.map(Math.abs));
  const axis = (label) => ({ range: [-reach, reach], ticks: roundTicks([-reach, reach], 8), label });
  const plot = new Plot("constellation", axis("in-phase (unit energy)"), axis("quadrature"), { square: true });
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
    "spectrum",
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
    "errors",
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
  const periods = duplex ? 2 : clamp(Math.floor(document.getElementById("schedule").clientWidth / 240), 1, 2);
  const plot = new Plot(
    "schedule",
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
  document.getElementById("heard").style.height = `${44 + clamp(relays * 20, 40, 384)}px`;
  const last = numbers.at(-1) ?? -1;
  const first = Math.max(0, last - shown + 1);
  const plot = new Plot(
    "heard",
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
