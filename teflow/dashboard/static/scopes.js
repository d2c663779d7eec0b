
const SWEEP_LENGTHS = [64, 256, 1024, 4096, 16384];
const scopes = new Map();
let lastRow = 0;

const bytesOf = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

function halfFloats(text) {
  return Array.from(new Uint16Array(bytesOf(text).buffer), (bits) => {
    const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
    return (bits >> 15 ? -1 : 1) * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
  });
}

// Its floor is the level that nine bins in ten exceed.
function unpackRow(row) {
  const below = bytesOf(row.below);
  return { ...row, below, floor_db: row.top_db - below.slice().sort()[Math.floor(below.length * 0.9)] / 2 };
}

function offer(select, values, chosen, label = String) {
  const all = [...new Set([...values, chosen])].map(String);
  if (all.some((value, i) => select.options[i]?.value !== value) || all.length !== select.length) {
    select.replaceChildren(...all.map((value) => new Option(label(value), value)));
  }
  fill(select, chosen);
}

// One scope's panel. While it is paused it goes on gathering, and shows what it had.
class ScopePanel {
  constructor(name) {
    this.root = byId("scope").content.firstElementChild.cloneNode(true);
    this.root.dataset.name = name;
    Object.assign(this, { view: null, rows: [], held: null, stale: true });
    this.part("trigger").onchange = ({ target }) => act({ scope: name, trigger: target.value });
    this.part("samples").onchange = ({ target }) => act({ scope: name, samples: +target.value });
    this.part("pause").onclick = () => {
      this.held = this.held ? null : { view: this.view, rows: this.rows };
      this.stale = true;
      this.show();
    };
    byId("scopes").append(this.root);
  }

  part(name) {
    return this.root.querySelector(`.${name}`);
  }

  gather({ title, node, view }, wholeRun) {
    Object.assign(this, { title, node });
    if (!view) return;
    const kept = wholeRun || view.epoch !== this.view?.epoch ? [] : this.rows;
    const fresh = view.rows.filter(({ number }) => wholeRun || number > (kept.at(-1)?.number ?? 0));
    const rows = fresh.map(unpackRow);
    this.stale ||= !this.held && (wholeRun || view.look !== this.view?.look || view.epoch !== this.view.epoch);
    Object.assign(this, { view, rows: [...kept, ...rows].slice(-setup.waterfall_rows) });
  }

  show() {
    const { view, rows } = this.held ?? this;
    this.root.querySelector("h2").textContent = this.title;
    this.root.classList.toggle("paused", Boolean(this.held));
    this.part("pause").hidden = this.part("pause").disabled = !isLive() && !this.held;
    const action = this.held ? "Resume" : "Pause";
    if (this.part("pause").textContent !== action) this.part("pause").textContent = action;
    for (const name of ["trigger", "samples"]) this.part(name).disabled = !isLive() || !view || Boolean(this.held);
    if (!this.stale && view) return;
    this.stale = false;
    if (!view) {
      this.part("facts").textContent = this.node;
      return this.root.querySelectorAll("canvas").forEach((canvas) => drawBlank(canvas, isLive() ? "no signal yet" : "no signal"));
    }
    offer(this.part("trigger"), ["", ...view.keys], view.trigger, (key) => key || "none");
    offer(this.part("samples"), SWEEP_LENGTHS, view.samples);
    this.draw(view, rows);
  }

  draw(view, rows) {
    const facts = [this.node, view.caption, view.rate ? quantity(view.rate, view.vector ? "items/s" : "S/s") : "no sample rate"];
    if (view.faults) facts.push(`${whole(view.faults)} values seen were not finite`);
    this.part("facts").textContent = facts.join(" · ");
    const [recent, mean, band] = [halfFloats(view.recent), halfFloats(view.mean), bandAxis(view)];
    this.part("peak").textContent = drawScopeSpectrum(this.part("spectrum"), band, recent, mean);
    this.part("heat").textContent = drawWaterfall(this.part("waterfall"), band, view, rows);
    this.part("parts").hidden = !view.is_complex;
    this.part("plane-name").textContent = view.is_complex ? "Constellation" : "Each value against the one before";
    this.part("sweep").textContent = "";
    if (!view.sweep) {
      return ["time", "plane"].forEach((name) => drawBlank(this.part(name), `no tag ${view.trigger} ${isLive() ? "yet" : "came"}`));
    }
    const { tick, before_trigger } = view.sweep;
    const moment = view.rate ? `${+((tick + (before_trigger ?? 0)) / view.rate).toFixed(6)} s` : `item ${whole(tick + (before_trigger ?? 0))}`;
    this.part("sweep").textContent = minus(before_trigger === null ? `from ${moment}` : `${view.trigger} at ${moment}`);
    const values = new Float32Array(bytesOf(view.sweep.values).buffer);
    const parts = view.is_complex ? [0, 1].map((part) => values.filter((_, i) => i % 2 === part)) : [values];
    drawSweep(this.part("time"), view, parts);
    drawPlane(this.part("plane"), parts);
  }
}

function gatherScopes(state) {
  for (const each of state.scopes) {
    if (!scopes.has(each.name)) scopes.set(each.name, new ScopePanel(each.name));
    scopes.get(each.name).gather(each, state.status !== "running");
    lastRow = Math.max(lastRow, each.view?.rows.at(-1)?.number ?? 0);
  }
}

function showScopes() {
  byId("scopes").hidden = !scopes.size;
  for (const scope of scopes.values()) scope.show();
}
