// Drawing on a chart beside its series: stages, limits and marks. Positions are in CSS pixels.

import { words } from "./format.js";
import { colour } from "./theme.js";

export const CHART_FONT = "13px system-ui, sans-serif";

/**
 * Shorter names, for a stage too brief to hold its own.
 * @type {Record<string, string[]>}
 */
const SHORT_STAGES = {
  approach: ["Appr.", "Ap"],
  roughing: ["Rough", "R"],
  semi_finishing: ["Semi", "SF"],
  finishing: ["Finish", "F"],
  spark_out: ["Spark", "SO", "S"],
  retract: ["Retr.", "Re"],
  dressing: ["Dress", "D"],
};

export class Pen {
  /** @param {uPlot} plot */
  constructor(plot) {
    const { left, top, width, height } = plot.bbox;
    this.plot = plot;
    this.ctx = plot.ctx;
    this.left = left / uPlot.pxRatio;
    this.top = top / uPlot.pxRatio;
    this.right = (left + width) / uPlot.pxRatio;
    this.bottom = (top + height) / uPlot.pxRatio;
  }

  /**
   * Draws within the plot and the strip above it, then leaves the canvas as it was.
   * @param {uPlot} plot
   * @param {((pen: Pen) => void) | undefined} draw
   */
  static use(plot, draw) {
    if (!draw || plot.scales.x.min == null) return;
    const pen = new Pen(plot);
    pen.ctx.save();
    pen.ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
    pen.ctx.beginPath();
    pen.ctx.rect(pen.left, 0, pen.right - pen.left, pen.bottom);
    pen.ctx.clip();
    Object.assign(pen.ctx, { font: CHART_FONT, textBaseline: "middle", lineJoin: "round" });
    draw(pen);
    pen.ctx.restore();
  }

  /** @param {number} value */
  x(value) {
    return this.left + this.plot.valToPos(value, "x");
  }

  /**
   * Held to the plot's edge.
   * @param {number} value
   */
  y(value) {
    return Math.min(this.bottom, Math.max(this.top, this.top + this.plot.valToPos(value, "y")));
  }

  /**
   * @param {[number, number][]} points
   * @param {string} ink
   * @param {number[]} [dash]
   */
  line(points, ink, dash = [], width = 1.5) {
    this.ctx.beginPath();
    for (const [x, y] of points) this.ctx.lineTo(x, y);
    Object.assign(this.ctx, { strokeStyle: colour(ink), lineWidth: width });
    this.ctx.setLineDash(dash);
    this.ctx.stroke();
  }

  /**
   * @param {[number, number][]} points The corners.
   * @param {string} ink
   */
  area(points, ink) {
    this.ctx.beginPath();
    for (const [x, y] of points) this.ctx.lineTo(x, y);
    this.ctx.fillStyle = colour(ink);
    this.ctx.fill();
  }

  /**
   * A short upright line.
   * @param {number} x
   * @param {[number, number]} ys
   * @param {string} ink
   */
  stick(x, ys, ink, width = 1.5) {
    this.box([x - width / 2, x + width / 2], ys, ink);
  }

  /**
   * A line from top to bottom.
   * @param {number} x
   * @param {string} ink
   * @param {number[]} [dash]
   */
  upright(x, ink, dash = [], width = 1.5) {
    this.line(
      [
        [x, this.top],
        [x, this.bottom],
      ],
      ink,
      dash,
      width,
    );
  }

  /**
   * A line from side to side, at a value.
   * @param {number} value
   * @param {string} ink
   * @param {number[]} [dash]
   */
  level(value, ink, dash = []) {
    this.line(
      [
        [this.left, this.y(value)],
        [this.right, this.y(value)],
      ],
      ink,
      dash,
      1.25,
    );
  }

  /**
   * @param {[number, number]} xs
   * @param {[number, number]} ys
   * @param {string} ink
   */
  box([x0, x1], [y0, y1], ink) {
    this.ctx.fillStyle = colour(ink);
    this.ctx.fillRect(x0, y0, x1 - x0, y1 - y0);
  }

  /**
   * Text with a rim of the background, so that it can be read over a curve.
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {CanvasTextAlign} align
   */
  text(text, x, y, align, ink = "muted") {
    const style = { textAlign: align, lineWidth: 3, strokeStyle: colour("panel") };
    Object.assign(this.ctx, style, { fillStyle: colour(ink) });
    this.ctx.setLineDash([]);
    this.ctx.strokeText(text, x, y);
    this.ctx.fillText(text, x, y);
  }

  /**
   * Centres the first of `names` that fits in what shows of a stretch.
   * @param {string[]} names
   * @param {[number, number]} xs
   * @param {number} y
   */
  caption(names, [x0, x1], y, ink = "muted") {
    const [from, to] = [Math.max(x0, this.left), Math.min(x1, this.right)];
    const name = names.find((text) => this.ctx.measureText(text).width + 3 <= to - from);
    if (name) this.text(name, (from + to) / 2, y, "center", ink);
  }

  /**
   * Shades each stage, and names it above the plot.
   * @param {StageSpan[]} spans
   */
  stages(spans, named = true) {
    for (const span of spans.filter(({ stage }) => stage in SHORT_STAGES)) {
      /** @type {[number, number]} */
      const xs = [this.x(span.from_s), this.x(span.to_s)];
      this.box(xs, [this.top, this.bottom], `stage-${span.stage}`);
      this.upright(xs[0], "rule", [], 1);
      if (named) this.caption([words(span.stage), ...SHORT_STAGES[span.stage]], xs, this.top - 10);
    }
  }
}
