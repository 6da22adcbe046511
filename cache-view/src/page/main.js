
// The page's state, and the input that changes it.

const [board, search, isolate] = ["board", "search", "isolate"].map(byId);
const model = buildModel(graph);
const bands = arrange(model);
let selected = null;
let lit = null;
let tabStop = null;
let nothingFound = "Nothing matches";

const query = () => search.value.trim().toLowerCase();

const isMatch = (text) => query().split(/\s+/).every((word) => text.includes(word));
const matches = () => model.nodes.filter((node) => isMatch(node.text));

function render() {
  const found = query() ? new Set(matches()) : null;
  const isShown = (node) => lit?.states.has(node) || (!(lit && isolate.checked) && (!found || found.has(node)));
  showBoard(bands, isShown, lit);
  drawWires(byId("wires"), model.links, lit);
  setText(byId("status"), summary(found));
  if (!tabStop || tabStop.button.hidden) setTabStop(shownColumns(bands).flat()[0]);
}

function summary(found) {
  const tally = (nodes) =>
    KINDS.map((kind) => [nodes.filter((node) => node.kind === kind).length, kind])
      .filter(([count]) => count > 0)
      .map(([count, kind]) => counted(count, kind))
      .join(", ");
  if (selected) {
    const reached = tally(model.nodes.filter((node) => lit.states.get(node) === "lit"));
    const ends = ofKind(lit.links, "flushes").map((link) => (link.to === selected ? link.from : link.to));
    const [reach, flush] = selected.kind === "key" ? ["is reached by", "is flushed by"] : ["reaches", "flushes"];
    const flushed = ends.length ? `, and ${flush} ${tally([...new Set(ends)])}` : "";
    return `${selected.name} ${reach} ${reached || "nothing"}${flushed}`;
  }
  if (found) return found.size ? `Found ${tally([...found])}` : nothingFound;
  return tally(model.nodes) || "This schema declares nothing to draw";
}

function setTabStop(node) {
  if (tabStop) tabStop.button.tabIndex = -1;
  tabStop = node;
  if (tabStop) tabStop.button.tabIndex = 0;
}

function select(node) {
  selected = node;
  lit = node && trace(node);
  render();
  showDetails(byId("details"), model, selected, lit, follow);
  board.dispatchEvent(new Event("selection"));
  // So that a link can point at a selection.
  const address = new URL(location.href);
  address.hash = node ? new URLSearchParams([[node.kind, node.name]]) : "";
  if (address.href !== location.href) history.replaceState(null, "", address);
}

/** A browser scrolls only to what is wholly out of sight, and not to what has the focus already. */
const reveal = (target, block = "nearest") => target.scrollIntoView({ block, inline: "nearest" });

function focusOn(node) {
  node.button.focus({ preventScroll: true });
  reveal(node.button);
}

function follow(node) {
  select(node);
  focusOn(node);
}

function followAddress() {
  const named = new URLSearchParams(location.hash.slice(1));
  const node = model.nodes.find(({ kind, name }) => named.get(kind) === name);
  select(node ?? null);
  if (!node) return;
  setTabStop(node);
  reveal(node.button, "center");
}

document.title = `${model.graph.namespace} · cachegraph`;
byId("namespace").textContent = model.graph.namespace;
drawLegend(byId("legend"));
buildBoard(board, graph, bands, follow);

for (const node of model.nodes) {
  node.button.addEventListener("focus", () => {
    setTabStop(node);
    // Not for the mouse, under which the button must stay until the click has ended.
    if (node.button.matches(":focus-visible")) reveal(node.button);
  });
  node.button.addEventListener("keydown", (event) => {
    const next = !(event.altKey || event.ctrlKey || event.metaKey) && step(bands, node, event.key);
    if (!next) return;
    event.preventDefault();
    focusOn(next);
  });
}

board.addEventListener("click", (event) => event.target.closest(".node") || select(null));
isolate.addEventListener("change", render);
search.addEventListener("input", () => select(null));
search.addEventListener("keydown", (event) => {
  if (event.isComposing || !query() || !["Enter", "ArrowDown"].includes(event.key)) return;
  const found = matches();
  const name = (node) => node.name.toLowerCase();
  // A key is often named after its table, and is the likelier to be wanted.
  const best = found.findLast((node) => name(node) === query()) ?? found.find((node) => name(node).includes(query())) ?? found[0];
  if (!best) return;
  event.preventDefault();
  if (event.key === "Enter") select(best);
  focusOn(best);
});

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches?.("input:not([type=checkbox])")) {
    event.preventDefault();
    search.focus();
    search.select();
  } else if (event.key === "Escape") {
    event.preventDefault();
    // The panel's buttons are about to go, and the focus must not go with them.
    const inPanel = byId("details").contains(event.target);
    search.value = "";
    select(null);
    if (inPanel && tabStop) focusOn(tabStop);
    else if (board.contains(event.target)) reveal(event.target);
  }
});

addEventListener("hashchange", followAddress);
addEventListener("resize", () => {
  drawWires(byId("wires"), model.links, lit);
  if (board.contains(document.activeElement)) reveal(document.activeElement);
});
followAddress();
