
// The bands and their buttons.

function buildBoard(board, graph, bands, onPick) {
  for (const band of bands) {
    const ids = band.ids.length ? `per ${band.ids.join(" and ")}` : "shared by all";
    band.heading = element("h2", "key", band.name, element("span", "", ` · ${ids}`));
    band.section = element("section", "band columns", band.key.length > 0 && band.heading);
    band.section.setAttribute("aria-label", `Scope ${band.name}`);
    for (const node of KINDS.flatMap((kind) => band[kind])) {
      node.button = nodeButton(graph, node);
      node.button.addEventListener("click", () => onPick(node));
      band.section.append(node.button);
    }
    board.append(band.section);
  }
}

function nodeButton(graph, node) {
  const { kind, name, data } = node;
  const mark = nodeBadge(node);
  const lookup = hasLookup(node) && badge("plain", "lookup");
  const ttl = kind === "key" && element("span", "ttl", duration(data.ttl_ms));
  const button = element("button", `node ${kind}`, element("span", "name", name), lookup, mark, ttl);
  button.classList.toggle("orphan", data.orphan === true);
  button.classList.toggle("faulty", node.diagnostics.some(isError));
  button.classList.toggle("derived", Boolean(data.derived));
  button.title = name;
  button.tabIndex = -1;
  button.setAttribute("aria-label", `${kind} ${name}${mark ? `, ${mark.textContent}` : ""}`);
  // Types, docs and queries are searched, and so are badges: "orphan" finds the orphans.
  const problems = node.diagnostics.flatMap(({ severity, code }) => [severity, code]);
  node.text = [name, data.doc, data.type, data.ttl_only, ...sqlWords(node), ...fanOutWords(graph, node), ...problems, mark.textContent].join("\n").toLowerCase();
  return button;
}

function showBoard(bands, isShown, lit) {
  for (const band of bands) {
    const rows = rowsOf(band, isShown);
    band.section.hidden = rows.size === 0;
    for (const node of KINDS.flatMap((kind) => band[kind])) {
      const { button } = node;
      button.hidden = !rows.has(node);
      // The first row is the heading's.
      if (rows.has(node)) button.style.gridRow = rows.get(node) + 2;
      button.dataset.state = lit ? (lit.states.get(node) ?? "dim") : "rest";
      button.setAttribute("aria-pressed", button.dataset.state === "selected");
    }
  }
}
