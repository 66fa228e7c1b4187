// Draws the sample, the centers and their rings.

import { begin, colorOf, rounded, theme, trace } from "./drawing.js";

const EARTH_KM = 6371.0088;
const DEGREE = Math.PI / 180;
const TURN = Array.from({ length: 73 }, (_, step) => step * 5 * DEGREE);
const UNIT_BALLS = {
  euclidean: TURN.map((angle) => [Math.cos(angle), Math.sin(angle)]),
  manhattan: [[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]],
  chebyshev: [[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]],
};
const MOST_NAMES = 40;
const MOST_RINGS = 300;

function ringOnEarth([longitude, latitude], kilometers) {
  const [up, reach] = [latitude * DEGREE, kilometers / EARTH_KM];
  const corners = TURN.map((bearing) => {
    const sine = Math.sin(up) * Math.cos(reach) + Math.cos(up) * Math.sin(reach) * Math.cos(bearing + 1e-6);
    const east = Math.sin(bearing + 1e-6) * Math.sin(reach) * Math.cos(up);
    const across = Math.atan2(east, Math.cos(reach) - Math.sin(up) * sine);
    return [longitude + across / DEGREE, Math.asin(Math.max(-1, Math.min(1, sine))) / DEGREE];
  }).slice(0, -1);
  if (Math.abs(up) + reach < Math.PI / 2) return corners;
  // A ring round a pole crosses the whole map, and is closed along its edge.
  const pole = 90 * Math.sign(latitude || 1);
  return [[longitude - 180, pole], ...corners.sort((a, b) => a[0] - b[0]), [longitude + 180, pole]];
}

function ringOf(view, at) {
  if (view.ring === "haversine") return ringOnEarth(at, view.radius);
  return UNIT_BALLS[view.ring].map(([x, y]) => [at[0] + x * view.radius, at[1] + y * view.radius]);
}

function boxOf(view) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  const add = (x, y) => {
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  };
  view.labels.forEach((label, row) => label >= 0 && add(view.x[row], view.y[row]));
  view.centers.forEach((center) => add(...center.at));
  return box;
}

function* gridLines(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 3));
  const step = power * ([1, 2, 5].find((factor) => (high - low) / (power * factor) < 9) ?? 10);
  for (let line = 0; line < 12; line++) yield (Math.ceil(low / step) + line) * step;
}

export class PointMap {
  #box = null;

  constructor(canvas) {
    this.canvas = canvas;
  }

  forget() {
    this.#box = null;
    begin(this.canvas);
  }

  // The frame stays still unless a point leaves it, or the points have shrunk to a part of it.
  #frame(view) {
    const [box, old] = [boxOf(view), this.#box];
    const span = (one) => Math.max(one[2] - one[0], one[3] - one[1]);
    const fits = old && box[0] >= old[0] && box[1] >= old[1] && box[2] <= old[2] && box[3] <= old[3];
    if (!fits || span(box) < 0.6 * span(old)) {
      const margin = 0.06 * (span(box) || 1);
      this.#box = [box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin];
    }
    return this.#box;
  }

  draw(view) {
    const { pen, width, height } = begin(this.canvas);
    if (!view.centers.length) return;
    const [west, south, east, north] = this.#frame(view);
    const [midX, midY] = [(west + east) / 2, (south + north) / 2];
    const squeeze = view.ring === "haversine" ? Math.max(0.3, Math.cos(midY * DEGREE)) : 1;
    const scale = Math.min(width / ((east - west) * squeeze), height / (north - south));
    const place = ([x, y]) => [width / 2 + (x - midX) * scale * squeeze, height / 2 - (y - midY) * scale];
    const lightness = theme("lightness");
    const colors = view.centers.map((_, seat) => colorOf(seat, lightness));
    const [halfX, halfY] = [width / 2 / scale / squeeze, height / 2 / scale];
    const suffix = view.ring === "haversine" ? "°" : "";

    pen.strokeStyle = theme("line");
    pen.fillStyle = theme("soft");
    for (const x of gridLines(midX - halfX, midX + halfX)) {
      const [across] = place([x, 0]);
      trace(pen, [[across, 0], [across, height]]);
      pen.stroke();
      if (view.dimension <= 2) pen.fillText(rounded(x + 0) + suffix, across + 4, height - 6);
    }
    for (const y of gridLines(midY - halfY, midY + halfY)) {
      const [, down] = place([0, y]);
      trace(pen, [[0, down], [width, down]]);
      pen.stroke();
      if (view.dimension === 2 && down < height - 20) pen.fillText(rounded(y + 0) + suffix, 6, down - 4);
    }

    if (view.ring && view.centers.length <= MOST_RINGS) {
      view.centers.forEach((center, seat) => {
        pen.fillStyle = pen.strokeStyle = colors[seat];
        trace(pen, ringOf(view, center.at).map(place));
        pen.closePath();
        pen.globalAlpha = 0.055;
        pen.fill();
        pen.globalAlpha = 0.45;
        pen.stroke();
      });
    }

    const size = view.x.length > 2000 ? 1.8 : view.x.length > 200 ? 3 : 5;
    pen.globalAlpha = 0.8;
    view.labels.forEach((label, row) => {
      if (label < 0) return;
      const [x, y] = place([view.x[row], view.y[row]]);
      pen.fillStyle = colors[label];
      pen.fillRect(x - size / 2, y - size / 2, size, size);
    });

    // An outlier that is off the map is shown at its edge.
    pen.globalAlpha = 1;
    pen.lineWidth = 1.6;
    pen.strokeStyle = theme("bad");
    view.labels.forEach((label, row) => {
      if (label >= 0) return;
      const [x, y] = place([view.x[row], view.y[row]]).map((along, axis) =>
        Math.max(6, Math.min((axis ? height : width) - 6, along)),
      );
      for (const lean of [3.5, -3.5]) {
        trace(pen, [[x - 3.5, y - lean], [x + 3.5, y + lean]]);
        pen.stroke();
      }
    });

    const [card, text] = [theme("card"), theme("text")];
    pen.strokeStyle = card;
    pen.lineWidth = 3;
    pen.lineJoin = "round";
    view.centers.forEach((center, seat) => {
      const [x, y] = place(center.at);
      pen.fillStyle = colors[seat];
      pen.beginPath();
      if (center.fixed) pen.rect(x - 6, y - 6, 12, 12);
      else pen.arc(x, y, 5.5, 0, 2 * Math.PI);
      pen.stroke();
      pen.fill();
      if (view.centers.length <= MOST_NAMES && width > 500) {
        pen.fillStyle = text;
        pen.strokeText(center.id.slice(0, 20), x + 10, y + 4);
        pen.fillText(center.id.slice(0, 20), x + 10, y + 4);
      }
    });
  }
}
