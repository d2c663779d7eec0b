
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function roundTicks([low, high], most, leastStep = 0) {
  const rough = Math.max((high - low) / Math.max(most, 1), leastStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
  const ticks = [];
  if (!(Math.abs(high / step) < 1e15)) return ticks; // counting up to it would never end
  for (let n = Math.ceil(low / step); n * step <= high + step * 1e-9; n++) ticks.push(+(n * step).toPrecision(12));
  return ticks;
}

// A cleared canvas with labelled axes. An axis has a range and a label, and perhaps ticks, step and format.
class Plot {
  constructor(canvas, x, y, { square = false, grid = true } = {}) {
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
