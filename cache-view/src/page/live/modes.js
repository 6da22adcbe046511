
// The keys' modes.

const MODES = { off: "Reads go to the provider.", shadow: "Reads go to the provider, and the cache is compared with its answers.", on: "Reads use the cache." };

const modeOf = (key, view) => view.keys.get(key.name)?.total.mode ?? "on";
const modeMeaning = (mode) => MODES[mode] ?? `Reads of ${mode.slice("on:".length)} of the tenants use the cache, and the others' go to the provider.`;

/** Its sources, at any depth, that are not fully on. */
function limitsOf(key, view) {
  const lineage = new Set([key]);
  for (const each of lineage) for (const link of ofKind(each.in, "derives")) lineage.add(link.from);
  return [...lineage].slice(1).filter((source) => modeOf(source, view) !== "on");
}

/** Nothing for a key that is simply on. */
function modeMark(key, view) {
  const mode = modeOf(key, view);
  return mode !== "on" ? mode : limitsOf(key, view).length ? "limited" : null;
}

function modeSection(key, view) {
  const mode = modeOf(key, view);
  const limits = limitsOf(key, view).map((source) => `${source.name} is ${modeOf(source, view)}`);
  const text = limits.length ? `It uses the cache only where its sources do: ${limits.join(", ")}.` : modeMeaning(mode);
  return section("mode", "Mode", element("p", "", element("strong", "", mode), ` · ${text}`));
}

function modeForm(key, mode) {
  if (!routes.setsModes) return element("small", "", "To set modes here, build the admin routes with allow_set_mode().");
  const [kind, percent] = mode.split(/[:%]/);
  const options = [["off"], ["shadow"], key.data.ids.includes(graph.tenant) && ["share", "on for a share"], ["on"], ["default", "as the application sets it"]];
  const choice = element("select", "", options.filter(Boolean).map(([value, text]) => Object.assign(element("option", "", text ?? value), { value })));
  const share = Object.assign(element("input"), { type: "number", min: 0, max: 100, required: true, value: percent ?? 10 });
  const shareField = element("label", "", "% of tenants", share);
  const showShare = () => (shareField.hidden = share.disabled = choice.value !== "share");
  choice.value = percent ? "share" : kind;
  choice.addEventListener("change", showShare);
  showShare();
  const set = (outcome) => {
    const mode = choice.value === "share" ? `on:${share.valueAsNumber}%` : choice.value;
    const question = [`Set ${key.name} to ${mode} on all processes? `, mode !== "default" && modeMeaning(mode)];
    return change(outcome, question, "Set mode", "mode", { key: key.name, mode }, (answer) => `It is ${answer.mode} now.`);
  };
  return controlForm("set-mode", [element("label", "", "New mode", choice), shareField], [["Set mode", set]]);
}
