/** What a session may see, and whether it may write. */
export interface View {
  readonly commit: number;
  /** Present for the one writer. */
  readonly undo?: (() => void)[];
}
