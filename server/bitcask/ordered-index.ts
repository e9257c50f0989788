import type { Entries } from './entries.ts';
import type { PackedKey } from './packed-key.ts';
import { ABSENT, type Ref } from './records.ts';
import { pageOf, type Slabs, wordOf } from './slabs.ts';

// A node is its number of items, and then the items. A leaf's item is an entry. A branch's is three words.
const FIRST_ENTRY = 0;
const CHILD = 1;
const COUNT = 2;
const BRANCH_ITEM_WORDS = 3;
const NODE_WORDS = 128;
const NO_NODE = -1;

type Node = number;

/** Leaves are at height 0. */
const itemWords = (height: number): number => (height === 0 ? 1 : BRANCH_ITEM_WORDS);
const capacity = (height: number): number => Math.floor((NODE_WORDS - 1) / itemWords(height));
/** Where an item starts in the page of its node. */
const itemAt = (node: Node, height: number, item: number): number => wordOf(node) + 1 + item * itemWords(height);

/** The entries of one space in key order: a B+tree outside the V8 heap whose branches count the entries below them. */
export class OrderedIndex {
  readonly #entries: Entries;
  readonly #nodes: Slabs;
  #root: Node;
  #height = 0;
  #count = 0;
  /** The leaf last used, and the rank of its first entry. Any change drops it. */
  #finger: Node = NO_NODE;
  #fingerRank = 0;

  constructor(entries: Entries, nodes: Slabs) {
    this.#entries = entries;
    this.#nodes = nodes;
    this.#root = this.#createNode();
  }

  /** Frees an index that is empty. */
  destroy(): void {
    this.#nodes.free(this.#root);
  }

  rank(key: PackedKey): number {
    let node = this.#root;
    let rank = 0;
    for (let height = this.#height; height > 0; height--) {
      const words = this.#page(node);
      const chosen = itemAt(node, height, this.#childFor(node, height, key));
      for (let at = itemAt(node, height, 0); at < chosen; at += BRANCH_ITEM_WORDS) rank += words[at + COUNT];
      node = words[chosen + CHILD];
    }
    this.#finger = node;
    this.#fingerRank = rank;
    return rank + this.#search(node, 0, key, 0);
  }

  at(rank: number): Ref {
    if (!(rank >= 0 && rank < this.#count)) return ABSENT;
    let node = this.#finger;
    let item = rank - this.#fingerRank;
    if (node === NO_NODE || item < 0 || item >= this.#size(node)) {
      node = this.#root;
      item = rank;
      for (let height = this.#height; height > 0; height--) {
        const words = this.#page(node);
        let at = itemAt(node, height, 0);
        for (; item >= words[at + COUNT]; at += BRANCH_ITEM_WORDS) item -= words[at + COUNT];
        node = words[at + CHILD];
      }
      this.#finger = node;
      this.#fingerRank = rank - item;
    }
    return this.#page(node)[itemAt(node, 0, item)];
  }

  /** `key` is the key of `ref`, and is not in the index. */
  insert(key: PackedKey, ref: Ref): void {
    this.#finger = NO_NODE;
    this.#count++;
    if (this.#size(this.#root) === capacity(this.#height)) {
      const below = this.#root;
      this.#root = this.#createNode();
      this.#insertChild(this.#root, ++this.#height, 0, below);
    }
    let node = this.#root;
    // Full nodes are split on the way down, so there is always room for the half that a split adds.
    for (let height = this.#height; height > 0; height--) {
      const words = this.#page(node);
      const item = this.#childFor(node, height, key);
      let at = itemAt(node, height, item);
      if (this.#size(words[at + CHILD]) === capacity(height - 1)) {
        this.#splitChild(node, height, item);
        if (this.#entries.compare(key, words[at + BRANCH_ITEM_WORDS + FIRST_ENTRY]) > 0) at += BRANCH_ITEM_WORDS;
      }
      if (item === 0 && this.#entries.compare(key, words[at + FIRST_ENTRY]) < 0) words[at + FIRST_ENTRY] = ref;
      words[at + COUNT]++;
      node = words[at + CHILD];
    }
    this.#page(node)[this.#openItem(node, 0, this.#search(node, 0, key, 0))] = ref;
  }

  /** `key` is in the index. */
  remove(key: PackedKey): void {
    this.#finger = NO_NODE;
    this.#count--;
    this.#removeBelow(this.#root, this.#height, key);
    while (this.#height > 0 && this.#size(this.#root) === 1) {
      const above = this.#root;
      this.#root = this.#page(above)[itemAt(above, this.#height--, 0) + CHILD];
      this.#nodes.free(above);
    }
  }

  #removeBelow(node: Node, height: number, key: PackedKey): void {
    if (height === 0) return this.#closeItem(node, 0, this.#search(node, 0, key, 0));
    const words = this.#page(node);
    const item = this.#childFor(node, height, key);
    const at = itemAt(node, height, item);
    const child = words[at + CHILD];
    this.#removeBelow(child, height - 1, key);
    if (--words[at + COUNT] === 0) return this.#dropChild(node, height, item);
    words[at + FIRST_ENTRY] = this.#page(child)[itemAt(child, height - 1, 0)];
    if (this.#size(child) > capacity(height - 1) / 4) return;
    if (!this.#mergeChildren(node, height, item)) this.#mergeChildren(node, height, item - 1);
  }

  #splitChild(node: Node, height: number, item: number): void {
    const words = this.#page(node);
    const at = itemAt(node, height, item);
    const left = words[at + CHILD];
    const right = this.#createNode();
    this.#moveItems(left, this.#size(left) >> 1, right, height - 1);
    words[at + COUNT] -= this.#insertChild(node, height, item + 1, right);
  }

  /** Joins a child and the next, if both exist and the result has room to spare. */
  #mergeChildren(node: Node, height: number, item: number): boolean {
    if (item < 0 || item + 1 >= this.#size(node)) return false;
    const words = this.#page(node);
    const left = itemAt(node, height, item);
    const right = left + BRANCH_ITEM_WORDS;
    if (this.#size(words[left + CHILD]) + this.#size(words[right + CHILD]) > 0.75 * capacity(height - 1)) return false;
    this.#moveItems(words[right + CHILD], 0, words[left + CHILD], height - 1);
    words[left + COUNT] += words[right + COUNT];
    this.#dropChild(node, height, item + 1);
    return true;
  }

  /** Returns how many entries lie below `child`. */
  #insertChild(node: Node, height: number, item: number, child: Node): number {
    const below = this.#page(child);
    let count = this.#size(child);
    if (height > 1) {
      const end = itemAt(child, height - 1, count);
      count = 0;
      for (let at = itemAt(child, height - 1, 0); at < end; at += BRANCH_ITEM_WORDS) count += below[at + COUNT];
    }
    const words = this.#page(node);
    const at = this.#openItem(node, height, item);
    words[at + FIRST_ENTRY] = below[itemAt(child, height - 1, 0)];
    words[at + CHILD] = child;
    words[at + COUNT] = count;
    return count;
  }

  #dropChild(node: Node, height: number, item: number): void {
    this.#nodes.free(this.#page(node)[itemAt(node, height, item) + CHILD]);
    this.#closeItem(node, height, item);
  }

  /** Moves the items of `from`, starting at `item`, to the end of `to`. */
  #moveItems(from: Node, item: number, to: Node, height: number): void {
    const size = this.#size(from);
    const moved = this.#page(from).subarray(itemAt(from, height, item), itemAt(from, height, size));
    this.#page(to).set(moved, itemAt(to, height, this.#size(to)));
    this.#page(to)[wordOf(to)] += size - item;
    this.#page(from)[wordOf(from)] = item;
  }

  #openItem(node: Node, height: number, item: number): number {
    const words = this.#page(node);
    const at = itemAt(node, height, item);
    words.copyWithin(at + itemWords(height), at, itemAt(node, height, words[wordOf(node)]++));
    return at;
  }

  #closeItem(node: Node, height: number, item: number): void {
    const words = this.#page(node);
    const at = itemAt(node, height, item);
    words.copyWithin(at, at + itemWords(height), itemAt(node, height, words[wordOf(node)]--));
  }

  /** The last child that starts at or before `key`, or else the first. */
  #childFor(node: Node, height: number, key: PackedKey): number {
    return Math.max(0, this.#search(node, height, key, -1) - 1);
  }

  /** How many items start before `key`. With a `tie` of -1, one that starts with `key` counts too. */
  #search(node: Node, height: number, key: PackedKey, tie: 0 | -1): number {
    const words = this.#page(node);
    let low = 0;
    let high = words[wordOf(node)];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#entries.compare(key, words[itemAt(node, height, middle)]) > tie) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #createNode(): Node {
    const node = this.#nodes.allocate(4 * NODE_WORDS);
    this.#page(node)[wordOf(node)] = 0;
    return node;
  }

  #size(node: Node): number {
    return this.#page(node)[wordOf(node)];
  }

  #page(node: Node): Int32Array {
    return this.#nodes.words[pageOf(node)];
  }
}
