// The text whose contrast is below WCAG's 4.5 to 1.
{
  const luminance = (color) => {
    const full = color.startsWith("color(") ? 1 : 255;
    const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = color.match(/[\d.]+/g).map((part) => linear(part / full));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const behind = (element) => {
    const color = getComputedStyle(element).backgroundColor;
    return color === "rgba(0, 0, 0, 0)" ? behind(element.parentElement) : color;
  };
  const contrast = (element) => {
    const pair = [getComputedStyle(element).color, behind(element)].map((color) => luminance(color) + 0.05);
    return Math.max(...pair) / Math.min(...pair);
  };
  [...document.body.querySelectorAll("*")]
    .filter((element) => element.checkVisibility() && element.firstChild instanceof Text && !(contrast(element) >= 4.5))
    .map((element) => element.textContent);
}
