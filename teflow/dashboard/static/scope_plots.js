
const DEEPEST_DB = 120;
const LEAST_SPAN_DB = 30;
const SILENCE_DB = -299;
const STEPS_IN_A_GAP = 3; // rows further apart than so many of their steps have a gap between them
const COUNTED_IN = { "": "", k: " (thousands)", M: " (millions)", G: " (billions)" };
const PREFIXES = { "-9": "n", "-6": "µ", "-3": "m", 0: "", 3: "k", 6: "M", 9: "G" };
// Its brightness rises steadily, so that it reads the same in grey.
const HEAT = [[8, 12, 28], [34, 42, 118], [22, 116, 170], [64, 190, 170], [240, 216, 84], [255, 252, 236]];
const HEAT_LEVELS = Uint32Array.from({ length: 256 }, (_, level) => {
  const at = (level / 256) * (HEAT.length - 1);
  const [from, to] = HEAT.slice(Math.floor(at));
  return new Uint32Array(Uint8Array.of(...from.map((part, i) => part + (to[i] - part) * (at % 1)), 255).buffer)[0];
});
document.documentElement.style.setProperty("--heat", `linear-gradient(90deg, ${HEAT.map((each) => `rgb(${each})`)})`);

const highest = (values) => values.reduce((most, value) => (value > most ? value : most), -Infinity);
const lowest = (values) => values.reduce((least, value) => (value < least ? value : least), Infinity);
const short = (value) => minus(value && Math.abs(Math.log10(Math.abs(value)) - 0.5) > 4.5 ? value.toExponential() : value);

// The size and name of the multiple of a unit in which a value reads best.
function multiple(value, unit) {
  const power = clamp(3 * Math.floor(Math.log10(Math.abs(value) || 1) / 3), -9, 9);
  return [10 ** power, PREFIXES[power] + unit];
}

function quantity(value, unit) {
  const [size, name] = multiple(value, unit);
  return `${+(value / size).toPrecision(6)} ${name}`;
}

function bandAxis({ band, rate, centre, vector }) {
  if (vector) return { range: band, step: 1, label: "place in the item's last axis", name: (x) => `place ${Math.round(x)}` };
  if (!rate) return { range: band, label: "frequency (cycles per sample)", name: (x) => minus(x.toFixed(4)) };
  const hertz = band.map((edge) => centre + edge * rate);
  const [size, unit] = multiple(highest(hertz.map(Math.abs)) / (centre ? 3 : 1), "Hz");
  const digits = clamp(Math.ceil(Math.log10(size / rate)) + 4, 0, 12);
  const name = (x) => `${minus(x.toFixed(digits))} ${unit}`;
  return { range: hertz.map((each) => each / size), label: `frequency (${unit})`, room: centre ? 80 : 48, name };
}

function drawBlank(canvas, words) {
  const axis = { range: [0, 1], ticks: [], label: "" };
  new Plot(canvas, axis, axis).note(words);
}

// Where several points share a column of pixels, only the lowest and the highest are drawn.
function envelope(values, x, columns) {
  const stride = Math.floor(values.length / columns / 2);
  if (stride < 2) return Array.from(values, (value, i) => [x(i), value]);
  const points = [];
  for (let i = 0; i < values.length; i += 2 * stride) {
    const part = values.slice(i, i + 2 * stride).filter(Number.isFinite);
    points.push([x(i + stride), lowest(part)], [x(i + stride), highest(part)]);
  }
  return points;
}

// Returns the peak, in words.
function drawScopeSpectrum(canvas, band, recent, mean) {
  const [peak, levels] = [highest(recent), [...recent, ...mean]];
  const top = 10 * Math.ceil(highest(levels) / 10 + 0.3);
  const floor = clamp(10 * Math.floor(lowest(levels) / 10), top - DEEPEST_DB, top - LEAST_SPAN_DB);
  if (highest(levels) < SILENCE_DB) return drawBlank(canvas, "only zeros") ?? "";
  const plot = new Plot(canvas, band, { range: [floor, top], label: "power (dB)" });
  const [from, to] = band.range;
  const x = (bin) => from + ((to - from) * (bin + 0.5)) / recent.length;
  const points = (levels) => envelope(levels.map((level) => Math.max(level, floor)), x, plot.width);
  plot.line(points(mean), "faint", 1);
  plot.line(points(recent), "accent", 1.25);
  return peak < SILENCE_DB ? "" : `peak ${fixed(peak, 1)} dB at ${band.name(x(recent.indexOf(peak)))}`;
}

// A row of a waterfall as a line of pixels, each of which shows the strongest of the bins under it.
function paintRow({ top_db, below }, pixels, floor, top) {
  const binsPerPixel = below.length / pixels.length;
  for (let x = 0; x < pixels.length; x++) {
    const last = Math.floor((x + 0.5 + 0.5 * (binsPerPixel > 1)) * binsPerPixel - 1e-9);
    let least = below[last];
    for (let bin = Math.ceil(x * binsPerPixel); bin < last; bin++) least = Math.min(least, below[bin]);
    pixels[x] = HEAT_LEVELS[clamp(Math.round((255 * (top_db - least / 2 - floor)) / (top - floor)), 0, 255)];
  }
}

// Returns the range of its colours, in words. Where the stream had nothing, nothing is drawn.
function drawWaterfall(canvas, band, { rate }, rows) {
  if (!rows.length) return drawBlank(canvas, "no signal yet") ?? "";
  const [first, last] = [Math.max(0, rows[0].tick - rows[0].step), rows.at(-1).tick];
  const [size, unit] = rate ? multiple(Math.min(last / rate, 1), "s") : multiple(Math.max(last, 1), "");
  const range = [first, last].map((tick) => tick / (rate ?? 1) / size);
  const plot = new Plot(canvas, band, { range, label: rate ? `time (${unit})` : `items${COUNTED_IN[unit]}` }, { grid: false });
  const strongest = 5 * Math.ceil(highest(rows.map((row) => row.top_db)) / 5);
  const quiet = rows.map((row) => row.floor_db).sort((a, b) => a - b)[Math.floor(rows.length / 4)];
  const weakest = Math.max(5 * Math.floor(quiet / 5), strongest - DEEPEST_DB);
  const margin = 5 * Math.max(0, Math.ceil((LEAST_SPAN_DB - (strongest - weakest)) / 10));
  const [floor, top] = [weakest - margin, strongest + margin];
  const [width, height] = [plot.width, plot.height].map((side) => Math.max(1, Math.round(side)));
  const image = new ImageData(width, height);
  const ticksPerLine = (last - first) / height;
  for (let line = 0, n = rows.length - 1; line < height; line++) {
    const tick = last - (line + 0.5) * ticksPerLine;
    while (n && rows[n - 1].tick >= tick) n--;
    const reach = STEPS_IN_A_GAP * Math.max(rows[n].step, rows[n - 1]?.step ?? 0) + ticksPerLine;
    if (rows[n].tick - tick <= reach) paintRow(rows[n], new Uint32Array(image.data.buffer, 4 * line * width, width), floor, top);
  }
  const picture = new OffscreenCanvas(width, height);
  picture.getContext("2d").putImageData(image, 0, 0);
  plot.pen.drawImage(picture, plot.left, plot.top, plot.width, plot.height);
  return minus(`${floor} to ${top} dB`);
}

// A range that holds the values, and changes seldom.
function reachOf(parts) {
  const most = highest(parts.map((values) => highest(values.filter(Number.isFinite).map(Math.abs))));
  const decade = 10 ** Math.floor(Math.log10(most > 0 ? most : 1));
  const reach = decade * [1.2, 1.5, 2, 3, 4, 6, 8, 12].find((each) => each * decade > most * 1.02);
  return [parts.length === 1 && !(lowest(parts[0]) < 0) ? -reach / 20 : -reach, reach];
}

function drawSweep(canvas, { rate, vector, sweep: { before_trigger } }, parts) {
  const count = parts[0].length;
  const [size, unit] = rate && !vector ? multiple(count / rate / 2, "s") : [1, vector ? "values, item after item" : "samples"];
  const x = (i) => (i - (before_trigger ?? 0) * (vector || 1)) / (vector ? 1 : (rate ?? 1)) / size;
  const range = reachOf(parts);
  const plot = new Plot(canvas, { range: [x(0), x(Math.max(count - 1, 1))], label: vector ? unit : `time (${unit})` }, { range, label: "amplitude", format: short });
  if (parts[1]) plot.line(envelope(parts[1], x, plot.width), "second", 1);
  plot.line(envelope(parts[0], x, plot.width), "accent", 1);
  if (before_trigger === null) return;
  plot.pen.setLineDash([3, 3]);
  plot.line(range.map((y) => [0, y]), "ink", 1);
}

// A real signal is drawn against itself one sample earlier, so that its levels and its period show.
function drawPlane(canvas, parts) {
  const [xs, ys] = parts[1] ? parts : [parts[0], parts[0].subarray(1)];
  const range = reachOf(parts);
  const axis = (label) => ({ range, ticks: roundTicks(range, 5), label, format: short });
  const labels = parts[1] ? ["in-phase", "quadrature"] : ["value n − 1", "value n"];
  const plot = new Plot(canvas, ...labels.map(axis), { square: true });
  Object.assign(plot.pen, { fillStyle: colour("accent"), globalAlpha: clamp(20 / Math.sqrt(ys.length), 0.2, 1) });
  ys.forEach((y, i) => plot.pen.fillRect(plot.x(xs[i]) - 1, plot.y(y) - 1, 2, 2));
}
