
// The page's state, and the input that changes it.

const [board, search, isolate] = ["board", "search", "isolate"].map(byId);
const model = buildModel(graph);
const bands = arrange(model);
let selected = null;
let lit = null;
let tabStop = null;

const query = () => search.value.trim().toLowerCase();

function matches() {
  const words = query().split(/\s+/);
  return model.nodes.filter((node) => words.every((word) => node.text.includes(word)));
}

function render() {
  const found = query() ? new Set(matches()) : null;
  const isShown = (node) => lit?.states.has(node) || (!(lit && isolate.checked) && (!found || found.has(node)));
  showBoard(bands, isShown, lit);
  drawWires(byId("wires"), model.links, lit);
  byId("status").textContent = summary(found);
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
  if (found) return found.size ? `Found ${tally([...found])}` : "Nothing matches";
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

function follow(node) {
  select(node);
  node.button.focus();
}

function followAddress() {
  const named = new URLSearchParams(location.hash.slice(1));
  const node = model.nodes.find(({ kind, name }) => named.get(kind) === name);
  select(node ?? null);
  if (!node) return;
  setTabStop(node);
  node.button.scrollIntoView({ block: "center" });
}

document.title = `${model.graph.namespace} · cachegraph`;
byId("namespace").textContent = model.graph.namespace;
drawLegend(byId("legend"));
buildBoard(board, bands, follow);

for (const node of model.nodes) {
  node.button.addEventListener("focus", () => setTabStop(node));
  node.button.addEventListener("keydown", (event) => {
    const next = !(event.altKey || event.ctrlKey || event.metaKey) && step(bands, node, event.key);
    if (!next) return;
    event.preventDefault();
    next.button.focus();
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
  best.button.focus();
});

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && event.target !== search) {
    event.preventDefault();
    search.focus();
    search.select();
  } else if (event.key === "Escape") {
    event.preventDefault();
    // The panel's buttons are about to go, and the focus must not go with them.
    const inPanel = byId("details").contains(event.target);
    search.value = "";
    select(null);
    if (inPanel) tabStop?.button.focus();
    else if (board.contains(event.target)) event.target.scrollIntoView({ block: "nearest" });
  }
});

addEventListener("hashchange", followAddress);
addEventListener("resize", () => drawWires(byId("wires"), model.links, lit));
followAddress();
