// The nodes that overlap another, or whose name does not fit.
{
  const nodes = [...document.querySelectorAll(".node")];
  const boxes = nodes.map((node) => node.getBoundingClientRect());
  const overlap = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const isCut = (name) => name.scrollWidth > name.clientWidth;
  nodes
    .filter((node, at) => isCut(node.querySelector(".name")) || boxes.some((box) => overlap(box, boxes[at])))
    .map((node) => node.title);
}
