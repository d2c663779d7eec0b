"use strict";

// Text reaches the page only through textContent, so names from a flowgraph stay text.
const byId = (id) => document.getElementById(id);
const minus = (text) => String(text).replaceAll("-", "−");
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const whole = (n) => Math.round(n).toLocaleString("en");
const fixed = (value, digits, scale = 1) => (value === null ? "–" : minus((value * scale).toFixed(digits)));
const ratio = (part, all) => (!all ? "–" : part ? minus((part / all).toExponential(2)) : "0");

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function bar(parts) {
  const spans = parts.map(([share, title = ""]) => {
    const span = Object.assign(element("span"), { title });
    span.style.width = `${100 * clamp(share, 0, 1)}%`;
    return span;
  });
  return Object.assign(element("div", ...spans), { className: "bar" });
}

// A field is left alone while somebody is using it.
function fill(field, value) {
  if (document.activeElement !== field) field.value = value;
}
