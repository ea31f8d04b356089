const enum Chunk {
  INDEX_BITS = 10,
  MAX_BLOCKS = 1 << INDEX_BITS,
  MAX_BYTES = 4 * 1024 * 1024,
}

/** Stands for no block. */
export const enum BlockId {
  NONE = -1,
}

/** Blocks of one size, in chunks that each add a quarter. A freed block is the next to be handed out. */
export class BlockPool {
  allocatedBytes = 0;
  private readonly blockBytes: number;
  private readonly bytes: Uint8Array[] = [];
  private readonly words: Int32Array[] = [];
  /** A free block holds the next free one in its first word. */
  private firstFree: number = BlockId.NONE;
  private nextFresh = 0;
  private freshLeft = 0;

  /** `blockBytes` is a multiple of four. */
  constructor(blockBytes: number) {
    this.blockBytes = blockBytes;
  }

  bytesOf(block: number): Uint8Array {
    return this.bytes[block >> Chunk.INDEX_BITS];
  }

  wordsOf(block: number): Int32Array {
    return this.words[block >> Chunk.INDEX_BITS];
  }

  /** Where the block starts in `bytesOf(block)`. */
  offsetOf(block: number): number {
    return (block & (Chunk.MAX_BLOCKS - 1)) * this.blockBytes;
  }

  /** A block with any contents. */
  allocate(): number {
    const block = this.firstFree;
    if (block !== BlockId.NONE) {
      this.firstFree = this.wordsOf(block)[this.offsetOf(block) >> 2];
      return block;
    }
    if (this.freshLeft === 0) this.addChunk();
    this.freshLeft--;
    return this.nextFresh++;
  }

  free(block: number): void {
    this.wordsOf(block)[this.offsetOf(block) >> 2] = this.firstFree;
    this.firstFree = block;
  }

  private addChunk(): void {
    const wantedBytes = Math.min(this.allocatedBytes / 4, Chunk.MAX_BYTES);
    const blocks = Math.min(Math.max(1, (wantedBytes / this.blockBytes) | 0), Chunk.MAX_BLOCKS);
    const buffer = new ArrayBuffer(blocks * this.blockBytes);
    this.nextFresh = this.bytes.length << Chunk.INDEX_BITS;
    this.freshLeft = blocks;
    this.bytes.push(new Uint8Array(buffer));
    this.words.push(new Int32Array(buffer));
    this.allocatedBytes += buffer.byteLength;
  }
}

/** The pages of one tree, and its keys that are too long to lie in a page. */
export class TreeMemory {
  readonly pages: BlockPool;
  private readonly longKeys = new Map<number, BlockPool>();

  constructor(pageBytes: number) {
    this.pages = new BlockPool(pageBytes);
  }

  get allocatedBytes(): number {
    let bytes = this.pages.allocatedBytes;
    for (const pool of this.longKeys.values()) bytes += pool.allocatedBytes;
    return bytes;
  }

  /** The pool for long keys of this length. There are four sizes to each doubling. */
  poolFor(length: number): BlockPool {
    const shift = 29 - Math.clz32(length - 1);
    const blockBytes = (((length - 1) >> shift) + 1) << shift;
    let pool = this.longKeys.get(blockBytes);
    if (pool === undefined) {
      pool = new BlockPool(blockBytes);
      this.longKeys.set(blockBytes, pool);
    }
    return pool;
  }
}
