// What the map, the chart and the tables have in common.

export const theme = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

// Steps of the golden angle keep any run of seats apart in hue.
export const colorOf = (seat, lightness) => `hsl(${(215 + seat * 137.508) % 360} 72% ${lightness})`;

export const count = (number) => Math.round(number).toLocaleString("en");

export const rounded = (number) =>
  number.toLocaleString("en", {
    maximumSignificantDigits: 3,
    notation: number && (Math.abs(number) >= 1e7 || Math.abs(number) < 1e-4) ? "scientific" : "standard",
  });

export function duration(seconds) {
  if (seconds < 1e-3) return `${rounded(Number((seconds * 1e6).toPrecision(2)))} µs`;
  return seconds < 1 ? `${rounded(Number((seconds * 1e3).toPrecision(2)))} ms` : `${count(seconds)} s`;
}

// Clear a canvas, and return a context whose unit is a pixel of the page.
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `11px ${getComputedStyle(document.body).fontFamily}`;
  return { pen, width, height };
}

export function trace(pen, corners) {
  pen.beginPath();
  for (const [x, y] of corners) pen.lineTo(x, y);
}
