/** Distances on Redis's spherical Earth, and the ranges of scores in which to look for the places within a shape. */
import { FINEST_STEP, interleave, MAX_LATITUDE, MAX_LONGITUDE, partOf, startOfPart } from './geohash.ts';
import type { Point } from './geohash.ts';

const EARTH_RADIUS_METERS = 6372797.560856;
/** Half of the equator in the Mercator projection. */
const HALF_WORLD_METERS = 20037726.37;
const RADIANS_PER_DEGREE = Math.PI / 180;

/** A circle or a box. Sizes are in the user's unit. A circle's width and height are its diameter. */
export interface Shape {
  readonly isBox: boolean;
  readonly halfWidth: number;
  readonly halfHeight: number;
  readonly metersPerUnit: number;
}

function metersNorthOrSouth(from: Point, to: Point): number {
  return EARTH_RADIUS_METERS * Math.abs(to.latitude * RADIANS_PER_DEGREE - from.latitude * RADIANS_PER_DEGREE);
}

/** By the haversine formula. */
export function metersBetween(from: Point, to: Point): number {
  const across = Math.sin((to.longitude * RADIANS_PER_DEGREE - from.longitude * RADIANS_PER_DEGREE) / 2);
  if (across === 0) return metersNorthOrSouth(from, to);
  const fromLatitude = from.latitude * RADIANS_PER_DEGREE;
  const toLatitude = to.latitude * RADIANS_PER_DEGREE;
  const along = Math.sin((toLatitude - fromLatitude) / 2);
  const haversine = along * along + Math.cos(fromLatitude) * Math.cos(toLatitude) * across * across;
  return 2 * EARTH_RADIUS_METERS * Math.asin(Math.sqrt(haversine));
}

/** The distance from the shape's center to `point`, or `undefined` if that lies outside. */
export function metersIfWithin(shape: Shape, center: Point, point: Point): number | undefined {
  const halfWidthMeters = shape.halfWidth * shape.metersPerUnit;
  if (!shape.isBox) {
    const meters = metersBetween(center, point);
    return meters > halfWidthMeters ? undefined : meters;
  }
  if (metersNorthOrSouth(point, center) > shape.halfHeight * shape.metersPerUnit) return undefined;
  const abreast = { longitude: center.longitude, latitude: point.latitude };
  return metersBetween(point, abreast) > halfWidthMeters ? undefined : metersBetween(center, point);
}

/** How far a shape reaches along one axis, in degrees, and where its center lies in a grid of 2^step parts. */
class Axis {
  readonly #center: number;
  readonly #reach: number;
  readonly #max: number;

  constructor(center: number, reach: number, max: number) {
    this.#center = center;
    this.#reach = reach;
    this.#max = max;
  }

  /** The center's part, or the one before or after it. The grid wraps around. */
  part(step: number, side: number): number {
    const part = partOf(this.#center, this.#max, step);
    return side === 0 ? part : (part + side + 2 ** step) % 2 ** step;
  }

  /** Whether the shape reaches beyond even the parts beside its center's. */
  outgrows(step: number): boolean {
    return (
      startOfPart(this.part(step, 1) + 1, this.#max, step) < this.#center + this.#reach ||
      startOfPart(this.part(step, -1), this.#max, step) > this.#center - this.#reach
    );
  }

  /** Whether the shape ends short of the part on this side. */
  avoids(step: number, side: number): boolean {
    const own = this.part(step, 0);
    if (side > 0) return startOfPart(own + 1, this.#max, step) > this.#center + this.#reach;
    return side < 0 && startOfPart(own, this.#max, step) < this.#center - this.#reach;
  }
}

/** The grid whose cells are about as large as the shape. Cells narrow towards the poles. */
function estimateStep({ isBox, halfWidth, halfHeight, metersPerUnit }: Shape, latitude: number): number {
  const radius = isBox ? Math.sqrt(halfWidth * halfWidth + halfHeight * halfHeight) : halfWidth;
  let meters = radius * metersPerUnit;
  if (meters === 0) return FINEST_STEP;
  let step = -1;
  for (; meters < HALF_WORLD_METERS; meters *= 2) step++;
  if (Math.abs(latitude) > 66) step--;
  if (Math.abs(latitude) > 80) step--;
  return Math.max(1, Math.min(FINEST_STEP, step));
}

/** Steps east and north from the center's cell. An unsorted search lists its matches in this order, as Redis's does. */
// prettier-ignore
const NEIGHBOURS = [[0, 0], [0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]] as const;

/** The scores from `min` up to, but not including, `max`. */
export interface ScoreRange {
  readonly min: number;
  readonly max: number;
}

/** The scores of up to nine cells that together cover the shape. */
export function rangesCovering(shape: Shape, center: Point): ScoreRange[] {
  const { longitude, latitude } = center;
  const degreesNorth = (shape.halfHeight * shape.metersPerUnit) / EARTH_RADIUS_METERS / RADIANS_PER_DEGREE;
  const polewardEdge = (latitude < 0 ? latitude - degreesNorth : latitude + degreesNorth) * RADIANS_PER_DEGREE;
  const radiansEast = (shape.halfWidth * shape.metersPerUnit) / EARTH_RADIUS_METERS / Math.cos(polewardEdge);
  const columns = new Axis(longitude, radiansEast / RADIANS_PER_DEGREE, MAX_LONGITUDE);
  const rows = new Axis(latitude, degreesNorth, MAX_LATITUDE);

  let step = estimateStep(shape, latitude);
  if (step > 1 && (columns.outgrows(step) || rows.outgrows(step))) step--;
  const cells = new Set<number>();
  for (const [east, north] of NEIGHBOURS) {
    if (step > 1 && (columns.avoids(step, east) || rows.avoids(step, north))) continue;
    cells.add(interleave(columns.part(step, east), rows.part(step, north)));
  }
  const scoresPerCell = 4 ** (FINEST_STEP - step);
  return Array.from(cells, (cell) => ({ min: cell * scoresPerCell, max: (cell + 1) * scoresPerCell }));
}
