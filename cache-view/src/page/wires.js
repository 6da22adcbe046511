
// The edges, drawn between the buttons wherever the browser has put them.

const LEGEND = [
  ["exact", "the entries that the ids name"],
  ["fan_out", "those that a fan-out finds"],
  ["tagged", "those that carry a tag"],
  ["wide", "every value of an id"],
  ["flush", "a flush"],
  ["all_tenants", "across all tenants"],
];

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function wire(look, state, d) {
  const group = shape("g", { class: "wire", "data-look": look, "data-state": state });
  group.append(shape("path", { d }));
  if (look === "all_tenants") group.append(shape("path", { class: "core", d }));
  return group;
}

function drawLegend(list) {
  for (const [look, meaning] of LEGEND) {
    const sample = shape("svg", { "aria-hidden": true });
    sample.append(wire(look, "rest", "M1 6.5H44"));
    list.append(element("li", "", sample, meaning));
  }
  list.append(element("li", "", "Arcs on the right lead to derived keys."));
}

function drawWires(svg, links, lit) {
  const origin = svg.getBoundingClientRect();
  const box = (target) => {
    const { left, right, top, height } = target.getBoundingClientRect();
    return { left: left - origin.left, right: right - origin.left, y: top + height / 2 - origin.top };
  };
  const bundled = new Map();
  // The later is on top: lit over wide over the rest.
  const layers = [[], [], []];
  for (const link of links) {
    if (link.from.button.hidden || link.to.button.hidden) continue;
    const state = lit ? (lit.links.has(link) ? "lit" : "dim") : "rest";
    let target = link.to.button;
    // A flush of a whole scope is one wire to its heading, and not one to each key.
    const toSelected = lit?.states.get(link.to) === "selected";
    if (link.kind === "flushes" && link.to.band.ids.includes(link.id) && !toSelected) {
      target = link.to.band.heading;
      if (bundled.get(target) === link.from) continue;
      bundled.set(target, link.from);
    }
    const look = link.kind === "flushes" && link.width === "wide" ? "flush" : link.width;
    const route = link.kind === "derives" ? arc : curve;
    const { d, head } = route(box(link.from.button), box(target));
    const drawn = wire(look, state, d);
    drawn.dataset.kind = link.kind;
    drawn.append(shape("path", { class: "head", d: head }));
    layers[state === "lit" ? 2 : Number(isWider(link.width, "fan_out"))].push(drawn);
  }
  svg.replaceChildren();
  for (const drawn of layers.flat()) svg.append(drawn);
}

function curve(from, to) {
  const end = to.left - 6;
  const middle = (from.right + end) / 2;
  return {
    d: `M${from.right} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${end} ${to.y}`,
    head: `M${to.left} ${to.y}l-7 -4v8z`,
  };
}

/** Longer arcs swing wider, so that they nest. They leave low and arrive high, so that a chain can be followed. */
function arc(from, to) {
  const [start, end] = [from.y + 4, to.y - 4];
  const swing = from.right + Math.min(92, 14 + 3.6 * Math.sqrt(Math.abs(end - start)));
  return {
    d: `M${from.right} ${start}C${swing} ${start} ${swing} ${end} ${to.right + 6} ${end}`,
    head: `M${to.right} ${end}l7 -4v8z`,
  };
}
