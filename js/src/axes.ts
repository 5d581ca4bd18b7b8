import { scaleLinear, scaleLog } from "d3-scale";
import type { Axis } from "./scene";

export type Scale = (value: number) => number;

const FAR_OFF_SCREEN = 1e5;

function baseScale(axis: Axis) {
  return (axis.log ? scaleLog() : scaleLinear()).domain(axis.limits);
}

/** From data to pixels, to a tenth of a pixel. */
export function scaleOf(axis: Axis, range: [number, number]): Scale {
  const scale = baseScale(axis).range(range).unknown(Number.NaN);
  return (value) =>
    Math.round(10 * Math.max(-FAR_OFF_SCREEN, Math.min(FAR_OFF_SCREEN, scale(value)))) / 10;
}

export function ticksOf(axis: Axis, count: number): [number, string][] {
  if (axis.ticks.length > 0) return axis.ticks;
  const scale = baseScale(axis);
  const values = axis.log ? logTicks(axis, count) : scale.ticks(count);
  return values
    .filter((value) => !axis.integer || Number.isInteger(value))
    .map((value) => [value, formatNumber(value, 10)]);
}

/** The most round values, such as 1, 2, 5, 10, that fit on a log axis. */
function logTicks(axis: Axis, count: number): number[] {
  const [low, high] = [...axis.limits].sort((a, b) => a - b);
  if (high / low < 5) return scaleLinear().domain([low, high]).ticks(count);
  const all = scaleLog().domain([low, high]).ticks();
  const leading = (digits: string) => all.filter((v) => digits.includes(v.toExponential()[0]));
  const finer = leading("125");
  return finer.length <= count + 3 ? finer : leading("1");
}

export function formatNumber(value: number, digits = 4): string {
  const size = Math.abs(value);
  const rounded =
    size >= 10 ** digits && size < 1e7 ? Math.round(value) : +value.toPrecision(digits);
  const extreme = size !== 0 && (size < 1e-4 || size >= 1e7);
  return (extreme ? rounded.toExponential() : `${rounded}`).replace(/^-/, "−");
}
