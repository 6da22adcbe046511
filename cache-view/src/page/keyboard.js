
// Moving about the board, which is one stop for Tab.

/** The shown nodes of each column, from the top. */
function shownColumns(bands) {
  return KINDS.map((kind) => bands.flatMap((band) => band[kind]).filter((node) => !node.button.hidden));
}

/** Where a key press leads from a node; nothing if the key is not one for moving. */
function step(bands, node, key) {
  const columns = shownColumns(bands).filter((column) => column.length);
  const across = columns.findIndex((column) => column.includes(node));
  const column = columns[across];
  const down = (by) => column[Math.min(Math.max(column.indexOf(node) + by, 0), column.length - 1)];
  switch (key) {
    case "ArrowUp": return down(-1);
    case "ArrowDown": return down(1);
    case "PageUp": return down(-10);
    case "PageDown": return down(10);
    case "Home": return column[0];
    case "End": return column.at(-1);
    case "ArrowLeft": return beside(node, columns[across - 1], node.in.map((link) => link.from));
    case "ArrowRight": return beside(node, columns[across + 1], node.out.map((link) => link.to));
  }
}

/** Follows an edge into the next column if there is one, and else goes straight across. */
function beside(node, column, linked) {
  if (!column) return node;
  const top = (other) => other.button.getBoundingClientRect().top;
  const distance = (other) => Math.abs(top(other) - top(node));
  const ends = column.filter((other) => linked.includes(other));
  return (ends.length ? ends : column).reduce((best, other) => (distance(other) < distance(best) ? other : best));
}
