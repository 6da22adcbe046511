
// Text, and the elements that hold it. Schema text only ever becomes a text node.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  for (const child of children.flat()) if (child) made.append(child);
  return made;
}

/** Changes text only if it differs, so that a screen reader does not repeat it. */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function duration(ms) {
  const parts = [];
  for (const [unit, size] of [["d", 864e5], ["h", 36e5], ["m", 6e4], ["s", 1e3], ["ms", 1]]) {
    if (ms >= size) parts.push(Math.floor(ms / size) + unit);
    ms %= size;
  }
  return parts.join(" ") || "0s";
}

/** How wide a link is. */
function extent(link) {
  if (link.kind === "raises") return `on ${link.writes.join(", ")}`;
  if (link.kind === "flushes") return `all entries of one ${link.id}`;
  const ranges = link.tag ? [] : (link.from.data.ranges ?? []).filter((id) => link.to.data.ids.includes(id));
  const parts = [
    ...link.every.map((id) => `every ${id}`),
    ...ranges.filter((id) => !link.every.includes(id)).map((id) => `a range of ${id}`),
    link.via && `each result of the fan-out ${link.via}`,
    link.tag && `entries tagged with the ${link.tag}`,
    ...link.missing.map((id) => `does not say which ${id}`),
  ];
  return parts.filter(Boolean).join("; ") || "one entry";
}

const badge = (tone, text) => element("span", `badge ${tone}`, text);

function widthBadge(width, flushes) {
  if (width === "all_tenants") return badge("alarm", "all tenants");
  return width === "wide" && badge("wide", flushes ? "flush" : "every");
}

const isError = ({ severity }) => severity === "error";
const diagnosticBadge = (found) => badge(isError(found) ? "alarm" : "wide", found.code.replaceAll("-", " "));

/** The one thing about a node that most deserves a look. Errors come first in `diagnostics`. */
function nodeBadge(node) {
  if (node.data.orphan) return badge("alarm", "orphan");
  if (node.diagnostics.length) return diagnosticBadge(node.diagnostics[0]);
  if (node.kind === "key") {
    if (node.data.sql?.unseen) return badge("plain", "unseen");
    return node.data.ttl_only !== null && badge("plain", "TTL only");
  }
  if (node.kind === "table") return false;
  if (node.out.some((link) => link.missing.length)) return badge("alarm", "missing id");
  if (!node.out.length && !Object.keys(node.data.flush).length) return badge("alarm", "empty");
  return widthBadge(node.widest, node.out.some((link) => link.kind === "flushes"));
}
