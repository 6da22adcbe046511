
// The static page holds its graph.

const graph = JSON.parse(byId("graph").textContent);
