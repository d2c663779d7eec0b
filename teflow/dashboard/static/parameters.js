
const fields = [];

function addField({ block, key, description, choices }) {
  const field = choices.length
    ? element("select", ...choices.map((choice) => element("option", choice)))
    : Object.assign(element("input"), { placeholder: "default", spellcheck: false });
  const complaint = Object.assign(element("output"), { role: "alert" });
  const entry = { block, key, field, complaint, refused: "" };
  field.name = `${block}.${key}`;
  field.onchange = async () => {
    fields.filter((other) => other.block === block).forEach((other) => (other.isLatest = other === entry));
    entry.refused = await command({ block, key, value: field.value });
    showParameters(state);
  };
  fields.push(entry);
  byId("parameters").append(Object.assign(element("label", field.name, field, complaint), { title: description }));
}

function describeParameters() {
  const nodes = [...new Set(setup.parameters.map(({ node }) => node))];
  for (const node of nodes) {
    if (nodes.length > 1) byId("parameters").append(element("h3", node));
    setup.parameters.filter((each) => each.node === node).forEach(addField);
  }
  // A network has dozens, and controls of its own for those that matter most.
  Object.assign(byId("tuning"), { hidden: !fields.length, open: !network });
  if (!network) byId("scopes").before(byId("tuning"));
}

function showParameters({ values, refusals }) {
  for (const { block, key, field, complaint, refused, isLatest } of fields) {
    field.disabled = !isLive();
    fill(field, values[block][key]);
    complaint.textContent = refused || (isLatest && Object.hasOwn(refusals, block) ? refusals[block] : "");
  }
}
