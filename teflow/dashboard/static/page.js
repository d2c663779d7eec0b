
const { setup, token, state: firstState } = JSON.parse(byId("data").textContent);
const { network } = setup;
const POLL_MS = 250;
const HIDDEN_POLL_MS = 1000;
let state;
let refusal = "";

const isLive = () => Boolean(token) && state.status === "running";

function showLoad({ nodes }) {
  const percent = (share) => `${(100 * share).toFixed(1)} %`;
  const line = (name, share) =>
    Object.assign(element("p", element("span", name), element("span", percent(share))), { title: name });
  const listed = network ? 3 : Infinity;
  byId("nodes").replaceChildren(
    ...nodes.map(({ name, load, blocks }) => {
      const parts = blocks.map(([share, block]) => [share, `${block}: ${percent(share)}`]);
      const rest = blocks.reduce((left, [share]) => left - share, load);
      const lines = blocks.slice(0, listed).map(([share, block]) => line(block.replace(`${name}/`, ""), share));
      return element("div", line(name, load), bar([...parts, [rest, "other blocks"]]), ...lines);
    }),
  );
}

function show() {
  const status = Object.assign(byId("status"), { className: state.status });
  status.textContent = `${state.status} · ${state.seconds.toFixed(1)} s${state.since ? `, counted from ${state.since.toFixed(1)} s` : ""}`;
  const silent = network && isLive() && state.seconds > 3 && !state.recent.bursts_received;
  const notes = (state.seconds > 3 || !isLive() ? (state.notes ?? []) : []).map((note) => `${note}.`);
  if (silent && !notes.length) notes.push("No burst has arrived for 2 s. The views show the last that did.");
  const notice = [state.error || refusal, ...notes].filter(Boolean).join("\n");
  Object.assign(byId("notice"), { textContent: notice || "", hidden: !notice });
  showLoad(state);
  showScopes();
  showParameters(state);
  if (network) showNetwork(state);
  byId("changes").textContent = state.changes.map((each) => `# at ${each.seconds.toFixed(1)} s: ${each.label}`).join("\n");
}

function redraw() {
  for (const scope of scopes.values()) scope.stale = true;
  show();
}

// Gives the reason if the command is refused.
async function command(body) {
  const headers = { "Teflow-Token": token, "Content-Type": "application/json" };
  try {
    const response = await fetch(`command?row=${lastRow}`, { method: "POST", headers, body: JSON.stringify(body) });
    if (!response.ok) return await response.text();
    receive(await response.json());
    return "";
  } catch {
    return "The run did not answer.";
  }
}

async function act(body) {
  refusal = await command(body);
}

function receive(fresh) {
  state = fresh;
  gatherScopes(state);
}

// A hidden page asks too, since the run may be ended from a terminal in front of it.
async function poll() {
  try {
    receive(await (await fetch(`state?row=${lastRow}`, { headers: { "Teflow-Token": token } })).json());
  } catch {
    state = { ...state, status: "disconnected" };
  }
  if (!document.hidden || !isLive()) show();
  if (isLive()) setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
  else if (state.status === "disconnected") setTimeout(poll, 8 * POLL_MS);
}

document.title = `${setup.title} · teflow`;
byId("title").textContent = setup.title;
byId("provenance").textContent = `Configuration · seed ${setup.seed} · teflow ${setup.teflow} · ${setup.date}`;
byId("configuration").textContent = setup.configuration;
byId("record").open = !token;
if (network) describeNetwork();
else for (const part of document.querySelectorAll(".network")) part.hidden = true;
if (setup.node) byId("setup").append(`${network ? " · " : ""}on the host of ${setup.node}`);
describeParameters();
receive(firstState);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
show();
if (token) poll();
