const WORDS = 32;

/** A set of groups in 1,024 bits. It may claim a group that was never added. */
export class GroupSet {
  private readonly bits = new Int32Array(WORDS);
  private isEmpty = true;

  add(group: number): void {
    this.bits[(group >> 5) & (WORDS - 1)] |= 1 << group;
    this.isEmpty = false;
  }

  addAll(): void {
    this.bits.fill(-1);
    this.isEmpty = false;
  }

  mayHave(group: number): boolean {
    return (this.bits[(group >> 5) & (WORDS - 1)] & (1 << group)) !== 0;
  }

  clear(): void {
    if (this.isEmpty) return;
    for (let word = 0; word < WORDS; word++) this.bits[word] = 0;
    this.isEmpty = true;
  }
}
