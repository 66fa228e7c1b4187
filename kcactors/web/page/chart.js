// Draws the median and the slowest update between each two views, against the budget.

import { begin, duration, theme, trace } from "./drawing.js";

const SECONDS_SHOWN = 30;
const RATE_SECONDS = 3;

export class TimeChart {
  #steps = [];
  #last = null;

  constructor(canvas) {
    this.canvas = canvas;
  }

  forget() {
    this.#steps = [];
    this.#last = null;
    begin(this.canvas);
  }

  // The server's counts are cumulative, in time and over the buckets, so differences give a stretch.
  add(view) {
    const at = performance.now() / 1000;
    if (this.#last && view.updates < this.#last.updates) this.forget();
    const counts = view.time_counts.map((total, bucket) => total - (this.#last?.time_counts[bucket] ?? total));
    const within = (share) => view.time_bounds[counts.findIndex((one) => one >= share * counts.at(-1))];
    const times = counts.at(-1) > 0 ? { median: within(0.5), slowest: within(1) } : {};
    this.#steps = [...this.#steps, { at, updates: view.updates, ...times }].filter(
      (step) => step.at > at - SECONDS_SHOWN,
    );
    this.#last = view;
  }

  get rate() {
    const last = this.#steps.at(-1);
    const first = this.#steps.findLast((step) => step.at <= last.at - RATE_SECONDS) ?? this.#steps[0];
    return first === last ? null : (last.updates - first.updates) / (last.at - first.at);
  }

  get summary() {
    const busy = this.#steps.filter((step) => step.median);
    if (!busy.length) return "no updates";
    const slowest = Math.max(...busy.map((step) => step.slowest));
    return `median ${duration(busy.at(-1).median)}, slowest ${duration(slowest)}`;
  }

  draw(view) {
    const { pen, width, height } = begin(this.canvas);
    const budget = view.time_budget ?? view.required_time;
    const busy = this.#steps.filter((step) => step.median);
    const top = 4 * Math.max(1e-3, budget ?? 0, ...busy.map((step) => step.slowest));
    const [left, now] = [46, this.#steps.at(-1).at];
    const down = (seconds) => (height - 7) * (1 - Math.log(seconds / 1e-6) / Math.log(top / 1e-6));
    const across = (at) => width - ((width - left) * (now - at)) / SECONDS_SHOWN;
    const level = (seconds) => {
      trace(pen, [[left, down(seconds)], [width, down(seconds)]]);
      pen.stroke();
    };

    pen.strokeStyle = theme("line");
    pen.fillStyle = theme("soft");
    for (let power = -6; 10 ** power < top / 2; power++) {
      level(10 ** power);
      pen.fillText(duration(Number(`1e${power}`)), 0, down(10 ** power) + 4);
    }
    pen.fillStyle = pen.strokeStyle = theme("accent");
    for (const { at, median, slowest } of busy) {
      pen.globalAlpha = 0.35;
      pen.fillRect(across(at) - 2, down(slowest), 2, down(median) - down(slowest));
      pen.globalAlpha = 1;
      pen.fillRect(across(at) - 2.5, down(median) - 1.5, 3, 3);
    }
    if (budget) {
      pen.fillStyle = pen.strokeStyle = theme("bad");
      pen.setLineDash([4, 3]);
      level(budget);
      const name = view.time_budget ? "budget" : "worst conceivable";
      pen.fillText(`${name} ${duration(budget)}`, left + 2, Math.max(9, down(budget) - 4));
    }
  }
}
