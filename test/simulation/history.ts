/**
 * Checks a history of appends and reads for strict serializability, of which linearizability is the case of one key.
 *
 * Every appended value is unique, so the final contents of a key give the order of its writes, and each read names the
 * version that it saw. That fixes which operations must precede which; the history is sound if that order has no cycle.
 */

export interface Step {
  readonly key: string;
  /** What it appends. Without this it is a read. */
  readonly value?: string;
  /** From the reply: a read's values, or how many there were after an append. */
  seen?: readonly string[] | number;
}

export interface Operation {
  readonly name: string;
  readonly steps: readonly Step[];
  /** The one sent before it on its connection. */
  readonly previous?: Operation | undefined;
  /** A `READONLY` read, which may be old, but not invented. */
  readonly stale?: boolean;
  /** Both are counts of a clock that ticks at every request and reply. */
  readonly startedAt: number;
  endedAt: number;
  outcome: 'done' | 'refused' | 'unknown';
}

export class Violation extends Error {}

export function check(condition: boolean, violation: () => string): asserts condition {
  if (!condition) throw new Violation(violation());
}

export function checkHistory(operations: readonly Operation[], final: ReadonlyMap<string, readonly string[]>): void {
  const writers = findWriters(operations, final);
  const effective = new Set([...writers.values()].flat());
  const graph = new Graph();
  for (const list of writers.values()) list.forEach((writer, at) => graph.add(writer, list[at + 1]));

  const done = operations.filter(({ outcome }) => outcome === 'done');
  for (const operation of done) {
    for (const { key, value, seen } of operation.steps) {
      const values = final.get(key)!;
      if (typeof seen === 'number') {
        check(values[seen - 1] === value, () => `wrong reply: ${operation.name} put ${value} at ${seen} of ${key}`);
        continue;
      }
      const prefix = seen!.every((item, at) => item === values[at]);
      check(prefix, () => `dirty read: ${operation.name} saw ${key} as ${seen}, which ended as ${values}`);
      if (operation.stale) continue;
      graph.add(writers.get(key)![seen!.length - 1], operation);
      graph.add(operation, writers.get(key)![seen!.length]);
    }
    let { previous } = operation;
    while (previous !== undefined && previous.outcome !== 'done') previous = previous.previous;
    if (!operation.stale) graph.add(previous, operation);
  }
  addRealTime(graph, [...new Set([...done.filter(({ stale }) => !stale), ...effective])]);
  const cycle = graph.findCycle()?.flatMap((node) => ('name' in node ? [node.name] : []));
  check(
    cycle === undefined,
    () => `not serializable in real time: each of these precedes the next: ${cycle?.join('; ')}`,
  );
}

/** For each key, the operation that wrote each of its final values. */
function findWriters(operations: readonly Operation[], final: ReadonlyMap<string, readonly string[]>) {
  const writers = new Map([...final].map(([key, values]) => [key, Array<Operation>(values.length)]));
  for (const operation of operations) {
    const appends = operation.steps.filter(({ value }) => value !== undefined);
    let applied = 0;
    for (const { key, value } of appends) {
      const at = final.get(key)!.indexOf(value!);
      if (at < 0) continue;
      check(final.get(key)!.lastIndexOf(value!) === at, () => `applied twice: ${operation.name}`);
      writers.get(key)![at] = operation;
      applied++;
    }
    check(applied === 0 || applied === appends.length, () => `applied in part: ${operation.name}`);
    check(operation.outcome !== 'done' || applied === appends.length, () => `lost write: ${operation.name}`);
    check(operation.outcome !== 'refused' || applied === 0, () => `refused, yet applied: ${operation.name}`);
  }
  for (const [key, list] of writers) {
    const at = list.findIndex((writer) => writer === undefined);
    check(at < 0, () => `nobody wrote ${final.get(key)![at]} to ${key}`);
  }
  return writers;
}

/** Through a chain of instants, so that it takes a linear number of edges. An unknown outcome never ends. */
function addRealTime(graph: Graph, operations: readonly Operation[]): void {
  const events = operations.flatMap((operation) => [
    { at: operation.startedAt, operation, ends: false },
    ...(operation.outcome === 'done' ? [{ at: operation.endedAt, operation, ends: true }] : []),
  ]);
  let instant: object = {};
  for (const { operation, ends } of events.sort((a, b) => a.at - b.at)) {
    if (ends) {
      graph.add(instant, (instant = {}));
      graph.add(operation, instant);
    } else {
      graph.add(instant, operation);
    }
  }
}

class Graph {
  readonly #edges = new Map<object, object[]>();

  add(from: object | undefined, to: object | undefined): void {
    if (from === undefined || to === undefined || from === to) return;
    if (!this.#edges.has(from)) this.#edges.set(from, []);
    this.#edges.get(from)!.push(to);
  }

  findCycle(): object[] | undefined {
    const visits = new Map<object, number>();
    const finished = new Set<object>();
    for (const root of this.#edges.keys()) {
      for (const path = [root]; path.length > 0;) {
        const node = path[path.length - 1];
        const count = visits.get(node) ?? 0;
        visits.set(node, count + 1);
        const next = this.#edges.get(node)?.[count];
        if (next === undefined) finished.add(path.pop()!);
        else if (!visits.has(next)) path.push(next);
        else if (!finished.has(next)) return path.slice(path.indexOf(next));
      }
    }
    return undefined;
  }
}
