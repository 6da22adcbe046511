
// Redrawing under the reader's hands.

/** An element that stays while its contents change. `name` tells it from its siblings. */
function part(name, made) {
  made.dataset.part = name;
  return made;
}

/** Like `replaceChildren`, but what is unchanged is not touched, and so keeps the focus and selected text. */
function update(parent, children) {
  const old = [...parent.childNodes];
  const next = children.filter(Boolean).map((fresh) => {
    const name = fresh.dataset?.part;
    const at = old.findIndex((node) => (name ? node.dataset?.part === name : node.isEqualNode(fresh)));
    if (at < 0) return fresh;
    const [node] = old.splice(at, 1);
    if (name) update(node, [...fresh.childNodes]);
    return node;
  });
  for (const node of old) node.remove();
  next.forEach((node, at) => {
    if (parent.childNodes[at] !== node) parent.insertBefore(node, parent.childNodes[at] ?? null);
  });
}
