/** What CLIENT LIST tells of a connection, beyond the state that its commands depend on. */
export class ClientProfile {
  /** On the monotonic clock. */
  readonly connectedMs: number;
  activeMs: number;
  lastCommand = 'NULL';
  libraryName = '';
  libraryVersion = '';
  noEvict = false;

  constructor(nowMs: number) {
    this.connectedMs = this.activeMs = nowMs;
  }
}
